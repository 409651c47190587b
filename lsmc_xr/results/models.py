"""From a subject's trial model to the one that a run draws from, and from a run to its first order."""

import functools
from collections.abc import Mapping
from typing import Any

import xarray as xr

from ..core.arrays import Array, labels
from ..core.kinds import offered
from ..core.runs import DRAWS_VARIANCES
from ..core.variables import ESTIMATES
from ..montecarlo import simulate as engine
from ..montecarlo.durable import stored_run
from ..montecarlo.model import Output, TrialModel
from ..montecarlo.variances import with_drawn_variances
from ..pointsets.point_set import PointSet
from ..store.saving import run_location
from .offers import Estimates


def whole_model(model: TrialModel, run: Mapping[str, Any] | None) -> TrialModel:
    """With all that a new run draws; or with what the `run` of these settings drew."""
    if run is not None and not run.get(DRAWS_VARIANCES):
        return model
    return with_drawn_variances(model)


def _first_order_of(base: xr.Dataset, main: Output) -> tuple[Array, Array]:
    quantities = offered(base, Estimates)
    if quantities is not None and quantities.variable == "position":
        points = PointSet.stored(base)
        return points.position.ravel(), points.stated.dense()
    names = labels(main.coords["parameter"])
    of_all = base[["estimate", "covariance"]].reindex(parameter=names, parameter_2=names)
    return of_all["estimate"].values, ESTIMATES.read(of_all, "covariance")


def run_of(
    base: xr.Dataset,
    model: TrialModel,
    options: engine.RunOptions,
    finish: engine.Finish,
    like: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Simulate a subject's model. It draws what the run in the store drew, or the run `like` it."""
    if options.store is not None:
        like = stored_run(run_location(options.store, options.storage_options))
    first_order_of = functools.partial(_first_order_of, base)
    return engine.simulate(base, whole_model(model, like), options, finish, first_order_of)
