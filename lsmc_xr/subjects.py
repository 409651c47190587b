"""The verbs that several kinds of dataset share, sent to the subject each kind belongs to."""

import functools
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .core.arrays import labels
from .core.errors import LsmcWarning, check_probability, warn, whole_number
from .core.variables import is_simulated, kind_of, realigned, require, settings_of, with_settings, without_run
from .linear import components
from .linear import model as linear_model
from .linear.conditioning import is_conditioned
from .linear.length_trials import LengthTrials
from .linear.trials import LinearTrials
from .montecarlo import simulate as engine
from .montecarlo.isolation import isolated
from .montecarlo.model import TrialModel, chosen_seed
from .montecarlo.replay import Replay
from .networks import adjust
from .networks import blunders as network_blunders
from .networks import budget as network_budget
from .networks import trials as network_trials
from .networks import vector as vectors
from .networks.model import is_adjusted
from .propagation import propagate
from .results.point_trials import PointTrials
from .results.simulation import simulate_fit
from .store import saving as stores
from .store.location import Location
from .timeseries import studies, trajectory_results
from .transformation import blunders as transformation_blunders
from .transformation import budget as transformation_budget
from .transformation.trials import TransformationTrials

RESULTS = ("points", "transformation", "linear", "propagation", "estimates", "vector", "trajectory", "noise")


def _fitted_points(ds: xr.Dataset) -> Callable[..., TrialModel] | None:
    """What makes the trials of the fit that a point set or a vector carries."""
    return network_trials.trial_model if is_adjusted(ds) else LengthTrials if is_conditioned(ds) else None


def _simulated_labels(ds: xr.Dataset) -> dict[str, list[str]]:
    """The points and axes of a run, which a later selection does not change."""
    own = realigned(ds)
    return settings_of(ds, "lsmc_simulated") or {
        dim: labels(own[dim].values).tolist() for dim in ("point", "axis")
    }


def _point_trials(ds: xr.Dataset, residuals: bool | None) -> TrialModel:
    if (fitted := _fitted_points(ds)) is None:
        return PointTrials(ds.encoding.get("lsmc_points", ds))
    return fitted(ds, *_simulated_labels(ds).values(), bool(residuals))


_TRIAL_MODELS: dict[str, Callable[[xr.Dataset, Any], TrialModel]] = {
    "points": _point_trials,
    "transformation": TransformationTrials,
    "linear": LinearTrials,
    "vector": lambda ds, _: vectors.VectorTrials(ds, _fitted_points(ds)),
    "propagation": lambda ds, _: propagate.trial_model(ds),
    "noise": lambda ds, _: studies.trial_model(ds),
    "trajectory": lambda ds, _: trajectory_results.TrajectoryTrials(ds),
}
_SIMULATIONS = {
    "propagation": propagate.simulate_again,
    "noise": studies.simulate,
    "trajectory": trajectory_results.simulate,
}


_GROUPS = {
    "adjusted": network_budget.groups_of,
    "transformation": transformation_budget.groups_of,
    "linear": linear_model.groups_of,
}


def _trial_model(ds: xr.Dataset) -> TrialModel:
    residuals = "residual" in settings_of(ds, "lsmc_run").get("summaries", ())
    return _TRIAL_MODELS[require(ds, "Making trials", *_TRIAL_MODELS)](ds, residuals)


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

    A network's trials pass the readings through its budget. Only the points selected from its result are
    summarised, and a network that is not adjusted yet is adjusted first.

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
        Summarise the residuals too. By default that is done for up to 60 of a transformation.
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
    ds = adjust.adjust(ds) if kind_of(ds) == "network" else ds
    kind = require(ds, "simulate", *_TRIAL_MODELS)
    if trials is None:
        trials = trajectory_results.USUAL_TRIALS if kind == "trajectory" else engine.Options.trials
    options = engine.Options(
        trials, seed, chunks, store, keep_draws, progress, digits, max_trials, max_failed, storage_options
    )
    fitted = _fitted_points(ds) is not None
    if residuals and not (kind in ("transformation", "linear") or (kind == "points" and fitted)):
        raise ValueError("residuals=True belongs to transformations, networks and other fits.")
    if kind in _SIMULATIONS:
        return _SIMULATIONS[kind](ds, options)
    base = realigned(without_run(ds)).copy()
    base.encoding.pop("lsmc_points", None)
    with isolated() as caught:
        model = _TRIAL_MODELS[kind](base, residuals)
    for message, category in caught.items():
        if issubclass(category, LsmcWarning):
            warn(message, category)
    if kind == "points" and not fitted:
        return _remembering(engine.simulate(base, model, options))
    if kind == "points":
        base = with_settings(base, "lsmc_simulated", **_simulated_labels(base))
    return simulate_fit(base, model, options)


def _remembering(ds: xr.Dataset) -> xr.Dataset:
    """A simulated point set keeps its inputs at hand, so that a selection of it can still give its trials."""
    if kind_of(ds) == "points" and is_simulated(ds) and _fitted_points(ds) is None:
        ds.encoding["lsmc_points"] = without_run(ds)
    return ds


def first_order(ds: xr.Dataset) -> xr.Dataset:
    """The first-order result that stands beside a simulated one, as a result of its own."""
    require(ds, "first_order", *RESULTS)
    return without_run(ds).copy()


def vector(ds: xr.Dataset, start: Any, end: Any, *, local: bool = False) -> xr.Dataset:
    """The vector from one point to another, with the correlation between them allowed for.

    Of a simulated result it is simulated too, from the same trials, which are made again. Of an adjusted
    network it has `classical_uncertainty` and a budget.

    Parameters
    ----------
    local
        Give east, north and up at `start` instead of the point set's own axes.

    Returns
    -------
    A result whose parameters are the components, named like the axes, and `length`.
    """
    result, run = vectors.vector(ds, start, end, local=local), settings_of(ds, "lsmc_run")
    return simulate(result, run["trials"], seed=int(run["seed"]), max_failed=1.0) if run else result


