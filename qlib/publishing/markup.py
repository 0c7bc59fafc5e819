"""Dress a notebook of plain Markdown for the HTML book: boxes, folds, marks and links."""

import copy
import itertools
import re
from collections import defaultdict
from html import escape

from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

from qlib._words import in_words
from qlib.publishing import links
from qlib.publishing.chapter import (
    Chapter,
    Display,
    box_of,
    prose_of,
    record_of,
    settings,
    standing_of,
    title_of,
)
from qlib.publishing.tables import caveat_box, formula_table

MARKS = {
    "derived": ("✓ derived", "Proved by sympy from earlier formulas"),
    "derived in cases": (
        "✓ checked in cases",
        "Proved by sympy at several sizes, or in special cases",
    ),
    "definition": (
        "definition or model",
        "Set up in the text. The checks start from this very formula",
    ),
    "statement": ("statement, tested", "Beyond algebra, and tested numerically"),
    "unread statement": (
        "statement, not read back",
        "Tested numerically. The build does not read this display",
    ),
    "refuted": ("✗ false", "Shown to fail in an example"),
}
FENCE = "`" * 6  # longer than any fence that a box is likely to hold
_TITLE = re.compile(r"^# .*$", re.MULTILINE)
_FOLD = re.compile(
    r"\s*<details>\s*<summary>(?P<title>.*?)</summary>(?P<body>.*)</details>\s*", re.DOTALL
)


def dress(chapter: Chapter, known: dict[str, str]) -> NotebookNode:
    """Return a copy of the notebook in MyST.

    `known` gives the chapter of everything that the text may refer to.
    """
    notebook = copy.deepcopy(chapter.notebook)
    edits = _number_edits(chapter)
    for display in chapter.marked_displays:
        edits[display.cell].append((display.start, display.end, _marked(chapter, display)))
    cells = []
    for index, cell in enumerate(notebook.cells):
        if cell.cell_type == "markdown":
            if chapter.strict:  # elsewhere a number in brackets may be a source's
                edits[index] += links.reference_edits(cell.source, chapter.name, known)
            cell.source = _markdown(chapter, cell, links.apply(cell.source, edits[index]))
        elif cell.cell_type == "code":
            if any(map(record_of, cell.outputs)):
                anchor = f'<div class="qlib-anchor" id="{links.check_anchor(index)}"></div>'
                cells.append(new_markdown_cell(anchor))
            _dress_code(chapter, cell)
        cells.append(cell)
    if chapter.caveat:
        _add_caveat(chapter, cells)
    notebook.cells = cells
    return notebook


def _add_caveat(chapter: Chapter, cells: list[NotebookNode]) -> None:
    """Put it straight under the title, or first of all if there is none."""
    box = caveat_box(chapter)
    for cell in cells:
        if cell.cell_type == "markdown" and (title := _TITLE.search(prose_of(cell.source))):
            cell.source = links.apply(cell.source, [(title.end(), title.end(), f"\n\n{box}\n")])
            return
    cells.insert(0, new_markdown_cell(box))


def _kind_mark(chapter: Chapter, number: str) -> str:
    kind = chapter.kind(number)
    if kind is None:
        return '<span class="qlib-kind" title="Its check did not run">not checked</span>'
    text, meaning = MARKS[kind]
    check = links.check_anchor(chapter.checks[number][0]["cell"])
    return f'<a class="qlib-kind" href="#{check}" title="{meaning}. Click for the code.">{text}</a>'


def _marked(chapter: Chapter, display: Display) -> str:
    assert display.number is not None
    marks = _kind_mark(chapter, display.number)
    if original := settings(chapter.cells[display.cell]).get("source", {}).get(display.number):
        tag = (
            '<span class="qlib-origin" title="Its number in the source text">'
            f"source {escape(original)}</span>"
        )
        marks = f"{tag} {marks}"
    source = chapter.markdown[display.cell]
    typed = source[display.start : display.end]
    if typed.startswith("$$"):  # Sphinx would wrap it in an environment that forbids \tag
        typed = rf"\begin{{equation*}}{typed[2:-2]}\end{{equation*}}"
    lines = [
        f'<div class="qlib-formula" id="{links.anchor(f"({display.number})")}">',
        typed,
        f'<p class="qlib-marks">{marks} '
        f'<span class="qlib-tag">({escape(display.number)})</span></p></div>',
    ]
    before = source[: display.start].rpartition("\n")[2]
    blank_line = "\n\n" + (before if before.isspace() else "")
    return blank_line + blank_line.join(lines) + "\n\n"


