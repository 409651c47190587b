"""What the columns of a point table mean, from their names."""

import re
import unicodedata
from dataclasses import dataclass, replace

from ..core.units import METRES, PIXEL, standard_units, unit_of
from ..pointsets.point_set import AXIS_SPELLINGS

_AXES = {
    **AXIS_SPELLINGS,
    **{"ew": "east", "ns": "north", "ud": "up", "vertical": "up", "de": "east", "dn": "north", "du": "up"},
    **dict.fromkeys(("lat", "latitude", "φ", "phi"), "latitude"),
    **dict.fromkeys(("lon", "long", "longitude", "lng", "λ"), "longitude"),
}
_LABELS = re.compile(
    r"(point|pt|pnt|p|station|site|marker|gcp)?(id|name|label|no|nr|num|number|#)?|punkt(nr)?"
)
_QUANTITIES = {
    "sigma": "s|sd|std|stdev|stddev|sdev|sig|sigma|σ|u|m|unc|err|error|"
    "(?:standard|std)?(?:uncertainty|deviation)",
    "variance": "var|variance",
    "weight": "w|weight",
    "covariance": "c|cov|covariance|s|sigma|σ",
    "correlation": "r|rho|ρ|corr|correlation",
}
_AXIS = "|".join(sorted(_AXES, key=len, reverse=True))
_SOURCE = ("source", "src", "from", "old", "pixel")
_TARGET = ("target", "tgt", "dst", "dest", "destination", "to", "new", "map")


@dataclass(frozen=True)
class Column:
    """`quantity` is "label", "position" or one of the uncertainty measures; `axes` is empty for all axes."""

    quantity: str
    axes: tuple[str, ...] = ()
    units: str | None = None
    frame: str = ""


def _units(text: str) -> str:
    return standard_units(re.sub(r"\s*(\^|\*\*)?2$", "", text.strip()))


def stated_unit(title: str) -> str | None:
    """A known unit in a column's title, as in "sx [mm]" or "sy_mm"."""
    match = re.fullmatch(r".*?(?:[\[(]\s*(.*?)\s*[\])]|\w_([^\W_]{2,}))", title.strip()[:200])
    unit = match and (match[1] or match[2])
    return (
        unit
        if unit and (unit_of(_units(unit)) or _units(unit) in (PIXEL, "dms", "s", "min", "h", "d"))
        else None
    )


def _meaning(word: str) -> Column | None:
    if word in _AXES:
        return Column("position", (_AXES[word],))
    if _LABELS.fullmatch(word):
        return Column("label")
    for quantity, names in _QUANTITIES.items():
        count = 2 if quantity in ("covariance", "correlation") else 1
        axes = f"({_AXIS})" * count
        if match := re.fullmatch(f"(?:{names}){axes}", word) or (
            len(word) > 3 and re.fullmatch(f"{axes}(?:{names})", word)
        ):
            found = tuple(_AXES[name] for name in match.groups())
            return (
                Column("variance", found[:1])
                if count == 2 and found[0] == found[1] and quantity == "covariance"
                else Column(quantity, found)
            )
        if count == 1 and word not in ("m", "w") and re.fullmatch(names, word):
            return Column(quantity)
    return None


def column_of(name: str) -> Column | None:
    """The meaning of a name such as "Easting", "sx [mm]" or "var_x_source"; None if it has none."""
    text, units = unicodedata.normalize("NFKC", name).strip()[:200], None
    if match := re.fullmatch(r"(.+?)\s*(?:[\[(](.*)[\])]|/\s*(\w+))", text):
        text, units = match[1], _units(match[2] or match[3] or "") or None
    words = re.findall(r"[^\W\d_]+|\d+|#", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower())
    if units is None and len(words) > 1 and _units(words[-1]) in (*METRES, PIXEL) and words[-1] != "pixel":
        units = _units(words.pop())
    words = [word for word in words if word not in ("coord", "coordinate", "in")] or words
    if (column := _meaning("".join(words))) is not None:
        return replace(column, units=units)
    for size in range(1, len(words)):
        for rest, tag in ((words[:-size], words[-size:]), (words[size:], words[:size])):
            if (column := _meaning("".join(rest))) is not None and column.quantity != "label":
                frame = "".join(tag)
                return replace(
                    column,
                    units=units,
                    frame="source" if frame in _SOURCE else "target" if frame in _TARGET else frame,
                )
    return None


def is_header(cells: list[str]) -> bool:
    found = [column for column in map(column_of, cells) if column]
    positions = sum(column.quantity == "position" for column in found)
    return (positions >= 2 and 4 * len(found) >= len(cells)) or (positions == 1 and len(found) == len(cells))


def settled(names: list[str]) -> list[Column | None]:
    """The columns of a header, with what only their company decides: u, n, h, z and two untagged frames."""
    columns = [column_of(name) for name in names]
    heights = [
        i
        for i, own in enumerate(columns)
        if own and own.quantity == "position" and own.axes[0] in ("z", "up")
    ]
    for index in heights if len(heights) == 2 else ():
        if (own := columns[index]) and not own.frame and re.match(r"u(?![a-z])", names[index]):
            columns[index] = replace(own, quantity="sigma", axes=())
    axes = [(column.frame, *column.axes) for column in columns if column and column.quantity == "position"]
    twice = len(set(axes)) < len(axes)
    two_families = all(("", axis) in axes for axis in ("x", "y", "east", "north"))
    result: list[Column | None] = []
    for name, column in zip(names, columns, strict=True):
        if column is None or column.quantity == "label":
            result.append(column)
            continue
        present = {axis for frame, axis in axes if frame == column.frame}
        word = re.sub(r"[\[(/].*", "", name).strip()
        if two_families and not column.frame and column.axes:
            column = replace(column, frame="x, y" if column.axes[0] in "xyz" else "east, north")
        elif twice and not column.frame and column.axes and word:
            column = replace(column, frame="upper case" if word[-1].isupper() else "lower case")
        elif (
            column == Column("position", ("north",), column.units)
            and "east" not in present
            and word.lower() == "n"
        ):
            column = Column("label")
        elif (
            column.quantity == "position" and "east" not in present and re.match(r"u(?![a-z])", word.lower())
        ):
            column = replace(column, quantity="sigma", axes=())
        elif column.axes:
            vertical = "up" if present & {"east", "north", "latitude"} else "z"
            column = replace(
                column, axes=tuple(vertical if axis in ("z", "up") else axis for axis in column.axes)
            )
        result.append(column)
    return result
