"""A receiver's dispersion, from lengths measured between its points."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..adjustment.components import Equations, Groups, Misclosures, iterated
from ..adjustment.gauss_helmert import NotConvergedError
from ..core.arrays import Array, diagonals
from ..core.errors import check_choice
from ..core.outgoing import notes_of
from ..montecarlo.simulate import Options
from ..pointsets.covariance import from_sigma
from ..pointsets.point_set import PointSet
from .components import result_of
from .lengths import Lengths


def _misclosures(lengths: Lengths, vectors: Array) -> Misclosures:
    """Linearised at these vectors."""
    unit = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    spread, own = lengths.covariance.mapped(unit[:, None]).dense(), np.diag(lengths.sigma**2)
    lengths.refuse(
        np.diag(spread) <= 0, "joins exact points, so it says nothing of the receiver. Leave it out."
    )
    misclosure = lengths.value - (unit * lengths.vectors).sum(axis=1)
    q, sigma = len(unit), np.sqrt(np.diag(spread + own))
    return Misclosures.of(Groups(np.empty((q, 0)), q, misclosure, sigma, {"variance": spread.dot}, [own.dot]))


def _estimated(lengths: Lengths, method: str) -> Equations:
    first = _misclosures(lengths, lengths.vectors)
    if method == "one_step":
        return Equations(first, np.ones(1))
    if method == "iterated":
        return iterated(lambda _: first, 1)
    return iterated(
        lambda prior: _misclosures(lengths, lengths.adjusted(lengths.own_covariance, prior[0]).x), 1
    )


def dispersion(
    points: xr.Dataset,
    lengths: Any,
    *,
    sigma: Any = None,
    method: str = "converged",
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
    check_choice("method", method, ("converged", "iterated", "one_step"))
    given, options = PointSet.of(points, "dispersion"), Options(trials, seed)
    given = replace(given, covariance=given.covariance or from_sigma(1.0, given.names, len(given.axes)))
    own = Lengths.of(given, lengths, sigma)
    try:
        found = _estimated(own, method)
    except (NotConvergedError, np.linalg.LinAlgError):
        raise ValueError(
            "The dispersion does not converge. Check the labels and lengths, or use method='iterated' or "
            "'one_step'."
        ) from None
    prior = float(diagonals(given.stated.blocks())[own.ends].max())
    return result_of(
        found, options, notes_of(points) + own.cautions(), prior, f"{given.units}2", method=method
    )
