"""The transformation models, on plain arrays and between centred coordinates.

Every model is y = B·φ(x) for monomials φ = (1, x₁, x₂, ...), divided by its last row if projective. They
differ in which coefficient matrices B they allow. Trials run along the last axis: B is (rows, m, trials)
and points are (n, d, trials).
"""

import itertools
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from ..core.arrays import Array
from .rotations import GENERATORS, nearest_rotation, rotation_vectors, turn_of


@dataclass(frozen=True)
class Frames:
    """What turns centred coefficients into the parameters a user reads."""

    source_centre: Array
    target_centre: Array
    units: str
    ratio_units: str
    sign: float
    """+1 for the position-vector convention, −1 for the coordinate-frame one."""


class Model:
    """By itself the affine model; subclasses restrict or extend it."""

    rank_needed: int
    """How many dimensions the common points must span."""
    keeps_lengths = False
    keeps_handedness = False
    invertible = True
    """Whether the inverse is a model of the same kind."""
    derived: tuple[str, ...] = ()
    angles = slice(0, 0)
    """The free parameters that rotate."""

    def __init__(self, dimension: int, degree: int = 1) -> None:
        self.dimension = self.rank_needed = dimension
        powers = (p for p in itertools.product(range(degree + 1), repeat=dimension) if sum(p) <= degree)
        self.powers = np.array(sorted(powers, key=lambda p: (sum(p), p[::-1])))
        self.shape = (dimension, len(self.powers))
        self.directions = np.eye(dimension * len(self.powers)).reshape(*self.shape, -1)

    @property
    def size(self) -> int:
        return self.directions.shape[-1]

    @property
    def points_needed(self) -> int:
        return max(-(-self.size // self.dimension), self.rank_needed + 1)

    @property
    def affine(self) -> bool:
        return self.shape == (self.dimension, self.dimension + 1)

    # The mapping

    def basis(self, x: Array) -> Array:
        if len(self.powers) == self.dimension + 1:
            return np.concatenate([np.ones_like(x[:, :1]), x], axis=1)
        return np.stack([_monomial(x, powers) for powers in self.powers], axis=1)

    def value(self, coefficients: Array, x: Array) -> Array:
        return _times(coefficients, self.basis(x))

    def lens(self, coefficients: Array, x: Array) -> Array | None:
        """∂y/∂(B·φ), (n, d, rows, trials), or None where that is the identity."""
        return None

    def slope(self, coefficients: Array, x: Array) -> Array:
        """∂y/∂x, (n, d, d, trials); n is 1 where it is the same everywhere."""
        if len(self.powers) == self.dimension + 1:
            inner = coefficients[None, :, 1:]
        else:
            columns = [
                np.stack([p[axis] * _monomial(x, np.maximum(p - unit, 0)) for p in self.powers], axis=1)
                for axis, unit in enumerate(np.eye(self.dimension, dtype=int))
            ]
            inner = np.stack([_times(coefficients, column) for column in columns], axis=2)
        lens = self.lens(coefficients, x)
        return inner if lens is None else np.einsum("nart,nrbt->nabt", lens, inner)

    def sensitivity(self, coefficients: Array, x: Array) -> Array:
        """∂y/∂vec(B), (n, d, rows·m), for one B and points (n, d)."""
        lens = self.lens(coefficients[..., None], x[..., None])
        outer = np.eye(self.dimension)[..., None] if lens is None else lens
        return (outer * self.basis(x[..., None])[:, None, None, :, 0]).reshape(*x.shape, -1)

    def mapped(self, coefficients: Array, x: Array) -> tuple[Array, Array]:
        """y (n, d) and ∂y/∂x (n or 1, d, d) for one B."""
        batch = coefficients[..., None], x[..., None]
        return self.value(*batch)[..., 0], self.slope(*batch)[..., 0]

    def unmapped(self, coefficients: Array, y: Array) -> Array:
        """The x (n, d) that one B maps to y; NaN where Newton's method finds none."""
        origin, slope = self.mapped(coefficients, np.zeros((1, self.dimension)))
        x = (y - origin) @ np.linalg.inv(slope[0]).T
        if self.affine:
            return x
        tolerance = 1e-12 * np.abs(y).max(axis=1, keepdims=True) + 1e-12 * np.abs(origin).max()
        with np.errstate(all="ignore"):
            for _ in range(40):
                value, local = self.mapped(coefficients, x)
                (a, b), (c, d) = local.transpose(1, 2, 0)
                first, second = (y - value).T
                determinant = a * d - b * c
                x = (
                    x
                    + np.stack([d * first - b * second, a * second - c * first], axis=1)
                    / determinant[:, None]
                )
                if not (np.abs(y - value) > tolerance).any():
                    break
        found = (np.abs(y - value) <= tolerance).all(axis=1) & (determinant * np.linalg.det(slope[0]) > 0)
        return np.where(found[:, None], x, np.nan)

    # The free parameters

    def start(self, x: Array, y: Array) -> Array:
        """The unweighted closed-form solution."""
        design = (self.sensitivity(np.zeros(self.shape), x) @ self.directions.reshape(-1, self.size)).reshape(
            -1, self.size
        )
        return self.directions @ _least_squares(design, y.ravel())

    def tangent(self, coefficients: Array) -> Array:
        """∂vec(B)/∂step, (rows·m, p)."""
        return self.directions.reshape(-1, self.size)

    def offset(self, coefficients: Array, steps: Array) -> Array:
        """The change of one B after each of the steps (p, trials)."""
        return (self.directions.reshape(-1, self.size) @ steps).reshape(*self.shape, -1)

    def pull(self, coefficients: Array, offsets: Array, gradient: Array) -> Array:
        """From gradients by the entries of B + offsets to gradients by a step, (p, trials)."""
        return self.directions.reshape(-1, self.size).T @ gradient.reshape(-1, gradient.shape[-1])

    def admits(self, steps: Array) -> Array:
        """Whether each step leads to a transformation of this kind."""
        return np.ones(steps.shape[1], dtype=bool)

    def linearised(self, state: Array, x: Array) -> tuple[Array, Array, Array]:
        value, slope = self.mapped(state, x)
        return value, slope, self.sensitivity(state, x) @ self.tangent(state)

    def advanced(self, state: Array, step: Array) -> Array:
        return state + self.offset(state, step[:, None])[..., 0]

    # The parameters a user reads

    def units(self, frames: Frames) -> dict[str, str]:
        """The parameters' names, in order, with their units."""
        return {f"t{axis}": frames.units for axis in "xyz"[: self.dimension]} | self.matrix_units(frames)

    def matrix_units(self, frames: Frames) -> dict[str, str]:
        numbers = range(1, self.dimension + 1)
        return {f"m{row}{column}": frames.ratio_units for row in numbers for column in numbers}

    def matrix_parameters(self, nominal: Array, matrices: Array, sign: float) -> list[Array]:
        return [matrices.reshape(-1, matrices.shape[-1])]

    def constants(self, coefficients: Array, frames: Frames) -> Array:
        """The large part of each parameter. It is kept apart, so that small changes keep their digits."""
        translation = frames.target_centre + coefficients[:, 0] - coefficients[:, 1:] @ frames.source_centre
        return np.pad(translation, (0, len(self.units(frames)) - self.dimension))

    def parameters(self, coefficients: Array, offsets: Array, frames: Frames) -> Array:
        """The parameters of B + offsets, less their `constants`."""
        shift = np.concatenate([[1.0], -frames.source_centre]) @ offsets
        matrices = coefficients[:, 1:, None] + offsets[:, 1:]
        return np.vstack([shift, *self.matrix_parameters(coefficients[:, 1:], matrices, frames.sign)])


def _monomial(x: Array, powers: Array) -> Array:
    product = np.ones_like(x[:, 0])
    for axis in np.repeat(np.arange(len(powers)), powers):
        product = product * x[:, axis]
    return product


def _times(coefficients: Array, basis: Array) -> Array:
    if coefficients.shape[-1] == basis.shape[-1] == 1:
        return (basis[..., 0] @ coefficients[..., 0].T)[..., None]
    return np.einsum("rmt,nmt->nrt", coefficients, basis)


def _least_squares(design: Array, values: Array) -> Array:
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1.0
    return np.linalg.lstsq(design / norms, values, rcond=None)[0] / norms


def _with_shift(matrix: Array, x: Array, y: Array) -> Array:
    return np.column_stack([y.mean(axis=0) - matrix @ x.mean(axis=0), matrix])


def _restricted(dimension: int, matrices: list[Array]) -> Array:
    """Directions for the translation and for these changes of the matrix."""
    directions = np.zeros((dimension, dimension + 1, dimension + len(matrices)))
    directions[:, 0, :dimension] = np.eye(dimension)
    for index, matrix in enumerate(matrices):
        directions[:, 1:, dimension + index] = matrix
    return directions


class Translation(Model):
    keeps_lengths = True

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.rank_needed, self.directions = 0, _restricted(dimension, [])

    def start(self, x: Array, y: Array) -> Array:
        return _with_shift(np.eye(self.dimension), x, y)

    def matrix_units(self, frames: Frames) -> dict[str, str]:
        return {}

    def matrix_parameters(self, nominal: Array, matrices: Array, sign: float) -> list[Array]:
        return []


class PlaneSimilarity(Model):
    """matrix = [[a, b], [−b, a]], which is linear in a and b."""

    keeps_handedness = True
    derived = ("a", "b")

    def __init__(self) -> None:
        super().__init__(2)
        self.rank_needed, self.directions = 1, _restricted(2, [np.eye(2), -GENERATORS[2][0]])

    def matrix_units(self, frames: Frames) -> dict[str, str]:
        return {"rotation": "rad", **dict.fromkeys(("scale", "a", "b"), frames.ratio_units)}

    def matrix_parameters(self, nominal: Array, matrices: Array, sign: float) -> list[Array]:
        a, b = matrices[0]
        return [sign * rotation_vectors(nominal, matrices), np.sqrt(a * a + b * b), a, b]


class Rotating(Model):
    """matrix = R·diag(scales), with no scale, one for all axes or one for each source axis."""

    keeps_handedness = True

    def __init__(self, dimension: int, scales: int) -> None:
        super().__init__(dimension)
        self.angles = slice(dimension, dimension + len(GENERATORS[dimension]))
        self._scaled_axes = np.eye(dimension) if scales > 1 else np.ones((scales, dimension))
        self.keeps_lengths, self.invertible = scales == 0, scales <= 1
        self.rank_needed = dimension if scales > 1 else dimension - 1

    @property
    def size(self) -> int:
        return self.angles.stop + len(self._scaled_axes)

    def start(self, x: Array, y: Array) -> Array:
        centred = x - x.mean(axis=0)
        products, squares = (y - y.mean(axis=0)).T @ centred, (centred**2).sum(axis=0)
        rotation, scales = nearest_rotation(products), np.ones(self.dimension)
        if len(self._scaled_axes) > 1:
            # Unequal scales would bias the rotation above; the affine fit has no such bias.
            affine = np.array([_least_squares(centred, column) for column in y.T])
            scales = np.linalg.norm(affine, axis=0)
            rotation = nearest_rotation(affine / np.where(scales > 0, scales, 1.0) * squares)
        elif len(self._scaled_axes):
            scales = scales * (rotation * products).sum() / squares.sum()
        return _with_shift(rotation * scales, x, y)

    def tangent(self, coefficients: Array) -> Array:
        matrix = coefficients[:, 1:]
        changes = [*(GENERATORS[self.dimension] @ matrix), *(matrix * axes for axes in self._scaled_axes)]
        return _restricted(self.dimension, changes).reshape(-1, self.size)

    def offset(self, coefficients: Array, steps: Array) -> Array:
        d, matrix = self.dimension, coefficients[:, 1:]
        offsets = np.empty((*self.shape, steps.shape[1]))
        offsets[:, 0] = steps[:d]
        turn = turn_of(matrix, steps[self.angles])
        if len(self._scaled_axes):
            np.add(turn, matrix[..., None], out=offsets[:, 1:])
            offsets[:, 1:] *= steps[self.angles.stop :]
            offsets[:, 1:] += turn
        else:
            offsets[:, 1:] = turn
        return offsets

    def pull(self, coefficients: Array, offsets: Array, gradient: Array) -> Array:
        d, matrices = self.dimension, coefficients[:, 1:, None] + offsets[:, 1:]
        moments = np.einsum("ijt,kjt->ikt", gradient[:, 1:], matrices).reshape(d * d, -1)
        parts = [gradient[:, 0], GENERATORS[d].reshape(-1, d * d) @ moments]
        if len(self._scaled_axes) > 1:
            parts.append(np.einsum("ijt,ijt->jt", gradient[:, 1:], matrices))
        elif len(self._scaled_axes):
            parts.append(moments[:: d + 1].sum(axis=0))
        return np.vstack(parts)

    def admits(self, steps: Array) -> Array:
        return steps[self.angles.stop :].min(axis=0, initial=0.0) > -1

    def advanced(self, state: Array, step: Array) -> Array:
        # A scale may shrink by half at most, so that it never changes sign.
        first = self.angles.stop
        return super().advanced(state, np.concatenate([step[:first], np.maximum(step[first:], -0.5)]))

    def matrix_units(self, frames: Frames) -> dict[str, str]:
        angles = ["rotation"] if self.dimension == 2 else ["rx", "ry", "rz"]
        count = len(self._scaled_axes)
        scales = [f"scale_{axis}" for axis in "xyz"[:count]] if count > 1 else ["scale"][:count]
        return dict.fromkeys(angles, "rad") | dict.fromkeys(scales, frames.ratio_units)

    def matrix_parameters(self, nominal: Array, matrices: Array, sign: float) -> list[Array]:
        columns = matrices[:, : len(self._scaled_axes)]
        scales = np.sqrt(np.einsum("ijt,ijt->jt", columns, columns))
        rotations = matrices / scales if len(scales) else matrices
        return [sign * rotation_vectors(nominal / np.linalg.norm(nominal, axis=0), rotations), scales]


class Polynomial(Model):
    """X = Σ aᵢⱼ·xⁱyʲ and Y = Σ bᵢⱼ·xⁱyʲ, with x and y counted from the source centre."""

    invertible = False

    def units(self, frames: Frames) -> dict[str, str]:
        def of_degree(degree: int) -> str:
            higher = f"{frames.ratio_units}/{frames.units if frames.ratio_units == '1' else 'source unit'}"
            return {0: frames.units, 1: frames.ratio_units, 2: higher}.get(degree, f"{higher}^{degree - 1}")

        return {f"{row}{i}{j}": of_degree(i + j) for row in "ab" for i, j in self.powers}

    def constants(self, coefficients: Array, frames: Frames) -> Array:
        return (coefficients + np.outer(frames.target_centre, self.powers.sum(axis=1) == 0)).ravel()

    def parameters(self, coefficients: Array, offsets: Array, frames: Frames) -> Array:
        return offsets.reshape(-1, offsets.shape[-1]).copy()


class Projective(Model):
    """(X, Y, 1) ∝ H·(x, y, 1), with h33 = 1."""

    def __init__(self) -> None:
        super().__init__(2)
        self.shape = (3, 3)
        self.directions = np.delete(np.eye(9), 6, axis=1).reshape(3, 3, 8)

    def value(self, coefficients: Array, x: Array) -> Array:
        homogeneous = super().value(coefficients, x)
        return homogeneous[:, :2] / homogeneous[:, 2:]

    def lens(self, coefficients: Array, x: Array) -> Array:
        homogeneous = super().value(coefficients, x)
        lens = np.zeros((len(x), 2, 3, homogeneous.shape[-1]))
        lens[:, 0, 0] = lens[:, 1, 1] = 1 / homogeneous[:, 2]
        lens[:, :, 2] = -homogeneous[:, :2] / homogeneous[:, 2:] ** 2
        return lens

    def unmapped(self, coefficients: Array, y: Array) -> Array:
        homogeneous = np.column_stack([y, np.ones(len(y))]) @ np.linalg.inv(coefficients).T
        return homogeneous[:, 1:] / np.where(homogeneous[:, :1] > 0, homogeneous[:, :1], np.nan)

    def start(self, x: Array, y: Array) -> Array:
        """The algebraic solution: the equations multiplied out by their denominator."""
        numerators = np.einsum("ar,nm->narm", np.eye(2), self.basis(x[..., None])[..., 0]).reshape(-1, 2, 6)
        design = np.concatenate([numerators, -y[..., None] * x[:, None]], axis=-1).reshape(-1, 8)
        return np.insert(_least_squares(design, y.ravel()), 6, 1.0).reshape(3, 3)

    def units(self, frames: Frames) -> dict[str, str]:
        per_length = f"1/{frames.units if frames.ratio_units == '1' else 'source unit'}"
        units = [frames.ratio_units, frames.ratio_units, frames.units] * 2 + [per_length] * 2
        return dict(zip((f"h{row}{column}" for row in "123" for column in "123"), units, strict=False))

    def constants(self, coefficients: Array, frames: Frames) -> Array:
        return np.zeros(8)

    def parameters(self, coefficients: Array, offsets: Array, frames: Frames) -> Array:
        after = np.eye(3)
        after[:2, 2] = frames.target_centre
        before = np.vstack([[0.0, 0.0, 1.0], np.column_stack([np.eye(2), -frames.source_centre])])
        homography = np.einsum("ar,rmt,mb->abt", after, coefficients[..., None] + offsets, before).reshape(
            9, -1
        )
        return homography[:8] / homography[8]


ModelName = Literal["translation", "rigid", "similarity", "orthogonal", "affine", "projective", "polynomial"]
NAMES: tuple[ModelName, ...] = get_args(ModelName)
PLANE_ONLY: tuple[ModelName, ...] = ("projective", "polynomial")
MAX_DEGREE = 5


def model_named(name: str, dimension: int, degree: int) -> Model:
    allowed = {"translation": (1, 2, 3), "affine": (1, 2, 3), "projective": (2,), "polynomial": (2,)}
    if dimension not in allowed.get(name, (2, 3)):
        needed = " or ".join(map(str, allowed.get(name, (2, 3))))
        raise ValueError(f"The {name} model needs points with {needed} axes, but these have {dimension}.")
    match name:
        case "translation":
            return Translation(dimension)
        case "similarity" if dimension == 2:
            return PlaneSimilarity()
        case "rigid" | "similarity" | "orthogonal":
            return Rotating(dimension, {"rigid": 0, "similarity": 1, "orthogonal": dimension}[name])
        case "projective":
            return Projective()
        case "polynomial":
            return Polynomial(2, degree)
    return Model(dimension)
