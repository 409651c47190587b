"""A user's function as a trial model."""

import itertools
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import listing
from ..core.settings import digest
from ..montecarlo.isolation import serial_numba
from ..montecarlo.model import Block, Output
from .correlation import Copula
from .inputs import Description, Input

_PROBE_TRIALS = 13
_CALL_COST = 2048

_REMEDY = (
    "It gets every input as an array with the trials along the first axis, and must treat them one by one "
    "(numpy.sqrt for math.sqrt, numpy.where for if, sums over other axes only). Or pass vectorized=False to "
    "have it called once per trial."
)


def _as_arrays(returned: Any) -> dict[str, Any]:
    named = returned if isinstance(returned, Mapping) else {"value": returned}
    arrays = {}
    for name, value in named.items():
        if isinstance(value, xr.DataArray):
            value = value.transpose("trial", ..., missing_dims="ignore")
        array = value if isinstance(value, xr.DataArray) else np.asanyarray(value)
        if array.dtype.kind not in "biuf":
            raise ValueError(
                f"The function's output {name!r} must be real numbers; got {array.dtype}. Return a dict of "
                "arrays, with a complex quantity as two outputs."
            )
        arrays[str(name)] = np.ma.filled(array.astype(float), np.nan) if np.ma.isMA(array) else array
    if not arrays:
        raise ValueError("The function returned no outputs.")
    return arrays


def parameter_names(layout: Mapping[str, Mapping[str, list[Any]]]) -> Array:
    """A flat name for every value of every output, such as "d[A,x]"."""
    return labels(
        f"{name}[{','.join(map(str, at))}]" if at else name
        for name, dims in layout.items()
        for at in itertools.product(*dims.values())
    )


