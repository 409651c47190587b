"""What a trial through several steps costs, against the trials of those steps on their own."""

import itertools
import time
from collections.abc import Callable

import dask
import numpy as np
import xarray as xr
from common import show, spatial

import lsmc_xr as lx

Run = Callable[[int], object]

AXES = ["east", "north", "up"]


def _seconds_per_trial(runs: list[Run], trials: int) -> np.ndarray:
    """CPU time on one thread, less that of a short run, which is the fixed cost. The runs take turns."""

    def seconds(run: Run, count: int) -> float:
        started = time.process_time()
        run(count)
        return time.process_time() - started

    few = trials // 16
    with dask.config.set(scheduler="synchronous"):
        times = [[[seconds(run, count) for count in (few, trials)] for run in runs] for _ in range(3)]
    return np.diff(np.min(times, axis=0))[:, 0] / (trials - few)


def _compare(name: str, chain: Run, steps: list[Run], trials: int) -> None:
    of_chain, *of_steps = _seconds_per_trial([chain, *steps], trials)
    detail = f"{1e6 * of_chain:.2f} µs against {' + '.join(f'{1e6 * own:.2f}' for own in of_steps)}"
    show(f"{name}: chained trial / its steps' trials", of_chain / sum(of_steps), "<= 1.3", detail)


def _trials_of(ds: xr.Dataset) -> Run:
    return lambda trials: ds.lsmc.simulate(trials, seed=1, residuals=False)


def _run(ds: xr.Dataset) -> xr.Dataset:
    return ds.lsmc.simulate(4096, seed=1)


def _fit_and_points() -> None:
    fit = spatial()
    points = lx.points(np.random.default_rng(1).uniform(-10, 10, (5, 3)), names=list("ABCDE"), sigma=0.001)
    steps = [fit, fit.lsmc.transform(points)]
    _compare(
        "fit, 5 points", _trials_of(_run(fit).lsmc.transform(points)), list(map(_trials_of, steps)), 2**19
    )


def _survey() -> None:
    """Control, a network on it, a fit of that to a site frame, and the network's points in the site frame."""
    rng = np.random.default_rng(1)
    names = [f"P{index}" for index in range(9)]
    true = rng.uniform(0, [300, 300, 20], (9, 3))
    start, end = np.transpose(list(itertools.combinations(range(9), 2)))
    readings = {
        "from": np.take(names, start),
        "to": np.take(names, end),
        "slope_distance": np.linalg.norm(true[end] - true[start], axis=1) + rng.normal(0, 0.003, len(end)),
        "height_difference": true[end, 2] - true[start, 2] + rng.normal(0, 0.002, len(end)),
    }
    control = lx.points(true[:3], names=names[:3], axes=AXES, sigma=0.005, distribution="laplace")
    site = lx.points(true[3:7] + 1000, names=names[3:7], sigma=0.002)

    def steps(passed_on: Callable[[xr.Dataset], xr.Dataset]) -> list[xr.Dataset]:
        sketch = lx.points(true.round(), names=names, axes=AXES)
        sigma = {"distance": "3 mm", "height_difference": "2 mm"}
        network = passed_on(
            lx.network(sketch, readings, control=passed_on(control), sigma=sigma).lsmc.adjust()
        )
        fit = passed_on(network.lsmc.fit_transformation(site, model="rigid"))
        return [control, network, fit, fit.lsmc.transform(network)]

    apart = list(map(_trials_of, steps(lambda ds: ds)))
    _compare("control, network, fit, points", _trials_of(steps(_run)[-1]), apart, 2**18)


def _functions() -> None:
    def first(trials: int) -> xr.Dataset:
        inputs = {"a": lx.normal(0, 1), "b": lx.rectangular(0, 1)}
        return lx.propagate(lambda a, b: {"y": np.exp(a) + b}, inputs, trials=trials, seed=1)

    def second(given: xr.Dataset) -> Run:
        inputs = {"r": given, "c": lx.normal(2, 0.1)}
        return lambda trials: lx.propagate(
            lambda r, c: {"z": r.values[:, 0] * c.values}, inputs, trials=trials, seed=2
        )

    run = first(4096)
    _compare("two functions", second(run), [first, second(run.lsmc.first_order())], 2**22)


def chained_trials() -> None:
    _fit_and_points()
    _survey()
    _functions()


BENCHMARKS = [chained_trials]
