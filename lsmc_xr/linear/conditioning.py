"""Conditioning a point set on measured lengths."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..adjustment.gauss_helmert import Adjusted, NotConvergedError
from ..adjustment.linear import LinearSystem
from ..adjustment.statistics import GlobalTest
from ..core.arrays import Array, correlation_of, deviations, labels, symmetrised
from ..core.errors import check_choice
from ..core.outgoing import as_texts, described, notes_of, warn
from ..core.schema import values_of
from ..core.selection import realigned
from ..montecarlo.shares import share_of
from ..pointsets.covariance import Covariance, check_joint_size
from ..pointsets.point_set import PointSet
from ..results.coverage import effective_dof
from ..results.points import carrying_points
from .lengths import Lengths
from .variables import GIVEN

METHODS = ("converged", "one_step", "joint")


def squared_target(value: Array, length: Array) -> Array:
    """What a length becomes when the squared condition |v|² = Θ² is linearised, as the paper does."""
    return (value**2 + length**2) / (2 * length)


class Conditioned:
    """The solution. A vector v moves by S·u·λ, for its covariance S and the direction u that it takes."""

    def __init__(self, lengths: Lengths, method: str) -> None:
        self.lengths, self.method, (q, d) = lengths, method, lengths.vectors.shape
        own = lengths.own_covariance if method == "joint" else Covariance.zero(q, 1)
        computed = np.linalg.norm(lengths.vectors, axis=1)
        slope, self.reach = (lengths.vectors / computed[:, None])[:, None], np.ones(q)
        self._check_independent((lengths.covariance.mapped(slope) + own).dense())
        if method == "one_step":
            misclosure, self.reach = (
                (squared_target(lengths.value, computed) - computed)[:, None],
                lengths.value / computed,
            )
            system = LinearSystem(np.empty((q, 1, 0)), lengths.covariance.mapped(slope))
        else:
            adjusted = self._adjusted(own)
            slope, misclosure, system = adjusted.slope, adjusted.misclosure, adjusted.system
        self.cross = np.einsum("nqa,qa->nq", lengths.cross.reshape(-1, q, d), slope[:, 0])
        self.gain = system.solve(self.cross.T[:, None])[1][:, 0].T
        self.correction = (self.gain @ misclosure).reshape(-1, d)
        self.spread = lengths.covariance.mapped(slope)
        """Of the lengths that the given coordinates imply."""
        tested = LinearSystem(
            system.design, self.spread + Covariance((self.reach * lengths.sigma)[:, None, None] ** 2)
        )
        self.test = GlobalTest(tested.chi_square(tested.solve(misclosure[..., None])[1]), q)

    def _check_independent(self, covariance: Array) -> None:
        sizes, vectors = np.linalg.eigh(correlation_of(covariance)[0])
        self.lengths.refuse(
            np.abs(vectors[:, sizes < 1e-9]).max(axis=1, initial=0) > 0.01,
            "repeats what other lengths or exact coordinates already fix, so they cannot all be met exactly. "
            "Give them a sigma and use method='joint', which adjusts the lengths too.",
        )

    def _adjusted(self, own: Covariance) -> Adjusted:
        try:
            return self.lengths.adjusted(own)
        except (NotConvergedError, np.linalg.LinAlgError):
            lengths = self.lengths
            miss = lengths.value - np.linalg.norm(lengths.vectors, axis=1)
            worst = np.abs(miss).argmax()
            raise ValueError(
                f"The conditions do not converge. The coordinates miss the length {lengths.names[worst]!r} "
                "most, by "
                f"{miss[worst]:.3g} {lengths.points.units}. Check the labels and that the lengths can form "
                "their triangles, or use method='joint'."
            ) from None

    def covariances(self) -> tuple[Array, Array]:
        """Type A, from the coordinates, and Type B, from the lengths."""
        removed, carried = self.gain @ self.cross.T, self.gain * self.reach * self.lengths.sigma
        type_a = (
            self.lengths.points.stated.dense()
            - removed
            - removed.T
            + self.gain @ self.spread.dense() @ self.gain.T
        )
        return symmetrised(type_a), carried @ carried.T


def condition(
    points: xr.Dataset, lengths: Any, *, sigma: Any = None, method: str = "converged"
) -> xr.Dataset:
    """Improve coordinates by lengths measured between them, such as GPS points by a tape.

    The lengths are a first stage that is never revised (Tuček and Marek 2006): the points move, by least
    squares, until they meet them. Points that are correlated with those move too. To chain stages, condition
    the result on further lengths.

    Parameters
    ----------
    lengths
        ``{("A", "B"): 12.45, ...}``, a list of (from, to, length), or a table with those columns. They are
        in the points' units and frame: horizontal for two axes, and reduced to the grid.
    sigma
        Their standard uncertainty, one or one for each, unless they have a column of that name.
    method
        "converged" meets the lengths exactly. "one_step" linearises their squares once, as the paper does.
        "joint" adjusts the lengths too, so they may repeat or over-determine each other.

    Returns
    -------
    A point set whose `joint_covariance` is the sum of `type_a_covariance` (from the coordinates) and
    `type_b_covariance` (from the lengths), with `correction`, each length's `misclosure` before and
    `residual` after, and the global test.

    Examples
    --------
    >>> from lsmc_xr import points
    >>> ends = points([[0, 0], [10.4, 0]], names=["A", "B"], sigma=0.5)
    >>> condition(ends, {("A", "B"): 10.0}, sigma=0.01).position.values[:, 0].round(3)
    array([ 0.2, 10.2])
    """
    check_choice("method", method, METHODS)
    given = PointSet.of(points, "condition")
    given.check_stated("condition")
    check_joint_size(given.position.size)
    own = Lengths.of(given, lengths, sigma)
    solution = Conditioned(own, method)
    result = _points(solution)
    residual = own.value - np.linalg.norm(own.differences(result["position"].values), axis=1)
    notes = [
        *notes_of(points),
        *own.cautions(),
        *as_texts(solution.test.choose_variance("apriori", True, given.units))[1],
    ]
    if method == "one_step" and (np.abs(residual) > own.sigma + 1e-9 * own.value).any():
        notes.append(
            warn(
                f"One step misses the lengths by up to {np.abs(residual).max():.2g} {given.units}. "
                "method='converged' meets them."
            )
        )
    length = {"units": given.units}
    result = result.assign(
        misclosure=("length", own.value - np.linalg.norm(own.vectors, axis=1), length),
        residual=("length", residual, length | {"long_name": "measured minus conditioned length"}),
    ).assign(solution.test.variables(True))
    result = xr.merge([result, _packed(own)], join="exact", compat="no_conflicts")
    return described(result).assign_attrs(lsmc_conditioned=method, notes="\n".join(notes))


def _points(solution: Conditioned) -> xr.Dataset:
    given, (type_a, type_b) = solution.lengths.points, solution.covariances()
    shape, units = given.position.shape, {"units": given.units}
    frame = {key: value for key, value in given.frame.items() if key not in ("instrument", "distribution")}
    covariance = Covariance(np.zeros((*shape, shape[1])), joint=type_a + type_b)
    parts = np.maximum([np.diag(type_a), np.diag(type_b)], 0.0)
    moved = replace(given, position=given.position + solution.correction, covariance=covariance, frame=frame)
    dims, square = ("point", "axis"), ("point", "axis", "point_2", "axis_2")
    result = moved.variables().assign(
        standard_uncertainty=(dims, deviations(type_a + type_b).reshape(shape), units),
        correction=(dims, solution.correction, units),
        share=(("influence", *dims), share_of(parts, parts.sum(axis=0)).reshape(2, *shape)),
        type_a_covariance=(square, type_a.reshape(shape * 2), {"units": f"{given.units}2"}),
        type_b_covariance=(square, type_b.reshape(shape * 2), {"units": f"{given.units}2"}),
    )
    if np.isfinite(given.effective_dof):
        result["effective_dof"] = (
            dims,
            effective_dof(parts, np.array([given.effective_dof, np.inf])).reshape(shape),
        )
    return result.assign_coords(influence=labels(["coordinates", "lengths"]))


def _packed(lengths: Lengths) -> xr.Dataset:
    """The inputs under names of their own, which selecting points of a result leaves whole."""
    own = lengths.points.variables()
    own = own.rename({name: f"{GIVEN}{name}" for name in {*own.variables, *own.dims}})
    start, end = lengths.points.names[lengths.ends]
    columns = {"from": start, "to": end, "length": lengths.value, "sigma": lengths.sigma}
    return own.assign({GIVEN + name: ("length", values) for name, values in columns.items()})


def is_conditioned(ds: xr.Dataset) -> bool:
    return "lsmc_conditioned" in ds.attrs and f"{GIVEN}length" in ds


def first_order_vector(ds: xr.Dataset, ends: PointSet, gradient: Array) -> xr.Dataset:
    """A vector's covariance, with the points and lengths that its trials need."""
    given = {name: variable for name, variable in ds.variables.items() if str(name).startswith(GIVEN)}
    vector = carrying_points(ds, ends, gradient).assign(given)
    return vector.assign_attrs(lsmc_conditioned=ds.attrs["lsmc_conditioned"])


