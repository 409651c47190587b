"""Attaching a budget to a network, and asking a result for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ..adjustment.components import Groups
from ..adjustment.sparse import diagonal
from ..core.errors import listing, whole_number
from ..core.kinds import require
from ..core.outgoing import described, warn
from ..core.selection import realigned
from ..core.settings import with_settings
from ..montecarlo.replay import rows_of
from ..montecarlo.shares import simulated_shares
from ..results.simulation import replay_of
from .adjust import solution_of
from .influences import Influence
from .observation_kinds import KINDS
from .sigmas import with_sigmas
from .variances import families

# Standard uncertainties beyond which a unit was probably mistaken.
_SUSPECT = {"scale": (0.01, "a relative error, such as 2e-6 for 2 ppm")} | dict.fromkeys(
    (
        "centring",
        "centring_per_axis",
        "target_centre",
        "instrument_height",
        "target_height",
        "additive_constant",
    ),
    (0.05, "in metres"),
)


@dataclass
class Budget:
    """Influences, with the Type A sigmas that go with them: `defaults` only fill gaps."""

    influences: list[Influence] = field(default_factory=list)
    sigmas: dict[str, Any] = field(default_factory=dict)
    defaults: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __add__(self, other: "Budget") -> "Budget":
        return Budget(
            self.influences + other.influences,
            self.sigmas | other.sigmas,
            self.defaults | other.defaults,
            self.notes + other.notes,
        )


def _named(influences: Sequence[Influence]) -> list[Influence]:
    """An effect that comes twice is told apart by its sharing, then by a number."""
    taken, named = {kind.family for kind in KINDS.values()}, []
    effects = [entry.effect for entry in influences if entry.name is None]
    for entry in influences:
        stem = entry.name or entry.effect + f" per {entry.per}" * (effects.count(entry.effect) > 1)
        name = next(name for n in range(1, len(taken) + 2) if (name := stem + f" {n}" * (n > 1)) not in taken)
        taken.add(name)
        named.append(replace(entry, name=name))
    return named


def _cautions(influences: Sequence[Influence]) -> list[str]:
    effects, notes = [entry.effect for entry in influences], []
    if effects.count("centring_direction") > min(effects.count("centring"), 1):
        raise ValueError(
            "A budget can have one 'centring_direction', and only along with a 'centring' offset."
        )
    for entry in influences:
        mean, sigma = entry.distribution.mean(), entry.distribution.std()
        if entry.effect in _SUSPECT and sigma > _SUSPECT[entry.effect][0]:
            notes.append(
                f"The influence {entry.name!r} is very large "
                f"({sigma:.3g}). It is {_SUSPECT[entry.effect][1]}."
            )
        aimless = entry.effect == "centring_direction" or (
            entry.effect == "centring" and "centring_direction" not in effects
        )
        if not aimless and abs(mean) > 0.01 * sigma:
            notes.append(
                f"The influence {entry.name!r} has the mean {mean:.3g}. The adjustment does not correct for "
                "it, and no standard uncertainty includes it; a simulation shows it in trial_mean."
            )
    return notes


def attach(net: xr.Dataset, budget: Budget, sigma: Mapping[str, Any] | None) -> xr.Dataset:
    require(net, "attach_budget", "network")
    net = with_sigmas(
        with_sigmas(net, budget.sigmas, replace=True), {} if sigma is None else sigma, replace=True
    )
    net, influences = with_sigmas(net, budget.defaults, replace=False), _named(budget.influences)
    notes = [warn(note) for note in budget.notes + _cautions(influences)]
    return with_settings(
        net, "lsmc_network", budget=[entry.described() for entry in influences], budget_notes=notes
    )


def budget(ds: xr.Dataset, by: str | None, trials: int | None) -> xr.Dataset:
    """For an adjusted network, or a vector between its points."""
    if by not in (None, "influence"):
        raise ValueError("A network's budget is by influence. Leave by= out.")
    run = realigned(ds)
    first = run["share"].transpose("influence", ...)
    result = first.to_dataset(name="share")
    if trials is not None:
        sampler, solution = replay_of(ds).sampler(), solution_of(run, "budget")
        (family, names), size = families(solution), solution.network.size
        groups = [np.flatnonzero(family == index) for index in range(len(names))]
        groups += [size + np.arange(rows.start, rows.stop) for rows in solution.effects.rows]
        if list(first["influence"].values) != [*names, *solution.effects.names]:
            raise ValueError(
                f"budget(trials=) needs all influences, but has {listing(first['influence'].values)}."
            )
        output, mean = sampler.outputs[0], run["trial_mean"].transpose(*first.dims[1:])
        rows, centre = rows_of(output, mean), np.zeros(output.size)
        centre[rows] = np.nan_to_num(mean.values.ravel())
        simulated = simulated_shares(sampler, groups, centre, whole_number("trials", trials, 2))
        share, error = (first.copy(data=values[:, rows].reshape(first.shape)) for values in simulated)
        result = xr.Dataset({"share": share, "share_error": error, "first_order_share": first})
    largest = result["share"].values.argmax(axis=0)
    dominant = np.where(result["share"].values.max(axis=0) > 0, first["influence"].values[largest], "")
    return described(result.assign(dominant=(first.dims[1:], dominant.astype(object))))


def groups_of(adjusted: xr.Dataset) -> Groups:
    """The Type A lines of the budget, with the influences as known."""
    solution = solution_of(adjusted, "variance_components")
    if solution.network.planned:
        raise ValueError("A plan has no residuals to estimate variances from.")
    (family, names), covariance = families(solution), solution.weights.covariance
    rows, columns = covariance.nonzero()
    if (across := family[rows] != family[columns]).any():
        raise ValueError(
            f"The groups {listing(names[np.unique(family[rows[across]])])} are correlated with each other, "
            "so they have no variance factors of their own. Use adjust(variance='aposteriori')."
        )
    parts = {name: (diagonal(1.0 * (family == index)) @ covariance).dot for index, name in enumerate(names)}
    known = [lambda basis: sum((root @ (root.T @ basis) for root in solution.effects.roots), 0 * basis)]
    system = solution.system
    return Groups(system.design, system.dof, solution.residual, solution.weights.sigma, parts, known)
