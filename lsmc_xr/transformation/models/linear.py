"""The special cases of the affine model that are still linear in their free parameters."""

import numpy as np

from ...core.arrays import Array
from ..rotations import GENERATORS, rotation_vectors
from .base import Frames, TransformationModel, directions_for, with_shift


class Translation(TransformationModel):
    """The matrix is the identity."""

    keeps_lengths = True

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.rank_needed = 0
        self.directions = directions_for(dimension, [])

    def start(self, x: Array, y: Array) -> Array:
        return with_shift(np.eye(self.dimension), x, y)

    def matrix_units(self, frames: Frames) -> dict[str, str]:
        return {}

    def matrix_parameters(self, nominal: Array, matrices: Array, sign: float) -> list[Array]:
        return []


class PlaneSimilarity(TransformationModel):
    """matrix = [[a, b], [−b, a]], which is linear in a and b (Rofatto et al. 2019)."""

    keeps_handedness = True
    derived = ("a", "b")

    def __init__(self) -> None:
        super().__init__(2)
        self.rank_needed = 1
        by_a = np.eye(2)
        by_b = -GENERATORS[2][0]
        self.directions = directions_for(2, [by_a, by_b])

    def matrix_units(self, frames: Frames) -> dict[str, str]:
        ratio = frames.ratio_units
        return {"rotation": "rad", "scale": ratio, "a": ratio, "b": ratio}

    def matrix_parameters(self, nominal: Array, matrices: Array, sign: float) -> list[Array]:
        a, b = matrices[0]
        rotation = sign * rotation_vectors(nominal, matrices)
        scale = np.sqrt(a * a + b * b)
        return [rotation, scale, a, b]
