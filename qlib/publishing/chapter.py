"""What an executed notebook holds: its displays, its boxes, and the records of its checks."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from nbformat import NotebookNode

from qlib.check.numbers import NUMBER
from qlib.check.outputs import RECORD_KEY

# From the strongest to the weakest. A display of several formulas takes the weakest of their kinds.
KINDS = ("derived", "derived in cases", "definition", "statement", "unread statement", "refuted")
BOXES = ("result", "proof", "exercise", "hint", "solution")
STANDINGS = {"Proved": "proved", "Verified": "verified at small sizes", "Quoted": "quoted"}

_CODE = re.compile(
    r"^[ \t]*(?P<fence>`{3,}|~{3,})(?P<language>[^`\n]*)\n.*?^[ \t]*(?P=fence)|(?<!`)`[^`\n]+`",
    re.MULTILINE | re.DOTALL,
)
_DISPLAY = re.compile(
    r"(?<!\\)\$\$(?P<dollars>.*?)\$\$"
    r"|(?:^[ \t]*|(?=\\begin\{(?:equation|align|gather|multline)))"
    r"(?P<environment>\\begin\{(?P<name>\w+\*?)\}(?P<body>.*?)\\end\{(?P=name)\})"
    r"|\\\\\[(?!\d)(?P<brackets>.*?)\\\\\]"
    r"|```\{?math\}?(?P<fenced>.*?)```",
    re.DOTALL | re.MULTILINE,
)
_TAG = re.compile(r"\\tag\{([^{}]*)\}")
_HEADING = re.compile(r"^#{1,6} ", re.MULTILINE)
_TITLE = re.compile(
    r"\*\*(?P<title>(?:Result|Exercise) (?P<number>[\w.]*\w)\b.*?)\*\*\s*", re.DOTALL
)
_STANDING = re.compile(rf"\n\n\*(?P<line>(?P<word>{'|'.join(STANDINGS)})\b[^\n]*)\*\s*\Z")


@dataclass(frozen=True)
class Display:
    cell: int
    start: int
    end: int
    number: str | None
    latex: str  # without its environment and its number


@dataclass(frozen=True)
class Phrase:
    text: str
    check: int  # the cell that checked it
    places: list[tuple[int, int, int]]  # where its section holds it: cell, start and end


@dataclass(frozen=True)
class TiedNumber:
    cell: int
    start: int
    end: int
    check: int


@dataclass(frozen=True)
class Result:
    cell: int
    number: str
    title: str
    hypotheses: str
    conclusion: str
    standing: str


def settings(holder: NotebookNode) -> dict[str, Any]:
    """The book's own metadata, of a notebook or of a cell."""
    return holder.get("metadata", {}).get(RECORD_KEY, {})


def box_of(cell: NotebookNode) -> str | None:
    """The kind of box that a cell's tags ask for. A MyST directive makes its own."""
    if cell["cell_type"] != "markdown" or re.match(r"\s*(```|:::)+[`:]*\{", cell["source"]):
        return None
    return next((tag for tag in cell["metadata"].get("tags", []) if tag in BOXES), None)


def title_of(source: str) -> re.Match[str] | None:
    """The bold opening of a result or an exercise."""
    return _TITLE.match(source)


def standing_of(source: str) -> re.Match[str] | None:
    """The last line of a result, in italics."""
    return _STANDING.search(source)


def record_of(output: NotebookNode) -> dict[str, Any] | None:
    return output.get("metadata", {}).get(RECORD_KEY)


def blank(pattern: re.Pattern[str], text: str) -> str:
    """Hide the matches, and keep every other character in its place."""
    return pattern.sub(lambda found: "\0" * len(found[0]), text)


def _without_code(source: str) -> str:
    """A MyST directive, or a block of mathematics, is fenced too, and is not code."""

    def hidden(found: re.Match[str]) -> str:
        if (found["language"] or "").startswith(("{", "math")):
            return found[0]
        return "\0" * len(found[0])

    return _CODE.sub(hidden, source)


@lru_cache(maxsize=4096)
def prose_of(source: str) -> str:
    """A Markdown cell with its code and its displays blanked."""
    return blank(_DISPLAY, _without_code(source))


def displays_in(source: str, cell: int = 0) -> list[Display]:
    displays = []
    for found in _DISPLAY.finditer(_without_code(source)):
        inside = found["dollars"] or found["body"] or found["brackets"] or found["fenced"] or ""
        start, end = found.span("environment" if found["environment"] else 0)
        tag = _TAG.search(inside)
        latex = _TAG.sub("", inside, count=1).strip()
        displays.append(Display(cell, start, end, tag[1] if tag else None, latex))
    return displays