def _number_edits(chapter: Chapter) -> dict[int, list[links.Edit]]:
    """Link each checked number to its check. Inside mathematics, link the whole formula."""
    edits = defaultdict(list)
    for number in chapter.tied_numbers:
        source = chapter.markdown[number.cell]
        formulas = [found.span() for found in links.INLINE_MATHS.finditer(prose_of(source))]
        first, last = next(
            (span for span in formulas if span[0] < number.start < span[1]),
            (number.start, number.end),
        )
        target = links.check_anchor(number.check)
        linked = links.link(
            source[first:last], chapter.name, chapter.name, target, style="qlib-number"
        )
        edits[number.cell].append((first, last, linked))
    return edits


def _markdown(chapter: Chapter, cell: NotebookNode, source: str) -> str:
    if kind := box_of(cell):
        source = _box(kind, source)
    if "formulas" in cell.metadata.get("tags", []):
        source += "\n\n" + formula_table(chapter, page=chapter.name)
    if label := settings(cell).get("label"):
        source = f"({label})=\n{source}"
    return source


def _box(kind: str, source: str) -> str:
    title = kind.title()
    options = [f":class: qlib-box qlib-{kind}-box"]
    if kind == "result" and (standing := standing_of(source)):
        source = (
            f'{source[: standing.start()]}\n\n<span class="qlib-standing">{standing["line"]}</span>'
        )
    if fold := _FOLD.fullmatch(source):
        title = fold["title"]
        source = fold["body"]
        options[0] += " dropdown"
    elif numbered := title_of(source):
        title = numbered["title"]
        source = source[numbered.end() :]
        options.append(f":name: {links.anchor(f'{kind} ' + numbered['number'])}")
    elif bold := re.match(r"\*\*(.+?)\*\*\s*", source):
        title = bold[1]
        source = source[bold.end() :]
    return "\n".join(
        [f"{FENCE}{{admonition}} {title.removesuffix('.')}", *options, "", source.strip(), FENCE]
    )


def _dress_code(chapter: Chapter, cell: NotebookNode) -> None:
    """The page has just shown each registered formula, so its check need only name it."""
    records = [record for output in cell.outputs if (record := record_of(output))]
    cell.outputs = [output for output in cell.outputs if not record_of(output)]
    tags = cell.metadata.setdefault("tags", [])
    if chapter.strict and all(
        output.get("data", {}).get("text/plain", "").startswith("✓") for output in cell.outputs
    ):
        tags.append("only-checks")
    if records and "hide-cell" in tags and "mystnb" not in cell.metadata:
        checked = {record["equation"] for record in records if "equation" in record}
        subjects = _ranges([display.number for display in chapter.displays], checked)
        if any("phrase" in record for record in records):
            subjects.append("the numbers")
        prompt = f"Show the check of {in_words(subjects)}"
        cell.metadata["mystnb"] = {"code_prompt_show": prompt, "code_prompt_hide": "Hide the check"}


def _ranges(numbers: list[str | None], chosen: set[str]) -> list[str]:
    """Name the chosen displays in order, and three or more in a row by their ends."""
    in_order = sorted(filter(None, numbers), key=lambda n: list(map(int, re.findall(r"\d+", n))))
    ranges = []
    for is_chosen, run in itertools.groupby(in_order, key=chosen.__contains__):
        names = [f"({number})" for number in run]
        if is_chosen:
            ranges += [f"{names[0]} to {names[-1]}"] if len(names) > 2 else names
    return ranges
