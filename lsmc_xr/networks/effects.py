"""How the draws of a budget change the observations: exactly for trials, and to first order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..adjustment.sparse import Sparse, diagonal, matrix
from ..core.arrays import Array, square_root
from ..random.distributions import rectangular
from . import atmosphere
from .geometry import SIDES, Geometry, Legs
from .influences import EFFECTS, Influence
from .model import WEATHER, keys_of
from .observation_kinds import KINDS

_STRETCHING = ("scale", *WEATHER)


def _shared(legs: Legs, per: str, chosen: Array, side: Array, two_ended: bool) -> Array:
    """Which draw, counted from 0, acts on each of these legs' ends (0 the instrument, 1 the target)."""
    network, row = legs.network, legs.row[chosen]
    setup, end, target = (
        network.setups[row],
        legs.end[chosen],
        legs.of_end(network.text("target"), SIDES[1], "")[chosen],
    )
    instrument, prism = network.text("instrument")[row], network.text("prism")[row]
    if per == "point":
        return keys_of(np.where(side, end, legs.start[chosen]))
    if per == "setup":
        # A target without a label is set up anew for each set-up of the instrument.
        return keys_of(
            side, np.where(side & (target != ""), -1, setup), end * side, np.where(side, target, "")
        )
    if per == "instrument" and two_ended:
        return keys_of(side, np.where(side, prism, instrument))
    columns = {
        "observation": [chosen if side.any() else row],
        "sight": [setup, end],
        "target": [end, target],
        "instrument": [instrument],
        "prism": [prism],
        "pair": [instrument, prism],
        "network": [],
    }
    return keys_of(side, *columns[per])


@dataclass(frozen=True)
class _Line:
    """An influence on the ends `side` of the legs `chosen`, each of which takes the draw `key`."""

    influence: Influence
    chosen: Array
    side: Array
    key: Array

    @classmethod
    def of(cls, legs: Legs, influence: Influence, like: "_Line | None" = None) -> "_Line":
        network, effect = legs.network, EFFECTS[influence.effect]
        acts = network.among(*(influence.kinds or effect.kinds or KINDS))
        if influence.effect == "unknown" and len(set(network.angular[acts])) > 1:
            raise ValueError(
                "The influence 'unknown' would be added to angles and lengths alike. Say what it acts on, "
                "such as kinds='distance'."
            )
        ends = (1,) if influence.per in ("target", "prism") and 1 in effect.ends else effect.ends
        chosen = np.flatnonzero(acts[legs.row] if ends else acts)
        side = np.repeat(ends or (0,), len(chosen))
        chosen = np.tile(chosen, len(ends) or 1)
        if like is not None:
            chosen, side = like.chosen, like.side
        # Observed coordinates have a point, but no instrument.
        by = side | (legs.start[chosen] < 0)
        return cls(influence, chosen, side, _shared(legs, str(influence.per), chosen, by, len(ends) > 1))

    @property
    def count(self) -> int:
        return int(self.key.max(initial=-1)) + 1


class _Plain:
    """Draws that enter a mapping as they are."""

    def __init__(self, line: _Line, width: int) -> None:
        self.laws = [(line.influence.distribution, line.count * width)]
        self.size, self.key = line.count * width, line.key

    def inputs(self, draws: Array) -> Array:
        return draws

    def root(self) -> Sparse:
        return diagonal(np.full(self.size, self.laws[0][0].std()))


