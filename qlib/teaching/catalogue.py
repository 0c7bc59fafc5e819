"""Find the demos in a folder of notebooks, and cut one out with just the code that it needs."""

import ast
import json
import re
import symtable
from dataclasses import dataclass
from functools import lru_cache
from html import escape
from pathlib import Path
from typing import Any

from qlib.errors import ModelError

Cell = dict[str, Any]

# From "Predict" to the sentence that says to move the controls, or the end of the paragraph.
_QUESTION = re.compile(
    r"\*\*Predict(?P<colon>:?)\*\*(?P<text>.*?)(?=\bThen\b[^.?]*\*\*move\*\*|\n\s*\n|\Z)",
    re.DOTALL,
)


@dataclass(frozen=True)
class DemoSource:
    number: str
    title: str
    model: str  # plain text, and empty if the notebook gives none
    question: str  # likewise
    function: str
    statements: list[ast.stmt]  # of its notebook, up to and including the demo

    @property
    def name(self) -> str:
        return self.function.replace("_", "-")

    def code(self) -> str:
        """Return the statements on which the demo depends, so that it opens without the rest."""
        return "\n".join(
            ast.unparse(self.statements[index]) for index in sorted(_needed(self.statements))
        )

    def heading(self) -> str:
        """Return HTML that introduces the demo to those who do not have its chapter open."""
        title = f"Demo {self.number}. {self.title}" if self.number else self.title
        parts = [f"<h3>{escape(title)}</h3>"]
        if self.model:
            parts.append(f'<p class="qlib-model">{escape(self.model)}</p>')
        if self.question:
            parts.append(f'<p class="qlib-question">{escape(self.question)}</p>')
        return f'<div class="qlib-heading">{"".join(parts)}</div>'

    def as_notebook(self) -> dict[str, object]:
        lines = [
            self.code(),
            "import IPython.display",
            f"IPython.display.display_html({self.heading()!r}, raw=True)",
            f"{self.function}.widget(projector=True)",
        ]
        source = "\n".join(lines)
        cell = {"cell_type": "code", "id": "demo", "source": source, "metadata": {}}
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        return {
            "cells": [cell | {"outputs": [], "execution_count": None}],
            "metadata": {"kernelspec": kernel, "title": f"Demo {self.number}"},
            "nbformat": 4,
            "nbformat_minor": 5,
        }


def find_demos(folder: Path) -> list[DemoSource]:
    return [demo for path in sorted(folder.glob("*.ipynb")) for demo in demos_in(path)]


def demos_in(path: Path) -> list[DemoSource]:
    demos = []
    statements = []
    question = ""
    for cell in _cells(path):
        if cell["cell_type"] == "markdown":
            question = _question("".join(cell["source"]))
        for statement in _statements(cell):
            statements.append(statement)
            match statement:
                case ast.FunctionDef(
                    decorator_list=[ast.Call(ast.Name("demo"), [ast.Constant(str(caption)), *_])]
                ):
                    parts = re.match(r"(?:Demo ([\d.]+)\. )?(.*?)(?:\. |\.?$)", caption, re.DOTALL)
                    assert parts is not None
                    given = cell.get("metadata", {}).get("qlib", {})
                    demo = DemoSource(
                        number=parts[1] or "",
                        title=str(given.get("title", parts[2])),
                        model=str(given.get("model", "")),
                        question=question,
                        function=statement.name,
                        statements=list(statements),
                    )
                    demos.append(demo)
                    question = ""
    return demos


def _question(markdown: str) -> str:
    """The last prediction that the text asks for, without its Markdown."""
    predictions = list(_QUESTION.finditer(markdown))
    if not predictions:
        return ""
    last = predictions[-1]
    text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", last["text"])
    text = re.sub(r"(\*+)(\S.*?)\1", r"\2", " ".join(text.split()))
    return f"Predict{last['colon']} {text}"


def _cells(path: Path) -> list[Cell]:
    try:
        cells = json.loads(path.read_bytes())["cells"]
        return [cell for cell in cells if cell["cell_type"] in ("code", "markdown")]
    except (ValueError, KeyError, TypeError):
        raise ModelError(f"{path} is not a notebook: move it out of the folder") from None


def _statements(cell: Cell) -> list[ast.stmt]:
    if cell["cell_type"] != "code":
        return []
    try:
        return ast.parse("".join(cell["source"])).body
    except SyntaxError:  # a reader's own cell, with a magic or a slip in it
        return []


def _needed(statements: list[ast.stmt]) -> set[int]:
    uses = [_uses(statement) for statement in statements]
    # Each entry is a statement, and the position from which its functions are called.
    pending = [(len(uses) - 1, len(uses))]
    seen = set()
    while pending:
        index, called_at = pending.pop()
        if (index, called_at) in seen:
            continue
        seen.add((index, called_at))
        # A function's body looks its names up when it is called, not where it is defined.
        lookups = [(name, index) for name in uses[index].reads]
        lookups += [(name, called_at) for name in uses[index].later]
        for name, position in lookups:
            for earlier in reversed(range(position)):
                if name in uses[earlier].binds | uses[earlier].changes:
                    pending.append((earlier, position))
                if name in uses[earlier].binds:
                    break
    return {index for index, _ in seen}


class _AsGenerators(ast.NodeTransformer):
    """From Python 3.12, symtable lists a comprehension's own variables among those around it."""

    def visit(self, node: ast.AST) -> ast.AST:
        match node := self.generic_visit(node):
            case ast.ListComp(element, loops) | ast.SetComp(element, loops):
                return ast.GeneratorExp(element, loops)
            case ast.DictComp(key, value, loops):
                return ast.GeneratorExp(ast.Tuple([key, value], ast.Load()), loops)
        return node


class _Uses:
    """The global names that a statement binds, changes in place, reads now, and may read later."""

    def __init__(self, statement: ast.stmt) -> None:
        scoped = _AsGenerators().visit(ast.parse(ast.unparse(statement)))
        table = symtable.symtable(ast.unparse(scoped), "cell", "exec")
        nested = _nested_globals(table)
        self.binds: set[str] = set()
        self.changes: set[str] = set()
        self.reads: set[str] = set()
        self.later: set[str] = set()
        for symbol in table.get_symbols():
            if symbol.is_assigned() or symbol.is_imported():
                self.binds.add(symbol.get_name())
            elif symbol.is_referenced():
                self.reads.add(symbol.get_name())
        if any(isinstance(node, ast.FunctionDef | ast.Lambda) for node in ast.walk(statement)):
            self.later = nested
        if isinstance(statement, ast.FunctionDef):
            return

        self.reads |= nested - self.binds
        if isinstance(statement, ast.Assign | ast.AugAssign):  # as in x = x + 1
            on_right = {node.id for node in ast.walk(statement.value) if isinstance(node, ast.Name)}
            self.reads |= on_right & self.binds
        for node in ast.walk(statement):
            match node:
                case ast.Subscript(ast.Name(name), _, ast.Store()):
                    self.changes.add(name)
                # With one argument it is a list's append, and not numpy's.
                case ast.Call(ast.Attribute(ast.Name(name), "append"), [_]):
                    self.changes.add(name)
                case ast.AugAssign(ast.Name(name)):
                    self.reads.add(name)


_uses = lru_cache(maxsize=2048)(_Uses)  # the demos of a chapter share its statements


def _nested_globals(table: symtable.SymbolTable) -> set[str]:
    names = set()
    for child in table.get_children():
        names |= {symbol.get_name() for symbol in child.get_symbols() if symbol.is_global()}
        names |= _nested_globals(child)
    return names
