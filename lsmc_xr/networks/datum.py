"""Finding a network's datum defect, and the points that its observations leave undetermined."""

import numpy as np

from ..adjustment.sparse import Conditions, Sparse, diagonal, null_vectors
from ..core.arrays import Array
from ..core.errors import listing
from .frames import Flat, Frame
from .geometry import Geometry, Legs

_SHIFTS, _TURNS = 3, 3


def _motions(position: Array, joint_scale: bool) -> Array:
    """Shifts, turns and changes of scale, as columns of displacements (3·points, motions)."""
    fields = [np.broadcast_to(unit, position.shape) for unit in np.eye(3)]
    fields += [np.cross(unit, position) for unit in np.eye(3)]
    fields += [position] if joint_scale else [position * [1, 1, 0], position * [0, 0, 1]]
    return np.stack(fields, axis=-1).reshape(position.size, -1)


def _null_space(rows: Array, tolerance: float) -> Array:
    _, sizes, right = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return right[np.count_nonzero(sizes > tolerance) :].T


def check_connected(legs: Legs, anchored: Array) -> None:
    """A part that shares no observation with the rest needs a fixed or observed point of its own."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    names, lines = legs.network.names, legs.start >= 0
    links = coo_array((np.ones(lines.sum()), (legs.start[lines], legs.end[lines])), (len(names),) * 2)
    part = connected_components(links, directed=False)[1]
    observed = np.isin(np.arange(len(names)), [legs.start, legs.end])
    held = part[anchored & observed] if (anchored & observed).any() else np.bincount(part).argmax()
    adjusted = np.isin(legs.network.role, ("adjusted", "datum")).any(axis=1)
    if (loose := adjusted & ~np.isin(part, held)).any():
        raise ValueError(
            f"Point {listing(names[loose])} is disconnected: no observation ties it to the rest of the "
            "network, so it is undetermined. Add observations, or leave it out with lsmc.drop_points."
        )


class Datum:
    """The motions of the whole network that no observation sees, and the conditions that stop them.

    They are sought with parallel plumb lines: the Earth's curvature holds a network in principle, but far
    too weakly to serve as its datum.
    """

    def __init__(self, legs: Legs, frame: Frame, state: Array, touched: Array, free: Array) -> None:
        network, self._legs, self._free = legs.network, legs, free
        self._touched, self._extent = touched.ravel(), np.abs(state[legs.coordinates]).max() or 1.0
        self._joint_scale = bool(
            not isinstance(frame, Flat) or network.among("zenith_angle", "slope_distance").any()
        )
        sighted = bool(network.among("zenith_angle").any() or len(legs.corrections))
        design = Geometry(legs, Flat(frame.axes, frame.centre), state, sighted).of_state().jacobian()
        design = diagonal(1 / np.sqrt(design[:, legs.coordinates].power(2).sum(axis=1))) @ design
        self._unseen = self._find(design, state)
        self.defect = self._unseen.shape[1]
        self._pins = self._pinned(design, state)
        self._check_determined(design, state)
        self.points = (network.role == "datum") & touched
        self.chosen = bool(self.points.any())
        """Otherwise all points carry the datum."""
        if self.defect:
            self._check_carried(state)

    def _all_motions(self, state: Array) -> Array:
        position = state[self._legs.coordinates].reshape(-1, 3) / self._extent
        return _motions(position, self._joint_scale) * self._touched[:, None]

    def _find(self, design: Sparse, state: Array) -> Array:
        """Combinations of the motions that leave fixed points and, orientations aside, all observations
        alone.
        """
        legs, motions = self._legs, self._all_motions(state)
        _, sizes, right = np.linalg.svd(motions, full_matrices=False)
        basis = right[sizes > 1e-10 * sizes[0]].T / sizes[sizes > 1e-10 * sizes[0]]
        seen, turning = design[:, legs.coordinates] @ (motions @ basis), design[:, legs.orientations]
        seen -= turning @ (turning.T @ seen / turning.power(2).sum(axis=0)[:, None])
        fixed = (legs.network.role == "fixed").ravel()
        return basis @ _null_space(np.vstack([seen, motions[fixed] @ basis]), 1e-10)

    def _displacements(self, state: Array) -> Array:
        """The defect's motions of the free unknowns, (unknowns, defect)."""
        whole = np.zeros((self._legs.size, self.defect))
        whole[self._legs.coordinates] = self._all_motions(state) @ self._unseen
        return whole[self._free]

    def _pinned(self, design: Sparse, state: Array) -> Array:
        """Coordinates far apart and well observed, which would hold the defect if they were fixed."""
        from scipy.linalg import qr

        strength = np.sqrt(design[:, self._free].power(2).sum(axis=0))
        weighted = self._displacements(state) * strength[:, None]
        return (
            qr(weighted.T, mode="r", pivoting=True)[1][: self.defect]
            if self.defect
            else np.empty(0, dtype=int)
        )

    def _check_determined(self, design: Sparse, state: Array) -> None:
        legs, normal = self._legs, design[:, self._free].T @ design[:, self._free]
        coordinate = self._free < len(legs.coordinates)
        # Coordinates keep their scale, or one that hardly enters its observations would look determined.
        turning = np.isin(self._free, legs.orientations)
        scale = diagonal(1 / np.sqrt(np.where(turning, normal.diagonal(), 1.0)))
        pinned = np.isin(np.arange(len(self._free)), self._pins)
        loose = null_vectors(scale @ normal @ scale + diagonal(pinned * 1.0))
        if np.abs(loose).max() < 1e-4:
            return
        loose[coordinate] = _without(loose[coordinate], self._displacements(state)[coordinate])
        moving = self._free[np.abs(loose).max(axis=1) > 1e-3 * np.abs(loose[~turning]).max()]
        points = legs.network.names[np.unique(moving[moving < len(legs.coordinates)] // 3)]
        heights = legs.estimated[np.isin(legs.corrections, moving)]
        named = [f"Point {listing(points)}"] * bool(len(points)) + [
            f"The height of {listing(heights)}"
        ] * bool(len(heights))
        raise ValueError(
            f"{' is undetermined. '.join(named)} is undetermined: it can move without changing any "
            "observation. Add observations, fix it, or leave it out with lsmc.drop_points."
        )

    def _check_carried(self, state: Array) -> None:
        network = self._legs.network
        if not self.chosen:
            self.points = (network.role == "adjusted") & self._touched.reshape(-1, 3)
        if not self.chosen and ((network.role == "fixed").ravel() & self._touched).any():
            raise ValueError(
                f"The fixed points leave a datum defect of {self.defect} ({self.described()}), so point "
                f"{listing(network.names[self.points.any(axis=1)])} is undetermined. Fix more points, name "
                "datum points with datum=, or adjust with datum='free'."
            )
        held = self.conditions(state).matrix
        if np.linalg.svd(held @ self._displacements(state), compute_uv=False)[-1] < 1e-14:
            raise ValueError(
                f"The datum points {listing(network.names[self.points.any(axis=1)])} cannot hold the datum "
                f"defect of {self.defect} ({self.described()}). Name more of them, or adjust with "
                "datum='free'."
            )

    def described(self) -> str:
        """The defect in words."""
        turned, scaled = (
            np.linalg.matrix_rank(np.linalg.qr(self._unseen)[0][first:], 1e-7)
            for first in (_SHIFTS, _SHIFTS + _TURNS)
        )
        counts = {"shift": self.defect - turned, "rotation": turned - scaled, "scale": scaled}
        return ", ".join(f"{count} {name}{'s' * bool(count > 1)}" for name, count in counts.items() if count)

    def conditions(self, state: Array) -> Conditions:
        """They minimise the squared shifts of the datum points."""
        carrying = np.isin(self._free, np.flatnonzero(self.points))
        return Conditions(self._displacements(state).T * carrying, self._pins)


def _without(vectors: Array, motions: Array) -> Array:
    """Take out of the vectors the motion that leaves most entries at rest, as found from random samples."""
    rng, size = np.random.default_rng(0), min(motions.shape[1] + 2, len(motions))
    samples = (rng.choice(len(motions), size, replace=False) for _ in range(200 if motions.size else 0))
    rests = (
        vectors - motions @ np.linalg.lstsq(motions[rows], vectors[rows], rcond=None)[0] for rows in samples
    )
    return min(
        rests, key=lambda rest: np.count_nonzero(np.abs(rest) > 1e-4 * np.abs(rest).max()), default=vectors
    )
