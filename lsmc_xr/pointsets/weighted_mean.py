"""The generalised least-squares mean of repeats, on plain arrays.

A repeat is y = μ + e + F·c. Its e is independent of all else, and joins only the m coordinates within each
of g groups. The standard errors c are common to all repeats. Any of these covariances may be singular.

The repeats are merged one by one as if c were 0. What each differs from the mean so far is independent of the
merged e, and so tells of c alone. That is solved for at the end, with a unit prior.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.arrays import EPSILON, Array, diagonals, symmetrised
from .point_set import MOST_AXES

# As shares of the coordinates' own standard uncertainties: a combination of them that varies less is exact,
# and repeats may differ by this much in one that is.
_EXACT = 1e-6
_NEGLIGIBLE_MISFIT = 1e-3
# Within a point, an eigenvalue below this share of the largest is an exact axis that fits have turned apart.
_FLAT_POINT = 1e-7
# Exact equations along such axes hold only to this share of the largest.
_TURNED_EQUATIONS = 3e-3
# A variance below this share of the largest of its point is rounding.
_NEGLIGIBLE_VARIANCE = 1e-15
# The least standard uncertainty by which coordinates are judged: in steps of their rounding, and as a share
# of the largest.
_LEAST_STEPS = 1e5
_LEAST_SHARE = 1e-9


class Repeat(NamedTuple):
    """`position` (g, m) has NaN where it is unknown. `own` (g, m, m) is e's covariance, `shared` is F."""

    position: Array
    own: Array
    shared: Array


@dataclass(frozen=True)
class Mean:
    """Its errors are those of `own`, plus `shared`·c, plus `estimated` times further standard errors.

    `contradicted` (g, m) marks where the repeats differ although they have no uncertainty.
    """

    position: Array
    own: Array
    shared: Array
    estimated: Array
    chi_square: float
    dof: int
    contradicted: Array


def without_rounding(own: Array, shared: Array) -> tuple[Array, Array]:
    """The errors of points, with exactly 0 for a coordinate that is exact but for rounding."""
    variance = diagonals(own) + (shared**2).sum(axis=-1)
    varies = variance > _NEGLIGIBLE_VARIANCE * variance.max(axis=-1, keepdims=True)
    return _masked(own, varies), shared * varies[..., None]


def _masked(blocks: Array, kept: Array) -> Array:
    return blocks * (kept[:, :, None] & kept[:, None, :])


def _diagonal(values: Array) -> Array:
    return values[:, :, None] * np.eye(values.shape[1])


