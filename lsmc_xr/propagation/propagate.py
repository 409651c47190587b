"""Propagating distributions through any function (JCGM 101 and 102)."""

import functools
import inspect
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import deviations, labels
from ..core.errors import listing
from ..core.kinds import require
from ..core.outgoing import described, warn
from ..core.schema import both_copies
from ..core.selection import realigned
from ..core.settings import settings_of
from ..montecarlo.isolation import isolated
from ..montecarlo.model import Sampler
from ..montecarlo.shares import affordable_trials, share_of, simulated_shares
from ..montecarlo.simulate import Options, simulate
from ..montecarlo.tally import summarised
from .correlation import pairs_of
from .function_trials import FunctionTrials, parameter_names
from .inputs import describe, groups_of
from .linearise import FirstOrder


class _Live:
    """What a result remembers in memory alone. Copies share it, and a pickle drops it."""

    def __init__(
        self, function: Callable[..., Any] | None = None, custom: Mapping[str, Any] | None = None
    ) -> None:
        self.function, self.custom = function, custom or {}

    def __deepcopy__(self, memo: Any) -> "_Live":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _Live, ()


def with_function(ds: xr.Dataset, function: Callable[..., Any]) -> xr.Dataset:
    require(ds, "function=", "propagation")
    ds = ds.copy()
    ds.encoding["lsmc_live"] = _Live(function)
    return ds


def trial_model(ds: xr.Dataset, residuals: bool | None) -> FunctionTrials:
    live = ds.encoding.get("lsmc_live", _Live())
    if live.function is None:
        raise ValueError(
            "This needs the run's function, which a store never holds. Hand it in with "
            "lx.open(store, function=...), or run with keep_draws=True."
        )
    return FunctionTrials(live.function, settings_of(ds, "lsmc_inputs"), live.custom)


