"""The inputs of a propagated model: described as JSON, and drawn from that description."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, floats, labels, square_root
from ..core.outgoing import kind_of
from ..core.schema import values_of
from ..core.selection import realigned
from ..core.variables import least_dof
from ..pointsets.covariance import check_matrix
from ..pointsets.point_set import PointSet
from ..random import distributions
from ..random.shapes import Shape
from ..results.point_trials import PointTrials

Description = dict[str, Any]


def _layout(name: str, values: list[Any]) -> tuple[Description, list[Array]]:
    """The common shape and labels of arguments, and the arguments broadcast to it."""
    if not any(isinstance(value, xr.DataArray) and value.ndim for value in values):
        arrays = np.broadcast_arrays(*[floats(f"Input {name!r}", value) for value in values])
        return {"shape": arrays[0].shape}, list(arrays)
    if any(np.ndim(value) and not isinstance(value, xr.DataArray) for value in values):
        raise ValueError(f"Input {name!r} mixes labelled and plain arrays. Make them all DataArrays.")
    labelled = xr.broadcast(*xr.align(*map(xr.DataArray, values), join="exact"))
    first = labelled[0]
    coords = {str(dim): _plain_labels(first[dim].values) for dim in first.dims}
    return {"shape": first.shape, "coords": coords}, [floats(f"Input {name!r}", v.values) for v in labelled]


def _plain_labels(values: Array) -> list[Any]:
    return values.tolist() if values.dtype.kind in "iuf" else labels(values).tolist()


def describe(key: Any, value: Any) -> Description:
    """What `propagate` was given for one input, or for a tuple of inputs that are drawn jointly."""
    names = list(key) if isinstance(key, tuple) else [key]
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"An input's name must be text, or a tuple of names; got {key!r}.")
    description = {"names": names, **_describe_value(", ".join(names), value)}
    if len(names) > 1 and list(description["shape"]) != [len(names)]:
        raise ValueError(f"The inputs {names} need one distribution of {len(names)} quantities.")
    return description


def _describe_value(name: str, value: Any) -> Description:
    if isinstance(value, xr.Dataset):
        return _describe_dataset(name, realigned(value))
    if distributions.is_frozen(value):
        arguments = distributions.arguments_of(value)
        layout, arrays = _layout(name, [0.0, *arguments.values()])
        kind = "scipy" if distributions.has_name(value) else "custom"
        listed = {key: array.tolist() for key, array in zip(arguments, arrays[1:], strict=True)}
        return {"kind": kind, "family": str(value.dist.name), "arguments": listed, **layout}
    if type(value).__name__ == "multivariate_normal_frozen":
        return _joint(value.mean, value.cov, np.inf)
    if type(value).__name__ == "multivariate_t_frozen":
        return _joint(value.loc, value.shape, value.df)
    if hasattr(value, "rvs") or hasattr(value, "sample") or isinstance(value, str | tuple | None):
        raise ValueError(
            f"Input {name!r} must be a number, a distribution such as lx.normal(1.0, 0.1) or a frozen "
            "scipy.stats one (of one variable, multivariate normal or t), a point set or a result; got "
            f"{value!r}."
        )
    layout, (constant,) = _layout(name, [value])
    if not np.isfinite(constant).all():
        raise ValueError(f"Input {name!r} holds NaN or infinity.")
    return {"kind": "constant", "value": value if isinstance(value, int) else constant.tolist(), **layout}


def _joint(mean: Array, matrix: Array, dof: float) -> Description:
    finite = float(dof) if np.isfinite(dof) else None
    return {
        "kind": "joint",
        "mean": mean.tolist(),
        "matrix": matrix.tolist(),
        "dof": finite,
        "shape": mean.shape,
    }


def _describe_dataset(name: str, ds: xr.Dataset) -> Description:
    if kind_of(ds) == "points":
        points = PointSet.stored(ds)
        coords = {"point": points.names.tolist(), "axis": list(points.axes)}
        return {
            "kind": "points",
            "points": points.variables().to_dict(),
            "shape": points.position.shape,
            "coords": coords,
        }
    if "estimate" not in ds or "covariance" not in ds:
        raise ValueError(
            f"Input {name!r} is a dataset, but neither a point set nor a result with a covariance."
        )
    dof = least_dof(ds)
    # The trials of a propagated result already hold its Student spread.
    dof = np.inf if "lsmc_inputs" in ds.attrs and "trials" in ds else dof
    joint = _joint(ds["estimate"].values, values_of(ds, "covariance", "parameter", "parameter_2"), dof)
    return {**joint, "coords": {"parameter": labels(ds["parameter"].values).tolist()}}


class Input:
    """One entry of `inputs`, flat.

    `estimate`, `uncertainty` and `dof` are the GUM's first-order view of it; `covariance` is set where its
    quantities are correlated.
    """

    def __init__(self, description: Description, custom: Any = None) -> None:
        self.names, self.shape = description["names"], tuple(description["shape"])
        self.coords: Mapping[str, Any] | None = description.get("coords")
        self.size, self.kind = prod(self.shape), description["kind"]
        self.dof = np.full(self.size, np.inf)
        self.frozen: Any = None
        self._number = description["value"] if self.kind == "constant" and not self.shape else None
        self._matrix: Array | None = None
        self._usual: tuple[str, Array, Array] | None = None
        if self.kind == "constant":
            self.estimate, self.uncertainty = (
                np.ravel(description["value"]).astype(float),
                np.zeros(self.size),
            )
        elif self.kind == "joint":
            self._from_joint(description)
        elif self.kind == "points":
            self._from_points(xr.Dataset.from_dict(description["points"]))
        else:
            self._from_scipy(description, custom)

    def _from_joint(self, description: Description) -> None:
        self.estimate, self._matrix = np.array(description["mean"]), np.array(description["matrix"])
        check_matrix(f"The covariance of input {', '.join(self.names)!r}", self._matrix)
        self.uncertainty, self._root = np.sqrt(np.diag(self._matrix)), square_root(self._matrix)
        self.dof[:] = description["dof"] or np.inf

    def _from_points(self, ds: xr.Dataset) -> None:
        self._trials, self._points = PointTrials(ds), PointSet.stored(ds)
        self.estimate = self._points.position.ravel()
        self.uncertainty = np.sqrt(np.abs(np.einsum("iaa->ia", self._points.stated.blocks()))).ravel()
        self.dof[:] = self._points.effective_dof

    def _from_scipy(self, description: Description, custom: Any) -> None:
        name = description["family"]
        family = distributions.family(name) if self.kind == "scipy" else getattr(custom, "dist", None)
        if family is None:
            raise ValueError(
                f"Input {self.names[0]!r} has a custom distribution, which a store cannot hold. Call "
                "lx.propagate again, with keep_draws=True to have its draws later."
            )
        arguments = {key: np.reshape(value, (-1, 1)) for key, value in description["arguments"].items()}
        self.frozen = family(**arguments)
        with np.errstate(all="ignore"):
            median, mean, sigma = (
                np.broadcast_to(np.ravel(figure()), self.size)
                for figure in (self.frozen.median, self.frozen.mean, self.frozen.std)
            )
        if np.isnan(median).any():
            raise ValueError(
                f"The arguments of input {self.names[0]!r} are not valid for a {name} distribution."
            )
        self.estimate, self.uncertainty = np.where(np.isfinite(mean), mean, median), sigma
        if self.kind == "scipy" and name in ("norm", "uniform"):
            location, scale = (
                np.full(self.size, np.ravel(arguments.get(*own)), float) for own in (("loc", 0), ("scale", 1))
            )
            self._usual = name, location, scale
        if self.kind == "scipy" and name == "t":
            self.uncertainty = np.broadcast_to(np.ravel(arguments.get("scale", 1.0)), self.size)
            self.dof[:] = arguments["df"].ravel()

    def covariance(self) -> Array | None:
        return self._points.stated.dense() if self.kind == "points" else self._matrix

    def fill(self, rng: np.random.Generator, out: Array) -> None:
        """Fill (size, trials)."""
        if self.kind == "constant":
            out[:] = self.estimate[:, None]
        elif self.kind in ("points", "joint"):
            out[:] = self._joint_draws(rng, out.shape[1])
        elif self._usual is None:
            out[:] = self.frozen.rvs(size=out.shape, random_state=rng)
        else:
            # The two commonest skip scipy's checks and copies, which cost as much as the draws.
            name, location, scale = self._usual
            if name == "norm":
                Shape("normal").fill(rng, out, scale)
            else:
                rng.random(out=out)
                out *= scale[:, None]
            out += location[:, None]

    def _joint_draws(self, rng: np.random.Generator, trials: int) -> Array:
        if self.kind == "points":
            errors = self._trials.draw(rng, trials).reshape(self.size, trials)
            if np.isinf(self.dof[0]):
                return errors
            errors -= self.estimate[:, None]
        else:
            errors = self._root @ rng.standard_normal((self.size, trials))
        if np.isfinite(self.dof[0]):
            errors *= np.sqrt(self.dof[0] / rng.chisquare(self.dof[0], trials))
        return self.estimate[:, None] + errors

    def arguments(self, values: Array, one_trial: bool, labelled: bool) -> dict[str, Any]:
        """The function's keyword arguments for values (size, trials): copies, with the trial axis first.

        Beside a `labelled` input, a scalar one is a DataArray too, so that the two broadcast.
        """
        if self._number is not None:
            return {self.names[0]: self._number}
        arrays: list[Any] = (
            list(values.copy()) if len(self.names) > 1 else [values.T.reshape(-1, *self.shape).copy()]
        )
        if one_trial and arrays[0].ndim == 1:
            return {name: array[0] for name, array in zip(self.names, arrays, strict=True)}
        if labelled and (arrays[0].ndim == 1 or self.coords):
            coords = self.coords if arrays[0].ndim > 1 else None
            arrays = [xr.DataArray(array, coords, ("trial", *(coords or ()))) for array in arrays]
        return {
            name: array[0] if one_trial else array for name, array in zip(self.names, arrays, strict=True)
        }


@dataclass(frozen=True)
class Group:
    """A line of the budget, and its rows among the flat inputs."""

    name: str
    rows: Array


def groups_of(inputs: list[Input]) -> list[Group]:
    """One group per uncertain input; a point set has one per point."""
    groups, start = [], 0
    for entry in inputs:
        names = entry.names
        if entry.kind == "points" and entry.coords is not None:
            points = entry.coords["point"]
            names = points if len(inputs) == 1 else [f"{entry.names[0]}[{point}]" for point in points]
        if entry.kind != "constant":
            rows = np.split(start + np.arange(entry.size), len(names))
            groups += [Group(*pair) for pair in zip(names, rows, strict=True)]
        start += entry.size
    return groups