class FunctionTrials:
    """Draws the described inputs and passes them through the function.

    `layout` maps each output to the labels of its dimensions. It is found by calling the function, which
    also shows whether the function is vectorised.
    """

    def __init__(
        self, function: Callable[..., Any], settings: Description, custom: Mapping[str, Any]
    ) -> None:
        self._function, self._vectorized = function, settings["vectorized"]
        self._positional = settings["positional"]
        self.inputs = [Input(entry, custom.get(entry["names"][0])) for entry in settings["inputs"]]
        self._ends = np.cumsum([entry.size for entry in self.inputs])
        self.width = int(self._ends[-1])
        scalars = {entry.names[0]: entry.frozen for entry in self.inputs if entry.frozen and not entry.shape}
        self.copula = Copula(settings["correlation"], scalars) if settings["correlation"] else None
        self.identity = digest(settings["inputs"], settings["correlation"])
        self.layout = self._probe()
        names = parameter_names(self.layout)
        if len(set(names)) != len(names):
            raise ValueError("The function's outputs have repeated labels. Make the labels unique.")
        self.outputs = (Output("estimate", {"parameter": names}), *self._input_outputs())
        self.cost = max(self.width, len(names), 1 if self._vectorized else _CALL_COST)

    def _input_outputs(self) -> list[Output]:
        outputs = []
        for entry in self.inputs:
            for name in entry.names:
                shape = entry.shape if len(entry.names) == 1 else ()
                coords = entry.coords or {str(i): range(n) for i, n in enumerate(shape)}
                named = {f"{name}_{dim}": np.array(at) for dim, at in coords.items()} if shape else {}
                outputs.append(Output(f"input_{name}", named, f"input_{name}_", "input"))
        return outputs

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        joint = self.copula.draw(rng, trials) if self.copula else {}
        draws = np.empty((self.width, trials))
        for entry, end in zip(self.inputs, self._ends, strict=True):
            if entry.names[0] in joint:
                draws[end - entry.size : end] = joint[entry.names[0]]
            else:
                entry.fill(rng, draws[end - entry.size : end])
        return draws

    def values(self, draws: Array) -> Array:
        """The function's outputs, (parameters, trials)."""
        trials, returned = draws.shape[1], self._call(draws)
        if set(returned) != set(self.layout):
            raise ValueError(
                f"The function returned {listing(returned)} after returning {listing(self.layout)}."
            )
        columns = []
        for name, dims in self.layout.items():
            shape, values = (trials, *map(len, dims.values())), np.asarray(returned[name], dtype=float)
            if values.shape not in (shape, ()):
                raise ValueError(
                    f"The function's output {name!r} has shape {values.shape}, not {shape}. {_REMEDY}"
                )
            columns.append(np.broadcast_to(values, shape).reshape(trials, -1).T)
        return np.vstack(columns)

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        estimate = self.values(draws)
        estimate[:, ~np.isfinite(estimate).all(axis=0)] = np.nan
        if set(names) == {"estimate"}:
            return {"estimate": estimate}
        parts = np.split(draws, np.cumsum([output.size for output in self.outputs[1:]])[:-1])
        return {
            "estimate": estimate,
            **{out.name: part for out, part in zip(self.outputs[1:], parts, strict=True)},
        }

    def _once(self, draws: Array, one_trial: bool) -> dict[str, Any]:
        arguments: dict[str, Any] = {}
        labelled = any(entry.coords for entry in self.inputs)
        for entry, end in zip(self.inputs, self._ends, strict=True):
            arguments |= entry.arguments(draws[end - entry.size : end], one_trial, labelled)
        return _as_arrays(
            self._function(*arguments.values()) if self._positional else self._function(**arguments)
        )

    def _call(self, draws: Array) -> dict[str, Any]:
        with serial_numba():
            if self._vectorized:
                return self._once(draws, one_trial=False)
            each = [self._once(draws[:, i : i + 1], one_trial=True) for i in range(draws.shape[1])]
        stacked: dict[str, Any] = {}
        for name, first in each[0].items():
            stacked[name] = np.array([returned[name] for returned in each], dtype=float)
            if isinstance(first, xr.DataArray):
                stacked[name] = xr.DataArray(stacked[name], first.coords, ("trial", *first.dims))
        return stacked

    def _probe(self) -> dict[str, dict[str, list[Any]]]:
        draws = self.draw(np.random.default_rng(0), _PROBE_TRIALS)
        try:
            whole = self._call(draws)
        except Exception as error:
            if not self._vectorized or not self._works_on_one(draws):
                raise
            raise ValueError(f"The function is not vectorised ({error}). {_REMEDY}") from error
        for trials in ([7, 5, 3, 1, 0, 11, 12], [2, 9], [4, 6]) if self._vectorized else ([1, 0],):
            part = self._call(draws[:, trials])
            for name, values in whole.items():
                _check_trialwise(name, np.asarray(values, float), np.asarray(part.get(name), float), trials)
        return {name: _dimensions(name, values) for name, values in whole.items()}

    def _works_on_one(self, draws: Array) -> bool:
        for trial in range(draws.shape[1]):
            try:
                self._once(draws[:, trial : trial + 1], one_trial=True)
            except Exception:
                continue
            return True
        return False


def _check_trialwise(name: str, whole: Array, part: Array, trials: list[int]) -> None:
    """A trial's result must not depend on the other trials in the call."""
    if whole.ndim and (whole.shape[0] != _PROBE_TRIALS or part.shape != (len(trials), *whole.shape[1:])):
        raise ValueError(
            f"The function is not vectorised: for {_PROBE_TRIALS} trials its output {name!r} has the shape "
            f"{whole.shape}. {_REMEDY}"
        )
    known = np.where(np.isfinite(whole), whole, np.nan)
    spread = np.nan_to_num(np.fmax.reduce(known) - np.fmin.reduce(known)) if whole.ndim else 0.0
    expected = whole[trials] if whole.ndim else whole
    if not np.isclose(part, expected, rtol=1e-13, atol=1e-4 * spread, equal_nan=True).all():
        raise ValueError(
            f"The function is not vectorised: its output {name!r} mixes trials, or uses random numbers of "
            f"its own (make those inputs). {_REMEDY}"
        )


def _dimensions(name: str, values: Any) -> dict[str, list[Any]]:
    if not isinstance(values, xr.DataArray):
        return {f"{name}_{i}": list(range(n)) for i, n in enumerate(values.shape[1:])}
    along = {str(dim): values[dim].values for dim in values.dims[1:]}
    return {dim: (at if at.dtype.kind in "iuf" else labels(at)).tolist() for dim, at in along.items()}
