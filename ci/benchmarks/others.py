"""The same jobs in plain numpy, and in the packages of the extra `benchmark`, on one thread.

Each job ends with the mean, the standard uncertainty and the symmetric 95 % interval, and all must agree.
Models are built outside the timed part, except ours, whose call also gives first order and a budget.
"""

import importlib.util
from collections.abc import Callable

import dask
import numpy as np
from common import best_times, in_new_process, scenario_4, show
from threadpoolctl import threadpool_limits

import lsmc_xr as lx

TRIALS = 2**22
BLOCK = 2**13
# A point by total station: the station's east, and slope distance, zenith angle and bearing.
INPUTS = {"e": (1000.0, 0.002), "d": (250.0, 0.001), "z": (1.5, 5e-6), "a": (0.7, 5e-6)}

Job = Callable[[int], list[float]]


def east(e, d, z, a):
    return e + d * np.sin(z) * np.sin(a)


def figures(values: np.ndarray) -> list[float]:
    values -= (mean := values.mean())
    return [
        mean,
        np.sqrt(values @ values / len(values)),
        *mean + np.quantile(values, [0.025, 0.975], overwrite_input=True),
    ]


def of_run(run, name: str) -> list[float]:
    own = run.sel(parameter=name)
    return [
        own.trial_mean.item(),
        own.standard_uncertainty.item(),
        *run.lsmc.interval().sel(parameter=name).values,
    ]


def ours() -> Job:
    inputs = {name: lx.normal(*law) for name, law in INPUTS.items()}
    return lambda trials: of_run(lx.propagate(east, inputs, trials=trials, seed=1), "value")


def numpy() -> Job:
    mean, sigma = np.transpose(list(INPUTS.values()))[..., None]

    def job(trials: int) -> list[float]:
        rng, block, values = (
            np.random.default_rng(1),
            np.empty((4, BLOCK)),
            np.empty((trials // BLOCK, BLOCK)),
        )
        for row in values:
            rng.standard_normal(out=block)
            block *= sigma
            block += mean
            row[:] = east(*block)
        return figures(values.ravel())

    return job


def suncal() -> Job:
    import suncal

    model = suncal.Model("f = x + d*sin(z)*sin(a)")
    for name, (mean, sigma) in zip("xdza", INPUTS.values(), strict=True):
        model.var(name).measure(mean).typeb(std=sigma)

    def job(trials: int) -> list[float]:
        result = model.monte_carlo(trials)
        interval = result.expand("f", conf=0.95)
        return [result.expected["f"], result.uncertainty["f"], interval.low, interval.high]

    return job


def metrolopy() -> Job:
    import metrolopy

    e, d, z, a = (metrolopy.gummy(*law) for law in INPUTS.values())
    result = e + d * metrolopy.sin(z) * metrolopy.sin(a)

    def job(trials: int) -> list[float]:
        metrolopy.gummy.simulate([result], trials)
        return figures(result.simdata)  # Its own interval sorts all the trials.

    return job


def punpy() -> Job:
    import punpy

    means, sigmas = (list(own) for own in np.transpose(list(INPUTS.values()))[..., None])

    def job(trials: int) -> list[float]:
        # With no cores named, it calls the function once on all trials. It then checks each trial for NaN.
        engine = punpy.MCPropagation(trials, parallel_cores=0)
        return figures(np.ravel(engine.propagate_random(east, means, sigmas, return_samples=True)[1]))

    return job


def compare(title: str, jobs: dict[str, Job]) -> None:
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        found = np.array([job(2**19) for job in jobs.values()], dtype=float)
        assert (np.abs(found - found[0]) < 0.03 * found[0, 1]).all(), found
        times = best_times(*(lambda job=job: job(TRIALS) for job in jobs.values()), repeats=5)
    for name, taken in list(zip(jobs, times, strict=True))[1:]:
        show(
            f"{title}: {name} / ours", taken / times[0], "", f"ours {times[0] / TRIALS * 1e9:.0f} ns a trial"
        )


def any_function() -> None:
    makers = [
        ours,
        numpy,
        *(own for own in (suncal, metrolopy, punpy) if importlib.util.find_spec(own.__name__)),
    ]
    compare("polar point", {own.__name__: own() for own in makers})
    for own in makers:
        code = f"import others; job = others.{own.__name__}(); job(2**14); before = peak_memory(); job(2**24)"
        out = in_new_process(f"{code}; out['grown'] = peak_memory() - before")
        show(f"polar point, MiB added by 2^24 trials: {own.__name__}", out["grown"])


def transformation() -> None:
    """Rofatto's scenario 4 by WLS. numpy solves each trial's normal equations, for tx, ty, a and b alone."""
    fit = scenario_4()
    source, target = fit.source_position.values, fit.target_position.values
    sigma = np.sqrt(
        [np.einsum("iaa->ia", fit[f"{name}_position_covariance"].values) for name in ("source", "target")]
    )
    centred, (wx, wy) = np.array([source, target - target.mean(axis=0)])[..., None], sigma[1].T ** -2.0

    def by_hand(trials: int) -> list[float]:
        rng, block = np.random.default_rng(1), np.empty((*sigma.shape, BLOCK // 2))
        values = np.empty((4, 2 * trials // BLOCK, BLOCK // 2))
        for out in values.swapaxes(0, 1):
            rng.standard_normal(out=block)
            block *= sigma[..., None]
            block += centred
            (x, y), (u, v) = block.swapaxes(1, 2)
            # Each equation's weighted means take out its translation, which leaves a system of two.
            first, second = (
                [wx @ own / wx.sum() for own in (x, y, u)],
                [wy @ own / wy.sum() for own in (x, y, v)],
            )
            (x1, y1, u), (x2, y2, v) = ((x - m[0], y - m[1], w - m[2]) for m, w in ((first, u), (second, v)))
            aa, ab, bb = (
                wx @ (x1 * x1) + wy @ (y2 * y2),
                wx @ (x1 * y1) - wy @ (x2 * y2),
                wx @ (y1 * y1) + wy @ (x2 * x2),
            )
            ra, rb = wx @ (x1 * u) + wy @ (y2 * v), wx @ (y1 * u) - wy @ (x2 * v)
            a, b = np.array([bb * ra - ab * rb, aa * rb - ab * ra]) / (aa * bb - ab * ab)
            out[:] = first[2] - a * first[0] - b * first[1], second[2] + b * second[0] - a * second[1], a, b
        return [figures(own.ravel()) for own in values][2]

    compare(
        "scenario 4",
        {"ours": lambda trials: of_run(fit.lsmc.simulate(trials, seed=1), "a"), "numpy": by_hand},
    )


BENCHMARKS = [any_function, transformation]
