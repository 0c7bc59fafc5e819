"""Make the book's index from its glossary and its chapters, so that it cannot fall out of date."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from qlib.publishing.chapter import Chapter
from qlib.publishing.sources import book_sources, chapter_number

GLOSSARY = "book/glossary.md"
PLACE = "% The index goes here."
MOST_MENTIONS = 4  # sections listed for a term, beside those that define it
OTHER_SENSES = re.compile(r"\b(batch jobs?|consistent with|no demand|a lag of one job)\b")


class Section(NamedTuple):
    link: str
    title: str
    text: str


def index_of_terms(book: Path, chapters: Sequence[Chapter]) -> str:
    sections = [section for chapter in chapters for section in _sections(chapter)]
    own = book / GLOSSARY  # an edition may have deleted it
    glossary = (own if own.is_file() else book_sources() / GLOSSARY).read_text(encoding="utf-8")
    terms = re.findall(r"^\| \*\*(.+?)\*\*", glossary, re.MULTILINE)
    entries = []
    for term in sorted(terms, key=str.casefold):
        if links := _links(term, sections):
            entries.append(f"{term}\n: {' · '.join(links)}\n")
    return "\n".join(entries)


def _links(term: str, sections: Sequence[Section]) -> list[str]:
    """Link to the sections that define a term, in bold, and to those that mention it most."""
    names = "|".join(_pattern(name) for name in re.split(r" \(|\)|, ", term) if name)
    mention = re.compile(rf"(?<![\w-])({names})\b")
    in_bold = re.compile(rf"\*\*(Result [\d.]+ (The )?)?({names})\.?\*\*")
    as_title = re.compile(rf"(The )?({names})")

    defining = [section for section in sections if in_bold.search(section.text)]
    defining = defining or [section for section in sections if as_title.fullmatch(section.title)]
    mentions = {section: len(mention.findall(section.text)) for section in sections}
    others = [section for section in sections if mentions[section] and section not in defining]
    others.sort(key=lambda section: -mentions[section])

    links = []
    for section in sections:
        if section in defining:
            links.append(f"**{section.link}**")
        elif section in others[:MOST_MENTIONS]:
            links.append(section.link)
    return links


def _pattern(name: str) -> str:
    """Match a name or its plural. An acronym keeps its capitals, since a MAP is not a map."""
    return f"{re.escape(name)}s?" if name.isupper() else f"(?i:{re.escape(name)}(?:e?s)?)"


def _sections(chapter: Chapter) -> Iterator[Section]:
    if (number := chapter_number(chapter.name)) is not None:
        label = str(number)
    elif re.fullmatch(r"notebooks/[^/]*", chapter.name):
        label = chapter.title
    else:
        return
    parts = re.split(r"^(#{1,3}) (.+)$", "\n".join(chapter.markdown.values()), flags=re.MULTILINE)
    for level, title, text in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        if title == "Summary":
            continue
        if level == "#":
            link = f"[{label}. Opening](../{chapter.name}.ipynb)"
        else:
            anchor = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            link = f"[{label}. {title}](../{chapter.name}.ipynb#{anchor})"
        yield Section(link, title, OTHER_SENSES.sub("", f"{title} {text}"))
