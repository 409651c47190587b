"""The least-squares solution of points under conditions on lengths, on plain arrays."""

from typing import Literal

import numpy as np

from ..adjustment.gauss_helmert import Adjusted, NotConvergedError
from ..adjustment.linear import LinearSystem
from ..adjustment.statistics import GlobalTest
from ..core.arrays import Array, correlation_of, symmetrised
from ..pointsets.components import Factor
from ..pointsets.covariance import Covariance
from .lengths import Lengths

ConditionMethod = Literal["converged", "one_step", "joint"]

# An eigenvalue of the conditions' correlations that counts as 0, and the entry of its eigenvector from which
# a length takes part in it.
_SINGULAR = 1e-9
_INVOLVED = 0.01


def squared_target(value: Array, length: Array) -> Array:
    """What a length becomes when the squared condition |v|² = Θ² is linearised, as Tuček and Marek do."""
    return (value**2 + length**2) / (2 * length)


class LengthSolution:
    """A vector v moves by S·u·λ, for its covariance S and the direction u that it takes.

    With B the lengths' gradient by the coordinates and Σ the covariance of those, the cross covariance is
    Σ·Bᵀ, the spread is B·Σ·Bᵀ, and the gain is K = Σ·Bᵀ·(B·Σ·Bᵀ)⁻¹ of Tuček and Marek's Theorem 2. The joint
    method adds the lengths' own covariance before inverting.
    """

    def __init__(self, lengths: Lengths, method: ConditionMethod) -> None:
        q, d = lengths.vectors.shape
        self.lengths = lengths
        self.method = method
        self.allowance = lengths.value_covariance if method == "joint" else Covariance.zero(q, 1)
        """The covariance by which the lengths themselves may give way."""
        slope = (lengths.vectors / lengths.computed[:, None])[:, None]
        self._check_independent(slope)

        # The sensitivity is the change of a misclosure with its measured length.
        if method == "one_step":
            misclosure = (squared_target(lengths.value, lengths.computed) - lengths.computed)[:, None]
            system = LinearSystem(np.empty((q, 1, 0)), lengths.vector_covariance.mapped(slope))
            self._sensitivity = lengths.value / lengths.computed
        else:
            adjusted = self._adjusted()
            slope = adjusted.slope
            misclosure = adjusted.misclosure
            system = adjusted.system
            self._sensitivity = np.ones(q)

        self._directions = slope
        self._cross = np.einsum("nqa,qa->nq", lengths.cross.reshape(-1, q, d), slope[:, 0])
        _, weighted_cross = system.solve(self._cross.T[:, None])
        self._gain = weighted_cross[:, 0].T
        self.correction = (self._gain @ misclosure).reshape(-1, d)
        self.spread = lengths.vector_covariance.mapped(slope)
        """Of the lengths that the given coordinates imply."""

        # Whatever the method, the misclosures hold the errors of the measured lengths too.
        of_lengths = Covariance((self._sensitivity * lengths.sigma)[:, None, None] ** 2)
        tested = LinearSystem(system.design, self.spread + of_lengths)
        _, weighted = tested.solve(misclosure[..., None])
        self.test = GlobalTest(tested.chi_square(weighted), q)

    def _check_independent(self, slope: Array) -> None:
        covariance = self.lengths.vector_covariance.mapped(slope) + self.allowance
        correlation, _ = correlation_of(covariance.dense())
        eigenvalues, directions = np.linalg.eigh(correlation)
        null_space = directions[:, eigenvalues < _SINGULAR]
        self.lengths.refuse(
            np.abs(null_space).max(axis=1, initial=0) > _INVOLVED,
            "repeats what other lengths or exact coordinates already fix, so they cannot all be met exactly. "
            "Give them a sigma and use method='joint', which adjusts the lengths too.",
        )

    def _adjusted(self) -> Adjusted:
        lengths = self.lengths
        try:
            return lengths.adjusted(self.allowance)
        except (NotConvergedError, np.linalg.LinAlgError):
            worst = np.abs(lengths.misclosure).argmax()
            raise ValueError(
                f"The conditions do not converge. The coordinates miss the length {lengths.names[worst]!r} "
                f"most, by {lengths.misclosure[worst]:.3g} {lengths.points.units}. Check the labels and that "
                "the lengths can form their triangles, or use method='joint'."
            ) from None

    @property
    def position(self) -> Array:
        return self.lengths.points.position + self.correction

    def inherited(self, given: Factor) -> Factor:
        """What errors of the given coordinates do to the conditioned ones: (I − K·B)·F."""
        of_lengths = (self._directions @ self.lengths.differences(given.values))[:, 0]
        return Factor(given.values - (self._gain @ of_lengths).reshape(given.values.shape), given.labels)

    def covariances(self) -> tuple[Array, Array]:
        """Type A, from the coordinates, and Type B, from the lengths (Theorem 3)."""
        # (I − K·B)·Σ·(I − K·B)ᵀ, multiplied out.
        removed = self._gain @ self._cross.T
        restored = self._gain @ self.spread.dense() @ self._gain.T
        type_a = self.lengths.points.stated.dense() - removed - removed.T + restored
        carried = self._gain * self._sensitivity * self.lengths.sigma
        return symmetrised(type_a), carried @ carried.T
