"""The polynomial transformation of the plane."""

import numpy as np

from ...core.arrays import Array
from .base import Frames, TransformationModel


class Polynomial(TransformationModel):
    """X = Σ aᵢⱼ·xⁱyʲ and Y = Σ bᵢⱼ·xⁱyʲ, with x and y counted from the source centre."""

    invertible = False

    def units(self, frames: Frames) -> dict[str, str]:
        return {f"{row}{i}{j}": _units_of_degree(i + j, frames) for row in "ab" for i, j in self.powers}

    def constants(self, coefficients: Array, frames: Frames) -> Array:
        # The target centre belongs to the constant terms, which come first.
        constant_term = np.zeros(len(self.powers))
        constant_term[0] = 1.0
        return (coefficients + np.outer(frames.target_centre, constant_term)).ravel()

    def parameters(self, coefficients: Array, offsets: Array, frames: Frames) -> Array:
        return offsets.reshape(-1, offsets.shape[-1]).copy()


def _units_of_degree(degree: int, frames: Frames) -> str:
    if degree == 0:
        return frames.units
    if degree == 1:
        return frames.ratio_units
    if degree == 2:
        return f"{frames.ratio_units}/{frames.source_units}"
    return f"{frames.ratio_units}/{frames.source_units}^{degree - 1}"
