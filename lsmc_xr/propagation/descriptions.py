"""The inputs of a propagated model, described as JSON.

A store keeps the descriptions, and they enter the run's identity. So their keys and values are fixed.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, floats, labels
from ..core.kinds import is_a
from ..core.selection import realigned
from ..core.variables import ESTIMATES
from ..pointsets.point_set import PointSet
from ..random import distributions
from ..results.offers import dof_of_covariance
from .coordinates import Records, numpy_values, records_of, shared_coordinates

Description = dict[str, Any]
"""It has the input's `names`, `kind` and `shape`, its `coords` if it is labelled, and what its kind needs."""

Label = str | int | float


def describe(key: object, value: object) -> Description:
    """What `propagate` was given for one input, or for a tuple of inputs that are drawn jointly."""
    names = names_in(key)
    description = {"names": names, **_of_value(", ".join(names), value)}
    if len(names) > 1 and list(description["shape"]) != [len(names)]:
        raise ValueError(f"The inputs {names} need one distribution of {len(names)} quantities.")
    return description


def names_in(key: object) -> list[str]:
    names: list[Any] = list(key) if isinstance(key, tuple) else [key]
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"An input's name must be text, or a tuple of names; got {key!r}.")
    return names


def check_some_uncertain(kinds: Iterable[str]) -> None:
    if all(kind == "constant" for kind in kinds):
        raise ValueError(
            "Every input is a plain number. Give at least one a distribution, such as lx.normal."
        )


def arguments_in(value: object) -> dict[str, Any]:
    """The numbers or arrays that an input is made of. A dataset or a joint distribution has none."""
    if isinstance(value, xr.Dataset):
        return {}
    if distributions.is_frozen(value):
        return distributions.arguments_of(value)
    if hasattr(value, "rvs") or hasattr(value, "sample") or isinstance(value, str | tuple | None):
        return {}
    return {"value": value}


def size_of(key: object, value: object) -> int:
    """How many values an input has, found without reading any."""
    if isinstance(value, xr.Dataset):
        return max((value[name].size for name in ("position", "estimate") if name in value), default=1)
    sizes: dict[Hashable, int] = {}
    for argument in arguments_in(value).values():
        if isinstance(argument, xr.DataArray):
            sizes |= argument.sizes
            continue
        array = argument if hasattr(argument, "shape") else floats(f"Input {key!r}", argument)
        for axis, length in enumerate(reversed(array.shape)):
            sizes[axis] = max(length, sizes.get(axis, 1))
    return prod(sizes.values())


def coordinates_of(value: object) -> Records:
    """What the description of a labelled input loses of its coordinates."""
    labelled = [argument for argument in arguments_in(value).values() if isinstance(argument, xr.DataArray)]
    if not any(argument.ndim for argument in labelled):
        return {}
    return records_of(shared_coordinates(labelled).coords)


def plain_labels(coordinate: xr.DataArray) -> list[Label]:
    """Labels that JSON can hold: numbers as they are, and anything else as text."""
    values = numpy_values(coordinate)
    is_numeric = values.dtype.kind in "iuf"
    return values.tolist() if is_numeric else labels(values).tolist()


def _of_value(name: str, value: object) -> Description:
    if isinstance(value, xr.Dataset):
        return _of_dataset(name, realigned(value))
    if distributions.is_frozen(value):
        return _of_univariate(name, value)
    if hasattr(value, "rvs"):
        return _of_multivariate(name, value)
    if hasattr(value, "sample") or isinstance(value, str | tuple | None):
        raise _refusal(name, value)
    return _of_constant(name, value)


def _refusal(name: str, value: object) -> ValueError:
    return ValueError(
        f"Input {name!r} must be a number, a distribution such as lx.normal(1.0, 0.1) or a frozen "
        "scipy.stats one (of one variable, multivariate normal or t), a point set or a result; got "
        f"{value!r}."
    )