class _Polar:
    """An offset and its direction, which enter as east and north."""

    def __init__(self, offset: _Line, direction: _Line) -> None:
        self.laws = [(line.influence.distribution, line.count) for line in (offset, direction)]
        self.key = keys_of(offset.key, direction.key)
        first = np.unique(self.key, return_index=True)[1]
        self.size, self._offset, self._direction = 2 * len(first), offset.key[first], direction.key[first]

    def inputs(self, draws: Array) -> Array:
        offset, direction = np.split(draws, [self.laws[0][1]])
        ways = np.stack([np.sin(direction), np.cos(direction)], axis=1)
        return (offset[self._offset, None] * ways[self._direction]).reshape(self.size, -1)

    def root(self) -> Sparse:
        """With r and u about their means, r·u has three uncorrelated parts: r′·ū, r̄·u′ and r′·u′."""
        from scipy.sparse import hstack

        (offset, _), (direction, _) = self.laws
        angles = direction.ppf((np.arange(4096) + 0.5) / 4096)
        ways = np.array([np.sin(angles), np.cos(angles)])
        scatter, own = square_root(np.cov(ways, bias=True)), np.arange(self.size // 2)
        parts = [
            (offset.std() * ways.mean(axis=1, keepdims=True), self._offset),
            (offset.mean() * scatter, self._direction),
            (offset.std() * scatter, own),
        ]
        rows = 2 * own[:, None, None] + np.arange(2)[:, None]
        return hstack(
            [
                matrix(
                    block,
                    rows,
                    (key * width)[:, None, None] + np.arange(width),
                    (self.size, len(own) * width),
                )
                for block, key in parts
                for width in [block.shape[1]]
            ]
        )


class Effects:
    """A budget laid over a network. Draws are rows (draws, trials), influence by influence."""

    def __init__(self, geometry: Geometry, influences: Sequence[Influence]) -> None:
        from scipy.sparse import hstack

        legs, network = geometry.legs, geometry.legs.network
        lines = [_Line.of(legs, entry) for entry in influences if entry.effect != "centring_direction"]
        acts = [
            line.count and (line.influence.effect != "refraction" or geometry.arc.any()) for line in lines
        ]
        self.idle = [str(line.influence.name) for line, acting in zip(lines, acts, strict=True) if not acting]
        lines = [line for line, acting in zip(lines, acts, strict=True) if acting]
        self.names = [str(line.influence.name) for line in lines]
        self._parts = [self._part(legs, line, influences) for line in lines]
        counts = [sum(count for _, count in part.laws) for part in self._parts]
        self.rows = [slice(stop - count, stop) for count, stop in zip(counts, np.cumsum(counts), strict=True)]
        self.size = sum(counts)
        terms = [self._terms(geometry, line, part) for line, part in zip(lines, self._parts, strict=True)]
        self._stretching = [
            (_STRETCHING.index(line.influence.effect), i)
            for i, line in enumerate(lines)
            if line.influence.effect in _STRETCHING
        ]
        self._mapped = [i for i, line in enumerate(lines) if line.influence.effect not in _STRETCHING]
        self.mapping = None
        if self._mapped:
            self.mapping = geometry.mapping(
                *(hstack([terms[i][k] for i in self._mapped], "csr") for k in (0, 1))
            )
        self._values, self._wavelength = geometry.computed(), network.settings["wavelength"]
        weather = atmosphere.weather_of(network, atmosphere.USUAL_WEATHER)
        self._lay_out_stretches(weather, [terms[i][1] for _, i in self._stretching])
        slopes = self._stretch_slopes(weather)
        self.roots = [
            geometry.mapping(*own).jacobian() @ part.root()
            for own, part in zip(terms, self._parts, strict=True)
        ]
        """For each influence a factor (observations, any) of the covariance that it gives the observations.
        """
        for quantity, i in self._stretching:
            self.roots[i] = diagonal(self._values * slopes[quantity]) @ self.roots[i]

    @staticmethod
    def _part(legs: Legs, line: _Line, influences: Sequence[Influence]) -> _Plain | _Polar:
        if line.influence.effect != "centring":
            return _Plain(line, len(EFFECTS[line.influence.effect].axes) or 1)
        stated = [entry for entry in influences if entry.effect == "centring_direction"]
        around = Influence("centring_direction", rectangular(np.pi, np.pi), per=line.influence.per)
        return _Polar(line, _Line.of(legs, stated[0] if stated else around, like=line))

    @staticmethod
    def _terms(geometry: Geometry, line: _Line, part: _Plain | _Polar) -> tuple[Sparse, Sparse]:
        """How a part's inputs move the legs' vectors, and what they add to the observations."""
        legs, axes = geometry.legs, EFFECTS[line.influence.effect].axes
        move, linear = (
            matrix(0.0, 0, 0, (rows, part.size)) for rows in (geometry.vectors.size, legs.network.size)
        )
        if not axes:
            bent = (
                -legs.sign * geometry.arc / 2
                if line.influence.effect == "refraction"
                else np.ones(len(legs.row))
            )
            return move, matrix(bent[line.chosen], line.chosen, part.key, linear.shape)
        for side, points in enumerate((legs.start, legs.end)):
            chosen, key = line.chosen[line.side == side], part.key[line.side == side]
            for place, axis in enumerate(axes):
                way = geometry.plumbed[points[chosen], axis]
                move = move + geometry.displaced(side, chosen, way, len(axes) * key + place, part.size)
        return move, linear

    def _lay_out_stretches(self, weather: Array, incidences: list[Sparse]) -> None:
        """Observations with the same weather and the same draws are stretched alike, and computed once."""
        keys = [incidence @ np.arange(1.0, incidence.shape[1] + 1) for incidence in incidences]
        self._stretched = np.flatnonzero(np.any(keys, axis=0)) if keys else np.empty(0, dtype=int)
        self._alike = keys_of(*(column[self._stretched] for column in (*weather, *keys)))
        first = self._stretched[np.unique(self._alike, return_index=True)[1]]
        self._weather, self._incidences = (
            weather[:, first, None],
            [incidence[first] for incidence in incidences],
        )

    def _stretch_slopes(self, weather: Array) -> list[Array]:
        changes = [
            [
                atmosphere.stretch(0.0, weather + side * step[:, None], weather, self._wavelength)
                for side in (0.5, -0.5)
            ]
            for step in np.eye(3)
        ]
        return [np.ones(weather.shape[1]), *(above - below for above, below in changes)]

    def fill(self, rng: np.random.Generator, out: Array) -> None:
        start = 0
        for law, count in (law for part in self._parts for law in part.laws):
            out[start : start + count] = law.rvs(size=(count, out.shape[1]), random_state=rng)
            start += count

    def inputs(self, draws: Array) -> Array:
        """The inputs of `mapping`."""
        return np.vstack([self._parts[i].inputs(draws[self.rows[i]]) for i in self._mapped])

    def stretch(self, errors: Array, draws: Array) -> None:
        """Pass the lengths, with the `errors` they have so far, through their reduction once more."""
        if not self._stretching:
            return
        offsets = np.zeros((len(_STRETCHING), self._weather.shape[1], draws.shape[1]))
        for (quantity, i), incidence in zip(self._stretching, self._incidences, strict=True):
            offsets[quantity] += incidence @ draws[self.rows[i]]
        relative = atmosphere.stretch(
            offsets[0], self._weather + offsets[1:], self._weather, self._wavelength
        )
        own = errors[self._stretched]
        errors[self._stretched] = own + (own + self._values[self._stretched, None]) * relative[self._alike]
