"""The curvilinear trapezoid (JCGM 101, 6.4.3) as a scipy distribution. This module loads scipy.stats."""

import numpy as np
from scipy import stats
from scipy.special import xlogy

from ..core.arrays import Array

# Enough halvings to narrow the support to the precision of a float.
_BISECTIONS = 54


class Curvilinear(stats.rv_continuous):
    """Uniform on ±w, with w uniform on 1 ± d. The methods are those that scipy documents for subclasses."""

    def _argcheck(self, d: Array) -> Array:
        return (d > 0) & (d < 1)

    def _get_support(self, d: Array) -> tuple[Array, Array]:
        return -1 - d, 1 + d

    def _pdf(self, x: Array, d: Array) -> Array:
        """The density 1/(2w), averaged over w, of those half-widths that reach x."""
        least_width = np.maximum(np.abs(x), 1 - d)
        return np.log((1 + d) / least_width) / (4 * d)

    def _cdf(self, x: Array, d: Array) -> Array:
        """One half, and the density's integral from 0 to x."""
        least_width = np.maximum(np.abs(x), 1 - d)
        return 0.5 + (xlogy(x, (1 + d) / least_width) + np.sign(x) * (least_width - 1 + d)) / (4 * d)

    def _ppf(self, q: Array, d: Array) -> Array:
        """By bisection, for all quantiles at once."""
        low, high, _ = np.broadcast_arrays(-1 - d, 1 + d, q)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_below = self._cdf(middle, d) < q
            low = np.where(is_below, middle, low)
            high = np.where(is_below, high, middle)
        return (low + high) / 2

    def _rvs(self, d: Array, size: tuple[int, ...], random_state: np.random.Generator) -> Array:
        place = random_state.uniform(-1, 1, size)
        half_width = 1 + d * random_state.uniform(-1, 1, size)
        return place * half_width

    def _stats(self, d: Array) -> tuple[float, Array, float, None]:
        """Mean, variance and skewness. scipy integrates the kurtosis."""
        return 0.0, 1 / 3 + d**2 / 9, 0.0, None


curvilinear_trapezoid = Curvilinear(name="curvilinear_trapezoid")
