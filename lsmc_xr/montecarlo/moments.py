"""The mean and scatter of many quantities, each by itself: no covariances, and failed trials of its own."""

import numpy as np

from ..core.arrays import Array
from .tally import Ruler

# The sums of d, d², d³ and d⁴.
_POWERS = 4
_PILOT_TRIALS = 8


class RowMoments:
    """Sums the powers of each row's deviations, block after block, as a `Tally` does."""

    def __init__(self, rows: int) -> None:
        self.good_trials = np.zeros(rows, np.int64)
        self._centre = np.zeros(rows)
        self._scale = np.ones(rows)
        self._sums = np.zeros((_POWERS, rows))

    def add(self, values: Array, is_good: Array) -> None:
        """Both are (rows, trials)."""
        from .kernels import sum_powers

        rows, trials = values.shape
        all_good = is_good.all()
        counts = np.full(rows, trials) if all_good else is_good.sum(axis=1)
        is_starting = (self.good_trials == 0) & (counts > 0)
        if is_starting.any():
            self._choose_rulers(is_starting, values[is_starting], is_good[is_starting])
        if not all_good:
            # At the centre, a failed trial adds nothing to any sum.
            values = np.where(is_good, values, self._centre[:, None])
        sums = np.empty_like(self._sums)
        deviations = np.empty(values.shape)
        no_terms = np.empty((2 * rows + 1, 0))
        # Uncompiled, the kernel would warn of an overflow.
        with np.errstate(over="ignore", invalid="ignore"):
            sum_powers(np.ascontiguousarray(values), self._centre, self._scale, deviations, no_terms, sums)
            self._sums += sums
        self.good_trials += counts

    def _choose_rulers(self, rows: Array, values: Array, is_good: Array) -> None:
        """From the first block in which a row has a good trial."""
        first_good = np.take_along_axis(values, is_good.argmax(axis=1)[:, None], axis=1)
        pilot = np.where(is_good[:, :_PILOT_TRIALS], values[:, :_PILOT_TRIALS], first_good)
        ruler = Ruler.from_pilot(pilot, histogram=False)
        self._centre[rows] = ruler.centre
        self._scale[rows] = ruler.scale

    def figures(self) -> dict[str, Array]:
        """Mean and standard deviation with their Monte Carlo errors. They need two good trials."""
        trials = np.where(self.good_trials > 1, self.good_trials, np.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            mean, raw_second, raw_third, raw_fourth = self._sums / trials
            variance = np.maximum(raw_second - mean**2, 0)
            # E(d − mean)⁴, by the binomial theorem.
            fourth = raw_fourth - 4 * mean * raw_third + 6 * mean**2 * raw_second - 3 * mean**4
            deviation = np.sqrt(variance * trials / (trials - 1))
            # A variance is a mean of squares, so its error is their standard deviation over √trials.
            variance_error = np.sqrt(np.maximum(fourth - variance**2, 0) / trials)
            # δu = δ(u²) / 2u
            deviation_error = variance_error / np.where(deviation > 0, 2 * deviation, 1)
        return {
            "estimate": self._centre + mean * self._scale,
            "trial_mean_error": deviation * self._scale / np.sqrt(trials),
            "standard_uncertainty": deviation * self._scale,
            "standard_uncertainty_error": deviation_error * self._scale,
        }
