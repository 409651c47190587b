"""The budget of a run by the original sources of its errors, through all the steps before it."""

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import whole_number
from ..core.runs import check_simulated
from ..core.schema import Schema
from ..core.variables import LABELS, budget_variables
from ..montecarlo.isolation import isolated
from ..montecarlo.layout import layout_of
from ..montecarlo.missing_moments import lacks_variance
from ..montecarlo.replay import rows_of
from ..montecarlo.shares import affordable_trials, shares_of_rows
from .quantities import Quantities
from .simulation import replay_of


def shares_by_source(run: xr.Dataset, trials: int | None) -> xr.Dataset:
    """Sobol's total effects, along `input` for a propagated model and else along `influence`."""
    check_simulated(run)
    quantities = Quantities.of(run, verb="budget")
    replay = replay_of(run)
    sampler = replay.sampler()
    sources = {name: rows for name, rows in layout_of(sampler.model).sources.items() if len(rows)}
    if not sources:
        raise ValueError("The trials of this result do not name their sources. Leave by= out.")
    if trials is None:
        trials = affordable_trials(replay.trials, len(sources))
    output = sampler.outputs[0]
    selected = rows_of(output, quantities.estimate)
    mean = np.zeros(output.size)
    mean[selected] = np.nan_to_num(quantities.read("trial_mean").ravel())
    with isolated():
        is_lacking = lacks_variance(sampler.model)
    share, error = shares_of_rows(
        sampler, list(sources.values()), mean, whole_number("trials", trials, 2), is_lacking
    )
    names = labels(sources)
    dim = "input" if "input" in run.dims else "influence"

    def labelled(values: Array) -> xr.DataArray:
        return quantities.numbers_like(values[:, selected].T, **{dim: names}).transpose(dim, ...)

    share_of_selected = share[:, selected]
    dominant = np.where(share_of_selected.max(axis=0) > 0, names[share_of_selected.argmax(axis=0)], "")
    shares = xr.Dataset(
        {
            "share": labelled(share),
            "share_error": labelled(error),
            "dominant": quantities.numbers_like(dominant),
        }
    )
    return Schema(LABELS, budget_variables((dim,), tuple(map(str, quantities.estimate.dims)))).describe(
        shares
    )
