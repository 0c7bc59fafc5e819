"""Every notebook follows the conventions of docs/writing-a-chapter.md."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from built_book import CHAPTERS, NOTEBOOKS, ROOT, STRICT, built, stored
from loose_numbers import loose_numbers

import qlib
from qlib.publishing import links
from qlib.publishing.audit import faults
from qlib.publishing.chapter import Chapter, box_of, prose_of, settings
from qlib.publishing.index import index_of_terms

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
each_chapter = pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
each_strict_notebook = pytest.mark.parametrize("path", STRICT, ids=lambda path: path.stem)


def text(path, kind):
    return "\n".join(cell.source for cell in stored(path).cells if cell.cell_type == kind)


@each_notebook
@pytest.mark.slow
def test_the_build_showed_every_demo_and_no_warning(path):
    outputs = [output for cell in built(path).cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}).get("text/html", "") for output in outputs]
    demos = sum(html.startswith('<figure class="qlib-demo"') for html in shown)
    assert demos == text(path, "code").count("@demo(")
    assert demos >= 2 or path not in CHAPTERS
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []


@each_notebook
def test_is_stored_without_outputs(path):
    notebook = stored(path)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    assert notebook.metadata.kernelspec.name == "python3" and "widgets" not in notebook.metadata


@each_chapter
def test_numbers_run_in_order(path):
    chapter = int(path.stem[:2])
    patterns = [
        ("code", r'"Figure (\d+\.\d+)\.'),
        ("code", r'"Demo (\d+\.\d+)\.'),
        ("markdown", r"\\tag{(.*?)}"),
        ("markdown", r"\*\*Exercise (\d+\.\d+)"),
    ]
    if path in STRICT:
        patterns.append(("markdown", r"\*\*Result (\d+\.\d+)"))
    for kind, pattern in patterns:
        numbers = re.findall(pattern, text(path, kind))
        assert numbers and numbers == [f"{chapter}.{index + 1}" for index in range(len(numbers))]


@each_chapter
def test_every_exercise_has_an_executed_solution(path):
    solutions = [
        cell.cell_type for cell in stored(path).cells if "solution" in cell.metadata.get("tags", [])
    ]
    assert solutions == ["markdown", "code"] * text(path, "markdown").count("**Exercise ") != []


@each_notebook
def test_is_plain_markdown(path):
    assert (
        re.findall(r"(?m)^(?:```|:::)+\{|\{[a-z:]+\}`|^\([\w-]+\)=$", text(path, "markdown")) == []
    )


def test_the_index_leads_to_a_term_and_not_to_its_other_senses():
    chapters = [Chapter(f"notebooks/{path.stem}", stored(path)) for path in NOTEBOOKS]
    entries = dict(re.findall(r"(.+)\n: (.+)", index_of_terms(ROOT, chapters)))
    assert "**[6. Cutting planes]" in entries["cutting plane"]
    assert "**[1. Batches]" in entries["batch"] and "[2. " not in entries["batch"]
    assert "[0. " not in entries["MMPP (MAP)"]  # the primer speaks of a map of the methods
    assert "[7. " not in entries["consistent"]


def test_every_chapter_is_strict():
    assert set(CHAPTERS) <= set(STRICT)


@pytest.mark.parametrize("path", sorted({*STRICT} & {*CHAPTERS}), ids=lambda path: path.stem)
def test_has_ten_exercises_each_with_a_hint(path):
    boxes = [
        box for box in map(box_of, stored(path).cells) if box in ("exercise", "hint", "solution")
    ]
    assert len(boxes) >= 30 and boxes == ["exercise", "hint", "solution"] * (len(boxes) // 3)


@each_strict_notebook
@pytest.mark.slow
def test_every_number_in_the_prose_is_tied(path):
    assert list(loose_numbers(built(path))) == []


@each_strict_notebook
def test_every_definition_is_used(path):
    tree = ast.parse(text(path, "code"))
    reads = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)
    ]
    unused = []
    for statement in ast.walk(tree):
        if isinstance(statement, ast.Expr | ast.Assign) and "definition(" in ast.unparse(statement):
            names = [ast.unparse(target) for target in getattr(statement, "targets", [])]
            if not any(read.id in names and read.lineno > statement.end_lineno for read in reads):
                unused.append(ast.unparse(statement))
    assert unused == []


@each_strict_notebook
@pytest.mark.slow
def test_everything_that_the_text_mentions_exists(path):
    known = links.homes(map(built, NOTEBOOKS))
    chapter = built(path)
    all_code = "".join(text(one, "code") for one in NOTEBOOKS)
    for source in chapter.markdown.values():
        assert [found[0] for found in links.references(source) if found[0] not in known] == []
        pictures = re.findall(r"(?:Figure|Demo) \d+\.\d+", prose_of(source))
        assert [picture for picture in pictures if f'"{picture}.' not in all_code] == []
        assert [
            file for file in re.findall(r"`(qlib/[\w/.]+)`", source) if not (ROOT / file).exists()
        ] == []


@each_strict_notebook
@pytest.mark.slow
def test_the_page_still_agrees_without_its_solutions(path):
    chapter = built(path)
    cells = [cell for cell in chapter.cells if "solution" not in cell.metadata.get("tags", [])]
    assert faults(Chapter(chapter.name, chapter.notebook | {"cells": cells})) == []


@each_strict_notebook
def test_what_the_map_of_the_sources_calls_derived_is_on_the_page(path):
    tags = " ".join(
        tag for cell in stored(path).cells for tag in settings(cell).get("source", {}).values()
    )
    for row in (ROOT / "book" / "sources.md").read_text(encoding="utf-8").splitlines():
        if path.name in row and row.split("|")[-2].strip().startswith("derived"):
            assert [
                number
                for number in re.findall(r"\([\d.]+\)", row.split("|")[1])
                if number not in tags
            ] == [], row


@pytest.mark.slow
def test_chapter_7_takes_another_log_by_changing_one_line(capsys):
    cells = [cell.source for cell in stored(NOTEBOOKS[7]).cells if cell.cell_type == "code"]
    (marked,) = [index for index, cell in enumerate(cells) if "# your own log goes here" in cell]
    # Ten servers, and eleven customers at a time, of whom the last waits a minute.
    arrivals = np.repeat(np.arange(0, 7200, 300), 11)
    names = {
        "qlib": qlib,
        "log": qlib.read_log(pd.DataFrame({"arrival_s": arrivals, "service_s": 60})),
    }
    exec("\n".join(cells[marked + 1 : marked + 3]), names)
    assert f"present staff: {10 / 11:.3f}" in capsys.readouterr().out
