"""Outliers and unlisted offsets in the residuals of a trajectory."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from .reml import Regression, Solved, Terms

_WINDOW = 21
_OUTLIER_SIGMAS = 5.0
_SHORTLIST = 12
_SIGNIFICANCE = 0.01


def outliers_in(residuals: Array) -> Array:
    """Values (n, d) far from the running median, which follows coloured noise and steps alike."""
    from scipy.ndimage import median_filter

    departure = np.abs(residuals - median_filter(residuals, size=(_WINDOW, 1), mode="mirror"))
    # The 80 % point stands for the scatter: unlike the median, it is not pulled down by exact zeros.
    scatter = np.quantile(departure, 0.8, axis=0) / 1.2816
    return (departure > _OUTLIER_SIGMAS * scatter) & (scatter > 0)


Fitted = tuple[Regression, Terms, Solved]


def _rough_statistics(fits: Sequence[Fitted]) -> Array:
    """A matched filter: the whitened residuals against one whitened step, slid along them."""
    from scipy.signal import fftconvolve

    total = np.zeros(len(fits[0][2].whitened))
    for _, terms, solved in fits:
        n = len(total)
        even = Terms(terms.poles, terms.variances, float(np.mean(terms.white)))
        step = even.whiten(np.ones(n + 400, dtype=np.int64), (np.arange(n + 400) >= 400)[:, None])[0][400:, 0]
        for width in (n, 30):  # The short one is not blunted by what the trend has absorbed.
            part = step[:width]
            total += (
                fftconvolve(solved.whitened, part[::-1])[len(part) - 1 :] ** 2
                / np.cumsum(step**2)[np.minimum(np.arange(n)[::-1], len(part) - 1)]
            )
    return total


def _statistics(fits: Sequence[Fitted], rows: Array) -> Array:
    """The fall in chi-square, summed over the axes, from a step at each of these rows."""
    total = np.zeros(len(rows))
    for regression, terms, solved in fits:
        steps = np.arange(len(regression.gaps))[:, None] >= rows
        design, whitened = np.split(
            terms.whiten(regression.gaps, np.column_stack([regression.columns[:, :-1], steps]))[0],
            [-len(rows)],
            axis=1,
        )
        basis, sizes = np.linalg.qr(design)[0], (whitened**2).sum(axis=0)
        left = sizes - ((basis.T @ whitened) ** 2).sum(axis=0)
        total += (solved.whitened @ whitened) ** 2 / np.where(left > 1e-8 * sizes, left, np.inf)
    return total


def worst_step(fits: Sequence[Fitted]) -> tuple[int, float] | None:
    """The row at which a step is most significant for the fitted noise, and its χ²; None if none is."""
    from scipy.special import chdtri

    rough, rows = _rough_statistics(fits), set()
    n = len(rough)
    for _ in range(_SHORTLIST):
        peak = int(rough.argmax())
        rough[max(peak - 3, 0) : peak + 4] = 0
        rows |= set(range(max(peak - 3, 2), min(peak + 4, n - 1)))
    candidates = np.array(sorted(rows | set(np.linspace(2, n - 2, 24).astype(int))))
    best = int(candidates[_statistics(fits, candidates).argmax()])
    candidates = np.arange(max(best - 20, 2), min(best + 21, n - 1))
    statistics = _statistics(fits, candidates)
    significant = statistics.max() > chdtri(len(fits), _SIGNIFICANCE / n)
    return (int(candidates[statistics.argmax()]), float(statistics.max())) if significant else None
