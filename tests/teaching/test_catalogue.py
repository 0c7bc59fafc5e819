from functools import cache
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from qlib.teaching.catalogue import find_demos

ROOT = Path(__file__).parents[2]
DEMOS = find_demos(ROOT / "notebooks")


@cache
def page(chapter):
    (file,) = (ROOT / "_build" / "html" / "notebooks").glob(f"{int(chapter):02}_*.html")
    return file.read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("demo", DEMOS, ids=lambda demo: demo.name)
def test_a_demo_cut_from_its_chapter_opens_live_on_the_same_picture(demo):
    names = {}
    exec(demo.code(), names)
    *_, picture = names[demo.function].widget().children
    image = picture.value.partition("<figcaption>")[0]
    found = image in page(demo.number.partition(".")[0])  # pytest would print the whole page
    assert found and image.startswith("<img")


def test_names_are_unique_and_the_guide_has_a_question_for_each():
    guide = (ROOT / "book" / "teaching.md").read_text(encoding="utf-8")
    assert len({demo.name for demo in DEMOS}) == len(DEMOS)
    assert [
        demo.name for demo in DEMOS if f'#demo-{demo.name}">Demo {demo.number}<' not in guide
    ] == []


@pytest.mark.parametrize("demo", DEMOS, ids=lambda demo: demo.name)
def test_no_demo_takes_a_check_of_the_page_to_the_projector(demo):
    code = demo.code()
    assert "equation=" not in code and "in_text(" not in code


@pytest.mark.parametrize("demo", DEMOS, ids=lambda demo: demo.name)
def test_a_demo_has_a_title_a_model_and_a_question_in_plain_text(demo):
    assert demo.model, "give its cell a title and a model: see docs/writing-a-chapter.md"
    assert demo.question.startswith("Predict")
    assert len(demo.title) < 50 and len(demo.model + demo.question) < 450  # to fit a projector
    assert not set("$*`[") & set(demo.title + demo.model + demo.question)


def only_demo(folder, text, **metadata):
    code = '@demo("Demo 9.1. A line. It is straight.", alt="")\ndef line(slope): ...'
    cells = [new_markdown_cell(text), new_code_cell(code, metadata=metadata)]
    nbformat.write(new_notebook(cells=cells), folder / "mine.ipynb")
    (demo,) = find_demos(folder)
    return demo


@pytest.mark.parametrize(
    ("text", "question"),
    [
        ("So. **Predict:** up or\n*down*? Then **move** it.", "Predict: up or down?"),
        ("**Predict** why. Then choose, and **move** it.", "Predict why."),
        ("**Predict** A.\n\n**Predict:** is [B](b.md) 2 * 3?\n\nMore.", "Predict: is B 2 * 3?"),
        ("Nothing is asked.", ""),
    ],
)
def test_the_question_is_the_prediction_before_the_demo(tmp_path, text, question):
    assert only_demo(tmp_path, text).question == question


def test_a_demo_that_says_nothing_of_itself_is_headed_by_its_caption(tmp_path):
    heading = only_demo(tmp_path, "Text.").heading()
    assert heading == '<div class="qlib-heading"><h3>Demo 9.1. A line</h3></div>'


def test_a_heading_keeps_text_as_text(tmp_path):
    given = {"title": "<b>", "model": "a < b"}
    heading = only_demo(tmp_path, "**Predict** <i>.", qlib=given).heading()
    assert all(text in heading for text in ("&lt;b&gt;", "a &lt; b", "Predict &lt;i&gt;."))


@pytest.mark.parametrize("loop", ["[n for n in 'a']", "{n for n in 'a'}", "{n: 0 for n in 'a'}"])
def test_the_variable_of_a_comprehension_hides_no_name_that_a_demo_needs(tmp_path, loop):
    code = f'n = 3\nother = {loop}\n@demo("Demo 9.1. A line.", alt="")\ndef line(): return n'
    nbformat.write(new_notebook(cells=[new_code_cell(code)]), tmp_path / "mine.ipynb")
    (demo,) = find_demos(tmp_path)
    assert "n = 3" in demo.code() and "other" not in demo.code()
