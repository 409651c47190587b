"""Monte Carlo trials of a point set that is conditioned on lengths."""

from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from ..adjustment.trials import refine
from ..core.arrays import EPSILON, Array, labels, square_root
from ..core.settings import digest
from ..montecarlo.layout import DrawLayout, EstimatedVariance, Port
from ..montecarlo.model import Block, Output
from ..pointsets.point_errors import PointErrors
from ..pointsets.point_set import digest_of_points
from ..random.shapes import Shape
from .conditioning import solution_of
from .length_solution import squared_target
from .lengths import Lengths
from .variables import GIVEN, GIVEN_COORDINATES

# What rounding makes of a step, as a share of the lengths.
_ROUNDING = 64 * EPSILON


def _outputs(
    lengths: Lengths, points: Sequence[str], axes: Sequence[str], residuals: bool
) -> tuple[Output, ...]:
    given = lengths.points
    units = {"units": given.units}
    rows = {"length": np.arange(len(lengths.value))}
    given_coordinates = {f"{GIVEN}point": given.names, f"{GIVEN}axis": labels(given.axes)}
    return (
        Output("position", {"point": labels(points), "axis": labels(axes)}, attrs=units),
        Output("residual", rows, "residual_", "distribution" if residuals else "draws", units),
        Output(f"{GIVEN}position", given_coordinates, GIVEN, "input", units),
        Output(f"{GIVEN}length", rows, f"{GIVEN}length_", "input", units),
    )


