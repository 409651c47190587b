"""Joint coverage regions: the ellipsoids and boxes of JCGM 102."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, deviations, labels, principal_axes, whitening
from ..core.errors import check_choice, check_probability, listing, warn
from ..core.variables import is_simulated, kind_of, realigned, values_of
from ..montecarlo.model import Block, Output, Source
from ..montecarlo.replay import Replay, rows_of
from ..montecarlo.summarise import quantiles
from ..pointsets.point_set import PointSet
from .coverage import coverage_factor, ellipse_factor
from .intervals import Quantities, refuse_dof


@dataclass(frozen=True)
class _Distances:
    """A source whose one output is each group's distance from its centre, in standard uncertainties."""

    trials: Source
    rows: Array
    centre: Array
    standardise: Array
    norm: float

    @property
    def outputs(self) -> tuple[Output, ...]:
        return (Output("distance", {"group": labels(range(len(self.rows)))}),)

    @property
    def block_size(self) -> int:
        return self.trials.block_size

    def block(self, index: int, names: Collection[str], head: int | None = None) -> Block:
        name = self.trials.outputs[0].name
        values = self.trials.block(index, [name], head)[name]
        standard = self.standardise @ (values[self.rows] - self.centre[..., None])
        distance = np.linalg.norm(standard, ord=self.norm, axis=1)
        return {"distance": np.where(np.isfinite(values).all(axis=0), distance, np.nan)}


def _first_order_factor(kind: str, probability: float, rank: Array, varying: Array, dof: Array) -> Array:
    if kind == "box":
        # Bonferroni's bound, as in JCGM 102, 6.5: the box covers at least the probability.
        return coverage_factor(1 - (1 - probability) / np.maximum(varying, 1), dof)
    return ellipse_factor(probability, np.maximum(rank, 1), dof)


def _covariances(ds: xr.Dataset) -> Array:
    """One covariance for each region, (regions, m, m)."""
    if kind_of(ds) != "points":
        return values_of(ds, "covariance", "parameter", "parameter_2")[None]
    if is_simulated(ds):
        return np.einsum("iaib->iab", values_of(ds, "covariance", "point", "axis", "point_2", "axis_2"))
    return PointSet.stored(ds).check_stated("region").blocks()


def region(
    replay: Replay,
    probability: float = 0.95,
    *,
    kind: str = "ellipsoid",
    parameters: Sequence[str] | None = None,
    dof: float | None = None,
) -> xr.Dataset:
    """A joint coverage region of parameters, or of each point of a point set.

    The ellipsoid is (y − centre)ᵀ·C⁻·(y − centre) ≤ k², and the box |yᵢ − centreᵢ| ≤ k·uᵢ. For a simulated
    result the centre is the trial mean and k comes from the trials, which are made again or read back
    (JCGM 102, 7.7). To first order k is that of χ², or of F with finite degrees of freedom; the box then
    covers at least `probability`. A singular covariance gives a flat ellipsoid of lower `rank`.

    Parameters
    ----------
    probability, dof
        As in `interval`.
    kind
        "ellipsoid" or "box".
    parameters
        Which parameters; for a point set, which axes. By default all that are not derived from others.

    Returns
    -------
    `centre`, `coverage_factor`, `rank`, and `half_width`, the region's extent along each quantity. An
    ellipsoid also has `semi_axis` and `direction` along `principal`, longest first; they mean most where
    all quantities have the same unit.
    """
    check_probability(probability)
    check_choice("kind", kind, ("ellipsoid", "box"))
    ds = realigned(replay.run)
    dim, groups = ("axis", ("point",)) if kind_of(ds) == "points" else ("parameter", ())
    if parameters is None:
        parameters = [name for name in ds[dim].values if name not in ds.attrs.get("derived", "").split()]
    parameters = [parameters] if isinstance(parameters, str) else list(parameters) or list(ds[dim].values)
    if unknown := set(parameters) - set(ds[dim].values):
        raise ValueError(
            f"There is no {dim} {listing(sorted(unknown))}. The result has {listing(ds[dim].values)}."
        )
    quantities = Quantities.of(ds.sel({dim: parameters}))
    covariance = _covariances(quantities.ds)
    if not np.isfinite(covariance).all():
        raise ValueError("The covariance is not finite, so there is no region. Choose other parameters.")
    sigma, (inverse_root, rank) = deviations(covariance), whitening(covariance, 1e-14)
    extra: dict[str, Any] = {}
    if is_simulated(ds):
        refuse_dof(dof)
        source, centre = replay.source(), quantities.read("trial_mean")
        rows = rows_of(source.outputs[0], quantities.estimate).reshape(sigma.shape)
        scaling = np.eye(len(parameters)) / np.where(sigma > 0, sigma, np.inf)[:, None]
        measure = (inverse_root, 2.0) if kind == "ellipsoid" else (scaling, np.inf)
        distances = _Distances(source, rows, np.nan_to_num(centre).reshape(sigma.shape), *measure)
        factor, extra["coverage_factor_error"] = quantiles(distances, replay.trials, probability)
    else:
        centre, freedom = quantities.estimate.values, quantities.dof(dof).reshape(sigma.shape).min(axis=1)
        factor = _first_order_factor(kind, probability, rank, (sigma > 0).sum(axis=1), freedom)
    if np.isnan(centre).any():
        warn("Some coordinates are unknown (NaN); their points' regions span the known axes only.")
    shape = quantities.estimate.shape[:-1]
    result = xr.Dataset(
        {"centre": quantities.like(centre), "half_width": quantities.like(factor[:, None] * sigma)},
        attrs={"probability": probability, "kind": kind},
    )
    for name, values in {"coverage_factor": factor, "rank": rank, **extra}.items():
        result[name] = (groups, values.reshape(shape))
    if kind == "ellipsoid":
        lengths, directions = principal_axes(covariance)
        result["semi_axis"] = (
            (*groups, "principal"),
            (factor[:, None] * lengths).reshape(*shape, -1),
            result["centre"].attrs,
        )
        result["direction"] = ((*groups, "principal", dim), directions.reshape(*shape, *covariance.shape[1:]))
    return result
