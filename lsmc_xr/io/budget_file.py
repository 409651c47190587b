"""Budgets from TOML files. The presets are such files too."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from ..core.arrays import Array
from ..core.errors import listing
from ..core.kinds import require
from ..networks.budget import Budget, attach
from ..networks.influences import Influence
from ..networks.model import Network
from ..networks.observation_kinds import kinds_named
from ..networks.sigmas import sigma_terms
from .influence_entry import influence_of
from .options import FilePath
from .text import Text, read_text

BudgetPart = Influence | FilePath | Sequence["BudgetPart"]

PRESETS = ("niemeier_table_1", "niemeier_section_4_3")

_PRESET_FOLDER = Path(__file__).with_name("budgets")
_TYPE_OF_KEY = {"preset": str, "note": str, "sigma": dict, "influence": list}


def _checked_toml(text: Text) -> dict[str, Any]:
    if text.guessed:
        raise text.error(None, "TOML must be Unicode. Save the file as UTF-8.")
    try:
        content = tomllib.loads("\n".join(text.lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise text.error(None, f"this is not valid TOML: {error}.") from None
    if not content:
        raise text.error(None, "the file holds no budget.")
    misplaced = [key for key, value in content.items() if not isinstance(value, _TYPE_OF_KEY.get(key, ()))]
    if misplaced:
        raise text.error(
            None,
            f"{listing(misplaced)} has no place here. A budget has preset, note, [sigma] and [[influence]].",
        )
    return content


def _check_sigmas(sigmas: dict[str, Any]) -> None:
    without_unit = [name for name, stated in sigmas.items() if not isinstance(stated, str)]
    if without_unit:
        raise ValueError(
            f'the sigma of {listing(without_unit)} needs its unit, in quotes, such as "0.2 mgon".'
        )
    for name, stated in sigmas.items():
        for kind in kinds_named(name):
            sigma_terms(kind, stated)


def _read(path: FilePath, points: Array) -> Budget:
    text = read_text(path)
    content = _checked_toml(text)
    sigmas = content.get("sigma", {})
    with text.blamed():
        _check_sigmas(sigmas)
    influences = []
    for number, entry in enumerate(content.get("influence", []), 1):
        try:
            influences.append(influence_of(entry))
        except ValueError as error:
            raise text.error(None, f"influence {number}: {error}") from None
    budget = Budget(influences, sigmas=sigmas, notes=[content["note"]] if "note" in content else [])
    if "preset" not in content:
        return budget
    if content["preset"] not in PRESETS:
        raise text.error(
            None, f"the preset {listing([content['preset']])} is not known. Choose from {listing(PRESETS)}."
        )
    return _preset(content["preset"], points, replacements=influences) + budget


def _left_of(influence: Influence, replacements: Sequence[Influence], points: Array) -> list[Influence]:
    """A preset's influence at those of a network's `points` where a file states no other of its effect."""
    rivals = [other for other in replacements if other.effect == influence.effect]
    if not rivals:
        return [influence]
    taken = {label for other in rivals for label in other.points or points}
    remaining = [label for label in points if label not in taken]
    return [replace(influence, points=remaining)] if remaining else []


def _preset(name: str, points: Array, replacements: Sequence[Influence] = ()) -> Budget:
    """Without what a file replaces. Its sigmas are only defaults."""
    preset = _read(_PRESET_FOLDER / f"{name}.toml", points)
    influences = [
        left for influence in preset.influences for left in _left_of(influence, replacements, points)
    ]
    return Budget(influences, defaults=preset.sigmas, notes=preset.notes)


def _budget(part: BudgetPart, points: Array) -> Budget:
    if isinstance(part, Influence):
        return Budget([part])
    if isinstance(part, list | tuple):
        return sum((_budget(member, points) for member in part), Budget())
    if isinstance(part, str) and part in PRESETS:
        return _preset(part, points)
    if isinstance(part, str | os.PathLike) and Path(part).expanduser().exists():
        return _read(part, points)
    raise ValueError(
        f"{part!r} is no lx.Influence, no existing TOML file and none of the presets {listing(PRESETS)}."
    )


def attach_budget(
    net: xr.Dataset, *influences: BudgetPart, sigma: Mapping[str, Any] | None = None
) -> xr.Dataset:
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
    require(net, "attach_budget", "network")
    return attach(net, _budget(influences, Network(net).names), sigma)
