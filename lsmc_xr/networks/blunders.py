"""Reliability of a network's observations, and the search for blunders among them."""

from typing import Any

import numpy as np
import xarray as xr

from ..adjustment.snooping import Candidate, Reliability, Screening
from ..core.arrays import Array
from ..core.outgoing import warn
from ..montecarlo.summarise import quantile_of
from ..random.shapes import Shape
from .adjust import solution_of
from .model import Network, network_of
from .solution import Solution


def _labelled(network: Network, rows: Any, data: dict[str, Array]) -> xr.Dataset:
    which = network.ds[["kind", "from", "to"]].isel(observation=rows).drop_attrs(deep=False)
    return which.assign({name: ("observation", values) for name, values in data.items()})


def reliability(adjusted: xr.Dataset, significance: float, power: float) -> xr.Dataset:
    solution = solution_of(adjusted, "reliability")
    weighted = solution.weights.matrix @ solution.residual
    figures = Reliability(solution.system).table(
        weighted[:, None], solution.variance_scale, significance, power
    )
    return _labelled(solution.network, slice(None), {name: values[:, 0] for name, values in figures.items()})


class _FalseAlarms:
    """Trials without a blunder, each giving its largest statistic as a multiple of the critical value."""

    def __init__(self, solution: Solution, screening: Screening) -> None:
        system = solution.system
        self._weights, self._design, self._cofactor = system.weights, system.weighted_design, system.cofactor
        self._screening = screening

    def __call__(self, rng: np.random.Generator, trials: int) -> Array:
        errors = np.empty((len(self._weights.sigma), trials))
        Shape("normal").fill(rng, errors, self._weights.sigma)
        errors = self._weights.mixing @ errors
        weighted = self._weights.matrix @ errors - self._design @ (self._cofactor @ (self._design.T @ errors))
        return self._screening.largest(weighted[:, None], (weighted * errors).sum(axis=0))


def _worst(solution: Solution, significance: float, trials: int | None, seed: int) -> Candidate | None:
    screening = Screening(
        solution.system, solution.network.settings["variance"] == "aposteriori", significance
    )
    if not screening.possible:
        return None
    factor = 1.0
    if trials is not None:
        factor = quantile_of(
            _FalseAlarms(solution, screening), solution.network.size, 1 - significance, trials, seed
        )
    # Rounding alone says nothing about the observations.
    weighted = solution.weights.matrix @ solution.residual * (solution.test.chi_square > 1e-8)
    return screening.worst(weighted[:, None], solution.test.chi_square, factor)


def snoop(adjusted: xr.Dataset, significance: float, trials: int | None, seed: int) -> xr.Dataset:
    solution, net = solution_of(adjusted, "snoop"), network_of(adjusted, "snoop")
    whole = solution.network
    if whole.planned:
        raise ValueError(
            "A plan has no residuals to search. lsmc.reliability() says which blunders would be found."
        )
    found, labels, notes = [], [], []
    while (worst := _worst(solution, significance, trials, seed)) and worst.fails:
        network = solution.network
        found.append(worst)
        labels.append(net["observation"].values[worst.row])
        if len(worst.rivals) > 1:
            rivals = " and the ".join(network.describe(row) for row in worst.rivals[:6])
            notes.append(
                warn(f"The tests of the {rivals} cannot be told apart: any of them may be the wrong one.")
            )
        net = net.drop_isel(observation=[worst.row])
        try:
            solution = Solution(Network.of(net, "snoop"))
        except ValueError as error:
            notes.append(warn(f"The search stops, as the other observations cannot be adjusted: {error}"))
            break
    if worst is None:
        notes.append(
            warn(f"The network has too little redundancy to locate a {'further ' * bool(found)}blunder.")
        )
    rows = whole.ds.indexes["observation"].get_indexer(labels)
    data = {
        name: np.array([getattr(entry, name) for entry in found]) for name in ("statistic", "critical_value")
    }
    data["bias"] = np.array([entry.bias[0] for entry in found])
    return _labelled(whole, rows, data).assign_attrs(notes="\n".join(notes))
