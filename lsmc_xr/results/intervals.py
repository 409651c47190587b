"""Questions about single quantities, for first-order and simulated results alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, deviations, floats, labels
from ..core.errors import check_choice, check_probability, whole_number
from ..core.variables import is_simulated, kind_of, realigned, settings_of, without_run
from ..montecarlo.exact import exact_bounds
from ..montecarlo.figures import numerical_tolerance
from ..montecarlo.histogram import Histogram
from ..montecarlo.replay import Replay, output_with, rows_of
from ..pointsets.point_set import PointSet
from .coverage import coverage_factor

BOUND = {"bound": labels(["low", "high"])}
CONFIDENCE = "confidence_"
"""The prefix of the trials that give a result's intervals, where its estimates' own do not."""


@dataclass(frozen=True)
class Quantities:
    """A result's parameters, coordinates or residuals."""

    ds: xr.Dataset
    prefix: str
    estimate: xr.DataArray

    @classmethod
    def of(cls, ds: xr.Dataset, of: str | None = None) -> "Quantities":
        ds = realigned(ds)
        main = "position" if kind_of(ds) == "points" else "estimate"
        if main not in ds or (of == "residual" and kind_of(ds) == "trajectory"):
            raise ValueError(
                "This has no such estimates. Ask a noise model for "
                "lsmc.limits(), and a trajectory for lsmc.residuals()."
            )
        check_choice("of", of, [None, *(name for name in (main, "residual") if name in ds)])
        estimate = ds[of or main]
        order = [
            dim
            for dim in ("station", "parameter", "point", "axis", "observation", "length")
            if dim in estimate.dims
        ]
        own = CONFIDENCE if kind_of(ds) == "components" else ""
        return cls(ds, "residual_" if of == "residual" else own, estimate.transpose(*order))

    def like(self, values: Any, **more: Array) -> xr.DataArray:
        """Values, flat or not, labelled like the estimate and along further dimensions."""
        shape = (*self.estimate.shape, *map(len, more.values()))
        units = {key: value for key, value in self.estimate.attrs.items() if key == "units"}
        dims = (*self.estimate.dims, *more)
        return xr.DataArray(np.reshape(values, shape), {**self.estimate.coords, **more}, dims, attrs=units)

    def read(self, name: str) -> Array:
        variable = self.ds[self.prefix + name]
        return variable.transpose(*self.estimate.dims, ...).values

    def uncertainty(self) -> Array:
        if kind_of(self.ds) == "points" and not is_simulated(self.ds) and not self.prefix:
            points = PointSet.stored(self.ds)
            return np.where(
                np.isnan(points.position), np.nan, deviations(points.check_stated("This").blocks())
            )
        return self.read("standard_uncertainty")

    def dof(self, given: float | None) -> Array:
        if given is not None and not given > 0:
            raise ValueError(f"dof must be positive (inf for the normal distribution); got {given!r}.")
        stored = self.ds.get("effective_dof", xr.DataArray(np.inf))
        if not set(stored.dims) <= set(self.estimate.dims):
            stored = stored.min()
        dof = stored if given is None else xr.DataArray(float(given))
        return dof.variable.set_dims(dict(self.estimate.sizes)).values

    def histograms(self) -> list[Histogram]:
        if f"{self.prefix}histogram_edges" not in self.ds:
            raise ValueError(
                "The run did not summarise its residuals. Simulate with residuals=True, or ask "
                "lsmc.first_order() for them."
                if is_simulated(self.ds)
                else "This result is first order and has no trials. Call lsmc.simulate first."
            )
        edges, counts = (
            self.read(f"histogram_{part}").reshape(self.estimate.size, -1) for part in ("edges", "counts")
        )
        return [Histogram(*pair) for pair in zip(edges, counts, strict=True)]

    def first_order_half_width(self, probability: float, dof: float | None) -> Array:
        if kind_of(self.ds) != "points" and np.isnan(self.uncertainty()).all():
            raise ValueError("First order is unavailable for this model; use the simulated result.")
        return coverage_factor(probability, self.dof(dof)) * self.uncertainty()


