"""Length units."""

METRES = {
    "m": 1.0,
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "µm": 1e-6,
    "in": 0.0254,
    "ft": 0.3048,
    "us-ft": 1200 / 3937,
}
PIXEL = "pixel"

_SPELLINGS = {
    **{
        prefix + ending: symbol
        for prefix, symbol in (("", "m"), ("kilo", "km"), ("centi", "cm"), ("milli", "mm"), ("micro", "µm"))
        for ending in ("metre", "metres", "meter", "meters")
    },
    **dict.fromkeys(("um", "μm", "micron"), "µm"),
    **dict.fromkeys(("inch", "inches"), "in"),
    **dict.fromkeys(("foot", "feet"), "ft"),
    **dict.fromkeys(("us survey foot", "ftus", "usft"), "us-ft"),
    **dict.fromkeys(("px", "pixels"), PIXEL),
}


def standard_units(units: str) -> str:
    """The package's spelling of a unit; one it does not know stays as it is."""
    key = str(units).strip().lower()
    return key if key in METRES else _SPELLINGS.get(key, str(units).strip())


def conversion(units: str, new_units: str) -> float:
    """The factor that turns lengths in `units` into `new_units`."""
    old, new = standard_units(units), standard_units(new_units)
    if old == new:
        return 1.0
    if old not in METRES or new not in METRES:
        raise ValueError(f"Cannot convert {old!r} to {new!r}. The known lengths are {', '.join(METRES)}.")
    return METRES[old] / METRES[new]
