"""Instruments: from sensor specifications to point covariances, and to errors of drawn readings.

Specifications are in metres and radians. An instrument's position is in the units of its point set.
Arrays of coordinates and readings have their components first.
"""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

import numpy as np

from ..core.arrays import Array, floats
from ..core.errors import check_choice, listing
from ..core.units import conversion

_PLACEMENT = ("position", "orientation")


@dataclass(frozen=True, kw_only=True)
class Instrument(ABC):
    """What all instruments share: where they stand and how they are turned.

    `orientation` is a matrix whose columns are the instrument's axes in the points' frame (the last is
    its standing axis), a scipy Rotation, or one angle that turns it about the vertical.
    """

    position: Any = (0.0, 0.0, 0.0)
    orientation: Any = 0.0

    def __post_init__(self) -> None:
        position = floats("position", self.position)
        if position.shape not in ((2,), (3,)) or not np.isfinite(position).all():
            raise ValueError(f"An instrument's position needs 2 or 3 coordinates; got {self.position!r}.")
        object.__setattr__(self, "position", (*position.tolist(), 0.0)[:3])
        object.__setattr__(self, "orientation", tuple(map(tuple, _orientation(self.orientation).tolist())))
        for name in self.components():
            value = floats(name, getattr(self, name))
            if value.ndim or not 0 <= value < np.inf:
                raise ValueError(f"{name} must be one number, zero or positive; got {getattr(self, name)!r}.")
            object.__setattr__(self, name, float(value))

    @classmethod
    def components(cls) -> list[str]:
        """The names of the numbers that specify the instrument."""
        return [field.name for field in fields(cls) if field.name not in _PLACEMENT]

    def text(self) -> str:
        return json.dumps({"kind": type(self).__name__, **asdict(self)})

    @staticmethod
    def from_text(text: str) -> Instrument:
        settings = json.loads(text)
        kinds = {kind.__name__: kind for kind in (LaserTracker, TotalStation, Theodolites, Isotropic)}
        check_choice("instrument", settings["kind"], kinds)
        return kinds[settings.pop("kind")](**settings)

    def permuted(self, order: list[int]) -> Self:
        rows = [*order, 2][:3]
        return replace(
            self, position=np.array(self.position)[rows], orientation=np.array(self.orientation)[rows]
        )

    def rescaled(self, factor: float) -> Self:
        return replace(self, position=np.array(self.position) * factor)

    def stations(self, units: str) -> Array:
        """Where to draw the instrument, (stations, 3)."""
        return np.array([self.position])

    def factors(self, points: Array, units: str) -> Array:
        """F (n, d, readings) with F·Fᵀ each point's covariance. NaN where a point cannot be measured."""
        local, turn = self._local(points, units)
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = self._jacobian(local) * self._sigmas(local)
        return np.einsum("ij,jkn->nik", turn, factor)

    def covariances(self, points: Array, units: str, names: Array) -> Array:
        """First-order covariances (n, d, d) of points (n, d)."""
        factor = self.factors(points, units)
        if (bad := ~np.isfinite(factor).all(axis=(1, 2))).any():
            raise ValueError(
                f"{type(self).__name__} cannot measure point {listing(names[bad])}: it lies at the "
                "instrument, or on the line through both theodolites. Check the instrument's position."
            )
        return factor @ factor.mT

    def errors(self, points: Array, units: str, draws: Array) -> Array:
        """Errors (n, d, trials) of points (n, d), for standard draws of the readings (k, n, trials)."""
        local, turn = self._local(points, units)
        readings = self._readings(local)[..., None]
        moved = self._locate(readings + self._sigmas(local)[..., None] * draws) - self._locate(readings)
        return turn @ moved.transpose(1, 0, 2)

    def _local(self, points: Array, units: str) -> tuple[Array, Array]:
        """Points in the instrument's own axes and in metres, and the matrix that takes errors back."""
        d, metres = points.shape[1], conversion(units, "m")
        if d < 2:
            raise ValueError("An instrument needs points with 2 or 3 axes.")
        # Points in a plane lie at the instrument's own height.
        turn = np.array(self.orientation)[:d]
        return turn.T @ (points - np.array(self.position)[:d]).T * metres, turn / metres

    @abstractmethod
    def _readings(self, local: Array) -> Array: ...

    @abstractmethod
    def _locate(self, readings: Array) -> Array:
        """The inverse of `_readings`. It must take complex numbers, for the derivative below."""

    @abstractmethod
    def _sigmas(self, local: Array) -> Array: ...

    def _jacobian(self, local: Array) -> Array:
        """∂position/∂readings by the complex step, which is exact to rounding."""
        readings, step = self._readings(local), 1e-30
        unit = np.eye(len(readings))[:, :, None]
        return self._locate(readings[:, None] + 1j * step * unit).imag / step

    @property
    def reading_count(self) -> int:
        return len(self._readings(np.ones((3, 1))))


def _orientation(value: Any) -> Array:
    matrix = floats("orientation", value.as_matrix() if hasattr(value, "as_matrix") else value)
    if matrix.ndim == 0:
        cos, sin = np.cos(matrix), np.sin(matrix)
        matrix = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    if matrix.shape != (3, 3) or not np.allclose(matrix @ matrix.T, np.eye(3), atol=1e-6):
        raise ValueError("orientation must be an angle in radians, an orthonormal 3×3 matrix or a Rotation.")
    return matrix


def _angles(local: Array) -> tuple[Array, Array]:
    x, y, z = local
    return np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)


