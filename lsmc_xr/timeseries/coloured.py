"""The noise of daily solutions: white plus power law or Gauss–Markov, fitted by REML."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .reml import Optimum, Regression, Share, Solved, Terms, maximise

NOISES = ("power_law", "flicker", "random_walk", "gauss_markov", "white")
INDEX_RANGE = (-2.99, -0.01)

# The power law flattens beyond 1/(1 − φ) days, some 400 years, which makes it stationary.
_PHI = 1 - 6.9e-6
_FLOOR = (1 - _PHI) ** 2 / _PHI
_NODES = np.geomspace(_FLOOR / 20, 200, 19)
_SHARE = Share(1e-6)
_SPACING = float(np.log(_NODES[1] / _NODES[0]))


def power_law_terms(index: float) -> Terms:
    """(1 − φB)^(κ/2) applied to unit white noise, as a sum of first-order autoregressive terms.

    With d = −κ/2, the spectrum is φ⁻ᵈ·(s₀ + u)⁻ᵈ in u = 4·sin²(ω/2), and x⁻ᵈ = sin(πd)/π·∫t⁻ᵈ/(x + t) dt. The
    trapezoidal rule in ln t gives one term per node. The geometric sums beyond the two ends are a term near
    s₀ and white noise, and continue the formula to d > 1, where the nodes' weights are negative.
    """
    d = -index / 2
    d = 1 - 1e-7 if abs(d - 1) < 1e-7 else d
    constant = _SPACING * _PHI**-d * np.sin(np.pi * d) / np.pi
    weights = constant * _NODES ** (1 - d)
    # The nodes below the first are one term, at their mean place.
    below = np.expm1((1 - d) * _SPACING)
    weights = np.append(weights, weights[0] / below)
    s = _FLOOR + np.append(_NODES, _NODES[0] * below / np.expm1((2 - d) * _SPACING))
    root = np.sqrt(s * (s + 4))
    return Terms(2 / (2 + s + root), weights / root, constant * _NODES[-1] ** -d / np.expm1(d * _SPACING))


@dataclass(frozen=True)
class Colour:
    """A kind of noise. Its free parameters are the white share, then the spectral index or log time if any.

    `white` scales the white part at each epoch.
    """

    noise: str
    index: float | None
    days: int
    white: Array | float = 1.0

    @property
    def _shaped(self) -> bool:
        return self.noise == "gauss_markov" or (self.noise == "power_law" and self.index is None)

    @property
    def parameter_count(self) -> int:
        return 1 + (self.noise != "white") + self._shaped

    def parts(self, point: Array) -> tuple[float, float]:
        """The white share, and the spectral index or the correlation time in days."""
        if self.noise == "white":
            return 1.0, 0.0
        fixed = {"flicker": -1.0, "random_walk": -2.0}.get(self.noise, self.index)
        shape = np.exp(point[1]) if self.noise == "gauss_markov" else point[1] if fixed is None else fixed
        return _SHARE.share(point[0]), float(shape)

    def terms(self, point: Array) -> Terms:
        share, shape = self.parts(point)
        if self.noise == "white":
            return Terms(np.zeros(1), np.zeros(1), self.white)
        unit = (
            Terms(np.exp([-1 / shape]), np.ones(1), 0.0)
            if self.noise == "gauss_markov"
            else power_law_terms(shape)
        )
        return Terms(unit.poles, (1 - share) * unit.variances, (1 - share) * unit.white + share * self.white)

    def fit(self, regression: Regression, near: Array | None = None) -> tuple[Optimum, Solved]:
        """From several starts, or from `near` an earlier solution, moved off the flat ends of the share."""
        bounds, shapes = [_SHARE.bounds], [[-1.0]]
        if self.noise == "gauss_markov":
            bounds, shapes = (
                [_SHARE.bounds, (0.0, float(np.log(self.days)))],
                [[log] for log in np.linspace(0.5, np.log(self.days), 5)],
            )
        elif self._shaped:
            bounds, shapes = [_SHARE.bounds, INDEX_RANGE], [[-0.6], [-1.1], [-1.7], [-2.4]]
        shares = [_SHARE.variable(share) for share in (0.1, 0.6, 0.95, 0.999)]
        starts = [[share, *shape][: len(bounds)] for share, shape in itertools.product(shares, shapes)]
        if self.noise == "white":
            bounds, near = [], None
        optimum = maximise(
            lambda point: regression.log_likelihood(self.terms(point)),
            starts if near is None else [[np.clip(near[0], shares[0], shares[-1]), *near[1:]]],
            bounds,
            tries=4,
        )
        return optimum, regression.solve(self.terms(optimum.point))

    def parameters(self, figures: dict[str, float]) -> tuple[Array, float]:
        """The inverse of `figures`."""
        shape = figures.get("spectral_index", 0.0)
        white, coloured = (
            figures["white_sigma"] ** 2,
            (figures["coloured_sigma"] * 365.25 ** (shape / 4)) ** 2,
        )
        shape = np.log(figures["correlation_time"] / 86400) if self.noise == "gauss_markov" else shape
        return np.array([_SHARE.variable(white / (white + coloured)), shape])[
            : self.parameter_count - 1
        ], white + coloured

    def figures(self, point: Array, variance: float) -> dict[str, float]:
        """Sizes in metres; a power law's amplitude is in m/yr^(−κ/4)."""
        share, shape = self.parts(point)
        power_law = self.noise not in ("gauss_markov", "white")
        amplitude = np.sqrt(variance * (1 - share)) * (365.25 ** (-shape / 4) if power_law else 1.0)
        figures = {"white_sigma": float(np.sqrt(variance * share)), "coloured_sigma": float(amplitude)}
        return figures | (
            {"correlation_time": shape * 86400} if self.noise == "gauss_markov" else {"spectral_index": shape}
        )


def spectrum(terms: Terms, cycles_per_day: Array) -> Array:
    """The one-sided power spectral density, in variance × days."""
    u = 4 * np.sin(np.pi * cycles_per_day[:, None]) ** 2
    each = terms.variances * (1 - terms.poles**2) / ((1 - terms.poles) ** 2 + terms.poles * u)
    return 2 * (each.sum(axis=1) + np.mean(terms.white))
