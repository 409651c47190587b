"""Reliability of a network's observations, and the search for blunders among them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from ..adjustment.reliability import Reliability
from ..adjustment.snooping import Evidence
from ..adjustment.sparse import SparseSystem
from ..core.arrays import Array
from ..random.shapes import Shape
from ..results.snooping import find_suspects, noted
from .adjust import solution_of
from .model import Network, network_of
from .solution import Solution

# A chi-square up to this is rounding.
_ROUNDING = 1e-8
_MOST_RIVALS_NAMED = 6


def _table(network: Network, rows: Array | slice, columns: dict[str, Array]) -> xr.Dataset:
    """The columns, beside what identifies the observations in these rows."""
    observations = network.ds[["kind", "from", "to"]].isel(observation=rows).drop_attrs(deep=False)
    return observations.assign({name: ("observation", values) for name, values in columns.items()})


def _weighted_residuals(solution: Solution) -> Array:
    """(n, 1), as each observation is a group of its own."""
    return (solution.weights.matrix @ solution.residual)[:, None]


def reliability(adjusted: xr.Dataset, significance: float, power: float) -> xr.Dataset:
    solution = solution_of(adjusted, "reliability")
    figures = Reliability(solution.system).table(
        _weighted_residuals(solution), solution.variance_scale, significance, power
    )
    return _table(solution.network, slice(None), {name: values[:, 0] for name, values in figures.items()})


class _SoundTrials:
    """The linearised adjustment of observations with their Type A errors alone."""

    def __init__(self, system: SparseSystem) -> None:
        self.cost = len(system.weights.sigma)
        self._weights = system.weights
        self._weighted_design = system.weighted_design
        self._cofactor = system.cofactor

    def residuals(self, rng: np.random.Generator, trials: int) -> tuple[Array, Array]:
        errors = np.empty((len(self._weights.sigma), trials))
        Shape("normal").fill(rng, errors, self._weights.sigma)
        errors = self._weights.mixing @ errors
        # λ = W·e − W·A·x, for the least-squares offsets x = Q·Aᵀ·W·e.
        offsets = self._cofactor @ (self._weighted_design.T @ errors)
        weighted = self._weights.matrix @ errors - self._weighted_design @ offsets
        return weighted[:, None], (weighted * errors).sum(axis=0)


@dataclass(frozen=True)
class _Observations:
    """An adjustment as the search sees it: the `solution` of the network dataset `net`."""

    net: xr.Dataset
    solution: Solution

    def evidence(self) -> Evidence:
        solution = self.solution
        return Evidence(
            system=solution.system,
            weighted=_weighted_residuals(solution),
            chi_square=solution.test.chi_square,
            variance_is_estimated=solution.network.settings["variance"] == "aposteriori",
            is_rounding=solution.test.chi_square <= _ROUNDING,
        )

    def sound_trials(self) -> _SoundTrials:
        return _SoundTrials(self.solution.system)

    def without(self, row: int) -> Self:
        others = self.net.drop_isel(observation=[row])
        return type(self)(others, Solution(Network.of(others, "snoop")))

    def describe(self, rows: Array) -> str:
        return " and ".join(f"the {self.solution.network.describe(row)}" for row in rows[:_MOST_RIVALS_NAMED])

    def describe_failure(self) -> str:
        return "the other observations cannot be adjusted"

    def describe_whole(self) -> str:
        return "The network has"


def snoop(adjusted: xr.Dataset, significance: float, trials: int | None, seed: int) -> xr.Dataset:
    solution = solution_of(adjusted, "snoop")
    observations = _Observations(network_of(adjusted, "snoop"), solution)
    if solution.network.planned:
        raise ValueError(
            "A plan has no residuals to search. lsmc.reliability() says which blunders would be found."
        )
    findings = find_suspects(observations, significance, trials, seed)
    bias = np.array([suspect.bias[0] for suspect in findings.suspects])
    suspects = _table(solution.network, findings.rows, {**findings.tests(), "bias": bias})
    return noted(suspects, findings.notes)
