"""Wording that messages and pages share."""

from collections.abc import Iterable


def in_words(items: Iterable[object]) -> str:
    """Return "a", "a and b", or "a, b and c"."""
    names = [str(item) for item in items]
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"
