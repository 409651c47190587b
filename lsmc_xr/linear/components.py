"""Variance components as a result, with a simulated confidence interval."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..adjustment.components import Equations, Groups, Misclosures, iterated, square_sums
from ..adjustment.gauss_helmert import NotConvergedError
from ..core.arrays import Array, deviations, labels, square_root
from ..core.errors import check_choice, listing
from ..core.kinds import offer_of
from ..core.outgoing import described, notes_of, warn
from ..core.runs import without_run
from ..core.settings import digest
from ..core.variables import estimates
from ..montecarlo import simulate as engine
from ..montecarlo.model import Block, Output
from ..random.shapes import Shape
from ..results.offers import VarianceGroups
from .variables import CONFIDENCE

Grouping = Sequence[str] | Mapping[str, Sequence[str]] | None


class ComponentTrials:
    """The estimator on normal errors of the estimated size, with the weights of the estimate.

    Quantiles of those estimates are no confidence interval: the smaller a variance comes out, the narrower
    they are. So each trial also gives the variances under which its own luck, the ratio of its square sums
    to their mean, would have led to the observed ones. That is Weerahandi's generalised pivot.
    """

    def __init__(self, found: Equations, unit: float) -> None:
        misclosures = found.misclosures
        self._spread = found.weight @ square_root(misclosures.covariance(found.assumed))
        self._parts, self._inverse, self._offset = (
            misclosures.parts,
            unit * found.inverse,
            found.offset[:, None],
        )
        self._product = (found.square_sums * (found.normal @ found.assumed + found.offset))[:, None]
        names = {"parameter": labels(misclosures.names)}
        self.outputs = (Output("estimate", names), Output("confidence", names, CONFIDENCE))
        self.cost, self.identity = min(4 * len(self._spread), 2048), digest(found.estimate, found.normal)

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        draws = np.empty((len(self._spread), trials))
        Shape("normal").fill(rng, draws)
        return draws

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        sums = square_sums(self._parts, self._spread @ draws)
        return {
            "estimate": self._inverse @ (sums - self._offset),
            "confidence": self._inverse @ (self._product / sums - self._offset),
        }


def _cautions(found: Equations, unit: float, units: str) -> list[str]:
    return [
        warn(
            f"The estimate for {listing([name])} is negative "
            f"({value * unit:.3g}{f' {units}' * (units != '1')}): "
            "the other errors alone explain more than the misclosures show, so it has no sigma (NaN). An "
            "interval that is negative too bounds nothing: the other errors are overstated, or luck was rare."
        )
        for name, value in zip(found.misclosures.names, found.estimate, strict=True)
        if value < 0
    ]


def result_of(
    found: Equations,
    options: engine.Options,
    notes: list[str],
    unit: float = 1.0,
    units: str = "1",
    **attrs: Any,
) -> xr.Dataset:
    """`unit` is the variance, in `units`, that a factor of 1 stands for."""
    misclosures, estimate = found.misclosures, found.estimate * unit
    if not misclosures.values.any() and not misclosures.known.any():
        raise ValueError(
            "The misclosures are all 0, so there is no variance to estimate. Are the data computed?"
        )
    sigma = np.sqrt(np.where(estimate >= 0, estimate, np.nan))
    result = estimates(
        dict.fromkeys(misclosures.names, units), estimate, found.covariance() * unit**2
    ).assign(
        sigma=("parameter", sigma, {"long_name": "root of the estimate", "units": units.removesuffix("2")}),
        prior=("parameter", found.prior * unit),
        prior_uncertainty=("parameter", deviations(2 * found.inverse) * unit),
        redundancy=("parameter", found.prior * np.einsum("ij,kji->k", found.weight, misclosures.parts)),
        dof=len(misclosures.values),
    )
    notes = [*notes, *_cautions(found, unit, units)]
    result = described(result).assign_attrs(lsmc_kind="components", notes="\n".join(notes), **attrs)
    run = engine.simulate(result, ComponentTrials(found, unit), options)
    # The pivot has no moments to speak of when there are few misclosures.
    return run.drop_vars(
        [name for name in run if str(name).startswith(CONFIDENCE) and "histogram" not in str(name)]
    )


def _grouping(groups: Grouping, names: list[str]) -> dict[str, list[str]]:
    listed = names if groups is None else [groups] if isinstance(groups, str) else groups
    chosen = {
        str(name): [name] if not isinstance(listed, Mapping) else list(labels(np.atleast_1d(listed[name])))
        for name in listed
    }
    members = [name for own in chosen.values() for name in own]
    if not members or len(set(members)) < len(members) or not set(members) <= set(names):
        raise ValueError(f"groups may name each of {listing(names, 20)} once; got {listing(members, 20)}.")
    return chosen


def _estimated_factors(
    fit: xr.Dataset, own: Groups, groups: Grouping, method: str, options: engine.Options
) -> xr.Dataset:
    check_choice("method", method, ("iterated", "one_step"))
    chosen = _grouping(groups, list(own.parts))
    if not own.dof:
        raise ValueError("The fit has no redundancy, so there are no residuals to estimate variances from.")
    misclosures = Misclosures.of(own).regrouped(chosen)
    notes = [
        note for note in notes_of(fit) if not re.search("global test|worst residuals|a posteriori", note)
    ]
    if (unchecked := misclosures.redundancy() < 1e-6).any():
        names = np.array(misclosures.names)
        if unchecked.all():
            raise ValueError(f"Nothing checks {listing(names)}, so its variance cannot be estimated.")
        notes.append(warn(f"Nothing checks {listing(names[unchecked])}, so its variance is not estimated."))
        misclosures = misclosures.regrouped({name: [name] for name in names[~unchecked]})
    count = len(misclosures.names)
    try:
        found = (
            iterated(lambda _: misclosures, count)
            if method == "iterated"
            else Equations(misclosures, np.ones(count))
        )
    except NotConvergedError:
        raise ValueError(
            "The variance components do not converge. Look for a blunder, join weak groups with groups=, or "
            "use method='one_step'."
        ) from None
    return result_of(found, options, notes, method=method)


def variance_components(
    fit: xr.Dataset,
    *,
    groups: Grouping = None,
    method: str = "iterated",
    trials: int = 20_000,
    seed: int | None = None,
) -> xr.Dataset:
    """Estimate from the residuals by what factor each group's stated variances are off.

    The groups are a network's kinds of observation, a transformation's frames, or a linear fit's own. A
    network's budget and a first stage are taken as known. Groups that cannot be told apart are an error.

    Parameters
    ----------
    groups
        Which to estimate, by default all; the others stay as stated. A mapping joins several under one name.
    method
        "iterated" makes the estimate the prior until both agree (REML). "one_step" is unbiased (MINQUE).
    trials, seed
        For the intervals, which take the errors as normal.

    Returns
    -------
    A result whose parameters are the factors on the variances, which may be negative. `sigma` is the factor
    on the standard uncertainties, and `interval()` gives confidence intervals.
    """
    fit_groups = offer_of(fit, "variance_components", VarianceGroups).groups_of(fit)
    return _estimated_factors(without_run(fit), fit_groups, groups, method, engine.Options(trials, seed))
