"""The lines of a network's Type B budget."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..core.errors import check_choice
from ..random import distributions
from .observation_kinds import BASELINE, DISTANCES, KINDS, SIGHTED, kinds_named

SHARING = ("observation", "sight", "setup", "point", "target", "instrument", "prism", "pair", "network")


@dataclass(frozen=True)
class Effect:
    """An effect's unit, its usual sharing and the kinds it acts on.

    One that displaces an end of the sight has the `ends` it moves (0 the instrument, 1 the target) and its
    `axes` among east, north and up.
    """

    measures: str
    per: str
    kinds: tuple[str, ...]
    ends: tuple[int, ...] = ()
    axes: tuple[int, ...] = ()


EFFECTS = {
    "centring": Effect("length", "point", SIGHTED + BASELINE, (0, 1), (0, 1)),
    "centring_direction": Effect("angle", "point", SIGHTED + BASELINE, (0, 1)),
    "centring_per_axis": Effect("length", "point", SIGHTED + BASELINE, (0, 1), (0, 1)),
    "target_centre": Effect("length", "target", SIGHTED, (1,), (0, 1, 2)),
    "instrument_height": Effect("length", "setup", SIGHTED, (0,), (2,)),
    "target_height": Effect("length", "setup", SIGHTED, (1,), (2,)),
    "additive_constant": Effect("length", "pair", DISTANCES),
    "scale": Effect("ratio", "instrument", DISTANCES),
    "temperature": Effect("temperature", "setup", DISTANCES),
    "pressure": Effect("pressure", "setup", DISTANCES),
    "humidity": Effect("humidity", "setup", DISTANCES),
    "refraction": Effect("ratio", "setup", ("zenith_angle",)),
    "unknown": Effect("", "observation", ()),
}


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
        A frozen scipy distribution, such as ``lx.rectangular(0, 0.8)``, used as it stands.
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

    effect: str
    distribution: Any
    _: KW_ONLY
    per: str | None = None
    kinds: str | Sequence[str] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        check_choice("effect", self.effect, EFFECTS)
        effect, frozen = EFFECTS[self.effect], self.distribution
        object.__setattr__(self, "per", effect.per if self.per is None else self.per)
        check_choice("per", self.per, SHARING)
        if self.kinds is not None:
            object.__setattr__(self, "kinds", kinds_named(self.kinds))
            allowed = set(KINDS) if effect.ends or not effect.kinds else {*effect.kinds}
            allowed |= {*BASELINE, "height_difference"} if self.effect == "scale" else set()
            if not self.kinds or not set(self.kinds) <= allowed:
                raise ValueError(f"The effect {self.effect!r} can act on {', '.join(sorted(allowed))} only.")
        named = distributions.is_frozen(frozen) and distributions.has_name(frozen)
        if not named or any(np.ndim(value) for value in distributions.arguments_of(frozen).values()):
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
        arguments = {
            key: float(value) for key, value in distributions.arguments_of(self.distribution).items()
        }
        law = {"family": self.distribution.dist.name, "arguments": arguments}
        return {"effect": self.effect, **law, "per": self.per, "kinds": self.kinds, "name": self.name}


def influences_of(settings: dict[str, Any]) -> list[Influence]:
    return [
        Influence(
            line["effect"],
            distributions.family(line["family"])(**line["arguments"]),
            **{key: line[key] for key in ("per", "kinds", "name")},
        )
        for line in settings["budget"]
    ]