def _sight(direction: Array, zenith: Array) -> Array:
    sine = np.sin(zenith)
    return np.stack([sine * np.cos(direction), sine * np.sin(direction), np.cos(zenith)])


class _Polar(Instrument):
    """Reads a distance, a direction and a zenith angle."""

    def _readings(self, local: Array) -> Array:
        return np.stack([np.linalg.norm(local, axis=0), *_angles(local)])

    def _locate(self, readings: Array) -> Array:
        return readings[0] * _sight(readings[1], readings[2])

    def _jacobian(self, local: Array) -> Array:
        # Written out because fields evaluate it at every cell.
        x, y, z = local
        level, distance = np.hypot(x, y), np.linalg.norm(local, axis=0)
        cos, sin = np.where(level > 0, x / level, 1.0), np.where(level > 0, y / level, 0.0)
        return np.stack([local / distance, [-y, x, 0 * z], [z * cos, z * sin, -level]], axis=1)


@dataclass(frozen=True, kw_only=True)
class LaserTracker(_Polar):
    """A laser tracker, from its maximum permissible errors (MPE).

    At the range l the distance has σ = (distance + distance_per_metre·l)/divisor, and each angle
    σ = (angle + angle_per_metre·l)/(l·divisor): `angle` is a length across the beam, as makers state it.

    `divisor` turns an MPE into a standard uncertainty and has no default: √3 reads the MPE as a
    rectangular bound, 2 or 3 as that many sigmas, and 1 takes the figures as sigmas already.
    """

    distance: float = 0.0
    distance_per_metre: float = 0.0
    angle: float = 0.0
    angle_per_metre: float = 0.0
    divisor: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.divisor:
            raise ValueError("divisor must be positive, such as 3 ** 0.5 for a rectangular bound.")

    @classmethod
    def leica_at901(cls, *, divisor: float, ranging: str = "absolute", **placement: Any) -> Self:
        """The Leica AT901 as Ren et al. quote it.

        Angles have an MPE of 15 µm + 6 µm/m. Distances have 10 µm with ``ranging="absolute"`` and
        0.5 µm/m with ``ranging="interferometer"``. `position` and `orientation` may be given.
        """
        check_choice("ranging", ranging, ("absolute", "interferometer"))
        distance = {"distance": 10e-6} if ranging == "absolute" else {"distance_per_metre": 0.5e-6}
        return cls(angle=15e-6, angle_per_metre=6e-6, divisor=divisor, **distance, **placement)

    def _sigmas(self, local: Array) -> Array:
        length = np.linalg.norm(local, axis=0)
        angle = self.angle / length + self.angle_per_metre
        return np.stack([self.distance + self.distance_per_metre * length, angle, angle]) / self.divisor


@dataclass(frozen=True, kw_only=True)
class TotalStation(_Polar):
    """A total station, from standard uncertainties.

    `direction` and `zenith` are in radians. The distance l has σ = distance + distance_per_metre·l,
    so 1 mm + 1.5 ppm is ``distance=1e-3, distance_per_metre=1.5e-6``.
    """

    distance: float
    distance_per_metre: float = 0.0
    direction: float
    zenith: float

    def _sigmas(self, local: Array) -> Array:
        distance = self.distance + self.distance_per_metre * np.linalg.norm(local, axis=0)
        return np.stack(np.broadcast_arrays(distance, self.direction, self.zenith))


@dataclass(frozen=True, kw_only=True)
class Theodolites(Instrument):
    """Two theodolites that locate a point by intersection, midway between their two sights.

    The first stands at `position`, the second `base` metres along the instrument's first axis; the base
    is taken as exact. `direction` and `zenith` are standard uncertainties in radians.
    """

    base: float
    direction: float
    zenith: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.base:
            raise ValueError("base, the distance between the two theodolites, must be positive.")

    def stations(self, units: str) -> Array:
        along = np.array(self.orientation)[:, 0] * self.base * conversion("m", units)
        return np.array([self.position, self.position + along])

    def _readings(self, local: Array) -> Array:
        return np.stack([*_angles(local), *_angles(local - np.array([[self.base], [0], [0]]))])

    def _locate(self, readings: Array) -> Array:
        first, second = _sight(readings[0], readings[1]), _sight(readings[2], readings[3])
        cosine = (first * second).sum(axis=0)
        parallel = np.abs(cosine.real) > 1 - 1e-12
        spread = np.where(parallel, np.nan, 1 - cosine**2)
        along_first = self.base * (first[0] - cosine * second[0]) / spread
        along_second = self.base * (cosine * first[0] - second[0]) / spread
        middle = (along_first * first + along_second * second) / 2
        middle[0] += self.base / 2
        return middle

    def _sigmas(self, local: Array) -> Array:
        return np.tile([[self.direction], [self.zenith]], (2, local.shape[1]))


@dataclass(frozen=True, kw_only=True)
class Isotropic(Instrument):
    """Equal, independent errors along all axes: σ = sigma + sigma_per_metre·l at the range l, in metres."""

    sigma: float
    sigma_per_metre: float = 0.0

    def stations(self, units: str) -> Array:
        return super().stations(units)[: int(self.sigma_per_metre > 0)]

    def _readings(self, local: Array) -> Array:
        return local

    def _locate(self, readings: Array) -> Array:
        return readings

    def _jacobian(self, local: Array) -> Array:
        return np.eye(3)[:, :, None]

    def _sigmas(self, local: Array) -> Array:
        return np.tile(self.sigma + self.sigma_per_metre * np.linalg.norm(local, axis=0), (3, 1))