def variance_components(
    fit: xr.Dataset,
    *,
    groups: components.Grouping = None,
    method: str = "iterated",
    trials: int = 20_000,
    seed: int | None = None,
) -> xr.Dataset:
    """Estimate from the residuals by what factor each group's stated variances are off.

    The groups are a network's kinds of observation, a transformation's frames, or a linear fit's own. A
    network's budget and a first stage are taken as known. Groups that cannot be told apart are an error.

    Parameters
    ----------
    groups
        Which to estimate, by default all; the others stay as stated. A mapping joins several under one name.
    method
        "iterated" makes the estimate the prior until both agree (REML). "one_step" is unbiased (MINQUE).
    trials, seed
        For the intervals, which take the errors as normal.

    Returns
    -------
    A result whose parameters are the factors on the variances, which may be negative. `sigma` is the factor
    on the standard uncertainties, and `interval()` gives confidence intervals.
    """
    own = _GROUPS[require(fit, "variance_components", *_GROUPS)](fit)
    return components.variance_components(without_run(fit), own, groups, method, engine.Options(trials, seed))


def budget(ds: xr.Dataset, *, by: str | None = None, trials: int | None = None) -> xr.Dataset:
    """Each input's `share` of each parameter's variance.

    A transformation's budget is by "frame" (the default) or by "point" within each frame, to first order.
    That of an adjusted network, or of a vector in it, is by `influence`, and names the `dominant` one.
    That of a linear fit or a conditioned point set is by stage, also along `influence`.
    A propagated model's is by input, from the trials, with `first_order_share` beside it.

    First-order shares sum to 1; with correlated inputs one can be negative. Simulated shares are Sobol's
    total effects, with their `share_error`: an interaction counts for each input in it.

    Parameters
    ----------
    trials
        For a simulated transformation or network: estimate the shares from this many trials per line instead.
    """
    if is_adjusted(ds):
        if by not in (None, "influence"):
            raise ValueError("A network's budget is by influence. Leave by= out.")
        return network_budget.budget(replay_of(ds), trials)
    kind = require(ds, "budget", "transformation", "propagation", "adjusted", "linear", "conditioned")
    if kind in ("linear", "conditioned"):
        if by not in (None, "influence") or trials is not None:
            raise ValueError("This budget is by influence, to first order. Leave the options out.")
        return realigned(ds)["share"].to_dataset()
    if kind == "transformation":
        return transformation_budget.budget(replay_of(ds), by, trials)
    if by not in (None, "input") or trials is not None:
        raise ValueError(
            "A propagated model's budget is by input, and was made with the run. Leave the options out."
        )
    return propagate.budget(ds)


def _tested(ds: xr.Dataset, verb: str) -> Any:
    """The module that tests this fit's observations."""
    adjusted = require(ds, verb, "transformation", "adjusted") == "adjusted"
    return network_blunders if adjusted else transformation_blunders


def reliability(fit: xr.Dataset, *, significance: float = 0.001, power: float = 0.8) -> xr.Dataset:
    """How well each observation of a network, or each coordinate of a common point, is checked by the others.

    A transformation's figures weigh by the true covariance of both frames, whatever its method. A blunder in
    the source cannot be told from one in the target; biases are stated in the target frame.

    Parameters
    ----------
    significance, power
        Of the test of one observation, for the minimal detectable bias. The defaults are Baarda's.

    Returns
    -------
    Along `observation`, or `point` and `axis`: `redundancy` (summing to `dof`), `normalised_residual`
    (Baarda's w) and `minimal_detectable_bias`, which is infinite where nothing checks the observation.
    """
    check_probability(significance, "significance")
    check_probability(power, "power")
    result = _tested(fit, "reliability").reliability(fit, significance, power)
    return result.assign_attrs(significance=significance, power=power)


def snoop(
    fit: xr.Dataset, *, significance: float = 0.05, trials: int | None = None, seed: int | None = None
) -> xr.Dataset:
    """Search for blunders: test every observation or common point, set the worst aside if it fails, repeat.

    Nothing is removed from the fit; `drop_observations` and `drop_points` do that. The test uses the fit's
    choice of variance. A priori, stated uncertainties that are too small make good observations fail.

    Parameters
    ----------
    significance
        The chance of flagging anything in a set that has no blunder.
    trials, seed
        With `trials`, critical values come from that many trials of the stated error shapes, which allows
        for the correlation between the tests. Otherwise they are those of independent normal tests.

    Returns
    -------
    The suspects along `observation` or `point`, in the order found, with `statistic`, `critical_value` and
    the estimated `bias`. It is empty if there are none.
    """
    check_probability(significance, "significance")
    trials, seed = trials if trials is None else whole_number("trials", trials, 2), chosen_seed(seed)
    result = _tested(fit, "snoop").snoop(fit, significance, trials, seed)
    return result.assign_attrs(significance=significance, **({"seed": str(seed)} if trials else {}))


def drop_points(ds: xr.Dataset, points: Iterable[Any]) -> xr.Dataset:
    """Fit or adjust again, with the same options, without these points. A network only loses them."""
    names = labels(
        np.atleast_1d(
            np.asarray(points if isinstance(points, str | xr.DataArray) else list(points), dtype=object)
        )
    )
    if require(ds, "drop_points", "transformation", "network", "adjusted") != "transformation":
        return adjust.drop_points(ds, names)
    return transformation_blunders.drop_points(ds, names)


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