class Chapter:
    """A notebook with its outputs. `name` is its path in the book, without the ending.

    `caveat` tells the reader why some of its checks did not run, if they did not.
    """

    def __init__(self, name: str, notebook: NotebookNode, caveat: str | None = None) -> None:
        self.name = name
        self.notebook = notebook
        self.caveat = caveat
        self.cells = notebook["cells"]
        self.strict = bool(settings(notebook).get("strict"))

    @cached_property
    def markdown(self) -> dict[int, str]:
        return {
            index: cell["source"]
            for index, cell in enumerate(self.cells)
            if cell["cell_type"] == "markdown"
        }

    @cached_property
    def title(self) -> str:
        heading = re.search(r"^# (.+)$", "\n".join(self.markdown.values()), re.MULTILINE)
        return heading[1] if heading else self.name

    @cached_property
    def displays(self) -> list[Display]:
        return [one for cell, source in self.markdown.items() for one in displays_in(source, cell)]

    @cached_property
    def records(self) -> list[dict[str, Any]]:
        """Each with the index of its cell added."""
        outputs = [
            (index, output)
            for index, cell in enumerate(self.cells)
            for output in cell.get("outputs", [])
        ]
        return [
            {**record, "cell": index} for index, output in outputs if (record := record_of(output))
        ]

    @cached_property
    def checks(self) -> dict[str, list[dict[str, Any]]]:
        """The records of each formula, by its number."""
        checks = defaultdict(list)
        for record in self.records:
            if "equation" in record:
                checks[record["equation"]].append(record)
        return dict(checks)

    def kind(self, number: str | None) -> str | None:
        if number not in self.checks:
            return None
        return max((record["kind"] for record in self.checks[number]), key=KINDS.index)

    @cached_property
    def marked_displays(self) -> dict[Display, str]:
        """The displays that the page marks, and the kind of each."""
        marked = {}
        for display in self.displays:
            if kind := self.kind(display.number):
                marked[display] = kind
            elif self.caveat and display.number and self.strict:
                marked[display] = "not checked"
        return marked

    @cached_property
    def phrases(self) -> list[Phrase]:
        phrases = []
        for record in self.records:
            if "phrase" in record:
                pattern = _phrase_pattern(record["phrase"])
                places = [
                    (index, *found.span())
                    for index in self._section_of(record["cell"])
                    for found in pattern.finditer(prose_of(self.markdown[index]))
                ]
                phrases.append(Phrase(record["phrase"], record["cell"], places))
        return phrases

    @cached_property
    def tied_numbers(self) -> list[TiedNumber]:
        return [
            TiedNumber(index, *number.span(), phrase.check)
            for phrase in self.phrases
            for index, start, end in phrase.places
            for number in NUMBER.finditer(self.markdown[index], start, end)
        ]

    def _section_of(self, cell: int) -> list[int]:
        """The Markdown cells under the same heading, or of the same exercise."""
        first = max((start for start in self._section_starts if start <= cell), default=0)
        after = min(
            (start for start in self._section_starts if start > cell), default=len(self.cells)
        )
        return [index for index in self.markdown if first <= index < after]

    @cached_property
    def _section_starts(self) -> list[int]:
        return [
            index
            for index, source in self.markdown.items()
            if _HEADING.search(prose_of(source)) or box_of(self.cells[index]) == "exercise"
        ]

    def boxes(self, kind: str) -> dict[int, str]:
        return {
            index: source
            for index, source in self.markdown.items()
            if box_of(self.cells[index]) == kind
        }

    @cached_property
    def results(self) -> list[Result]:
        """The boxes that have a title, a paragraph of hypotheses, a conclusion and a standing."""
        results = []
        for index, source in self.boxes("result").items():
            title = title_of(source)
            standing = standing_of(source)
            if title and standing:
                hypotheses, _, conclusion = source[title.end() : standing.start()].partition("\n\n")
                name = title["title"].removesuffix(".")
                word = STANDINGS[standing["word"]]
                results.append(Result(index, title["number"], name, hypotheses, conclusion, word))
        return results


def _phrase_pattern(phrase: str) -> re.Pattern[str]:
    """The phrase "55" is not in 155, 0.55, -55 or 55.5."""
    words = r"\s+".join(map(re.escape, phrase.split()))
    before = r"(?<![\d\-−/])(?<!\d[.,])" if re.match(r"[-−]?\d", phrase) else ""
    after = r"(?![.,/]?\d|\^)" if phrase[-1].isdigit() else ""
    return re.compile(before + words + after)