@dataclass(frozen=True)
class _Broadcast:
    """Arguments in their common shape. `layout` describes that shape and its labels."""

    arrays: list[Array]
    layout: Description

    @classmethod
    def of(cls, name: str, values: Sequence[Any]) -> "_Broadcast":
        subject = f"Input {name!r}"
        if not any(isinstance(value, xr.DataArray) and value.ndim > 0 for value in values):
            arrays = np.broadcast_arrays(*[floats(subject, value) for value in values])
            return cls(list(arrays), {"shape": arrays[0].shape})
        if any(np.ndim(value) > 0 and not isinstance(value, xr.DataArray) for value in values):
            raise ValueError(f"{subject} mixes labelled and plain arrays. Make them all DataArrays.")
        aligned = xr.align(*[xr.DataArray(value) for value in values], join="exact")
        labelled = xr.broadcast(*aligned)
        first = labelled[0]
        coords = {str(dim): plain_labels(first[dim]) for dim in first.dims}
        layout = {"shape": first.shape, "coords": coords}
        return cls([floats(subject, array) for array in labelled], layout)


def _check_not_nan(name: str, arrays: Sequence[Array]) -> None:
    if any(np.isnan(array).any() for array in arrays):
        raise ValueError(
            f"Input {name!r} holds NaN or infinity. Leave those values out, or pass elementwise=True, "
            "which takes NaN in an array as a mask."
        )


def _of_constant(name: str, value: object) -> Description:
    broadcast = _Broadcast.of(name, [value])
    constant = broadcast.arrays[0]
    _check_not_nan(name, [constant])
    if np.isinf(constant).any():
        raise ValueError(f"Input {name!r} holds NaN or infinity.")
    # A whole number stays one, since the function may count or index with it.
    plain = value if isinstance(value, int) else _recorded(constant)
    return {"kind": "constant", "value": plain, **broadcast.layout}


def _recorded(values: Array) -> Array | float:
    """An array stays one until the description is written as JSON, since listing it takes long."""
    return values if values.ndim else values.item()


def _of_univariate(name: str, frozen: distributions.Frozen) -> Description:
    arguments = distributions.arguments_of(frozen)
    # The leading number gives a shape to a distribution without arguments.
    broadcast = _Broadcast.of(name, [0.0, *arguments.values()])
    arrays = broadcast.arrays[1:]
    _check_not_nan(name, arrays)
    dof = distributions.dof_of(frozen)
    return {
        **({"dof": dof} if np.isfinite(dof) else {}),
        "kind": "scipy" if distributions.has_name(frozen) else "custom",
        "family": str(frozen.dist.name),
        "arguments": {key: _recorded(array) for key, array in zip(arguments, arrays, strict=True)},
        **broadcast.layout,
    }


def _of_multivariate(name: str, frozen: distributions.Frozen) -> Description:
    from scipy import stats

    # scipy does not export the classes of its frozen distributions, so a specimen of each gives them.
    if type(frozen) is type(stats.multivariate_normal()):
        return _joint(frozen.mean, frozen.cov, np.inf)
    if type(frozen) is type(stats.multivariate_t()):
        return _joint(frozen.loc, frozen.shape, frozen.df)
    raise _refusal(name, frozen)


def _joint(mean: Array, matrix: Array, dof: float) -> Description:
    """A multivariate t with this scale matrix, or a normal for infinite `dof`, which JSON cannot hold."""
    return {
        "kind": "joint",
        "mean": mean.tolist(),
        "matrix": matrix.tolist(),
        "dof": float(dof) if np.isfinite(dof) else None,
        "shape": mean.shape,
    }


def _of_dataset(name: str, ds: xr.Dataset) -> Description:
    if is_a(ds, "points"):
        return _of_points(PointSet.stored(ds))
    if "estimate" not in ds or "covariance" not in ds:
        raise ValueError(
            f"Input {name!r} is a dataset, but neither a point set nor a result with a covariance."
        )
    joint = _joint(ds["estimate"].values, ESTIMATES.read(ds, "covariance"), dof_of_covariance(ds))
    return {**joint, "coords": {"parameter": labels(ds["parameter"].values).tolist()}}


def _of_points(points: PointSet) -> Description:
    return {
        "kind": "points",
        "points": points.with_traces(None).variables().to_dict(),
        "shape": points.position.shape,
        "coords": {"point": points.names.tolist(), "axis": list(points.axes)},
    }
