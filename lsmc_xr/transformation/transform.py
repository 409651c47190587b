"""Carrying further points through a fitted transformation."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..core.arrays import Array, diagonals, square_root
from ..core.errors import listing
from ..core.notes import derived
from ..core.outgoing import as_notes, warn
from ..core.runs import is_simulated, without_run
from ..core.schema import values_of
from ..core.selection import realigned
from ..core.variables import least_dof
from ..pointsets.covariance import Covariance
from ..pointsets.crs import same_crs
from ..pointsets.point_set import PointSet
from ..results.coverage import effective_dof
from .problem import Frame, Problem

MAX_COMMON_FACTOR = 20_000_000
"""Entries of `shared_error` that may go to the correlation between common points and the fit."""


class Mapping:
    """A fit's or a run's coefficients, with their covariance, ready to be applied."""

    def __init__(self, fit: xr.Dataset, verb: str) -> None:
        self.problem, fit = Problem.of(fit, verb), realigned(fit)
        self.model = self.problem.model
        self.coefficients = values_of(fit, "coefficients", "coefficient").reshape(self.model.shape)
        self.covariance = values_of(fit, "coefficients_covariance", "coefficient", "coefficient_2")
        self.dof = least_dof(fit)
        reach = np.abs(self.model.sensitivity(self.coefficients, self.problem.x)).max(axis=(0, 1))
        self._reach = np.where(reach > 0, reach, 1.0)

    def factor(self, covariance: Array) -> Array:
        """F with F·Fᵀ a covariance of the coefficients, without columns that move no point."""
        values, vectors = np.linalg.eigh(covariance * np.outer(self._reach, self._reach))
        kept = values > 1e-15 * np.diag(self.covariance * np.outer(self._reach, self._reach)).max()
        return vectors[:, kept] * np.sqrt(values[kept]) / self._reach[:, None]


def transform(fit: xr.Dataset, points: xr.Dataset, *, inverse: bool = False) -> xr.Dataset:
    """Transform a point set, with its covariance and the correlation that the transformation brings.

    The result's `position_covariance` is the point's own, carried across, plus what the transformation
    introduces (from the trials, for a simulated fit). `shared_error` holds the correlation between points.

    A point with the label, coordinates and covariance of a common point is the same measurement, so its
    correlation with the fit is allowed for, to first order. Where that cannot be done, a warning says so.
    The points' own covariance is never rescaled by the variance factor.

    Parameters
    ----------
    points
        A point set in the source frame.
    inverse
        Go from the target frame to the source frame instead.
    """
    mapping = Mapping(fit, "transform")
    problem, model, frames = mapping.problem, mapping.model, mapping.problem.frames
    start: Frame = "target" if inverse else "source"
    end: Frame = "source" if inverse else "target"
    given = _in_frame(PointSet.of(points, "transform"), problem.frame(start), start)
    with np.errstate(all="ignore"):
        if inverse:
            x = model.unmapped(mapping.coefficients, given.position - frames.target_centre)
            position = x + frames.source_centre
        else:
            x = given.position - frames.source_centre
            position = model.mapped(mapping.coefficients, x)[0] + frames.target_centre
    if (bad := ~np.isfinite(position).all(axis=1)).any():
        raise ValueError(
            f"The transformation has no value at point {listing(given.names[bad])}. Leave it out."
        )
    slope, sensitivity = model.mapped(mapping.coefficients, x)[1], model.sensitivity(mapping.coefficients, x)
    if inverse:
        slope = np.linalg.inv(slope)
        sensitivity = -slope @ sensitivity
    notes = []
    if given.covariance is None:
        notes.append(
            warn("The points have no stated uncertainty, so the result holds only the transformation's.")
        )
    rows = _common_rows(fit, problem, start, given, notes)
    if is_simulated(fit) and (rows >= 0).any():
        mapping = _first_order_for_common_points(fit, mapping, sensitivity, notes)
    covariance = _carried(mapping, start, given.stated, rows, slope, sensitivity)
    frame = {
        key: value
        for key, value in problem.frame(end).frame.items()
        if key not in ("instrument", "distribution")
    }
    result = replace(
        problem.frame(end), names=given.names, position=position, covariance=covariance, frame=frame
    )
    result = replace(result, effective_dof=_dof(mapping, given, slope, sensitivity))
    return derived(result.dataset(), fit, points, notes=as_notes(notes))


def _in_frame(points: PointSet, frame: PointSet, name: str) -> PointSet:
    if set(points.axes) != set(frame.axes):
        raise ValueError(
            f"The points have the axes {listing(points.axes)}, but the {name} frame has "
            f"{listing(frame.axes)}. Match them with .sel(axis=[...]) or lsmc.relabel."
        )
    if points.units != frame.units:
        raise ValueError(
            f"The points' units are {points.units}, but the {name} frame's are {frame.units}. "
            f"Convert them with .lsmc.to_units({frame.units!r})."
        )
    if (
        "crs" in points.frame
        and "crs" in frame.frame
        and not same_crs(points.frame["crs"], frame.frame["crs"])
    ):
        raise ValueError(f"The points' CRS is not the {name} frame's. Convert them with lsmc.to_crs.")
    points.check_known("point set")
    return points.with_axes(frame.axes)


def _common_rows(fit: xr.Dataset, problem: Problem, name: Frame, given: PointSet, notes: list[str]) -> Array:
    """Each common point's row among the given ones; −1 where its correlation is not allowed for."""
    common = problem.uncertain(name)
    rows = given.find(common.names)
    stated, own = common.stated, given.stated
    if stated.exact or own.exact:
        return np.full(len(rows), -1)
    blocks, used = own.blocks(), stated.blocks()
    same = (rows >= 0) & (given.position[rows] == common.position).all(axis=1)
    same &= np.isclose(blocks[rows], used, rtol=1e-9, atol=1e-12 * used.max()).all(axis=(1, 2))
    if stated.correlated or own.correlated:
        probe = np.cos(np.arange(common.position.size)).reshape(*common.position.shape, 1)
        whole = same.all() and np.allclose(
            own.select(rows).times(probe), stated.times(probe), 1e-6, 1e-9 * used.max()
        )
        same &= whole
    if same.sum() * given.position.size * len(given.axes) > MAX_COMMON_FACTOR:
        same[:] = False
    known = {point.tobytes() for point in common.position[~same & used.any(axis=(1, 2))]}
    suspects = np.flatnonzero(np.isin(given.position[:, 0], common.position[:, 0]) & blocks.any(axis=(1, 2)))
    twins = [given.names[row] for row in suspects if given.position[row].tobytes() in known]
    if stated.correlated and not same.any() and f"{name}_only" in fit.coords:
        twins += list(given.names[np.isin(given.names, fit[f"{name}_only"].values)])
    if twins:
        notes.append(
            warn(
                f"Point {listing(twins)} is a common point of the fit, or correlated with one, but is "
                "treated as "
                "independent of it, so its uncertainty is off. To allow for it, transform all the common "
                "points with it, unchanged and under their labels, in a set of moderate size."
            )
        )
    return np.where(same, rows, -1)


