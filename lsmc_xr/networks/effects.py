"""How the draws of a budget change the observations: exactly for trials, and to first order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..adjustment.sparse import Sparse, diagonal, matrix
from ..core.arrays import Array
from ..random.distributions import rectangular
from . import atmosphere
from .draws import DirectDraws, InfluenceDraws, PolarDraws, Reach
from .geometry import Action, Geometry
from .influences import EFFECTS, Influence
from .legs import INSTRUMENT, TARGET, Legs
from .model import first_of_each, keys_of
from .response import Response
from .variables import WEATHER

# The effects that change a length in proportion to it.
_STRETCHING = ("scale", *WEATHER)


@dataclass(frozen=True)
class _BudgetLine:
    """An influence that acts on the network. `rows` are those of its draws among the budget's."""

    influence: Influence
    draws: InfluenceDraws
    rows: slice
    action: Action

    @property
    def stretches(self) -> bool:
        return self.influence.effect in _STRETCHING


def _acts(reach: Reach, geometry: Geometry) -> bool:
    """Refraction does nothing where all plumb lines are parallel."""
    if reach.influence.effect == "refraction" and not geometry.arc.any():
        return False
    return reach.count > 0


def _draws_of(reach: Reach, legs: Legs, stated_direction: Influence | None) -> InfluenceDraws:
    if reach.influence.effect != "centring":
        return DirectDraws(reach)
    direction = stated_direction
    if direction is None:
        direction = Influence("centring_direction", rectangular(np.pi, np.pi), per=reach.influence.per)
    return PolarDraws(reach, Reach.on(legs, direction, reach.chosen, reach.side))


def _action_of(reach: Reach, draws: InfluenceDraws, geometry: Geometry) -> Action:
    """How an influence's inputs move the legs' vectors, or what they add to the observations."""
    legs = geometry.legs
    axes = EFFECTS[reach.influence.effect].axes
    if not axes:
        sensitivity = np.ones(len(legs))
        if reach.influence.effect == "refraction":
            # A zenith angle falls by k/2 times the angle between the normals.
            sensitivity = -legs.sign * geometry.arc / 2
        shape = (legs.network.size, draws.size)
        return geometry.adding(matrix(sensitivity[reach.chosen], reach.chosen, draws.key, shape))
    moves = []
    for side in (INSTRUMENT, TARGET):
        chosen = reach.chosen[reach.side == side]
        key = draws.key[reach.side == side]
        points = legs.points_at(side)[chosen]
        for place, axis in enumerate(axes):
            inputs = len(axes) * key + place
            moves.append(geometry.displaced(side, chosen, geometry.plumbed[points, axis], inputs, draws.size))
    return geometry.moving(moves)


class _Stretches:
    """The lines of a budget that change the reduction of lengths: the scale and the weather."""

    def __init__(self, geometry: Geometry, lines: Sequence[_BudgetLine]) -> None:
        network = geometry.legs.network
        self._lines = lines
        self._lengths = geometry.computed()
        self._wavelength = network.settings["wavelength"]
        self._weather = atmosphere.weather_of(network, atmosphere.USUAL_WEATHER)

        # For each line the draw that each observation takes, counted from 1; 0 where it takes none.
        incidences = [line.action.linear for line in lines]
        keys = [incidence @ np.arange(1.0, incidence.shape[1] + 1) for incidence in incidences]
        self._rows = np.flatnonzero(np.any(keys, axis=0)) if keys else np.empty(0, dtype=int)
        # Observations with the same weather and the same draws are stretched alike, and computed once.
        self._case = keys_of(*(column[self._rows] for column in (*self._weather, *keys)))
        first = self._rows[first_of_each(self._case)]
        self._case_weather = self._weather[:, first, None]
        self._case_incidences = [incidence[first] for incidence in incidences]

    def sensitivity(self, effect: str) -> Array:
        """The change of each observation per unit of an effect; for the weather, a central difference."""
        if effect == "scale":
            return self._lengths
        half_step = np.zeros((len(WEATHER), 1))
        half_step[WEATHER.index(effect)] = 0.5
        above = atmosphere.stretch(0.0, self._weather + half_step, self._weather, self._wavelength)
        below = atmosphere.stretch(0.0, self._weather - half_step, self._weather, self._wavelength)
        return self._lengths * (above - below)

    def apply(self, errors: Array, draws: Array) -> None:
        if not self._lines:
            return
        assumed = self._case_weather
        offsets = np.zeros((len(_STRETCHING), assumed.shape[1], draws.shape[1]))
        for line, incidence in zip(self._lines, self._case_incidences, strict=True):
            offsets[_STRETCHING.index(line.influence.effect)] += incidence @ draws[line.rows]
        relative = atmosphere.stretch(offsets[0], assumed + offsets[1:], assumed, self._wavelength)
        # (length + error) · (1 + relative) − length
        before = errors[self._rows]
        errors[self._rows] = before + (before + self._lengths[self._rows, None]) * relative[self._case]