class LengthTrials:
    """Perturbs coordinates and lengths, and conditions each trial by the result's method.

    Errors of metres turn a short length so far that no nominal factorisation serves, so each trial solves
    its own conditions. Its state is u·λ, from which all points' corrections follow: the vectors move by
    S·u·λ, for their covariance S and their directions u.
    """

    def __init__(
        self, ds: xr.Dataset, points: Sequence[str], axes: Sequence[str], residuals: bool = False
    ) -> None:
        solution = solution_of(ds, "simulate")
        lengths = solution.lengths
        given = lengths.points
        self._lengths = lengths
        self._method = solution.method
        self._errors = PointErrors(given)
        columns = np.array([given.axes.index(axis) for axis in axes])
        self._picked = np.ix_(given.find(labels(points)), columns)
        self._covariance = lengths.vector_covariance.dense()
        self._metric = square_root(self._covariance).T
        self._allowance = solution.allowance.dense()
        variances = np.diag(solution.spread.dense()) + np.diag(self._allowance)
        self._rounding = _ROUNDING * float(np.linalg.norm(lengths.value / np.sqrt(variances)))
        self.cost = max(given.position.size, len(lengths.value) * len(self._covariance))
        self.identity = digest(
            digest_of_points(given.variables()),
            given.names,
            lengths.ends,
            lengths.value,
            lengths.sigma,
            solution.method,
            list(points),
            list(axes),
        )
        self.outputs = _outputs(lengths, points, axes, residuals)
        self.nominal = solution.position[self._picked].ravel()
        of_coordinates, of_lengths = np.split(
            np.arange(given.position.size + len(lengths.value)), [given.position.size]
        )
        port = Port(of_coordinates, given, units=given.units)
        self.draw_layout = DrawLayout(
            (EstimatedVariance(of_coordinates, given.effective_dof),),
            {GIVEN_COORDINATES: port},
            {GIVEN_COORDINATES: of_coordinates, "lengths": of_lengths},
        )

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        """The errors of the coordinates, then those of the lengths."""
        position = self._lengths.points.position
        sigma = self._lengths.sigma
        draws = np.empty((position.size + len(sigma), trials))
        self._errors.fill(rng, draws[: position.size].reshape(*position.shape, trials))
        Shape("normal").fill(rng, draws[position.size :], sigma)
        return draws

    def _step(self, state: Array, observed: Array) -> tuple[Array, Array]:
        """The Gauss–Helmert step. `observed` holds each vector, and its length as one more component."""
        given = observed[:, :-1]
        value = observed[:, -1]
        q, d, _ = given.shape
        vectors = given + (self._covariance @ state).reshape(given.shape)
        length = np.sqrt((vectors**2).sum(axis=1))
        unit = vectors / length[:, None]
        target = squared_target(value, length) if self._method == "one_step" else value
        # (uᵀ·S·u + allowance)·λ = target − uᵀ·given, with a matrix for each trial.
        cross = self._covariance.reshape(q * d, q, d).transpose(1, 0, 2) @ unit
        normal = np.einsum("iat,jiat->tij", unit, cross.reshape(q, q, d, -1)) + self._allowance
        misclosure = target - (unit * given).sum(axis=1)
        weighted = np.linalg.solve(normal, misclosure.T[..., None])[..., 0].T
        step = (unit * weighted[:, None]).reshape(q * d, -1) - state
        return step, self._metric @ step

    def _curved_step(self, state: Array, observed: Array) -> tuple[Array, Array]:
        """Newton's step, for the few trials that swing about a length which pulls their points together.

        Only such lengths bring their curvature H, so the step never heads for a saddle point. Within it,
        trials run along the first axis.
        """
        q, d = self._lengths.vectors.shape
        shift = (self._covariance @ state).T[..., None]
        vectors = observed[:, :-1].transpose(2, 0, 1) + shift.reshape(-1, q, d)
        length = np.linalg.norm(vectors, axis=2, keepdims=True)
        unit = vectors / length
        slope = np.einsum("tia,ij->tiaj", unit, np.eye(q)).reshape(-1, q * d, q)

        # H has the block λ·(I − u·uᵀ)/length for each length whose λ is negative.
        weighted = (unit * state.T.reshape(-1, q, d)).sum(axis=2, keepdims=True)
        pull = np.minimum(weighted, 0) / length
        across = pull[..., None] * (np.eye(d) - unit[..., None] * unit[..., None, :])
        curvature = np.einsum("tiab,ij->tiajb", across, np.eye(q)).reshape(-1, q * d, q * d)

        # H stiffens S to (S⁻¹ − H)⁻¹, and would shift the vectors by `free_shift` if no length held them.
        stiffened = np.linalg.solve(np.eye(q * d) - self._covariance @ curvature, self._covariance[None])
        free_shift = -stiffened @ curvature @ shift
        misclosure = observed[:, -1].T[..., None] - length + slope.mT @ (shift - free_shift)
        pulled = slope @ np.linalg.solve(slope.mT @ stiffened @ slope + self._allowance, misclosure)
        next_shift = free_shift + stiffened @ pulled
        next_state = pulled + curvature @ (next_shift - shift)
        step = next_state[..., 0].T - state
        return step, self._metric @ step

    def _solved(self, observed: Array) -> Array:
        """Each trial's state; NaN where it does not converge."""
        trials = observed.shape[-1]
        state = np.zeros((len(self._covariance), trials))
        if self._method == "one_step":
            step, _ = self._step(state, observed)
            return step
        # Each round goes on from where the last one stopped. All are plain solvers already, as they
        # factorise every trial anew.
        left = np.arange(trials)
        for step_of in (self._step, self._curved_step, self._curved_step):
            reached = np.nan_to_num(state[:, left])
            unsolved = refine(step_of, reached, observed[..., left], self._rounding)
            state[:, left] = reached
            left = left[unsolved]
            if not len(left):
                break
        state[:, left] = np.nan
        return state

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        lengths = self._lengths
        position = lengths.points.position
        of_coordinates, of_lengths = np.split(draws, [position.size])
        errors = of_coordinates.reshape(*position.shape, -1)
        value = lengths.value[:, None] + of_lengths
        vectors = lengths.vectors[..., None] + lengths.differences(errors)
        state = self._solved(np.concatenate([vectors, value[:, None]], axis=1))
        offsets = errors + lengths.cross @ state
        moved = offsets[self._picked] + position[self._picked][..., None]
        vectors += (self._covariance @ state).reshape(vectors.shape)
        return {
            "position": moved.reshape(-1, draws.shape[1]),
            "residual": value - np.linalg.norm(vectors, axis=1),
            f"{GIVEN}position": of_coordinates + position.reshape(-1, 1),
            f"{GIVEN}length": value,
        }
