"""Monte Carlo trials of a point set that is conditioned on lengths."""

from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from ..adjustment.trials import refine
from ..core.arrays import EPSILON, Array, labels, square_root
from ..core.settings import digest
from ..montecarlo.model import Block, Output
from ..pointsets.point_errors import PointErrors
from ..pointsets.point_set import digest_of_points
from ..random.shapes import Shape
from .conditioning import solution_of, squared_target
from .variables import GIVEN


class LengthTrials:
    """Perturbs coordinates and lengths, and conditions each trial by the result's method.

    Errors of metres turn a short length so far that no nominal factorisation serves, so each trial solves
    its own conditions. Its state is u·λ, from which all points' corrections follow.
    """

    def __init__(
        self, ds: xr.Dataset, points: Sequence[str], axes: Sequence[str], residuals: bool = False
    ) -> None:
        solution = solution_of(ds, "simulate")
        self._lengths, self._method = lengths, method = solution.lengths, solution.method
        given, self._errors = lengths.points, PointErrors(lengths.points)
        self._picked = np.ix_(given.find(labels(points)), np.array([given.axes.index(axis) for axis in axes]))
        self._spread = lengths.covariance.dense()
        self._root = square_root(self._spread).T
        self._own = np.diag(lengths.sigma**2 * (method == "joint"))
        variances = np.diag(solution.spread.dense()) + np.diag(self._own)
        self._rounding = 64 * EPSILON * float(np.linalg.norm(lengths.value / np.sqrt(variances)))
        self.cost = max(given.position.size, len(lengths.value) * len(self._spread))
        inputs = (
            digest_of_points(given.variables()),
            given.names,
            lengths.ends,
            lengths.value,
            lengths.sigma,
        )
        self.identity = digest(*inputs, method, list(points), list(axes))
        units, rows = {"units": given.units}, {"length": np.arange(len(lengths.value))}
        self.outputs = (
            Output("position", {"point": labels(points), "axis": labels(axes)}, attrs=units),
            Output("residual", rows, "residual_", "distribution" if residuals else "draws", units),
            Output(
                f"{GIVEN}position",
                {f"{GIVEN}point": given.names, f"{GIVEN}axis": labels(given.axes)},
                GIVEN,
                "input",
                units,
            ),
            Output(f"{GIVEN}length", rows, f"{GIVEN}length_", "input", units),
        )

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        """The errors of the coordinates, then those of the lengths."""
        position, sigma = self._lengths.points.position, self._lengths.sigma
        draws = np.empty((position.size + len(sigma), trials))
        self._errors.fill(rng, draws[: position.size].reshape(*position.shape, trials))
        Shape("normal").fill(rng, draws[position.size :], sigma)
        return draws

    def _step(self, state: Array, observed: Array) -> tuple[Array, Array]:
        """`observed` holds each vector, and its length as one more component."""
        given, value = observed[:, :-1], observed[:, -1]
        q, d, _ = given.shape
        vectors = given + (self._spread @ state).reshape(given.shape)
        length = np.sqrt((vectors**2).sum(axis=1))
        unit = vectors / length[:, None]
        target = squared_target(value, length) if self._method == "one_step" else value
        half = self._spread.reshape(q * d, q, d).transpose(1, 0, 2) @ unit
        normal = np.einsum("iat,jiat->tij", unit, half.reshape(q, q, d, -1)) + self._own
        weighted = np.linalg.solve(normal, (target - (unit * given).sum(axis=1)).T[..., None])[..., 0].T
        step = (unit * weighted[:, None]).reshape(q * d, -1) - state
        return step, self._root @ step

    def _curved_step(self, state: Array, observed: Array) -> tuple[Array, Array]:
        """Newton's step, for the few trials that swing about a length which pulls their points together.

        Only such lengths bring their curvature H, so the step never heads for a saddle point.
        """
        (q, d), shift = self._lengths.vectors.shape, (self._spread @ state).T[..., None]
        vectors = observed[:, :-1].transpose(2, 0, 1) + shift.reshape(-1, q, d)
        length = np.linalg.norm(vectors, axis=2, keepdims=True)
        unit = vectors / length
        pull = np.minimum((unit * state.T.reshape(-1, q, d)).sum(axis=2, keepdims=True), 0) / length
        across = pull[..., None] * (np.eye(d) - unit[..., None] * unit[..., None, :])
        curvature = np.einsum("tiab,ij->tiajb", across, np.eye(q)).reshape(-1, q * d, q * d)
        slope = np.einsum("tia,ij->tiaj", unit, np.eye(q)).reshape(-1, q * d, q)
        spread = np.linalg.solve(np.eye(q * d) - self._spread @ curvature, self._spread[None])
        free = -spread @ curvature @ shift
        misclosure = observed[:, -1].T[..., None] - length + slope.mT @ (shift - free)
        pulled = slope @ np.linalg.solve(slope.mT @ spread @ slope + self._own, misclosure)
        step = (pulled + curvature @ (free + spread @ pulled - shift))[..., 0].T - state
        return step, self._root @ step

    def _solved(self, observed: Array) -> Array:
        state, left = np.zeros((len(self._spread), observed.shape[-1])), np.arange(observed.shape[-1])
        if self._method == "one_step":
            return self._step(state, observed)[0]
        for step in (self._step, self._curved_step, self._curved_step):
            own = np.nan_to_num(state[:, left])
            again = refine(step, own, observed[..., left], self._rounding)
            state[:, left], left = own, left[again]
            if not len(left):
                break
        state[:, left] = np.nan
        return state

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        lengths, position = self._lengths, self._lengths.points.position
        errors, value = (
            draws[: position.size].reshape(*position.shape, -1),
            lengths.value[:, None] + draws[position.size :],
        )
        vectors = lengths.vectors[..., None] + lengths.differences(errors)
        state = self._solved(np.concatenate([vectors, value[:, None]], axis=1))
        moved = (errors + lengths.cross @ state)[self._picked] + position[self._picked][..., None]
        vectors += (self._spread @ state).reshape(vectors.shape)
        return {
            "position": moved.reshape(-1, draws.shape[1]),
            "residual": value - np.linalg.norm(vectors, axis=1),
            f"{GIVEN}position": draws[: position.size] + position.reshape(-1, 1),
            f"{GIVEN}length": value,
        }
