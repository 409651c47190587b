"""Variance components by MINQUE, which is REML once its prior is iterated.

Misclosures w have the covariance M₀ + Σ θₖ·Mₖ. With R the inverse of that at a prior, the square sums
qₖ = wᵀ·R·Mₖ·R·w have the mean S·θ + c, where Sₖₗ = tr(R·Mₖ·R·Mₗ) and cₖ = tr(R·Mₖ·R·M₀). So S⁻¹·(q − c) is
unbiased whatever the prior. For one component this is Theorem 1 of Tuček and Marek, with λ = 1/S.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.arrays import Array, correlation_of, symmetrised, whitening
from ..core.errors import listing
from ..pointsets.covariance import MAX_JOINT_COORDINATES
from .gauss_helmert import NotConvergedError
from .relaxation import relaxed

Times = Callable[[Array], Array]
"""The product of a covariance of the n observations with columns (n, m)."""

_MOST_STEPS = 200
# Below this eigenvalue of the scaled S, an estimate is 100 times as uncertain as if the others were known.
_INSEPARABLE = 1e-4


@dataclass(frozen=True)
class Groups:
    """A linearised fit whose observations' covariance is a sum of named `parts` and of `known` ones."""

    design: Any
    dof: int
    misclosure: Array
    sigma: Array
    parts: Mapping[str, Times]
    known: Sequence[Times] = field(default_factory=tuple)

    def conditions(self) -> Array:
        """Columns U with Uᵀ·design = 0. A pseudo-inverse would hang on its cut-off for the rank."""
        from scipy.linalg import qr

        n = len(self.sigma)
        if n > MAX_JOINT_COORDINATES:
            raise ValueError(
                f"Variance components of {n} observations are past the limit of {MAX_JOINT_COORDINATES}. "
                "Use a part of the data."
            )
        design = self.design if isinstance(self.design, np.ndarray) else self.design.toarray()
        design = design / self.sigma[:, None]
        basis = qr(design / np.linalg.norm(design, axis=0), pivoting=True)[0] if design.size else np.eye(n)
        return (
            basis[:, design.shape[1] if self.dof <= n - design.shape[1] else n - self.dof :]
            / self.sigma[:, None]
        )


@dataclass(frozen=True)
class Misclosures:
    """`values` (r,), whose covariance at the stated uncertainties, `known` + Σ `parts` (K, r, r), is I."""

    names: list[str]
    values: Array
    parts: Array
    known: Array

    @classmethod
    def of(cls, groups: Groups) -> "Misclosures":
        basis = groups.conditions()
        parts = np.array([basis.T @ times(basis) for times in groups.parts.values()])
        known = sum((basis.T @ times(basis) for times in groups.known), np.zeros(parts.shape[1:]))
        correlation, scale = correlation_of(symmetrised(parts.sum(axis=0) + known))
        sizes, vectors = np.linalg.eigh(correlation)
        # Exact observations that repeat each other say nothing about any variance.
        turn = vectors[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10]) / scale[:, None]
        values = turn.T @ (basis.T @ groups.misclosure)
        return cls(list(groups.parts), values, turn.T @ parts @ turn, turn.T @ known @ turn)

    def redundancy(self) -> Array:
        return np.trace(self.parts, axis1=1, axis2=2)

    def regrouped(self, groups: Mapping[str, Sequence[str]]) -> "Misclosures":
        """Each new group is the sum of old ones; those not named become known."""
        member = np.array(
            [[name in chosen for name in self.names] for chosen in groups.values()], dtype=float
        )
        rest = np.tensordot(1 - member.sum(axis=0), self.parts, 1)
        return Misclosures(list(groups), self.values, np.tensordot(member, self.parts, 1), self.known + rest)

    def covariance(self, factors: Array) -> Array:
        return symmetrised(self.known + np.tensordot(factors, self.parts, 1))


class Equations:
    """The estimate at one prior."""

    def __init__(self, misclosures: Misclosures, prior: Array) -> None:
        self.misclosures, self.prior = misclosures, prior
        self.weight = np.linalg.inv(misclosures.covariance(prior))
        self._weighted = self.weight @ misclosures.parts
        self.normal = _traces(self._weighted)
        self.offset = np.einsum("kij,ji->k", self._weighted, self.weight @ misclosures.known)
        self.square_sums = square_sums(misclosures.parts, self.weight @ misclosures.values[:, None])[:, 0]
        self._check_separable()
        self.inverse = whitening(self.normal)[0]
        self.inverse = self.inverse.T @ self.inverse
        self.estimate = self.inverse @ (self.square_sums - self.offset)

    def _check_separable(self) -> None:
        sizes, vectors = np.linalg.eigh(correlation_of(self.normal)[0])
        if sizes[0] < (_INSEPARABLE if (self.prior == 1).all() else 1e-10):
            alike = np.array(self.misclosures.names)[np.abs(vectors[:, 0]) > 0.1]
            raise ValueError(
                f"The variances of {listing(alike)} cannot be told apart: their errors show in the residuals "
                "in the same way. Hold one as stated by leaving it out of groups=, or join them, as in "
                f"groups={{'both': [{listing(alike)}]}}."
            )

    @property
    def assumed(self) -> Array:
        """The estimate as a variance that errors can have."""
        return np.maximum(self.estimate, 1e-12 * self.prior)

    def covariance(self) -> Array:
        """Of the estimate, for normal errors of the `assumed` size. At the prior it is 2·S⁻¹."""
        spread = self._weighted @ (self.weight @ self.misclosures.covariance(self.assumed))
        return symmetrised(2 * self.inverse @ _traces(spread) @ self.inverse)


def _traces(matrices: Array) -> Array:
    return symmetrised(np.array([[np.vdot(first, second.T) for second in matrices] for first in matrices]))


def square_sums(parts: Array, weighted: Array) -> Array:
    """(K, m), of m weighted misclosures (r, m)."""
    return np.array([np.einsum("it,it->t", weighted, part @ weighted) for part in parts])


def iterated(at: Callable[[Array], Misclosures], count: int) -> Equations:
    """Make the estimate the prior until both agree. The prior of a negative estimate goes to 0.

    ``at(prior)`` gives the misclosures, which lets a nonlinear problem be linearised anew.
    """
    prior, factor, last = np.ones(count), 1.0, None
    for _ in range(_MOST_STEPS):
        found = Equations(at(prior), prior)
        gap = np.abs(np.maximum(found.estimate, 0) - prior)
        if ((gap <= 1e-6 * np.sqrt(np.diag(found.inverse))) | (prior < 1e-14)).all():
            return found
        step = np.log(np.maximum(found.estimate / prior, 0.03)) * (prior >= 1e-14)
        factor = 1.0 if last is None else float(relaxed(factor, last, step, most=1.5))
        prior, last = prior * np.exp(factor * step), step
    raise NotConvergedError
