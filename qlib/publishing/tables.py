"""The tables that are made from the chapters: their formulas, and what is checked."""

from collections import Counter
from collections.abc import Sequence
from html import escape

from qlib.publishing import links
from qlib.publishing.chapter import STANDINGS, Chapter, Result, displays_in

FORMULAS_PLACE = "% The formulas go here."
COUNTS_PLACE = "% The counts go here."


def formula_table(chapter: Chapter, page: str) -> str:
    """A row for each result box, as MyST for `page`."""
    rows = [_row(chapter, result, page) for result in chapter.results]
    return "\n\n".join(['<div class="qlib-formulas" role="table">', *rows, "</div>"])


def caveat_box(chapter: Chapter) -> str:
    """A warning, as MyST, if some of the chapter's checks did not run."""
    if not chapter.caveat:
        return ""
    return f"```{{admonition}} Not checked\n:class: warning\n\n{chapter.caveat}\n```"


def _row(chapter: Chapter, result: Result, page: str) -> str:
    title = links.link(result.title, page, chapter.name, links.anchor(f"Result {result.number}"))
    parts = [
        '<div role="row"><div role="rowheader">',
        f'{title} <span class="qlib-standing">{result.standing}</span>',
        '</div><div role="cell">',
        result.hypotheses,
        _with_movable_numbers(result.conclusion),
        "</div></div>",
    ]
    return "\n\n".join(parts)


def _with_movable_numbers(source: str) -> str:
    """On a phone the number goes under the formula, as it does in the chapter."""
    for display in reversed(displays_in(source)):
        if display.number:
            formula = source[display.start : display.end]
            number = f'<p class="qlib-tag">({escape(display.number)})</p>'
            boxed = f'\n\n<div class="qlib-restated">\n\n{formula}\n\n{number}</div>\n\n'
            source = source[: display.start] + boxed + source[display.end :]
    return source


def book_of_formulas(chapters: Sequence[Chapter], page: str) -> str:
    sections = [
        f"## {chapter.title}\n\n{caveat_box(chapter)}\n\n{formula_table(chapter, page)}"
        for chapter in chapters
        if chapter.results
    ]
    return "\n\n".join(sections)


def counts(chapters: Sequence[Chapter]) -> str:
    results = []
    displays = []
    for chapter in chapters:
        name = f"[{chapter.title}](/{chapter.name}.ipynb)"
        if chapter.results:
            standings = Counter(result.standing for result in chapter.results)
            results.append((name, [standings[standing] for standing in STANDINGS.values()]))
        kinds = Counter(chapter.kind(display.number) for display in chapter.displays)
        read = [
            kinds[kind]
            for kind in ("derived", "derived in cases", "definition", "statement", "refuted")
        ]
        # Two checks may share one number.
        tied = {(number.cell, number.start) for number in chapter.tied_numbers}
        displays.append((name, [*read, kinds["unread statement"] + kinds[None], len(tied)]))
    kinds_of_display = ["Derived", "In cases", "Definition", "Statement", "False", "Not read back"]
    return "\n\n".join(
        [
            "## Results",
            _table(
                ["Chapter", *(standing.capitalize() for standing in STANDINGS.values())], results
            ),
            "## Displays and numbers",
            _table(["Chapter", *kinds_of_display, "Numbers tied"], displays),
        ]
    )


def _table(headings: list[str], rows: Sequence[tuple[str, list[int]]]) -> str:
    totals = [sum(row[column] for _, row in rows) for column in range(len(headings) - 1)]
    lines = [
        headings,
        ["---", *["--:"] * len(totals)],
        *([name, *map(str, row)] for name, row in rows),
        ["**All**", *(f"**{total}**" for total in totals)],
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
