"""The bootstrap-t multiplier, which allows for Ω being estimated from the same series.

It is the quantile of |mean|/(σ̂₀·√(Ω̂/n)) over series that are simulated from the fit and fitted again. That
depends on little but n/Ω and the nugget share, so a long series is stood in for by a Gauss–Markov series of
its block means, and multipliers are remembered on a grid of those two figures.
"""

import functools

import numpy as np

from ..montecarlo.model import power_of_two
from ..results.coverage import coverage_factor
from .correlation import Correlation
from .noise_fit import Component
from .sampling import Grid

_SHORT = 160
_MANY_SAMPLES = 128
_REPLICATES = 3000
_NUGGET_SHARES = (0.0, 0.05, 0.15, 0.3, 0.5, 0.75)


@functools.lru_cache(maxsize=4096)
def _quantile(
    count: int, effective_size: float, nugget_share: float, free_nugget: bool, probability: float, seed: int
) -> float:
    from scipy.optimize import brentq
    from scipy.special import ndtr

    grid = Grid.even(count)
    fine = np.geomspace(0.1, count, 200)
    omegas = [Correlation("gauss_markov", (time,), nugget_share=nugget_share).omega(grid) for time in fine]
    truth = Correlation(
        "gauss_markov", (float(np.interp(count / effective_size, omegas, fine)),), nugget_share=nugget_share
    )
    series = truth.colour(grid, np.random.default_rng(seed).standard_normal((count, _REPLICATES)))
    # All replicates share each candidate's filter, so REML on a grid costs little more than drawing them.
    columns = np.column_stack([np.ones(count), series])
    best, omega = np.full(_REPLICATES, np.inf), np.ones(_REPLICATES)
    for time in np.geomspace(0.3, count, int(np.log(count / 0.3) / 0.33) + 1):
        for share in _NUGGET_SHARES if free_nugget else (nugget_share,):
            candidate = Correlation("gauss_markov", (time,), nugget_share=share)
            whitened, log_determinant = candidate.terms().whiten(grid.gaps, columns)
            mixed = whitened[:, 0] @ whitened
            squares = np.einsum("nr,nr->r", whitened, whitened)[1:] - mixed[1:] ** 2 / mixed[0]
            cost = (count - 1) * np.log(squares) + log_determinant + np.log(mixed[0])
            best, omega = np.minimum(best, cost), np.where(cost < best, candidate.omega(grid), omega)
    estimated = np.sqrt(series.var(axis=0) * omega / (count - omega))
    # The generalised mean is normal and independent of all that the fit sees, so it is integrated exactly.
    # That removes most of the Monte Carlo error, which every series with the same seed would share.
    whitened = truth.terms().whiten(grid.gaps, columns)[0]
    mixed = whitened[:, 0] @ whitened
    rest, root = series.mean(axis=0) - mixed[1:] / mixed[0], np.sqrt(mixed[0])

    def excess(factor: float) -> float:
        missed = ndtr(root * (rest - factor * estimated)) + ndtr(root * (-rest - factor * estimated))
        return float(1 - probability - missed.mean())

    return float(brentq(excess, 0.0, 1e6))


def multiplier(component: Component, probability: float, seed: int) -> float:
    n, size, share = component.grid.count, component.effective_size, component.correlation.nugget_share
    if n > _SHORT and size > _MANY_SAMPLES:
        # To first order the estimated variance of the mean has n/2Ω degrees of freedom; a nugget costs some.
        return float(coverage_factor(probability, size / 3))
    count = (
        round(1.2 ** round(np.log(n) / np.log(1.2)))
        if n <= _SHORT
        else int(np.clip(power_of_two(6 * size), 128, 512))
    )
    white = share * min(count / n, 1.0)
    share = min(round(white / (white + 1 - share or 1.0) * 5) / 5, 0.8)
    size = float(np.exp(round(np.log(size * (count / n if size > n / 2 else 1)) / 0.15) * 0.15))
    found = _quantile(count, size, share, component.settings.nugget_share is None, float(probability), seed)
    return float(max(found, coverage_factor(probability, n - 1)))
