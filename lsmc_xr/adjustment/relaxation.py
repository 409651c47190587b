"""Damping for fixed-point iterations."""

import numpy as np

from ..core.arrays import Array

_LEAST_FACTOR = 0.02


def relaxed(factor: Array | float, earlier: Array, later: Array, most: float) -> Array:
    """Aitken's step factor from two successive steps, components first, the earlier taken with `factor`.

    It is the inverse curvature along the last step: below 1 where steps overshoot, above 1 where they
    crawl. It stays positive, so the iteration is never drawn to a saddle point.
    """
    change = later - earlier
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate = -factor * np.einsum("i...,i...", earlier, change) / np.einsum("i...,i...", change, change)
    return np.clip(np.where(estimate > 0, estimate, 1.0), _LEAST_FACTOR, most)
