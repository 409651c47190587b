"""Carrying further points through a fitted transformation."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from ..core import codes
from ..core.arrays import Array, diagonals, square_root
from ..core.errors import listing
from ..core.notes import Note, derived, warn
from ..core.runs import is_simulated, without_run
from ..pointsets.covariance import Covariance
from ..pointsets.crs import same_crs
from ..pointsets.point_set import PointSet
from ..results.coverage import effective_dof
from .mapping import FittedMapping
from .problem import Frame

MAX_COMMON_FACTOR = 20_000_000
"""Entries of `shared_error` that may go to the correlation between common points and the fit."""

# Attributes that say how the common points were measured, which does not hold for transformed ones.
_OF_MEASURING = ("instrument", "distribution")

# First order is rough if a simulated variance differs by this share, plus this many times 1/√trials.
_ROUGH_SHARE = 0.05
_MONTE_CARLO_ALLOWANCE = 8


@dataclass(frozen=True)
class _Carried:
    """Transformed coordinates, and their derivatives."""

    position: Array
    slope: Array
    """By the given coordinates, (n or 1, d, d)."""
    sensitivity: Array
    """By the coefficients, (n, d, coefficients)."""

    def introduced_terms(self, mapping: FittedMapping) -> Array:
        """The terms of S·C·Sᵀ, whose sum over the last axis is the variance that the fit introduces."""
        return (self.sensitivity @ mapping.covariance) * self.sensitivity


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
    mapping = FittedMapping(fit, "transform")
    problem = mapping.problem
    start: Frame = "target" if inverse else "source"
    destination = problem.source if inverse else problem.target
    given = _in_frame(PointSet.of(points, "transform"), problem.frame(start), start)
    carried = _carry(mapping, given, inverse)
    notes = []
    if given.covariance is None:
        statement = "The points have no stated uncertainty, so the result holds only the transformation's."
        notes.append(warn(codes.POINTS_WITHOUT_UNCERTAINTY, statement))
    common = problem.uncertain(start)
    rows = _rows_of_common_points(common, given)
    unmatched = fit[f"{start}_only"].values if f"{start}_only" in fit.coords else np.array([], dtype=object)
    notes += _check_independence(common, given, rows, unmatched)
    if is_simulated(fit) and (rows >= 0).any():
        # A common point's error nearly cancels against the fit's, and Monte Carlo noise would survive that.
        first_order = FittedMapping(without_run(fit), "transform")
        notes += _check_first_order(first_order, mapping, carried, int(fit["trials"]))
        mapping = first_order
    result = replace(
        destination,
        names=given.names,
        position=carried.position,
        covariance=_covariance(mapping, start, given.stated, rows, carried),
        frame={key: value for key, value in destination.frame.items() if key not in _OF_MEASURING},
        effective_dof=_least_effective_dof(mapping, given, carried),
    )
    # That a frame had further points says nothing about these: often they are just those.
    return derived(result.dataset(), fit, points, notes=notes, superseded=[codes.UNMATCHED_POINTS])


def _in_frame(points: PointSet, common: PointSet, frame: Frame) -> PointSet:
    """The points with their axes in the order of the common points, if they are in the same frame."""
    if set(points.axes) != set(common.axes):
        raise ValueError(
            f"The points have the axes {listing(points.axes)}, but the {frame} frame has "
            f"{listing(common.axes)}. Match them with .sel(axis=[...]) or lsmc.relabel."
        )
    if points.units != common.units:
        raise ValueError(
            f"The points' units are {points.units}, but the {frame} frame's are {common.units}. "
            f"Convert them with .lsmc.to_units({common.units!r})."
        )
    both_have_crs = "crs" in points.frame and "crs" in common.frame
    if both_have_crs and not same_crs(points.frame["crs"], common.frame["crs"]):
        raise ValueError(f"The points' CRS is not the {frame} frame's. Convert them with lsmc.to_crs.")
    points.check_known("point set")
    return points.with_axes(common.axes)


def _carry(mapping: FittedMapping, given: PointSet, inverse: bool) -> _Carried:
    model = mapping.model
    frames = mapping.problem.frames
    with np.errstate(all="ignore"):
        if inverse:
            x = model.unmapped(mapping.coefficients, given.position - frames.target_centre)
            position = x + frames.source_centre
        else:
            x = given.position - frames.source_centre
            y, _ = model.mapped(mapping.coefficients, x)
            position = y + frames.target_centre
    has_no_value = ~np.isfinite(position).all(axis=1)
    if has_no_value.any():
        raise ValueError(
            f"The transformation has no value at point {listing(given.names[has_no_value])}. Leave it out."
        )
    _, slope = model.mapped(mapping.coefficients, x)
    sensitivity = model.sensitivity(mapping.coefficients, x)
    if inverse:
        # The implicit function theorem: dy = slope·dx + sensitivity·dB, solved for dx.
        slope = np.linalg.inv(slope)
        sensitivity = -slope @ sensitivity
    return _Carried(position, slope, sensitivity)


# Common points among the given ones


def _rows_of_common_points(common: PointSet, given: PointSet) -> Array:
    """Each common point's row among the given ones; −1 where its correlation is not allowed for."""
    no_rows = np.full(len(common.names), -1)
    common_blocks = common.stated.blocks()
    given_blocks = given.stated.blocks()
    if not common_blocks.any() or not given_blocks.any():
        return no_rows
    rows = given.find(common.names)
    same_position = (given.position[rows] == common.position).all(axis=1)
    same_entries = np.isclose(given_blocks[rows], common_blocks, rtol=1e-9, atol=1e-12 * common_blocks.max())
    is_same = (rows >= 0) & same_position & same_entries.all(axis=(1, 2))
    is_correlated = common.stated.correlated or given.stated.correlated
    if is_correlated and not (is_same.all() and _same_correlation(common.stated, given.stated.select(rows))):
        return no_rows
    factor_entries = np.count_nonzero(is_same) * given.position.size * len(given.axes)
    if factor_entries > MAX_COMMON_FACTOR:
        return no_rows
    return np.where(is_same, rows, -1)


