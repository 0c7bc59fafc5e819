"""Build only what _toc.yml lists, and turn the links to the rest of the book into plain text.

A link to a page that the book never had is still a slip, and still fails the build.
"""

import glob
import posixpath
import re
from functools import cache
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx_external_toc.api import FileItem

from qlib._words import in_words
from qlib.publishing import solutions
from qlib.publishing.sources import book_sources, chapter_number

ENDINGS = (".ipynb", ".md")
# In a cell's metadata, as a MyST target, and as an option of a directive.
_LABEL = re.compile(r'"label": "([\w-]+)"|\(([\w-]+)\)=|:(?:label|name): ([\w-]+)')
_GALLERY_SECTION = re.compile(
    r'^## (?:(?!^## ).)*?data-gallery="([\w-]+)".*?(?=^## |\Z)', re.MULTILINE | re.DOTALL
)


def choose_pages(app: Sphinx, config: Config) -> None:
    """Jupyter Book's own `only_build_toc_files` lets stray notebooks through."""
    contents = getattr(config, "external_site_map", None)
    if contents is not None and config.external_toc_exclude_missing:
        listed = [*map(glob.escape, contents), *contents.globs()]
        endings = {"", *ENDINGS, *config.source_suffix}
        config.include_patterns = sorted(name + ending for name in listed for ending in endings)
    guide = Path(app.srcdir, f"{solutions.GUIDE}.md")
    is_stub = guide.is_file() and guide.read_text(encoding="utf-8") == solutions.NO_GUIDE.decode()
    if solutions.withheld() or is_stub:
        config.exclude_patterns = [*config.exclude_patterns, f"{solutions.GUIDE}.md"]


def drop_excluded_pages(app: Sphinx, env: BuildEnvironment, documents: list[str]) -> None:
    """Take the pages that match `exclude_patterns` out of the contents, where they would warn."""

    def excluded(item: object) -> bool:
        if not isinstance(item, FileItem):
            return False
        name = env.path2doc(item) or item  # the contents may give a file's ending
        files = (Path(app.srcdir, name + ending) for ending in app.config.source_suffix)
        return name not in env.found_docs and any(file.is_file() for file in files)

    for page in getattr(app.config, "external_site_map", {}).values():
        for contents in page.subtrees:
            contents.items = [item for item in contents.items if not excluded(item)]


def without_absent_demos(gallery: str, env: BuildEnvironment) -> str:
    """Drop the gallery's sections for the chapters that are left out."""

    def section(found: re.Match[str]) -> str:
        return found[0] if f"notebooks/{found[1]}" in env.found_docs else ""

    return _GALLERY_SECTION.sub(section, gallery)


class UnlinkAbsentPages(SphinxPostTransform):
    default_priority = 4  # before sphinx-exercise, MyST and Sphinx resolve the links

    def run(self, **_: Any) -> None:
        absent = _absent_pages(self.env)
        unlinked = set()
        for link in list(self.document.findall(addnodes.pending_xref)):
            page = self._absent_target(link, absent)
            if page is not None:
                words = link[0].children or [nodes.Text(link["reftarget"])]
                link.parent.replace(link, list(words))
                unlinked.add(page)
        mentions_chapters = any(chapter_number(page) is not None for page in unlinked & {*absent})
        if mentions_chapters and not self.env.docname.startswith("notebooks/"):
            self._add_note()

    def _absent_target(self, link: nodes.Element, absent: dict[str, Path]) -> str | None:
        target = link["reftarget"]
        if link.get("refdomain") == "doc":
            return target if target in absent else None
        if link["reftype"] in ("myst", "doc"):
            here = posixpath.dirname(link.get("refdoc", self.env.docname))
            path = posixpath.normpath(posixpath.join(here, target.partition("#")[0]))
            page = re.sub(r"\.(ipynb|md)$", "", path).lstrip("/")
            if page in absent:
                return page
        labels = self.env.get_domain("std").data["anonlabels"]
        if link["reftype"] in ("myst", "ref", "numref") and target not in labels:
            return self._lost_label(target, absent)
        return None

    def _lost_label(self, label: str, absent: dict[str, Path]) -> str | None:
        """The page whose absence, or whose withheld solution, took the label away."""
        present = {page: Path(self.env.doc2path(page)) for page in self.env.found_docs}
        if any(label in _labels(file, solutions.withheld()) for file in present.values()):
            return None  # a stray copy of that page has it too
        holders = (page for page, file in (present | absent).items() if label in _labels(file))
        return next(holders, None)

    def _add_note(self) -> None:
        numbers = sorted({n for n in map(chapter_number, self.env.found_docs) if n is not None})
        text = (
            f"This edition has {_in_words(numbers)}. "
            "Where this page names another chapter, it means the full book's."
        )
        if title := self.document.next_node(nodes.title):
            note = nodes.paragraph("", "", nodes.emphasis("", text), classes=["qlib-edition"])
            title.parent.insert(title.parent.index(title) + 1, note)


def _in_words(chapters: list[int]) -> str:
    if not chapters:
        return "none of the chapters"
    noun = "chapter" if len(chapters) == 1 else "chapters"
    return f"{noun} {in_words(chapters)}"


def _absent_pages(env: BuildEnvironment) -> dict[str, Path]:
    """The files of the full book, and of this folder, that this edition leaves out."""
    pages = {}
    for folder in (book_sources(), Path(env.srcdir)):
        for pattern in ("*", "book/*", "notebooks/*"):
            for file in folder.glob(pattern):
                if file.suffix in ENDINGS and file.is_file():
                    pages[file.relative_to(folder).with_suffix("").as_posix()] = file
    return {name: file for name, file in pages.items() if name not in env.found_docs}


@cache
def _labels(file: Path, without_solutions: bool = False) -> set[str]:
    text = file.read_text(encoding="utf-8", errors="replace")
    if without_solutions and file.suffix == ".ipynb":
        text = solutions.homework(file.read_bytes()).decode()
    elif without_solutions:
        text = solutions.text_without_solutions(text)
    return {"".join(forms).lower() for forms in _LABEL.findall(text)}
