"""Budgets from TOML files. The presets are such files too."""

import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from ..core.errors import check_choice, listing
from ..core.units import terms_of
from ..networks.budget import Budget, attach
from ..networks.influences import EFFECTS, Influence
from ..networks.observation_kinds import KINDS, kinds_named
from ..networks.sigmas import sigma_terms
from ..random import distributions
from .text import read_text

_PRESETS = Path(__file__).with_name("budgets")
PRESETS = ("niemeier_table_1", "niemeier_section_4_3")
# Half-widths in standard uncertainties.
_BOUNDED = {
    "rectangular": math.sqrt(3),
    "uniform": math.sqrt(3),
    "triangular": math.sqrt(6),
    "arcsine": math.sqrt(2),
}
_SIZES = ("mean", "sigma", "half_width", "low", "high", "mode")


def _quantity(name: str, value: Any, measures: str) -> float:
    """Only a ratio may go without its unit."""
    if isinstance(value, int | float) and not isinstance(value, bool) and (measures == "ratio" or value == 0):
        return float(value)
    terms = terms_of(value) if isinstance(value, str) else {}
    if set(terms) != {measures}:
        raise ValueError(
            f'{name} = {value!r} must be one {measures} with its unit, in quotes, such as "0.2 mm" or "1 K".'
        )
    return terms[measures]


def _distribution(name: Any, size: dict[str, float]) -> Any:
    check_choice("distribution", name, ("normal", "laplace", *_BOUNDED))
    given = set(size)
    if (
        name in _BOUNDED
        and given - {"mode"} == {"low", "high"}
        and (name == "triangular" or "mode" not in given)
    ):
        low, width = size["low"], size["high"] - size["low"]
        if not low <= size.get("mode", low) <= size["high"] or width <= 0:
            raise ValueError("low must be below high, and the mode between them.")
        if "mode" in given:
            return distributions.family("triang")((size["mode"] - low) / width, low, width)
        size = {"mean": low + width / 2, "half_width": width / 2}
    elif given - {"mean"} != {"sigma"} and (name not in _BOUNDED or given - {"mean"} != {"half_width"}):
        ways = ", half_width, or low and high" * (name in _BOUNDED)
        raise ValueError(
            f"A {name} distribution takes sigma{ways}, and perhaps a mean; got {listing(sorted(given))}."
        )
    width = size["half_width"] if "half_width" in size else size["sigma"] * _BOUNDED.get(name, 1.0)
    return getattr(distributions, name.replace("uniform", "rectangular"))(size.get("mean", 0.0), width)


def _influence(entry: Any) -> Influence:
    options = ("per", "kinds", "name")
    if not isinstance(entry, dict):
        raise ValueError("write each influence as a table under [[influence]].")
    if strange := set(entry) - {"effect", "distribution", *options, *_SIZES}:
        raise ValueError(f"the key {listing(sorted(strange))} is not known.")
    check_choice("effect", entry.get("effect"), EFFECTS)
    kinds = entry.get("kinds", [])
    if not isinstance(kinds, str | list) or not isinstance(entry.get("name", ""), str):
        raise ValueError("kinds is a text or a list of texts, and name a text.")
    if entry["effect"] == "unknown" and not kinds:
        raise ValueError('an unknown effect needs the kinds it acts on, such as kinds = ["distance"].')
    measures = EFFECTS[entry["effect"]].measures or (
        "angle" if KINDS[kinds_named(kinds)[0]].angular else "length"
    )
    size = {name: _quantity(name, entry[name], measures) for name in _SIZES if name in entry}
    law = _distribution(entry.get("distribution"), size)
    return Influence(entry["effect"], law, **{name: entry[name] for name in options if name in entry})


def _read(path: str | os.PathLike[str]) -> Budget:
    text = read_text(path)
    if text.guessed:
        raise text.error(None, "TOML must be Unicode. Save the file as UTF-8.")
    try:
        content = tomllib.loads("\n".join(text.lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise text.error(None, f"this is not valid TOML: {error}.") from None
    if not content:
        raise text.error(None, "the file holds no budget.")
    shapes = {"preset": str, "note": str, "sigma": dict, "influence": list}
    if strange := [key for key, value in content.items() if not isinstance(value, shapes.get(key, ()))]:
        raise text.error(
            None,
            f"{listing(strange)} has no place here. A budget has preset, note, [sigma] and [[influence]].",
        )
    if plain := [kind for kind, value in content.get("sigma", {}).items() if not isinstance(value, str)]:
        raise text.error(
            None, f'the sigma of {listing(plain)} needs its unit, in quotes, such as "0.2 mgon".'
        )
    with text.blamed():
        for name, stated in content.get("sigma", {}).items():
            for kind in kinds_named(name):
                sigma_terms(kind, stated)
    budget = Budget(sigmas=content.get("sigma", {}), notes=[content["note"]] if "note" in content else [])
    for number, entry in enumerate(content.get("influence", []), 1):
        try:
            budget.influences.append(_influence(entry))
        except ValueError as error:
            raise text.error(None, f"influence {number}: {error}") from None
    if "preset" not in content:
        return budget
    if content["preset"] not in PRESETS:
        raise text.error(
            None, f"the preset {listing([content['preset']])} is not known. Choose from {listing(PRESETS)}."
        )
    preset, own = _budget(content["preset"]), {entry.effect for entry in budget.influences}
    preset.influences = [entry for entry in preset.influences if entry.effect not in own]
    return preset + budget


def _budget(part: Any) -> Budget:
    if isinstance(part, Influence):
        return Budget([part])
    if isinstance(part, list | tuple):
        return sum(map(_budget, part), Budget())
    if isinstance(part, str) and part in PRESETS:
        preset = _read(_PRESETS / f"{part}.toml")
        return Budget(preset.influences, defaults=preset.sigmas, notes=preset.notes)
    if isinstance(part, str | os.PathLike) and Path(part).expanduser().exists():
        return _read(part)
    raise ValueError(
        f"{part!r} is no lx.Influence, no existing TOML file and none of the presets {listing(PRESETS)}."
    )


def attach_budget(net: xr.Dataset, *influences: Any, sigma: Mapping[str, Any] | None = None) -> xr.Dataset:
    """State a network's Type B budget, in place of any earlier one.

    Parameters
    ----------
    influences
        Each is an `lx.Influence`, the path of a TOML file, or one of the presets "niemeier_table_1" and
        "niemeier_section_4_3". A preset's Type A sigmas go only to observations that have none; those of a
        file replace the observations' own.
    sigma
        Type A sigmas by kind, as in `lx.network`, which replace the observations' own.
    """
    return attach(net, _budget(influences), sigma)