def _first_order_for_common_points(
    run: xr.Dataset, simulated: Mapping, sensitivity: Array, notes: list[str]
) -> Mapping:
    """A common point's error nearly cancels against the fit's, and Monte Carlo noise would survive that."""
    first = Mapping(without_run(run), "transform")
    new, old = (((sensitivity @ one.covariance) * sensitivity).sum(axis=(1, 2)) for one in (simulated, first))
    if (np.abs(new - old) > old * (0.05 + 8 / np.sqrt(int(run["trials"])))).any():
        notes.append(
            warn(
                "With common points among them, the points are transformed to first order, which the trials "
                "show to be rough here. Transform the others on their own."
            )
        )
    return first


def _carried(
    mapping: Mapping, name: Frame, own: Covariance, rows: Array, slope: Array, sensitivity: Array
) -> Covariance:
    """The covariance of slope·e + sensitivity·δ, where the fit's error δ depends on the e of `rows`."""
    n, d, _ = own.own.shape
    common = rows[rows >= 0]
    independent = own.own.copy()
    factors = [] if own.shared is None else [own.shared]
    if own.joint is not None:
        factors, independent = [square_root(own.dense()).reshape(n, d, -1)], np.zeros_like(independent)
    elif len(common):
        separate = np.zeros((n, d, len(common), d))
        separate[common, :, np.arange(len(common)), :] = square_root(independent[common])
        factors.append(separate.reshape(n, d, -1))
        independent[common] = 0.0
    factor = np.concatenate([np.empty((n, d, 0)), *factors], axis=-1)
    shared, rest = slope @ factor, mapping.covariance
    if len(common):
        solution = mapping.problem.solution
        gain = solution.frame_gain(name)[rows >= 0] * np.sqrt(solution.variance_scale)
        explained = mapping.model.tangent(mapping.coefficients) @ np.tensordot(
            gain, factor[common], axes=([0, 1], [0, 1])
        )
        shared, rest = shared + sensitivity @ explained, rest - explained @ explained.T
    shared = np.concatenate([shared, sensitivity @ mapping.factor(rest)], axis=-1)
    return Covariance(Covariance(independent).mapped(slope).own, shared if shared.size else None)


def _dof(mapping: Mapping, given: PointSet, slope: Array, sensitivity: Array) -> float:
    """The least effective degrees of freedom of any coordinate."""
    freedom = np.array([mapping.dof, given.effective_dof])
    if np.isinf(freedom).all():
        return np.inf
    introduced = ((sensitivity @ mapping.covariance) * sensitivity).sum(axis=-1)
    measured = diagonals(slope @ given.stated.blocks() @ slope.mT)
    return float(effective_dof(np.stack([introduced, measured]), freedom).min())
