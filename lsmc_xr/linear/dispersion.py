"""A receiver's dispersion, from lengths measured between its points."""

from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from ..adjustment.components import Equations, Groups, Misclosures, iterated
from ..adjustment.gauss_helmert import NotConvergedError
from ..core.arrays import Array, diagonals
from ..core.errors import check_choice
from ..montecarlo.simulate import RunOptions
from ..pointsets.covariance import from_sigma
from ..pointsets.point_set import PointSet
from .lengths import Lengths
from .variances import estimated_variances

DispersionMethod = Literal["converged", "iterated", "one_step"]


def _misclosures(lengths: Lengths, vectors: Array) -> Misclosures:
    """Linearised at these vectors. The points bring the unknown variance, and the lengths a known one."""
    unit = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    of_points = lengths.vector_covariance.mapped(unit[:, None]).dense()
    of_lengths = np.diag(lengths.sigma**2)
    lengths.refuse(
        np.diag(of_points) <= 0, "joins exact points, so it says nothing of the receiver. Leave it out."
    )
    q = len(unit)
    groups = Groups(
        design=np.empty((q, 0)),
        dof=q,
        misclosure=lengths.value - (unit * lengths.vectors).sum(axis=1),
        sigma=np.sqrt(np.diag(of_points + of_lengths)),
        parts={"variance": of_points.dot},
        known=[of_lengths.dot],
    )
    return Misclosures.of(groups)


def _solved(lengths: Lengths, method: DispersionMethod) -> Equations:
    at_given_points = _misclosures(lengths, lengths.vectors)
    if method == "one_step":
        return Equations(at_given_points, np.ones(1))
    if method == "iterated":
        return iterated(lambda prior: at_given_points, 1)

    def at_adjusted_points(prior: Array) -> Misclosures:
        adjusted = lengths.adjusted(lengths.value_covariance, prior[0])
        return _misclosures(lengths, adjusted.x)

    return iterated(at_adjusted_points, 1)


def dispersion(
    points: xr.Dataset,
    lengths: Any,
    *,
    sigma: Any = None,
    method: DispersionMethod = "converged",
    trials: int = 100_000,
    seed: int | None = None,
) -> xr.Dataset:
    """Estimate a receiver's variance from how its points miss lengths measured between them.

    The points' covariance is the prior, and gives the proportions: the result is the variance of the least
    precise coordinate. Without one, all coordinates are alike and independent. An error that all points
    share, as those of one short visit may, changes no length and is not seen.

    Parameters
    ----------
    lengths, sigma
        As in `condition`. They may repeat or over-determine each other.
    method
        "one_step" is Theorem 1 of Tuček and Marek (2006), unbiased whatever the prior. "iterated" makes
        the estimate the prior until both agree, and "converged" also linearises at the adjusted points.
    trials, seed
        For the interval, which takes the errors as normal.

    Returns
    -------
    A result with the one parameter "variance", which may be negative, and its root `sigma`. `interval()`
    is its confidence interval. The paper's λ is `prior_uncertainty`² / 2.
    """
    check_choice("method", method, get_args(DispersionMethod))
    given = PointSet.of(points, "dispersion")
    options = RunOptions(trials, seed)
    if given.covariance is None:
        given = replace(given, covariance=from_sigma(1.0, given.names, len(given.axes)))
    measured = Lengths.of(given, lengths, sigma)
    try:
        equations = _solved(measured, method)
    except (NotConvergedError, np.linalg.LinAlgError):
        raise ValueError(
            "The dispersion does not converge. Check the labels and lengths, or use method='iterated' or "
            "'one_step'."
        ) from None
    largest_prior = float(diagonals(given.stated.blocks())[measured.ends].max())
    return estimated_variances(
        equations,
        options,
        method=method,
        parent=points,
        notes=measured.cautions(),
        unit=largest_prior,
        units=f"{given.units}2",
    )
