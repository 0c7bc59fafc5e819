"""Cut LaTeX into tokens, so that spellings which look alike on the page become the same list."""

import re

BREAK = r"\quad"  # stands for every wide space and line break
RELATIONS = {"=": "==", "<": "<", ">": ">", r"\le": "<=", r"\ge": ">=", r"\ne": "!="}
OPERATORS = {"+", "-", r"\cdot", *RELATIONS}

_TOKEN = re.compile(
    r"\\(?:text|operatorname|mathrm|begin|end)\s*\{[^{}]*\}|\{,\}|\\[A-Za-z]+|\\.|\S", re.DOTALL
)
_UNSEEN = re.compile(
    r"\\[,;:!\s]|~|\\(left|right|[bB]igg?[lr]?|displaystyle|textstyle|limits)"
    r"|\\(begin|end)\{(aligned|gathered|split)\}"
)
_SYNONYMS = {
    r"\dfrac": r"\frac",
    r"\tfrac": r"\frac",
    r"\leq": r"\le",
    r"\geq": r"\ge",
    r"\neq": r"\ne",
    r"\lt": "<",
    r"\gt": ">",
    r"\times": r"\cdot",
    r"\ast": "*",
    r"\log": r"\ln",
    r"\dots": r"\ldots",
    r"\rightarrow": r"\to",
    r"\lvert": "|",
    r"\rvert": "|",
    r"\lbrace": r"\{",
    r"\rbrace": r"\}",
    r"\overline": r"\bar",
    r"\widehat": r"\hat",
    r"\widetilde": r"\tilde",
    r"\mathrm{d}": "d",
    r"\mathrm{e}": "e",
    r"\cr": r"\\",
    r"\qquad": BREAK,
}
_ARGUMENTS = {r"\frac": 2, r"\binom": 2} | dict.fromkeys(
    [r"\sqrt", r"\bar", r"\hat", r"\tilde", r"\mathbf", r"\boldsymbol", r"\mathcal", r"\mathbb"], 1
)


class UnreadableError(ValueError):
    """The markup is not in the grammar, or could be read in two ways."""


def tokenize(latex: str) -> list[str]:
    """Arguments always get braces, a subscript comes before a superscript, and spacing goes."""
    if re.search(r"\d(\\[,;:\s]|~)+\d", latex):
        raise UnreadableError(r"two numbers stand side by side: put \cdot between them")
    found = [re.sub(r"\s*([{}])\s*", r"\1", token) for token in _TOKEN.findall(latex)]
    seen = [_SYNONYMS.get(token, token) for token in found if not _UNSEEN.fullmatch(token)]
    pending = _without_alignment(seen)[::-1]
    tokens = _sequence(pending)
    if pending:
        raise UnreadableError("a brace closes that was never opened")
    return _join_lines(tokens)


def _without_alignment(tokens: list[str]) -> list[str]:
    """Rows and columns mean something only between the ends of `cases`."""
    kept = []
    depth = 0
    for token in tokens:
        if token == r"\begin{cases}":
            depth += 1
        elif token == r"\end{cases}":
            depth -= 1
        if depth:
            kept.append(token)
        elif token == r"\\":
            kept.append(BREAK)
        elif token != "&":
            kept.append(token)
    return kept


def _sequence(pending: list[str]) -> list[str]:
    """Take tokens from the end of `pending`, up to a closing brace."""
    tokens: list[str] = []
    while pending and pending[-1] != "}":
        if pending[-1] in ("_", "^", "'"):
            tokens += _scripts(pending)
        elif (item := _item(pending)) != ["{", "}"]:
            tokens += item
        elif pending and pending[-1] in ("_", "^"):
            raise UnreadableError("a subscript or a superscript follows empty braces")
    return tokens


def _item(pending: list[str]) -> list[str]:
    if not pending or pending[-1] == "}":
        raise UnreadableError("an argument is missing")
    token = pending.pop()
    if token == "{":
        inside = _sequence(pending)
        if not pending:
            raise UnreadableError("a brace is never closed")
        return ["{", *inside, pending.pop()]
    return [token, *(part for _ in range(_ARGUMENTS.get(token, 0)) for part in _argument(pending))]


def _argument(pending: list[str]) -> list[str]:
    item = _item(pending)
    return item if item[0] == "{" else ["{", *item, "}"]


def _scripts(pending: list[str]) -> list[str]:
    scripts: dict[str, list[str]] = {}
    primes = []
    while pending and pending[-1] in ("_", "^", "'"):
        sign = pending.pop()
        if sign == "'":
            primes.append(sign)
        elif sign in scripts:
            raise UnreadableError(f"one letter has {sign} twice")
        else:
            *script, closing = _argument(pending)
            while sign == "^" and script[-1] == r"\prime":  # as in H^{*\prime}
                script.pop()
                primes.append("'")
            scripts[sign] = [sign, *script, closing] if len(script) > 1 else []
    return scripts.get("_", []) + scripts.get("^", []) + primes


def _join_lines(tokens: list[str]) -> list[str]:
    """A break beside an operator, or between arguments, continues the formula.

    Any other separates two formulas.
    """
    joined: list[str] = []
    for token in tokens:
        if token == BREAK and (not joined or joined[-1] in OPERATORS or joined[-1] == BREAK):
            continue
        if token == BREAK and joined[-1] == "," and joined.count("(") > joined.count(")"):
            continue
        if token in OPERATORS and joined[-1:] == [BREAK]:
            joined.pop()
        joined.append(token)
    return joined
