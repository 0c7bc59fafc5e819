import re

import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from qlib.publishing.audit import faults
from qlib.publishing.chapter import Chapter
from qlib.publishing.markup import dress
from qlib.publishing.tables import formula_table


def formula(number, kind="definition"):
    members = [] if kind == "unread statement" else ["Symbol('x')", "Integer(1)"]
    return {"equation": number, "kind": kind, "members": members, "inequalities": []}


def audit(*parts, strict=True):
    """A string is a Markdown cell, and a record a code cell that left it."""
    cells = [
        new_markdown_cell(part)
        if isinstance(part, str)
        else new_code_cell(outputs=[new_output("display_data", metadata={"qlib": part})])
        for part in parts
    ]
    return "\n".join(
        faults(Chapter("mine", new_notebook(cells=cells, metadata={"qlib": {"strict": strict}})))
    )


@pytest.mark.parametrize(
    "display",
    [
        "$$x = 2$$",
        "$$\nx = 2\n$$",
        r"\begin{equation}x = 2\end{equation}",
        r"\begin{align*}x &= 2\end{align*}",
        r"\begin{gather}x = 2\end{gather}",
        r"\begin{pmatrix}x & 2\end{pmatrix}",
        r"\\[x = 2\\]",
        "```math\nx = 2\n```",
        "```{math}\nx = 2\n```",
        "```{note}\n$$x = 2$$\n```",
        "```python\nx\n```\n\n$$x = 2$$\n\n```python\ny\n```",
    ],
)
def test_no_kind_of_display_escapes_a_strict_chapter(display):
    assert r"has no \tag" in audit(display)
    assert audit(display, strict=False) == ""


def test_code_is_not_mathematics():
    assert audit("`$$x$$` and\n\n```latex\n$$x = 2$$\n```") == ""


@pytest.mark.parametrize("strict", [True, False])
def test_what_was_registered_must_be_on_the_page_in_any_notebook(strict):
    assert audit(r"$$x = 1 \tag{1.1}$$", formula("1.1"), strict=strict) == ""
    assert "(1.1) has a right side" in audit(r"$$x = 2 \tag{1.1}$$", formula("1.1"), strict=strict)
    assert "(1.1) is checked in cell 2, but no display" in audit(
        "Gone.", formula("1.1"), strict=strict
    )


def test_a_number_names_one_display():
    assert "number of 2 displays" in audit(
        r"$$x = 1 \tag{1.1}$$ $$x = 1 \tag{1.1}$$", formula("1.1")
    )


def test_one_display_in_six_may_go_unread():
    def chapter(size):
        text = " ".join(rf"$$x = 1 \tag{{1.{number}}}$$" for number in range(size))
        return audit(
            text,
            formula("1.0", "unread statement"),
            *(formula(f"1.{one}") for one in range(1, size)),
        )

    assert chapter(6) == "" and "(1.0) are not read back" in chapter(5)


@pytest.mark.parametrize(
    "text", ["K = 35", "K = 155", "K = 55.5", "K = 0.55", "K = -55", "K = 55,000", "K = 55/2"]
)
def test_a_tied_number_is_matched_whole(text):
    assert "does not say" in audit(text, {"phrase": "55"})


def test_a_phrase_stands_once_in_its_own_section():
    check = {"phrase": "of 55"}
    assert audit("# One\n\nA buffer of\n55.", check, "## Two\n\nAlso of 55.") == ""
    assert "says 2 times" in audit("One of 55.", check, "Another of 55.")
    assert "does not say" in audit("# One\n\nof 55", "## Two", check)


def test_a_folded_check_names_its_displays_in_order():
    page = new_markdown_cell("\n\n".join(rf"$$x = 1 \tag{{1.{n}}}$$" for n in range(1, 7)))
    outputs = [
        new_output("display_data", metadata={"qlib": formula(f"1.{n}")}) for n in (4, 6, 5, 1)
    ]
    check = new_code_cell(outputs=outputs, metadata={"tags": ["hide-cell"]})
    dressed = dress(Chapter("mine", new_notebook(cells=[page, check])), {})
    prompt = dressed.cells[-1].metadata["mystnb"]["code_prompt_show"]
    assert prompt == "Show the check of (1.1) and (1.4) to (1.6)"


@pytest.mark.parametrize("form", ["$$%s$$", r"\begin{equation*}%s\end{equation*}"])
def test_the_table_of_formulas_can_move_the_number_of_any_display(form):
    displays = [form % r"x = 1 \tag{1.1}", form % "y = 2", form % r"z = 3 \tag{1.2}"]
    text = "\n\n".join(["**Result 1.1. Three.** Always,", *displays, "*Proved here.*"])
    box = new_markdown_cell(text, metadata={"tags": ["result"]})
    table = formula_table(Chapter("mine", new_notebook(cells=[box])), "mine")
    assert all(display in table for display in displays)
    assert re.findall(r'qlib-tag">\((.*?)\)', table) == ["1.1", "1.2"]