def _same_correlation(common: Covariance, given: Covariance) -> bool:
    """Compares their products with one irregular vector, since the matrices may be too large to form."""
    count, dimension, _ = common.independent.shape
    probe = np.cos(np.arange(count * dimension)).reshape(count, dimension, 1)
    return np.allclose(given.times(probe), common.times(probe), rtol=1e-6, atol=1e-9 * common.blocks().max())


def _check_independence(common: PointSet, given: PointSet, rows: Array, unmatched: Array) -> list[Note]:
    """Name the given points that are correlated with the fit, but are taken as independent of it.

    `unmatched` labels the points that came with the common ones, and were not used in the fit.
    """
    is_uncertain = given.stated.blocks().any(axis=(1, 2))
    if common.stated.exact or not is_uncertain.any():
        return []
    is_ignored = (rows < 0) & common.stated.blocks().any(axis=(1, 2))
    ignored_positions = {position.tobytes() for position in common.position[is_ignored]}
    # The first coordinate narrows the search cheaply.
    may_be_common = np.isin(given.position[:, 0], common.position[:, 0])
    suspects = np.flatnonzero(may_be_common & is_uncertain)
    names = [given.names[row] for row in suspects if given.position[row].tobytes() in ignored_positions]
    if common.stated.correlated and (rows < 0).all():
        names += list(given.names[np.isin(given.names, unmatched)])
    if not names:
        return []
    note = warn(
        "taken_as_independent",
        f"Point {listing(names)} is a common point of the fit, or correlated with one, but is treated as "
        "independent of it, so its uncertainty is off.",
        remedy="To allow for it, transform all the common points with it, unchanged and under their labels, "
        "in a set of moderate size.",
    )
    return [note]


def _check_first_order(
    first_order: FittedMapping, simulated: FittedMapping, carried: _Carried, trials: int
) -> list[Note]:
    simulated_variance = carried.introduced_terms(simulated).sum(axis=(1, 2))
    first_order_variance = carried.introduced_terms(first_order).sum(axis=(1, 2))
    allowed = first_order_variance * (_ROUGH_SHARE + _MONTE_CARLO_ALLOWANCE / np.sqrt(trials))
    if not (np.abs(simulated_variance - first_order_variance) > allowed).any():
        return []
    note = warn(
        "rough_first_order",
        "With common points among them, the points are transformed to first order, which the trials show to "
        "be rough here.",
        remedy="Transform the others on their own.",
    )
    return [note]


# The uncertainty of the transformed points


def _split(covariance: Covariance, common_rows: Array) -> tuple[Array, Array]:
    """As independent blocks (n, d, d) and a factor (n, d, k), with the common points wholly in the factor."""
    n, d, _ = covariance.independent.shape
    if covariance.joint is not None:
        root = square_root(covariance.dense()).reshape(n, d, -1)
        return np.zeros((n, d, d)), np.ascontiguousarray(root)
    independent = covariance.independent.copy()
    factor = np.empty((n, d, 0)) if covariance.shared is None else covariance.shared
    if len(common_rows):
        # Each common point gets d columns of its own.
        columns = np.zeros((n, d, len(common_rows), d))
        columns[common_rows, :, np.arange(len(common_rows)), :] = square_root(independent[common_rows])
        factor = np.concatenate([factor, columns.reshape(n, d, -1)], axis=-1)
        independent[common_rows] = 0.0
    return independent, np.ascontiguousarray(factor)


def _covariance(
    mapping: FittedMapping, start: Frame, given: Covariance, rows: Array, carried: _Carried
) -> Covariance:
    """The covariance of slope·e + sensitivity·δ, where the fit's error δ depends on the e of `rows`.

    Without common points it is the sum of the measured and the introduced part of Ren et al. (2015).
    """
    is_given = rows >= 0
    common_rows = rows[is_given]
    independent, factor = _split(given, common_rows)
    shared = carried.slope @ factor
    unexplained = mapping.covariance
    if len(common_rows):
        # With e = factor·z for standard errors z, δ is explained·z plus a part that is independent of z.
        solution = mapping.problem.solution
        gain = solution.frame_gain(start)[is_given] * np.sqrt(solution.variance_scale)
        steps = np.tensordot(gain, factor[common_rows], axes=([0, 1], [0, 1]))
        explained = mapping.model.tangent(mapping.coefficients) @ steps
        shared = shared + carried.sensitivity @ explained
        unexplained = unexplained - explained @ explained.T
    shared = np.concatenate([shared, carried.sensitivity @ mapping.factor(unexplained)], axis=-1)
    carried_blocks = Covariance(independent).mapped(carried.slope).independent
    return Covariance(carried_blocks, shared if shared.size else None)


def _least_effective_dof(mapping: FittedMapping, given: PointSet, carried: _Carried) -> float:
    """Of any coordinate, by Welch–Satterthwaite with the fit and the point as the two contributions."""
    dof = np.array([mapping.dof, given.effective_dof])
    if np.isinf(dof).all():
        return np.inf
    introduced = carried.introduced_terms(mapping).sum(axis=-1)
    measured = diagonals(carried.slope @ given.stated.blocks() @ carried.slope.mT)
    return float(effective_dof(np.stack([introduced, measured]), dof).min())
