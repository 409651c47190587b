"""The lines of a network's Type B budget."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, get_args

import numpy as np

from ..core.errors import check_choice
from ..random import distributions
from .legs import INSTRUMENT, TARGET
from .observation_kinds import BASELINE, DISTANCES, KINDS, SIGHTED, kinds_named

EffectName = Literal[
    "centring",
    "centring_direction",
    "centring_per_axis",
    "target_centre",
    "instrument_height",
    "target_height",
    "additive_constant",
    "scale",
    "temperature",
    "pressure",
    "humidity",
    "refraction",
    "unknown",
]
Sharing = Literal[
    "observation", "sight", "setup", "point", "target", "instrument", "prism", "pair", "network"
]


@dataclass(frozen=True)
class Effect:
    """What an effect's unit `measures`, its usual sharing and the kinds it acts on; all, if it names none.

    One that displaces an end of the sight has the `ends` it moves and its `axes` among east, north and up.
    """

    measures: str
    per: Sharing
    kinds: tuple[str, ...]
    ends: tuple[int, ...] = ()
    axes: tuple[int, ...] = ()


_UNITS = {"length": "m", "angle": "rad", "ratio": "", "temperature": "K", "pressure": "hPa", "humidity": "%"}

_BOTH_ENDS = (INSTRUMENT, TARGET)
_IN_PLAN = (0, 1)
_UP = (2,)

EFFECTS: dict[str, Effect] = {
    "centring": Effect("length", "point", SIGHTED + BASELINE, _BOTH_ENDS, _IN_PLAN),
    "centring_direction": Effect("angle", "point", SIGHTED + BASELINE, _BOTH_ENDS),
    "centring_per_axis": Effect("length", "point", SIGHTED + BASELINE, _BOTH_ENDS, _IN_PLAN),
    "target_centre": Effect("length", "target", SIGHTED, (TARGET,), _IN_PLAN + _UP),
    "instrument_height": Effect("length", "setup", SIGHTED, (INSTRUMENT,), _UP),
    "target_height": Effect("length", "setup", SIGHTED, (TARGET,), _UP),
    "additive_constant": Effect("length", "pair", DISTANCES),
    "scale": Effect("ratio", "instrument", DISTANCES),
    "temperature": Effect("temperature", "setup", DISTANCES),
    "pressure": Effect("pressure", "setup", DISTANCES),
    "humidity": Effect("humidity", "setup", DISTANCES),
    "refraction": Effect("ratio", "setup", ("zenith_angle",)),
    "unknown": Effect("", "observation", ()),
}


def _possible_kinds(name: EffectName) -> set[str]:
    """The kinds that an effect can be asked to act on."""
    effect = EFFECTS[name]
    if effect.ends or not effect.kinds:
        return set(KINDS)
    if name == "scale":
        return {*effect.kinds, *BASELINE, "height_difference"}
    return set(effect.kinds)


@dataclass(frozen=True)
class Influence:
    """A Type B effect on a network's observations, drawn once for all that share it.

    Parameters
    ----------
    effect
        "centring": the offset in metres of an instrument, target or antenna from its mark, in a random
        direction, which an influence "centring_direction" (radians from north) may state otherwise.
        "centring_per_axis": the same error as independent east and north components.
        "target_centre": of the target in east, north and up. "instrument_height", "target_height".
        "additive_constant" (m), "scale" (a relative error), "temperature" (K), "pressure" (hPa) and
        "humidity" (%): errors of the values by which distances were reduced.
        "refraction": of its coefficient. "unknown": an error added to the readings, in their unit.
    distribution
        A frozen scipy distribution, such as ``lx.rectangular(0, 0.8)``, used as it stands. Arguments with
        units, such as pint quantities, are converted to the effect's.
    per
        What shares one draw: "observation", "sight" (one set-up to one point), "setup", "point", "target",
        "instrument", "prism", "pair" (of instrument and prism) or "network". By default centring is per
        point, the target centre per target, the additive constant per pair, the scale per instrument, an
        unknown effect per observation, and the others per set-up.
    kinds
        The kinds of observation it acts on, where they are not the effect's usual ones.
    name
        Its line in the budget; by default the effect.

    Examples
    --------
    >>> from lsmc_xr import normal
    >>> Influence("scale", normal(0, 0.8e-6)).per
    'instrument'
    """

    effect: EffectName
    distribution: Any
    _: KW_ONLY
    per: Sharing | None = None
    kinds: str | Sequence[str] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        check_choice("effect", self.effect, EFFECTS)
        if self.per is None:
            object.__setattr__(self, "per", EFFECTS[self.effect].per)
        check_choice("per", self.per, get_args(Sharing))
        if self.kinds is not None:
            object.__setattr__(self, "kinds", kinds_named(self.kinds))
            possible = _possible_kinds(self.effect)
            if not self.kinds or not set(self.kinds) <= possible:
                raise ValueError(f"The effect {self.effect!r} can act on {', '.join(sorted(possible))} only.")
        self._convert_distribution()
        self._check_distribution()

    def _convert_distribution(self) -> None:
        """Bring one whose arguments carried a unit to that of the effect."""
        if not distributions.is_frozen(self.distribution):
            return
        measures = {EFFECTS[self.effect].measures}
        if self.effect == "unknown":
            measures = {"angle" if KINDS[kind].angular else "length" for kind in self.kinds or KINDS}
        subject = f"the influence {self.effect!r}"
        if len(measures) == 1:
            errors = distributions.errors_in(subject, self.distribution, _UNITS[measures.pop()])
            object.__setattr__(self, "distribution", errors)
        elif distributions.carries_units(self.distribution):
            raise ValueError(f"With a unit, {subject} needs kinds= that are all angles or all lengths.")

    def _check_distribution(self) -> None:
        frozen = self.distribution
        is_named = distributions.is_frozen(frozen) and distributions.has_name(frozen)
        if not is_named or any(np.ndim(value) for value in distributions.arguments_of(frozen).values()):
            raise ValueError(
                f"The influence {self.effect!r} needs one of scipy.stats' distributions with scalar "
                f"arguments, such as lx.normal(0, 0.0005) or lx.rectangular(0, 0.8); got {frozen!r}."
            )
        if not 0 < frozen.std() < np.inf:
            raise ValueError(
                f"The distribution of the influence {self.effect!r} has no finite, positive variance. Check "
                "its arguments, or leave it out."
            )

    def described(self) -> dict[str, Any]:
        """As a network's settings hold it."""
        arguments = distributions.arguments_of(self.distribution)
        return {
            "effect": self.effect,
            "family": self.distribution.dist.name,
            "arguments": {name: float(value) for name, value in arguments.items()},
            "per": self.per,
            "kinds": self.kinds,
            "name": self.name,
        }


def influences_of(settings: dict[str, Any]) -> list[Influence]:
    """The budget in a network's settings."""
    influences = []
    for line in settings["budget"]:
        distribution = distributions.family(line["family"])(**line["arguments"])
        influences.append(
            Influence(line["effect"], distribution, per=line["per"], kinds=line["kinds"], name=line["name"])
        )
    return influences
