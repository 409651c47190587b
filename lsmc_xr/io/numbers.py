"""Numbers as people write them: either decimal mark, digit groups and typographic signs."""

import re

_GROUPS = "'’ \u00a0\u202f\u2009"
_PLAIN = str.maketrans({"−": "-", "–": "-", "D": "e", "d": "e", **dict.fromkeys(_GROUPS)})


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{re.escape(group + _GROUPS)}])\d{{3}}(?:(?P=group)\d{{3}})*"
    return re.compile(rf"[-+−–]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:[eEdD][-+−]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}

MISSING = frozenset({"", "-", "--", "–", "—", "na", "n/a", "nan", "null", "none", "#n/a", "?"})


def marks_of(cell: str) -> str:
    """The decimal marks under which the cell is a number: "", ".", "," or both."""
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell))


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values()) and not cell.endswith(",")


def number(cell: str, decimal: str) -> float | None:
    if not _PATTERNS[decimal].fullmatch(cell):
        return None
    return float(cell.replace("," if decimal == "." else ".", "").replace(",", ".").translate(_PLAIN))
