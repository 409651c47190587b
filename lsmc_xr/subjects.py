"""The verbs that several kinds of dataset share, sent to the subject each kind belongs to."""

import functools
import os
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from .data import store as stores
from .data.location import Location
from .data.variables import is_simulated, kind_of, realigned, require, without_run
from .montecarlo import propagate
from .montecarlo import simulate as engine
from .montecarlo.isolation import isolated
from .montecarlo.model import TrialModel
from .montecarlo.point_trials import PointTrials
from .montecarlo.replay import Replay
from .series import studies, trajectory_results
from .transformation import budget as transformation_budget
from .transformation import trials as transformation_trials

RESULTS = ("points", "transformation", "propagation", "estimates", "trajectory", "noise")

_TRIAL_MODELS: dict[str, Callable[[xr.Dataset], TrialModel]] = {
    "points": lambda run: PointTrials(run.encoding.get("lsmc_points", run)),
    "transformation": transformation_trials.TransformationTrials,
    "propagation": propagate.trial_model,
    "noise": studies.trial_model,
    "trajectory": trajectory_results.TrajectoryTrials,
}
_SIMULATIONS = {
    "propagation": propagate.simulate_again,
    "noise": studies.simulate,
    "trajectory": trajectory_results.simulate,
}


def _trial_model(ds: xr.Dataset) -> TrialModel:
    return _TRIAL_MODELS[require(ds, "Making trials", *_TRIAL_MODELS)](ds)


def replay_of(ds: xr.Dataset) -> Replay:
    return Replay(ds, functools.partial(_trial_model, ds))


def simulate(
    ds: xr.Dataset,
    trials: int | str | None = None,
    *,
    seed: int | None = None,
    chunks: int | None = None,
    store: str | os.PathLike[str] | None = None,
    keep_draws: bool = False,
    progress: bool | None = None,
    residuals: bool | None = None,
    digits: int = 2,
    max_trials: int = 100_000_000,
    max_failed: float = 0.01,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Repeat the fit on perturbed inputs, and summarise the trials.

    Every trial draws all inputs from their stated distributions, with the variance the fit used, and is
    solved to its own least-squares solution. It runs on the active Dask client, or else on threads. One
    seed gives the same bits whatever the chunks, scheduler and number of workers.

    A noise model gives simulated series, with their mean and sigma. A trajectory gives a parametric
    bootstrap that fits the noise again in each trial. Both take one station, and the former one axis.

    Parameters
    ----------
    trials
        Their number, by default 1 000 000 (500 for a trajectory); or "auto" to stop once mean, standard
        uncertainty and 95 % interval are stable to `digits` significant digits of the standard uncertainty
        (JCGM 101, 7.9), or at `max_trials`.
    seed
        Left out, it is that of the run in `store`, or a fresh one. The attribute `seed` records it.
    chunks
        Trials per task, rounded to a power of two. By default a task takes about a second.
    store
        A path or fsspec URL for checkpoints and the result. Calling again with the same store resumes the
        run or extends it to more trials; a store of other inputs is refused.
    keep_draws
        Have the workers write every trial to the store.
    progress
        Show a bar. By default it appears in terminals and notebooks, for runs of over a second.
    residuals
        Summarise the residuals too. By default that is done for up to 60 of them.
    max_failed
        The share of failed trials beyond which the run is an error. Fewer are left out, with a warning.
    storage_options
        For fsspec, such as credentials.

    Returns
    -------
    The result with `standard_uncertainty` and `covariance` from the trials, a fit's former ones as
    `first_order_uncertainty` and `first_order_covariance`, and `trial_mean`, `trials`, `failed_trials`.
    Variables ending in ``_error`` are Monte Carlo errors. `estimate` stays that of the fit.
    """
    kind = require(ds, "simulate", *_TRIAL_MODELS)
    if trials is None:
        trials = trajectory_results.USUAL_TRIALS if kind == "trajectory" else engine.Options.trials
    options = engine.Options(
        trials, seed, chunks, store, keep_draws, progress, digits, max_trials, max_failed, storage_options
    )
    if kind == "transformation":
        return transformation_trials.simulate(ds, options, residuals)
    if residuals:
        raise ValueError("residuals=True belongs to transformations.")
    if kind in _SIMULATIONS:
        return _SIMULATIONS[kind](ds, options)
    base = realigned(without_run(ds))
    with isolated():
        model = PointTrials(base)
    return _remembering(engine.simulate(base, model, options))


def _remembering(ds: xr.Dataset) -> xr.Dataset:
    """A simulated point set keeps its inputs at hand, so that a selection of it can still give its trials."""
    if kind_of(ds) == "points" and is_simulated(ds):
        ds.encoding["lsmc_points"] = without_run(ds)
    return ds


def first_order(ds: xr.Dataset) -> xr.Dataset:
    """The first-order result that stands beside a simulated one, as a result of its own."""
    require(ds, "first_order", *RESULTS)
    return without_run(ds).copy()


def budget(ds: xr.Dataset, *, by: str | None = None, trials: int | None = None) -> xr.Dataset:
    """Each input's `share` of each parameter's variance.

    A transformation's budget is by "frame" (the default) or by "point" within each frame, to first order.
    A propagated model's is by input, from the trials, with `first_order_share` beside it.

    First-order shares sum to 1; with correlated inputs one can be negative. Simulated shares are Sobol's
    total effects, with their `share_error`: an interaction counts for each input in it.

    Parameters
    ----------
    trials
        For a simulated transformation: estimate the shares from this many trials per line instead.
    """
    if require(ds, "budget", "transformation", "propagation") == "transformation":
        return transformation_budget.budget(replay_of(ds), by, trials)
    if by not in (None, "input") or trials is not None:
        raise ValueError(
            "A propagated model's budget is by input, and was made with the run. Leave the options out."
        )
    return propagate.budget(ds)


def open(
    store: str | os.PathLike[str],
    *,
    function: Callable[..., Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open what `lsmc.save` or ``simulate(store=...)`` wrote.

    What was lazy when saved, such as a field, is lazy again. Everything else is read and checked at once.

    Parameters
    ----------
    function
        For a run of `propagate` without kept draws: its function, which `draws`, `region` and exact
        intervals need, and a store never holds.
    storage_options
        For fsspec, such as credentials.

    Raises
    ------
    StoreError
        If the store is not ours, unfinished, damaged or of a newer format.
    """
    ds = _remembering(stores.open_location(Location.of(store, storage_options)))
    return ds if function is None else propagate.with_function(ds, function)
