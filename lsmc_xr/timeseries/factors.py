"""Intervals for the mean and for sigma, as multiples of the sample standard deviation s."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import check_choice, check_probability, whole_number
from ..montecarlo.histogram import covering_ranks
from ..montecarlo.model import Block, Output
from ..montecarlo.summarise import sampler_of, summarise
from ..results.coverage import coverage_factor
from ..results.intervals import BOUND
from . import bootstrap
from .noise import for_each
from .noise_fit import Component
from .noise_trials import NoiseTrials, mean_and_scatter
from .stations import Variables

METHODS = (None, "I", "II", "III", "effective", "satterthwaite", "bootstrap")


@dataclass(frozen=True)
class Rule:
    """How to make intervals. Without a seed a fixed one is used, so that an analysis repeats."""

    method: str | None = None
    probability: float = 0.95
    trials: int = 100_000
    seed: int | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_probability(self.probability)
        covering_ranks(whole_number("trials", self.trials, 2), self.probability)
        whole_number("seed", self.seed or 0, 0)

    def method_for(self, fitted_by: str) -> str:
        return self.method or ("satterthwaite" if fitted_by == "known" else "bootstrap")

    def factors(self, component: Component) -> Array:
        """k for the mean's half-width, and for sigma's lower and upper limit."""
        from scipy.special import chdtri

        method, n, p = self.method_for(component.settings.method), component.grid.count, self.probability
        if method == "III":
            return self._simulated(component)
        ratio, size = (
            (1.0, float(n))
            if method == "I"
            else (component.sigma / component.sample_sigma, component.effective_size)
        )
        sigma_dof = n - 1 if method == "I" else n - component.omega if method == "II" else component.sigma_dof
        if method == "bootstrap":
            multiplier = bootstrap.multiplier(component, p, int(self.seed or 0))
        else:
            multiplier = coverage_factor(p, max(size - 1, 1) if method == "effective" else sigma_dof)
        limits = np.sqrt(sigma_dof / chdtri(sigma_dof, [(1 - p) / 2, (1 + p) / 2]))
        return ratio * np.array([multiplier / np.sqrt(size), *limits])

    def _simulated(self, component: Component) -> Array:
        model = NoiseTrials(component, [Output("pivot", {"pivot": labels(["mean", "scatter"])})], _pivots)
        ratio, scatter = (
            summarise(sampler_of(model, int(self.seed or 0)), int(self.trials)).figures().histograms
        )
        return np.array(
            [
                ratio.value_at(np.array(self.probability * ratio.trials)),
                *1 / scatter.symmetric(self.probability)[0][::-1],
            ]
        )


def _pivots(series: Array) -> Block:
    mean, scatter = mean_and_scatter(series)
    return {"pivot": np.stack([np.abs(mean) / scatter, scatter])}


def limits(
    noise: xr.Dataset,
    probability: float = 0.95,
    *,
    method: str | None = None,
    trials: int = 100_000,
    seed: int | None = None,
) -> xr.Dataset:
    """Intervals for the mean and for sigma of a noise model.

    Parameters
    ----------
    method
        Of Jansson and Persson, all taking the correlation as known: "I" ignores it; "II" uses Ω with n − Ω
        degrees of freedom; "III" simulates `trials` series. "satterthwaite" uses the true degrees of
        freedom `sigma_dof`, and is the default for a known model. For an estimated one, "effective" uses
        n/Ω − 1, and the default "bootstrap" simulates the fit as well. These three share sigma's interval.
    seed
        Of the simulation; by default a fixed one.

    Returns
    -------
    `mean_interval` and `sigma_interval` along `bound`, and their factors on `sample_sigma`: `mean_factor`
    for the half-width, and `sigma_factor`.
    """
    rule = Rule(method, probability, trials, seed)

    def answer(component: Component, values: Array) -> Variables:
        k, s = rule.factors(component), component.sample_sigma
        return {
            "mean_interval": (("bound",), component.mean + np.array([-1, 1]) * k[0] * s),
            "sigma_interval": (("bound",), k[1:] * s),
            "mean_factor": ((), k[0]),
            "sigma_factor": (("bound",), k[1:]),
        }

    result = for_each(noise, "limits", answer, **BOUND)
    return result.assign_attrs(
        probability=probability, method=rule.method_for(noise.attrs["method"]), seed=str(seed or 0)
    )


def mean_and_dof(component: Component, rule: Rule) -> tuple[float, float]:
    """The mean's standard uncertainty, and the degrees of freedom that give the rule's interval."""
    from scipy.special import stdtridf

    n = component.grid.count
    uncertainty = component.sample_sigma / np.sqrt(n) if rule.method == "I" else component.mean_uncertainty
    multiplier = rule.factors(component)[0] * component.sample_sigma / uncertainty
    if multiplier <= coverage_factor(rule.probability, n - 1):
        return uncertainty, n - 1.0
    return uncertainty, float(stdtridf((1 + rule.probability) / 2, multiplier))