def refuse_dof(dof: float | None) -> None:
    if dof is not None:
        raise ValueError("dof applies to first-order results. For that of a run, use run.lsmc.first_order().")


def interval(
    replay: Replay,
    probability: float = 0.95,
    *,
    kind: str = "symmetric",
    exact: bool = False,
    dof: float | None = None,
    of: str | None = None,
) -> xr.DataArray:
    """Coverage intervals, along `bound` (low, high).

    A first-order result gives estimate ± k·u, with k normal, or Student's where the result has an
    `effective_dof` (as after an a-posteriori fit). A simulated one gives quantiles of the trials
    (JCGM 101, 7.7), and their errors in the coordinate `monte_carlo_error`. An estimate of variances gives
    their simulated confidence intervals.

    Parameters
    ----------
    probability
        The coverage probability.
    kind
        "symmetric" leaves equal shares on both sides; "shortest" is the narrowest.
    exact
        Make the trials again to find true order statistics instead of interpolating the histogram.
    dof
        First order only: the degrees of freedom of k.
    of
        "residual" for the residuals instead of the parameters.
    """
    check_probability(probability)
    check_choice("kind", kind, ("symmetric", "shortest"))
    quantities = Quantities.of(replay.run, of)
    if not is_simulated(replay.run):
        half = quantities.first_order_half_width(probability, dof)
        result = quantities.like(quantities.estimate.values[..., None] + half[..., None] * [-1, 1], **BOUND)
        return result.rename("interval").assign_attrs(probability=probability)
    refuse_dof(dof)
    histograms = quantities.histograms()
    read = Histogram.symmetric if kind == "symmetric" else Histogram.shortest
    bounds, errors = np.swapaxes([read(histogram, probability) for histogram in histograms], 0, 1)
    if exact:
        source = replay.source()
        output = output_with(source, quantities.prefix)
        rows = rows_of(output, quantities.estimate)
        bounds = exact_bounds(source, output.name, rows, histograms, replay.trials, probability, kind)
    result = quantities.like(bounds, **BOUND).assign_coords(
        monte_carlo_error=quantities.like(errors, **BOUND)
    )
    return result.rename("interval").assign_attrs(probability=probability)


def expanded_uncertainty(
    ds: xr.Dataset,
    probability: float = 0.95,
    *,
    coverage_factor: float | None = None,
    dof: float | None = None,
) -> xr.DataArray:
    """U = k·u, with k in the coordinate `coverage_factor`.

    Unless it is given, it is such that estimate ± U covers `probability`: of the trials for a simulated
    result, and of the normal or Student distribution (`dof` as in `interval`) for a first-order one.
    """
    check_probability(probability)
    quantities = Quantities.of(ds)
    uncertainty, k = quantities.uncertainty(), coverage_factor
    if k is not None:
        if not 0 < k < np.inf:
            raise ValueError(f"coverage_factor must be positive; got {k!r}.")
        expanded = k * uncertainty
    elif is_simulated(ds):
        refuse_dof(dof)
        pairs = zip(quantities.histograms(), quantities.estimate.values.ravel(), strict=True)
        expanded = np.reshape([_reach(*pair, probability) for pair in pairs], uncertainty.shape)
    else:
        expanded = quantities.first_order_half_width(probability, dof)
    factor = np.divide(expanded, uncertainty, out=np.full_like(expanded, k or 0.0), where=uncertainty != 0)
    result = quantities.like(expanded).assign_coords(coverage_factor=quantities.like(factor).drop_attrs())
    return result.rename("expanded_uncertainty")


def _reach(histogram: Histogram, centre: float, probability: float) -> float:
    """The half-width about `centre` that holds this share of the trials."""
    reach = np.sort(np.abs(histogram.edges - centre))
    below = histogram.share_below(np.nextafter(centre - reach, -np.inf))
    return float(np.interp(probability, histogram.share_below(centre + reach) - below, reach))


