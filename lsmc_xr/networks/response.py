"""How observations respond when something moves the sights that they are made along.

Whatever moves the ends of the legs, be it unknowns or centring errors, acts through one sparse linear map
followed by four formulas.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..adjustment.sparse import Sparse, matrix
from ..core.arrays import Array
from .observation_kinds import BEARING

MEASURES = 4
"""Bearing, zenith angle, slope distance and horizontal distance."""

TINY_LENGTH = 1e-100
"""Keeps a vertical sight from dividing by zero."""


def wrapped(angles: Array) -> Array:
    """Between −π and π."""
    return angles - 2 * np.pi * np.round(angles / (2 * np.pi))


def measured(sights: Array) -> tuple[Array, Array]:
    """The four measures (n, 4) of vectors (east, north, up), and their gradients (n, 4, 3)."""
    east, north, up = sights.T
    zero = np.zeros(len(sights))
    level = np.hypot(east, north) + TINY_LENGTH
    slope = np.hypot(level, up)
    values = [np.arctan2(east, north), np.arctan2(level, up), slope, level]
    gradients = [
        np.array([north, -east, zero]) / level**2,
        np.array([east * up / level, north * up / level, -level]) / slope**2,
        sights.T / slope,
        np.array([east, north, zero]) / level,
    ]
    return np.transpose(values), np.transpose(gradients, (2, 0, 1))


def _block_diagonal(blocks: Array) -> Sparse:
    count, height, width = blocks.shape
    rows = np.arange(count * height).reshape(count, height, 1)
    columns = np.arange(count * width).reshape(count, 1, width)
    return matrix(blocks, rows, columns, (count * height, count * width))


@dataclass(frozen=True)
class Response:
    """Inputs x change the observations by  pick · (f(sights + move·x) − f(sights)) + linear·x.

    Here f is `measured`, and `sights` (n, 3) are the distinct vectors among the legs.
    """

    sights: Array
    move: Sparse
    pick: Sparse
    linear: Sparse

    def at(self, inputs: Array) -> tuple[Array, Sparse]:
        """The change of the observations, and its Jacobian."""
        nominal, _ = measured(self.sights)
        values, gradients = measured(self.sights + (self.move @ inputs).reshape(-1, 3))
        change = values - nominal
        change[:, BEARING] = wrapped(change[:, BEARING])
        jacobian = self.pick @ _block_diagonal(gradients) @ self.move + self.linear
        return self.pick @ change.ravel() + self.linear @ inputs, jacobian

    def jacobian(self) -> Sparse:
        """At x = 0."""
        _, jacobian = self.at(np.zeros(self.move.shape[1]))
        return jacobian

    def after(self, basis: Sparse) -> Response:
        """As a function of y, where x = basis·y."""
        return Response(self.sights, self.move @ basis, self.pick, self.linear @ basis)