def propagate(
    function: Callable[..., Any],
    inputs: Mapping[Any, Any],
    *,
    correlation: Any = None,
    vectorized: bool = True,
    units: Mapping[str, str] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Propagate distributions through a function by Monte Carlo, with first order beside it.

    Parameters
    ----------
    function
        Takes the inputs as keyword arrays, trials along the first axis, and returns a dict of such arrays.
        A labelled input comes as a DataArray with the dimension `trial`, and so do the scalar ones beside it.
        Outputs may be DataArrays too. A plain number is passed as it is.
    inputs
        Names with their distributions: from `lx.normal`, `lx.rectangular`, `lx.type_a` and their kin, any
        frozen scipy.stats distribution, a plain number, a point set, or a result (taken as jointly normal,
        or Student with its `effective_dof`). A tuple of names takes a multivariate normal or t.
    correlation
        Pearson coefficients of scalar inputs: ``{("a", "b"): 0.9}``, or a matrix in the order of `inputs`.
        Each input keeps its own distribution (a Gaussian copula).
    vectorized
        False calls the function once per trial, with scalars.
    units
        The outputs' units by name, for the report.
    **options
        Those of `lsmc.simulate`: `trials`, `seed`, `store` and the rest.

    Returns
    -------
    A result whose `estimate` is the trial mean. An array output becomes parameters such as "d[A]";
    ``lsmc.output("d")`` gives it its dimensions back.

    Examples
    --------
    >>> from lsmc_xr import normal, rectangular
    >>> inputs = {"a": normal(2, 0.01), "b": rectangular(3, 0.02)}
    >>> run = propagate(lambda a, b: {"area": a * b}, inputs, seed=1)
    >>> round(run.standard_uncertainty.item(), 3)
    0.038
    """
    return _propagate(function, inputs, correlation, vectorized, units, Options(**options), positional=False)


def propagate_points(
    ds: xr.Dataset,
    function: Callable[..., Any],
    *,
    vectorized: bool = True,
    units: Mapping[str, str] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Propagate a point set's errors through a function, as `lx.propagate` does for distributions.

    The function takes one argument, the DataArray ``position(trial, point, axis)``. Correlation between
    points, the error shape and an instrument are all honoured, and the budget is by point.
    """
    require(ds, "propagate", "points")
    return _propagate(
        function, {"position": ds}, None, vectorized, units, Options(**options), positional=True
    )


def _propagate(
    function: Callable[..., Any],
    inputs: Mapping[Any, Any],
    correlation: Any,
    vectorized: bool,
    units: Mapping[str, str] | None,
    options: Options,
    positional: bool,
) -> xr.Dataset:
    if not callable(function) or not isinstance(inputs, Mapping) or not inputs:
        raise ValueError(
            "propagate needs a function, then a mapping from its argument names to distributions."
        )
    entries = [describe(key, value) for key, value in inputs.items()]
    names = [name for entry in entries for name in entry["names"]]
    if len(set(names)) != len(names):
        raise ValueError(f"An input is named twice among {listing(names)}.")
    if not positional:
        _check_arguments(function, names)
    if all(entry["kind"] == "constant" for entry in entries):
        raise ValueError(
            "Every input is a plain number. Give at least one a distribution, such as lx.normal."
        )
    settings = {"inputs": entries, "correlation": pairs_of(correlation, names)}
    text = json.dumps({**settings, "vectorized": bool(vectorized), "positional": positional})
    live = _Live(
        function, {entry["names"][0]: value for entry, value in zip(entries, inputs.values(), strict=True)}
    )
    with isolated():
        model = FunctionTrials(function, json.loads(text), live.custom)
        summarised(model.outputs)
        first = FirstOrder.of(model)
    base = _first_order_result(model, first, units or {}).assign_attrs(lsmc_inputs=text)
    base.encoding["lsmc_live"] = live
    return simulate(base, model, options, functools.partial(with_shares, base))


def _check_arguments(function: Callable[..., Any], names: list[str]) -> None:
    try:
        inspect.signature(function).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise ValueError(
            f"The function's arguments must be named like the inputs {listing(names)}: {error}."
        ) from None
    except ValueError:  # It is compiled, and does not say.
        pass


def _first_order_result(model: FunctionTrials, first: FirstOrder, units: Mapping[str, str]) -> xr.Dataset:
    if unknown := set(units) - set(model.layout):
        raise ValueError(
            f"units names {listing(sorted(unknown))}, but the outputs are {listing(model.layout)}."
        )
    names, groups = model.outputs[0].coords["parameter"], groups_of(model.inputs)
    sizes = [int(np.prod([len(at) for at in dims.values()])) for dims in model.layout.values()]
    contributions = np.array([first.contributions[group.rows].sum(axis=0) for group in groups])
    uncertainty, notes = deviations(first.covariance), ""
    if first.reason is not None:
        notes = warn(
            f"First order is unavailable for {listing(names[np.isnan(uncertainty)])}: {first.reason}."
        )
    data = {
        "estimate": ("parameter", first.estimate),
        "standard_uncertainty": ("parameter", uncertainty),
        "covariance": (("parameter", "parameter_2"), first.covariance),
        "effective_dof": ("parameter", first.dof),
        "share": (("input", "parameter"), share_of(contributions, uncertainty**2)),
    }
    coords = {
        **both_copies(parameter=names),
        "parameter_units": (
            "parameter",
            labels(np.repeat([units.get(name, "") for name in model.layout], sizes)),
        ),
        "input": labels(group.name for group in groups),
    }
    attrs = {"lsmc_kind": "propagation", "lsmc_outputs": json.dumps(model.layout), "notes": notes}
    return described(xr.Dataset(data, coords, attrs))


def with_shares(base: xr.Dataset, summary: xr.Dataset, sampler: Sampler) -> xr.Dataset:
    """The estimate of a propagated model is the mean of its trials, and its budget comes from trials too."""
    model = sampler.model
    assert isinstance(model, FunctionTrials)
    rows = [group.rows for group in groups_of(model.inputs)]
    trials = affordable_trials(int(summary["trials"]), len(rows))
    share, error = simulated_shares(sampler, rows, summary["trial_mean"].values, trials)
    dims = ("input", "parameter")
    return summary.assign(
        estimate=summary["trial_mean"].copy(), share=(dims, share), share_error=(dims, error)
    )


def budget(ds: xr.Dataset, by: str | None, trials: int | None) -> xr.Dataset:
    if by not in (None, "input") or trials is not None:
        raise ValueError(
            "A propagated model's budget is by input, and was made with the run. Leave the options out."
        )
    return ds[[name for name in ("share", "share_error", "first_order_share") if name in ds]].drop_attrs(
        deep=False
    )


def output(ds: xr.Dataset, name: str) -> xr.Dataset:
    """One output of a propagated function, along its own dimensions.

    It holds `estimate`, `standard_uncertainty` and the other figures per value. The coordinate `parameter`
    selects the same layout from any answer: ``run.lsmc.interval().sel(parameter=out.parameter)``.
    """
    require(ds, "output", "propagation")
    layout = settings_of(ds, "lsmc_outputs")
    if name not in layout:
        raise ValueError(f"There is no output {name!r}. The function returned {listing(layout)}.")
    ds, dims = realigned(ds), layout[name]
    flat = parameter_names({name: dims})
    chosen = xr.DataArray(flat.reshape([len(at) for at in dims.values()]), dims, list(dims))
    return (
        ds[[key for key in ds.data_vars if ds[key].dims == ("parameter",)]]
        .sel(parameter=chosen)
        .drop_attrs(deep=False)
    )
