"""One [[influence]] of a budget file: its effect, and the distribution that its sizes give."""

import math
from typing import Any

from ..core.errors import check_choice, listing
from ..core.units import terms_of
from ..networks.influences import EFFECTS, Influence
from ..networks.observation_kinds import KINDS, kinds_named
from ..random import distributions

# Half-widths in standard uncertainties.
_BOUNDED = {
    "rectangular": math.sqrt(3),
    "uniform": math.sqrt(3),
    "triangular": math.sqrt(6),
    "arcsine": math.sqrt(2),
}
# Each takes its mean, and then its half-width if it is bounded, or else its standard uncertainty.
_SYMMETRIC = {
    "normal": distributions.normal,
    "laplace": distributions.laplace,
    "rectangular": distributions.rectangular,
    "uniform": distributions.rectangular,
    "triangular": distributions.triangular,
    "arcsine": distributions.arcsine,
}
_SIZES = ("mean", "sigma", "half_width", "low", "high", "mode")
_OPTIONS = ("per", "kinds", "points", "name", "dof")


def _quantity(name: str, value: object, measures: str) -> float:
    """Only a ratio, or zero, may go without its unit."""
    if isinstance(value, int | float) and not isinstance(value, bool) and (measures == "ratio" or value == 0):
        return float(value)
    terms = terms_of(value) if isinstance(value, str) else {}
    if set(terms) != {measures}:
        raise ValueError(
            f'{name} = {value!r} must be one {measures} with its unit, in quotes, such as "0.2 mm" or "1 K".'
        )
    return terms[measures]


def _between_bounds(shape: str, sizes: dict[str, float]) -> Any:
    low = sizes["low"]
    high = sizes["high"]
    width = high - low
    if not low <= sizes.get("mode", low) <= high or width <= 0:
        raise ValueError("low must be below high, and the mode between them.")
    if "mode" in sizes:
        # scipy places the mode by its share of the width.
        return distributions.family("triang")((sizes["mode"] - low) / width, low, width)
    return _SYMMETRIC[shape](low + width / 2, width / 2)


def _distribution(shape: str, sizes: dict[str, float]) -> Any:
    """A frozen distribution of scipy, which has no public type."""
    check_choice("distribution", shape, _SYMMETRIC)
    given = set(sizes)
    is_bounded = shape in _BOUNDED
    if (is_bounded and given == {"low", "high"}) or (
        shape == "triangular" and given == {"low", "high", "mode"}
    ):
        return _between_bounds(shape, sizes)
    mean = sizes.get("mean", 0.0)
    if given - {"mean"} == {"sigma"}:
        return _SYMMETRIC[shape](mean, sizes["sigma"] * _BOUNDED.get(shape, 1.0))
    if is_bounded and given - {"mean"} == {"half_width"}:
        return _SYMMETRIC[shape](mean, sizes["half_width"])
    ways = "sigma, half_width, or low and high" if is_bounded else "sigma"
    raise ValueError(
        f"A {shape} distribution takes {ways}, and perhaps a mean; got {listing(sorted(given))}."
    )


def _stated_distribution(entry: dict[str, Any], measures: str) -> Any:
    """One distribution; or one for each point, if a size is a table by label."""
    shape: Any = entry.get("distribution")
    stated = {name: entry[name] for name in _SIZES if name in entry}
    tables = {name: value for name, value in stated.items() if isinstance(value, dict)}

    def of_sizes(sizes: dict[str, object]) -> Any:
        return _distribution(shape, {name: _quantity(name, size, measures) for name, size in sizes.items()})

    if not tables:
        return of_sizes(stated)
    by_point = {}
    for label in dict.fromkeys(label for table in tables.values() for label in table):
        lacking = [name for name, table in tables.items() if label not in table]
        if lacking:
            raise ValueError(
                f"{listing(lacking)} lacks the point {listing([label])}, which another size has."
            )
        try:
            by_point[label] = of_sizes(stated | {name: table[label] for name, table in tables.items()})
        except ValueError as error:
            raise ValueError(f"at the point {listing([label])}: {error}") from None
    return by_point


def _check_points(points: object) -> None:
    names = points if isinstance(points, list) else [points]
    if not all(isinstance(name, str | int) and not isinstance(name, bool) for name in names):
        raise ValueError('points is a label or a list of labels, such as points = ["A", "1.10"].')


def influence_of(entry: object) -> Influence:
    if not isinstance(entry, dict):
        raise ValueError("write each influence as a table under [[influence]].")
    unknown = sorted(set(entry) - {"effect", "distribution", *_OPTIONS, *_SIZES})
    if unknown:
        raise ValueError(f"the key {listing(unknown)} is not known.")
    check_choice("effect", entry.get("effect"), EFFECTS)
    effect = entry["effect"]
    kinds = entry.get("kinds", [])
    if not isinstance(kinds, str | list) or not isinstance(entry.get("name", ""), str):
        raise ValueError("kinds is a text or a list of texts, and name a text.")
    if effect == "unknown" and not kinds:
        raise ValueError('an unknown effect needs the kinds it acts on, such as kinds = ["distance"].')
    measures = EFFECTS[effect].measures
    if not measures:  # It is in the unit of the readings that it acts on.
        measures = "angle" if KINDS[kinds_named(kinds)[0]].angular else "length"
    _check_points(entry.get("points", []))
    options = {name: entry[name] for name in _OPTIONS if name in entry}
    return Influence(effect, _stated_distribution(entry, measures), **options)
