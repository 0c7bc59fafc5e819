"""The built book, opened from file:// with no kernel and no network."""

import os
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
CHAPTERS = [page for page in PAGES if re.match(r"notebooks/\d", page)]
PHONE = {"viewport": {"width": 375, "height": 740}, "has_touch": True}

# Prose that still holds a dollar sign or a TeX command was never recognised as mathematics.
RAW_TEX = r"""() => {
    const article = document.querySelector("article").cloneNode(true);
    const notProse = "pre, code, script, style, mjx-container";
    article.querySelectorAll(notProse).forEach((node) => node.remove());
    return article.textContent.match(/.{0,30}(\$|\\[a-zA-Z(\[]).{0,30}/g) || [];
}"""

# Formulas that would have to be scrolled sideways, with those of the solutions unfolded.
CUT_OFF = """() => {
    document.querySelectorAll("details").forEach((fold) => (fold.open = true));
    for (const fold of document.querySelectorAll(".toggle-hidden")) {
        fold.classList.remove("toggle-hidden");
    }
    const displays = [...document.querySelectorAll("div.math, div.math mjx-container")]
        .filter((display) => display.scrollWidth > display.clientWidth + 1);
    const inText = [...document.querySelectorAll("p span.math mjx-math")]
        .filter((formula) => formula.offsetWidth > formula.closest("p").offsetWidth + 1);
    return [...displays, ...inText].map((formula) => formula.parentElement.textContent);
}"""

# The controls that show some picture twice. It fails if a picture cannot be decoded.
REPEATED_FRAMES = """async () => {
    const repeated = [];
    for (const control of document.querySelectorAll(".qlib-demo label :is(input, select)")) {
        const demo = control.closest(".qlib-demo");
        const start = control.value;
        const steps = control.options?.length ?? Number(control.max) + 1;
        const frames = new Set();
        for (const step of [...Array(steps).keys(), start]) {
            control.value = step;
            control.dispatchEvent(new Event("input", { bubbles: true }));
            frames.add(demo.querySelector("img").src);
        }
        if (frames.size < steps) repeated.push(`${demo.id} ${control.name}`);
        const decoded = (src) => Object.assign(new Image(), { src }).decode();
        await Promise.all([...frames].map(decoded));
    }
    return repeated;
}"""
FOCUSED_PICTURE = "document.activeElement.closest('.qlib-demo').querySelector('img').src"


@pytest.fixture
def read(visit):
    def open_page(name, maths=True, **options):
        file = ROOT / "_build" / "html" / f"{name}.html"
        assert file.exists(), "the book is not built: run make book"
        opened = visit(file.as_uri(), maths, **options)
        if maths and opened.page.locator(".math").count():
            opened.page.wait_for_function("window.MathJax?.startup?.promise")
            opened.page.evaluate(
                "MathJax.startup.promise.then(() => document.fonts.ready).then(() => null)"
            )
        return opened

    return open_page