class _Merger:
    """The mean so far. `state` (g, m, k + 1) holds its F, and last its offset from `reference`.

    `has_turned_axes` says whether a point was taken as exact along two axes that are only nearly one.
    """

    def __init__(self, first: Repeat) -> None:
        self.reference = np.full_like(first.position, np.nan)
        self.state = np.zeros((*first.position.shape, first.shared.shape[-1] + 1))
        self.own = np.zeros_like(first.own)
        self._least_variance = np.full_like(first.position, np.inf)
        self.has_turned_axes = False
        self._are_points = first.position.shape[1] <= MOST_AXES
        self._least_eigenvalue = _FLAT_POINT if self._are_points else 16 * EPSILON

    def add(self, repeat: Repeat) -> tuple[Array, Array]:
        """Merge a repeat, and give the equations [A | w] for c in which it differs from the mean so far.

        The first (rows, k + 1) have standard errors. The second (g, m, k + 1) are exact.
        """
        was_known = ~np.isnan(self.reference)
        is_known = ~np.isnan(repeat.position)
        self.reference = np.where(was_known, self.reference, repeat.position)
        offset = np.nan_to_num(repeat.position - self.reference)
        given = np.concatenate([repeat.shared, offset[..., None]], axis=-1) * is_known[..., None]
        own = _masked(repeat.own, is_known)
        variance = diagonals(own) + (given[..., :-1] ** 2).sum(axis=-1)

        in_both = was_known & is_known
        weights = in_both / self._scale(variance)
        values, vectors = np.linalg.eigh((self.own + own) * weights[:, :, None] * weights[:, None, :])
        varies = values > np.maximum(_EXACT**2, self._least_eigenvalue * values[:, -1:])
        is_turned = ~varies & (values > _EXACT**2 * values[:, -1:] + EPSILON)
        self.has_turned_axes |= self._are_points and bool(is_turned.any())
        vectors = vectors * varies[:, None, :]
        whiten = vectors.mT / np.sqrt(np.where(varies, values, 1.0))[..., None] * weights[:, None, :]
        difference = given - self.state
        has_exact = varies.sum(axis=1) < in_both.sum(axis=1)
        to_exact = (_diagonal(in_both) - vectors @ vectors.mT) * (weights * has_exact[:, None])[:, None, :]

        # Each coordinate is corrected by the regression of its error on the difference (Kalman's gain).
        gain = np.where(was_known[..., None], self.own, -own) @ whiten.mT @ whiten
        of_mean = _diagonal(was_known) - gain
        of_repeat = _diagonal(is_known & ~was_known) + gain
        self.state = of_mean @ self.state + of_repeat @ given
        self._least_variance = np.minimum(self._least_variance, np.where(is_known, variance, np.inf))
        merged = of_mean @ self.own @ of_mean.mT + of_repeat @ own @ of_repeat.mT
        self.own = _masked(symmetrised(merged), self._least_variance > 0)
        return (whiten @ difference)[varies], to_exact @ difference

    def _scale(self, variance: Array) -> Array:
        """The size against which each coordinate's difference from the mean so far is judged."""
        so_far = np.nan_to_num(self._least_variance, posinf=0.0) + (self.state[..., :-1] ** 2).sum(axis=-1)
        scale = np.sqrt(variance + so_far)
        rounding = np.spacing(np.abs(np.nan_to_num(self.reference)).max())
        return np.maximum(scale, max(_LEAST_STEPS * rounding, _LEAST_SHARE * scale.max(), 1e-100))

    @property
    def is_exact(self) -> Array:
        return self._least_variance == 0


def _extended(triangle: Array, rows: Array) -> Array:
    """The triangular form of a least-squares problem with further rows."""
    return np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r")) if len(rows) else triangle


def weighted_mean(repeats: Callable[[], Iterable[Repeat]]) -> Mean:
    """`repeats` makes them one at a time, so that they need not all be in memory."""
    first = next(iter(repeats()))
    merger = _Merger(first)
    size = merger.state.shape[-1]
    noisy = np.zeros((size, size))
    exact = np.zeros((size, size))
    dof = 0
    for repeat in repeats():
        noisy_rows, exact_rows = merger.add(repeat)
        noisy = _extended(noisy, noisy_rows)
        exact = _extended(exact, exact_rows[exact_rows.any(axis=-1)])
        dof += len(noisy_rows)

    # The exact equations fix c along some directions, and leave it free along the others.
    left, values, right = np.linalg.svd(exact[:, :-1], full_matrices=False)
    least = _TURNED_EQUATIONS * values.max(initial=0) if merger.has_turned_axes else 0.0
    is_fixed = values > max(least, _EXACT)
    fixed = right[is_fixed].T @ (left[:, is_fixed].T @ exact[:, -1] / values[is_fixed])
    free = right[~is_fixed].T
    # With A·free = U·S·Vᵀ and the unit prior, c has the variances 1/(1 + S²) along free·V.
    left, values, right = np.linalg.svd(noisy[:, :-1] @ free, full_matrices=False)
    directions = free @ right.T
    gain = values / (1 + values**2)
    common = fixed + directions @ (gain * (left.T @ (noisy[:, -1] - noisy[:, :-1] @ fixed)))
    solution = np.append(-common, 1.0)

    contradicted = np.zeros(first.position.shape, dtype=bool)
    if np.linalg.norm(exact @ solution) > _NEGLIGIBLE_MISFIT:
        again = _Merger(first)
        for repeat in repeats():
            contradicted |= np.abs(again.add(repeat)[1] @ solution) > _NEGLIGIBLE_MISFIT
    shared = (merger.state[..., :-1] * ~merger.is_exact[..., None]) @ directions
    return Mean(
        position=merger.reference + merger.state @ solution,
        own=merger.own,
        shared=(shared / (1 + values**2)) @ directions.T,
        estimated=(shared * gain) @ directions.T,
        chi_square=float(((noisy @ solution) ** 2).sum() + common @ common),
        dof=dof + int(is_fixed.sum()),
        contradicted=contradicted,
    )
