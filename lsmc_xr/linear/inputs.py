"""The user's arrays and tables for a linear model, checked and matched by label."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.alignment import aligned, is_numbering, keys_along
from ..core.arrays import Array, floats, labels, symmetrised
from ..core.errors import listing
from ..core.outgoing import kind_of
from ..core.schema import values_of
from ..core.selection import realigned
from ..core.variables import least_dof
from ..pointsets.covariance import Covariance, check_joint_size, check_matrix, faults
from ..pointsets.point_set import PointSet

MAX_DESIGN_COVARIANCE = 10**8


@dataclass(frozen=True)
class Dimension:
    """`keys` are those that labelled inputs are matched to."""

    name: str
    labels: Array
    keys: Array | None

    @classmethod
    def of(cls, name: str, size: int, *candidates: Any) -> "Dimension":
        """Its labels are the first candidate's that are more than row numbers, or else "1", "2", ..."""
        given = [labels(own) for own in candidates if own is not None]
        keys = next((own for own in given if not is_numbering(own)), given[0] if given else None)
        names = labels(range(1, size + 1)) if keys is None else keys
        if len(names) != size:
            raise ValueError(f"There are {size} {name}s, but {len(names)} labels for them.")
        if not (index := pd.Index(names, dtype=object)).is_unique:
            raise ValueError(f"Duplicate {name} label {listing(index[index.duplicated()].unique())}.")
        return cls(name, names, keys)


def matched(name: str, given: Any, *dims: Dimension, spread: bool = False) -> Array:
    """Finite values along these dimensions, in the order of their labels. `spread` lets them broadcast."""
    values, shape = floats(name, given), tuple(len(dim.labels) for dim in dims)
    values = aligned(name, values, given, *(dim.keys for dim in dims[max(len(dims) - values.ndim, 0) :]))
    if spread and values.ndim == 1 and len(shape) == 2 and shape[0] == shape[1] > 1:
        raise ValueError(f"{name} is ambiguous. Give it the shape (1, {shape[1]}) or ({shape[0]}, 1).")
    fits = (
        spread
        and values.ndim <= len(shape)
        and all(a in (1, b) for a, b in zip(values.shape[::-1], shape[::-1], strict=False))
    )
    if values.shape != shape and not fits:
        raise ValueError(
            f"{name} has the shape {values.shape}, but needs {shape}: "
            f"{' by '.join(dim.name for dim in dims)}."
        )
    values = np.broadcast_to(values, shape).copy()
    if (bad := np.argwhere(~np.isfinite(values))).size:
        raise ValueError(
            f"{name} is NaN or infinite at the {dims[0].name} "
            f"{listing(dict.fromkeys(dims[0].labels[bad[:, 0]]))}. "
            "Correct it, or leave that out."
        )
    return values


def covariance_of(
    prefix: str, sigma: Any, covariance: Any, rows: Dimension, *columns: Dimension
) -> Covariance | None:
    """Of the observations, or with `columns` of the design's entries."""
    n, d = len(rows.labels), len(columns[0].labels) if columns else 1
    if n * d * d > MAX_DESIGN_COVARIANCE and (sigma is not None or covariance is not None):
        raise ValueError(
            f"Errors in a design of {n} by {d} are past the limit of {MAX_DESIGN_COVARIANCE:.0e} for n·p². "
            "Split it."
        )
    if sigma is not None and covariance is not None:
        raise ValueError(f"Give {prefix}sigma or {prefix}covariance, not both.")
    if sigma is not None:
        values = matched(f"{prefix}sigma", sigma, rows, *columns, spread=True).reshape(n, d)
        if (bad := (values < 0).any(axis=1)).any():
            raise ValueError(f"{prefix}sigma is negative at the observation {listing(rows.labels[bad])}.")
        return Covariance(values[:, :, None] ** 2 * np.eye(d))
    if covariance is None:
        return None
    name = f"{prefix}covariance"
    if columns and np.shape(covariance) != (n * d, n * d):
        blocks = matched(name, covariance, rows, *columns * 2, spread=True)
        if (found := faults(blocks))[0].any():
            raise ValueError(f"{name} {found[1]} at the observation {listing(rows.labels[found[0]])}.")
        return Covariance(blocks)
    check_joint_size(n * d)
    entries = Dimension.of("entry", n * d) if columns else rows
    check_matrix(name, joint := matched(name, covariance, entries, entries))
    return Covariance.from_joint(symmetrised(joint), d)


def first_stage_of(given: Any) -> tuple[Dimension, Array, Array, float]:
    """Its labels, estimate, covariance and degrees of freedom."""
    if isinstance(given, xr.Dataset) and kind_of(given) == "points":
        points = PointSet.of(given, "first_stage=")
        points.check_known("first stage")
        names = [f"{name} {axis}" for name in points.names for axis in points.axes]
        covariance = points.check_stated("first_stage=").dense()
        return (
            Dimension.of("first-stage parameter", len(names), names),
            points.position.ravel(),
            covariance,
            points.effective_dof,
        )
    dof = np.inf
    if isinstance(given, xr.Dataset) and "estimate" in given:
        given = realigned(given)
        dof = least_dof(given)
        given = given["estimate"], values_of(given, "covariance", "parameter", "parameter_2")
    if not isinstance(given, tuple) or len(given) != 2 or np.ndim(given[0]) != 1:
        raise ValueError(
            "first_stage must be a result, a point set, or a pair (estimate, covariance) of arrays."
        )
    dim = Dimension.of("first-stage parameter", len(given[0]), keys_along(given[0], 0))
    covariance = matched("The first stage's covariance", given[1], dim, dim)
    check_matrix("The first stage's covariance", covariance)
    return dim, matched("The first stage's estimate", given[0], dim), covariance, dof