def distribution_function(ds: xr.Dataset, values: Any = None, *, of: str | None = None) -> xr.Dataset:
    """The share of the trials at or below given values, along `step`.

    Parameters
    ----------
    values
        A list used for every quantity, or an array with one row for each. By default 1001 quantiles of
        each quantity, from its minimum to its maximum.
    of
        As in `interval`.

    Returns
    -------
    `value`, `probability` and the latter's `monte_carlo_error`.
    """
    quantities = Quantities.of(ds, of)
    histograms = quantities.histograms()
    trials = histograms[0].trials
    if values is None:
        at = np.array([histogram.value_at(np.linspace(1, trials, 1001)) for histogram in histograms])
    else:
        at = np.atleast_1d(floats("values", values))
        if np.isnan(at).any() or at.shape[:-1] not in ((), quantities.estimate.shape):
            raise ValueError(
                f"values needs numbers, as one list or in the shape {quantities.estimate.shape} × steps."
            )
        at = np.broadcast_to(at.reshape(-1, at.shape[-1]), (len(histograms), at.shape[-1]))
    share = np.array([histogram.share_below(row) for histogram, row in zip(histograms, at, strict=True)])
    step = np.arange(at.shape[1])
    return xr.Dataset(
        {
            "value": quantities.like(at, step=step),
            "probability": quantities.like(share, step=step).drop_attrs(),
            "monte_carlo_error": quantities.like(
                np.sqrt(share * (1 - share) / trials), step=step
            ).drop_attrs(),
        }
    )


def convergence(ds: xr.Dataset) -> xr.Dataset:
    """The run's figures and their Monte Carlo errors at each doubling, along `trials`.

    `low` and `high` bound the symmetric 95 % interval. Use ``.to_dataframe()`` for a table.
    """
    if not is_simulated(ds):
        raise ValueError("This result is first order and has no trials. Call lsmc.simulate first.")
    table = realigned(ds)["convergence"].drop_attrs().rename(convergence_trials="trials")
    return table.swap_dims(stage="trials").to_dataset("figure")


def check_first_order(ds: xr.Dataset, probability: float = 0.95, *, digits: int = 2) -> xr.Dataset:
    """Whether first order is adequate, by JCGM 101, section 8.

    It is, where both ends of its interval lie within `tolerance` of the simulated symmetric interval's.
    The tolerance is half a unit in the last of `digits` significant digits of the standard uncertainty.

    Returns
    -------
    `first_order`, `simulated` and their `difference` along `bound`; `tolerance`; `adequate`; and
    `conclusive`, which is False where twice the Monte Carlo error could turn the verdict.
    """
    check_probability(probability)
    run, base = Quantities.of(ds), Quantities.of(without_run(ds))
    simulated, errors = np.swapaxes(
        [histogram.symmetric(probability) for histogram in run.histograms()], 0, 1
    )
    # Only `propagate` draws from Student's distribution; a fit's trials take the variance as known.
    dof = base.dof(None if "lsmc_inputs" in ds.attrs else np.inf)
    uncertainty = base.uncertainty().ravel()
    half = coverage_factor(probability, dof.ravel()) * uncertainty
    first = base.estimate.values.reshape(-1, 1) + half[:, None] * [-1, 1]
    size = np.where(uncertainty > 0, uncertainty, run.uncertainty().ravel())
    tolerance = numerical_tolerance(size, whole_number("digits", digits, 1, 6))
    difference = np.abs(first - simulated)
    margin = tolerance[:, None] + 4 * np.spacing(np.abs(simulated)) - difference
    unsettled = (margin > -2 * errors).all(axis=1) & (margin < 2 * errors).any(axis=1)
    result = {
        name: run.like(values, **BOUND)
        for name, values in (("first_order", first), ("simulated", simulated), ("difference", difference))
    }
    verdicts = {"adequate": run.like((margin >= 0).all(axis=1)), "conclusive": run.like(~unsettled)}
    return xr.Dataset(
        {
            **result,
            "tolerance": run.like(tolerance),
            **{name: v.drop_attrs() for name, v in verdicts.items()},
        },
        attrs={"probability": probability, "digits": digits, "trials": settings_of(ds, "lsmc_run")["trials"]},
    )