def lengths_of(ds: xr.Dataset) -> Lengths:
    """The points and lengths that a result was made from."""
    columns = {name: values_of(ds, GIVEN + name, "length") for name in ("from", "to", "length", "sigma")}
    own = ds[[name for name in ds if str(name).startswith(GIVEN) and "length" not in ds[name].dims]]
    own = own.reset_coords(drop=True)
    own = own.rename({name: str(name).removeprefix(GIVEN) for name in {*own.variables, *own.dims}})
    return Lengths.of(PointSet.stored(own), columns, None)


def solution_of(ds: xr.Dataset, verb: str) -> Conditioned:
    """Solve a result's conditions again, and make sure that it still is that result."""
    solution = Conditioned(lengths_of(ds), ds.attrs["lsmc_conditioned"])
    if "position" in ds:
        given, own = solution.lengths.points, realigned(ds)["position"].transpose("point", "axis")
        solved = replace(given, position=given.position + solution.correction, covariance=None).variables()[
            "position"
        ]
        if not np.allclose(
            solved.reindex_like(own), own, rtol=1e-14, atol=1e-7 * solution.lengths.value.max()
        ):
            raise ValueError(
                f"{verb} needs the result as it was conditioned, but its coordinates, labels or lengths were "
                "changed. Call lsmc.condition again."
            )
    return solution
