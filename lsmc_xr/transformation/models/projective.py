"""The projective transformation of the plane."""

import numpy as np

from ...core.arrays import Array
from .base import Frames, TransformationModel, least_squares

_FREE_PARAMETERS = 8
# The place in vec(B) of the denominator's constant term, which is held at 1.
_FIXED_ENTRY = 6


class Projective(TransformationModel):
    """(X, Y, 1) ∝ H·(x, y, 1), with h33 = 1. The rows of B are two numerators and their denominator."""

    def __init__(self) -> None:
        super().__init__(2)
        self.shape = (3, 3)
        self.directions = np.delete(np.eye(9), _FIXED_ENTRY, axis=1).reshape(3, 3, _FREE_PARAMETERS)

    def value(self, coefficients: Array, x: Array) -> Array:
        homogeneous = super().value(coefficients, x)
        return homogeneous[:, :2] / homogeneous[:, 2:]

    def lens(self, coefficients: Array, x: Array) -> Array:
        homogeneous = super().value(coefficients, x)
        # The quotient rule for y = u/w: ∂y/∂u = 1/w and ∂y/∂w = −u/w².
        by_numerator = 1 / homogeneous[:, 2]
        lens = np.zeros((len(x), 2, 3, homogeneous.shape[-1]))
        lens[:, 0, 0] = by_numerator
        lens[:, 1, 1] = by_numerator
        lens[:, :, 2] = -homogeneous[:, :2] / homogeneous[:, 2:] ** 2
        return lens

    def unmapped(self, coefficients: Array, y: Array) -> Array:
        # (1, x) ∝ B⁻¹·(y, 1). The factor is not positive for points beyond the horizon.
        homogeneous = np.column_stack([y, np.ones(len(y))]) @ np.linalg.inv(coefficients).T
        factor = homogeneous[:, :1]
        return homogeneous[:, 1:] / np.where(factor > 0, factor, np.nan)

    def start(self, x: Array, y: Array) -> Array:
        """The direct linear transformation: the equations multiplied out by their denominator."""
        basis = self.basis(x[..., None])[..., 0]
        by_numerators = np.einsum("ar,nm->narm", np.eye(2), basis).reshape(len(x), 2, -1)
        by_denominator = -y[..., None] * x[:, None]
        design = np.concatenate([by_numerators, by_denominator], axis=-1).reshape(-1, _FREE_PARAMETERS)
        return np.insert(least_squares(design, y.ravel()), _FIXED_ENTRY, 1.0).reshape(self.shape)

    def units(self, frames: Frames) -> dict[str, str]:
        ratio = frames.ratio_units
        per_length = f"1/{frames.source_units}"
        return {
            "h11": ratio,
            "h12": ratio,
            "h13": frames.units,
            "h21": ratio,
            "h22": ratio,
            "h23": frames.units,
            "h31": per_length,
            "h32": per_length,
        }

    def constants(self, coefficients: Array, frames: Frames) -> Array:
        return np.zeros(_FREE_PARAMETERS)

    def parameters(self, coefficients: Array, offsets: Array, frames: Frames) -> Array:
        # H = after·B·before, where `before` takes (x, y, 1) to the centred φ and `after` adds the centre.
        before = np.vstack([[0.0, 0.0, 1.0], np.column_stack([np.eye(2), -frames.source_centre])])
        after = np.eye(3)
        after[:2, 2] = frames.target_centre
        homographies = np.einsum("ar,rmt,mb->abt", after, coefficients[..., None] + offsets, before)
        entries = homographies.reshape(9, -1)
        return entries[:-1] / entries[-1]