class Effects:
    """A budget laid over a network. Draws are rows (draws, trials), influence by influence.

    Attributes
    ----------
    names, idle
        The influences that act on some observation, and those that do not.
    size, rows
        The number of draws, and those of each influence that acts.
    response
        Of the observations to `inputs`; None if all influences stretch.
    roots
        For each influence a factor (observations, any) of the covariance that it gives the observations.
    """

    def __init__(self, geometry: Geometry, influences: Sequence[Influence]) -> None:
        self.idle: list[str] = []
        self.size = 0
        self._lines: list[_BudgetLine] = []
        # The direction is no line of its own, but part of each centring offset.
        direction = next((entry for entry in influences if entry.effect == "centring_direction"), None)
        for influence in influences:
            if influence.effect != "centring_direction":
                self._add(influence, geometry, direction)
        self.names = [str(line.influence.name) for line in self._lines]
        self.rows = [line.rows for line in self._lines]

        self._direct_lines = [line for line in self._lines if not line.stretches]
        self.response: Response | None = None
        if self._direct_lines:
            self.response = geometry.response(
                Action.side_by_side([line.action for line in self._direct_lines])
            )
        self._stretches = _Stretches(geometry, [line for line in self._lines if line.stretches])
        self.roots = [self._root(line, geometry) for line in self._lines]

    def _add(self, influence: Influence, geometry: Geometry, direction: Influence | None) -> None:
        reach = Reach.of(geometry.legs, influence)
        if not _acts(reach, geometry):
            self.idle.append(str(influence.name))
            return
        draws = _draws_of(reach, geometry.legs, direction)
        count = sum(batch.count for batch in draws.batches)
        rows = slice(self.size, self.size + count)
        self._lines.append(_BudgetLine(influence, draws, rows, _action_of(reach, draws, geometry)))
        self.size += count

    def _root(self, line: _BudgetLine, geometry: Geometry) -> Sparse:
        """By the law of propagation: the Jacobian times a root of the inputs' covariance."""
        root = geometry.response(line.action).jacobian() @ line.draws.root()
        if line.stretches:
            return diagonal(self._stretches.sensitivity(line.influence.effect)) @ root
        return root

    def fill(self, rng: np.random.Generator, out: Array) -> None:
        """Draw the budget into `out` (size, trials)."""
        start = 0
        for line in self._lines:
            for batch in line.draws.batches:
                shape = (batch.count, out.shape[1])
                out[start : start + batch.count] = batch.distribution.rvs(size=shape, random_state=rng)
                start += batch.count

    def inputs(self, draws: Array) -> Array:
        """The inputs of `response`."""
        return np.vstack([line.draws.inputs(draws[line.rows]) for line in self._direct_lines])

    def stretch(self, errors: Array, draws: Array) -> None:
        """Pass the lengths through their reduction once more, and update the `errors` they have so far."""
        self._stretches.apply(errors, draws)