@pytest.mark.parametrize("name", PAGES)
def test_page_is_whole_offline_and_fits_a_phone(read, name):
    opened = read(name, **PHONE)
    page = opened.page
    assert (
        page.locator(
            ".math:not(:has(mjx-container)), mjx-merror, mjx-mtext[style*='color: red']"
        ).count()
        == 0
    )
    assert page.evaluate(RAW_TEX) == []
    assert page.evaluate(
        "[...document.querySelectorAll('article img')].every((one) => one.naturalWidth && one.alt)"
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
    assert page.evaluate(CUT_OFF) == []
    assert (opened.outside, opened.errors) == ([], [])
    assert (ROOT / "_build" / "html" / f"{name}.html").stat().st_size < 5e6


def test_a_formula_too_wide_for_a_phone_would_be_noticed(read):
    page = read("book/formulas", **PHONE).page
    for kind in ("div.math", "p span.math"):
        formula = page.locator(f"article {kind} mjx-math").first
        formula.evaluate("(one) => one.style.fontSize = '1000px'")
        assert page.evaluate(CUT_OFF)
        formula.evaluate("(one) => one.style.fontSize = '10px'")
        assert not page.evaluate(CUT_OFF)


@pytest.mark.parametrize("name", CHAPTERS)
def test_every_step_of_every_control_changes_its_picture(read, name):
    opened = read(name, maths=False)
    demos = opened.page.locator(".qlib-demo").all()
    assert len(demos) == (ROOT / f"{name}.ipynb").read_text(encoding="utf-8").count("@demo(")
    assert opened.page.evaluate(REPEATED_FRAMES) == []

    slider = opened.page.locator(".qlib-demo input").first
    pictures = set()
    for key in ("Home", "ArrowRight"):
        slider.press(key)
        pictures.add(opened.page.evaluate(FOCUSED_PICTURE))
    assert len(pictures) == 2
    assert f"{name}.html?" in opened.page.url
    assert (opened.outside, opened.errors) == ([], [])


def test_a_finger_moves_a_slider_and_opens_the_contents(read):
    page = read(CHAPTERS[0], maths=False, **PHONE).page
    demo = page.locator(".qlib-demo").first
    before = demo.locator("img").get_attribute("src"), demo.locator("output").first.inner_text()
    slider = demo.locator("input").first
    slider.tap(position={"x": slider.bounding_box()["width"] - 5, "y": 15})
    assert demo.locator("img").get_attribute("src") != before[0]
    assert demo.locator("output").first.inner_text() != before[1]
    page.locator(".primary-toggle:visible").first.tap()
    page.locator(".bd-sidebar-primary").get_by_role("link", name="Notation").tap()
    page.wait_for_url("**/notation.html")


def test_search_works_offline(read):
    opened = read("search")
    opened.page.goto(opened.page.url + "?q=regenerative")
    opened.page.locator("#search-results").get_by_role("link", name="Monte Carlo").first.wait_for()
    assert opened.outside == []


def test_every_link_within_the_book_arrives():
    texts = {
        path: path.read_text(encoding="utf-8")
        for path in (ROOT / "_build" / "html" / f"{p}.html" for p in PAGES)
    }
    broken = []
    for path, text in texts.items():
        for file, anchor in re.findall(r'<a [^>]*href="([^":?#]*)#([^"]+)"', text):
            target = texts.get(Path(os.path.normpath(path.parent / file)) if file else path)
            if target is not None and f'id="{anchor}"' not in target:
                broken.append(f"{path.name}: {file}#{anchor}")
    assert broken == []


def test_the_reference_takes_no_name_or_sentence_for_a_type():
    """Napoleon does that to an attribute's summary with a colon, and to `:ivar L, Lq:`."""
    page = (ROOT / "_build" / "html" / "book" / "api.html").read_text(encoding="utf-8")
    text = re.sub(r"<[^>]+>", "", page)
    assert "L, Lq" in text
    assert re.findall(r"^Type:.*|\w+ \([\w, ]+,\) –", text, flags=re.MULTILINE) == []


def test_every_link_to_the_library_s_code_arrives():
    html = ROOT / "_build" / "html"
    links = set()
    for name in PAGES:
        text = (html / f"{name}.html").read_text(encoding="utf-8")
        links |= set(re.findall(r'href="\.\./(_modules/[^"#]+)#?([^"]*)"', text))
    assert {"Queue", "simulate", "read_log", ""} <= {anchor for _, anchor in links}
    for file, anchor in links:
        listing = (html / file).read_text(encoding="utf-8")
        found = f'id="{anchor}"' in listing if anchor else "Source code for" in listing
        assert found, f"{file}#{anchor}"


def test_a_dark_page_prints_light_and_without_its_folds(read):
    page = read(CHAPTERS[0], maths=False, color_scheme="dark").page
    inverted = "getComputedStyle(document.querySelector('.qlib-picture')).filter.includes('invert')"
    page.evaluate(f"addEventListener('beforeprint', () => (window.printedDark = {inverted}))")
    page.pdf()
    assert page.evaluate("window.printedDark") is False and page.evaluate(inverted)
    page.emulate_media(media="print")
    assert (
        page.locator("div.cell summary:visible").count()
        == 0
        < page.locator(".qlib-picture:visible").count()
    )


def test_the_switch_hides_and_shows_all_code_and_is_remembered(read):
    page = read(CHAPTERS[0], maths=False).page
    code, pictures = page.locator("div.cell_input:visible"), page.locator(".qlib-picture:visible")
    as_written, all_pictures = code.count(), pictures.count()
    page.get_by_role("button", name="Show all code").click()
    assert code.count() == page.locator("div.cell_input").count() > as_written > 0
    page.get_by_role("button", name="Hide all code").click()
    assert code.count() == page.locator("div.cell summary:visible").count() == 0
    assert (
        pictures.count() == all_pictures
        and page.locator("div.cell_output table:visible").count() > 0
    )
    page.reload()
    assert code.count() == 0


def test_a_mark_opens_its_check_even_with_the_code_hidden(read):
    page = read(CHAPTERS[1], maths=False).page
    page.get_by_role("button", name="Hide all code").click()
    assert (
        page.locator(".qlib-formula").count()
        == page.locator(".qlib-formula .qlib-kind").count()
        > 0
    )
    page.locator("#formula-1-4 .qlib-kind").click()
    (code,) = page.locator("div.cell_input:visible").all()
    assert 'equation="1.4"' in code.inner_text()
    expect(code).to_be_in_viewport()


def test_a_hint_opens_without_its_solution(read):
    page = read(CHAPTERS[0], maths=False).page
    hint, solution = (page.locator(f".qlib-{kind}-box").first for kind in ("hint", "solution"))
    hint.locator(".admonition-title").click()
    expect(hint.locator("p").nth(1)).to_be_visible()
    expect(solution.locator("p").nth(1)).to_be_hidden()
