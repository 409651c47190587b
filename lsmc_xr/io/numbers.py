"""Numbers as people write them: either decimal mark, digit groups, typographic signs, sexagesimal angles."""

import re

_GROUPS = "'’ \u00a0\u202f\u2009"
_PLAIN = str.maketrans({"−": "-", "–": "-", "D": "e", "d": "e", **dict.fromkeys(_GROUPS)})


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{re.escape(group + _GROUPS)}])\d{{3}}(?:(?P=group)\d{{3}})*"
    return re.compile(rf"[-+−–]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:[eEdD][-+−]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}

MISSING = frozenset({"", "-", "--", "–", "—", "na", "n/a", "nan", "null", "none", "#n/a", "?"})

_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    (
        rf"([-+−NSEW])?\s*{_PART}\s*[°º˚d: -]?\s*(?:(?<=[^\d.,]){_PART}\s*['′’m: "
        rf"-]?\s*(?:(?<=[^\d.,]){_PART}\s*(?:[\"″”]|'')?)?)?\s*([NSEW])?"
    ),
    re.ASCII,
)


def marks_of(cell: str) -> str:
    """The decimal marks under which the cell is a number: "", ".", "," or both."""
    return "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell))


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values()) and not cell.endswith(",")


def number(cell: str, decimal: str) -> float | None:
    if not _PATTERNS[decimal].fullmatch(cell):
        return None
    return float(cell.replace("," if decimal == "." else ".", "").replace(",", ".").translate(_PLAIN))


def degrees(cell: str) -> float | None:
    """An angle such as -12.5, 49°38'02.2" or 49 38 02.2 N, in degrees."""
    if not (match := _ANGLE.fullmatch(cell.strip())) or (match[1] and match[5]):
        return None
    parts = [float(part.replace(",", ".")) for part in match.groups()[1:4] if part]
    if any(part >= 60 for part in parts[1:]) or not all(part.is_integer() for part in parts[:-1]):
        return None
    sign = -1 if (match[1] or match[5] or "+") in "-−SW" else 1
    return sign * sum(part / 60**place for place, part in enumerate(parts))
