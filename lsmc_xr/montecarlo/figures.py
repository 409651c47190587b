"""From a tally to the figures a user reads, each with its Monte Carlo error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, deviations
from ..core.schema import twins_of
from .histogram import Histogram
from .model import Output
from .tally import Rulers, Tally

CONVERGENCE_FIGURES = tuple(
    name + ending
    for name in ("trial_mean", "standard_uncertainty", "low", "high")
    for ending in ("", "_error")
)


@dataclass(frozen=True)
class Figures:
    """The summary of one output, flat."""

    mean: Array
    mean_error: Array
    uncertainty: Array
    uncertainty_error: Array
    covariance: Array
    covariance_error: Array
    histograms: list[Histogram]
    concentration: Array
    """Σd⁴/(Σd²)²: near 1 if one trial carries the whole variance, 3/trials for a normal output."""

    @classmethod
    def of(cls, tally: Tally, rulers: Rulers, name: str) -> "Figures":
        ruler, n = rulers[name], tally.trials - tally.failed
        powers, products, fourth = ruler.split(tally.sums(rulers)[name])
        low, high = tally.extremes[name]
        varies = high != low
        with np.errstate(over="ignore", invalid="ignore"):
            mean, second_raw, third_raw, fourth_raw = powers / n
            scatter = (products / n - np.outer(mean, mean)) * np.outer(varies, varies)
            variance = np.maximum(np.diag(scatter), 0)
            peak = fourth_raw - 4 * mean * third_raw + 6 * mean**2 * second_raw - 3 * mean**4
            product_variance = (
                _product_variance(fourth, mean) if fourth.size else _rough_product_variance(scatter, peak)
            )
            np.fill_diagonal(product_variance, peak - variance**2)
            units = np.outer(ruler.scale, ruler.scale) * np.outer(varies, varies)
            covariance = scatter * units * n / (n - 1)
            covariance_error = np.sqrt(np.maximum(product_variance, 0) / n) * units
            uncertainty = deviations(covariance)
            uncertainty_error = np.diag(covariance_error) / np.where(uncertainty > 0, 2 * uncertainty, 1)
            concentration = np.where(variance > 0, peak / np.where(variance > 0, n * variance**2, 1), 0)
        edges = np.clip(
            np.pad(ruler.edges, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf)),
            low[:, None],
            high[:, None],
        )
        return cls(
            np.where(varies, ruler.centre + mean * ruler.scale, low),
            uncertainty / np.sqrt(n),
            uncertainty,
            uncertainty_error,
            covariance,
            covariance_error,
            [Histogram(*pair) for pair in zip(edges, tally.counts[name], strict=True) if ruler.edges.size],
            concentration,
        )

    def convergence_row(self) -> Array:
        """The `CONVERGENCE_FIGURES` of every value; the bounds are those of the symmetric 95 % interval."""
        trials = self.histograms[0].trials
        bounds = [histogram.symmetric(min(0.95, 1 - 0.75 / trials)) for histogram in self.histograms]
        (low, high), (low_error, high_error) = np.transpose(bounds, (1, 2, 0))
        moments = [self.mean, self.mean_error, self.uncertainty, self.uncertainty_error]
        return np.stack([*moments, low, low_error, high, high_error])

    def variables(self, output: Output) -> xr.Dataset:
        dims, shape = tuple(output.coords), output.shape
        units = {key: value for key, value in output.attrs.items() if key == "units"}
        data: dict[str, Any] = {
            "trial_mean": (dims, self.mean.reshape(shape), units),
            "trial_mean_error": (dims, self.mean_error.reshape(shape), units),
            "standard_uncertainty": (dims, self.uncertainty.reshape(shape), units),
            "standard_uncertainty_error": (dims, self.uncertainty_error.reshape(shape), units),
            "covariance": (dims + twins_of(dims), self.covariance.reshape(shape * 2)),
            "covariance_error": (dims + twins_of(dims), self.covariance_error.reshape(shape * 2)),
        }
        if self.histograms:
            edges = np.reshape([histogram.edges for histogram in self.histograms], (*shape, -1))
            counts = np.reshape([histogram.counts for histogram in self.histograms], (*shape, -1))
            data |= {
                "histogram_edges": ((*dims, "edge"), edges),
                "histogram_counts": ((*dims, "bin"), counts),
            }
        coords = {**output.coords, **dict(zip(twins_of(dims), output.coords.values(), strict=True))}
        return xr.Dataset({output.prefix + name: value for name, value in data.items()}, coords)


def _product_variance(fourth: Array, mean: Array) -> Array:
    """The variance of (dᵢ − meanᵢ)(dⱼ − meanⱼ), from sums of products of the terms (1, d, d²)."""
    k = len(mean)
    moments = fourth / max(fourth[0, 0], 1)
    centred = np.hstack([-mean[:, None], np.eye(k), np.zeros((k, k))])
    squared = np.hstack([mean[:, None] ** 2, np.diag(-2 * mean), np.eye(k)])
    return squared @ moments @ squared.T - (centred @ moments @ centred.T) ** 2


def _rough_product_variance(scatter: Array, peak: Array) -> Array:
    """That of normal trials, plus the excess kurtosis that two values share through their correlation."""
    variance = np.diag(scatter)
    excess = np.sqrt(np.maximum(peak / np.where(variance > 0, variance**2, 1) - 3, 0))
    return np.outer(variance, variance) + scatter**2 * (1 + np.outer(excess, excess))


def numerical_tolerance(uncertainty: Array, digits: int) -> Array:
    """Half a unit in the last of `digits` significant digits (JCGM 101, 7.9.2); 0 for an exact value."""
    usable = np.isfinite(uncertainty) & (uncertainty > 0)
    exponents = [
        int(f"{value:.{digits - 1}e}".split("e")[1]) for value in np.where(usable, uncertainty, 1).ravel()
    ]
    return np.where(usable, 0.5 * 10.0 ** (np.reshape(exponents, uncertainty.shape) - digits + 1), 0.0)
