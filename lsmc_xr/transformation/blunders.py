"""Reliability of the common points, and the search for blunders among them."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..adjustment.snooping import GroupTest, Reliability
from ..data.arrays import EPSILON, Array, labels
from ..data.errors import check_probability, listing, warn, whole_number
from ..data.point_errors import PointErrors
from ..montecarlo.model import Block, Output, chosen_seed
from ..montecarlo.summarise import quantiles, sampler_of
from .fit import check_geometry, refitted
from .problem import FRAMES, Problem, Solution


def reliability(fit: xr.Dataset, *, significance: float = 0.001, power: float = 0.8) -> xr.Dataset:
    """How well each coordinate of each common point is checked by the others.

    All figures weigh by the true covariance of both frames, whatever the fit's method. A blunder in the
    source cannot be told from one in the target; biases are stated in the target frame.

    Parameters
    ----------
    significance, power
        Of the test of one coordinate, for the minimal detectable bias. The defaults are Baarda's.

    Returns
    -------
    Along `point` and `axis`: `redundancy` (summing to `dof`), `normalised_residual` (Baarda's w) and
    `minimal_detectable_bias`, which is infinite where nothing checks the coordinate.
    """
    check_probability(significance, "significance")
    check_probability(power, "power")
    problem = Problem.of(fit, "reliability")
    solution = problem.solution
    figures, sigma0 = Reliability(solution.tested), np.sqrt(solution.variance_scale) or 1.0
    bias = figures.minimal_detectable_bias(significance, power) * sigma0
    data = {
        "redundancy": (("point", "axis"), figures.redundancy),
        "normalised_residual": (("point", "axis"), figures.normalised(solution.weighted) / sigma0),
        "minimal_detectable_bias": (("point", "axis"), bias, {"units": problem.target.units}),
    }
    coords = {"point": problem.target.names, "axis": labels(problem.target.axes)}
    return xr.Dataset(data, coords, {"significance": significance, "power": power})


class _FalseAlarms:
    """Trials without a blunder, each giving its largest statistic as a multiple of the critical value."""

    outputs = (Output("ratio", {"test": labels(["largest"])}),)
    identity = ""

    def __init__(self, solution: Solution, figures: Reliability, test: GroupTest, critical: Array) -> None:
        self._errors = [PointErrors(solution.problem.uncertain(name)) for name in FRAMES]
        self._system, self._slope = solution.tested, solution.adjusted.slope
        self._figures, self._test, self._critical = figures, test, critical
        self.cost = 2 * solution.residual.size

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        return np.stack([frame.draw(rng, trials) for frame in self._errors])

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        misclosure = draws[1] - self._slope @ draws[0]
        weighted = self._system.solve(misclosure)[1]
        statistics = self._test.statistics(
            self._figures.drops(weighted), (weighted * misclosure).sum(axis=(0, 1))
        )
        return {"ratio": (statistics / self._critical[:, None]).max(axis=0, keepdims=True)}


def _worst(problem: Problem, significance: float, trials: int | None, seed: int) -> dict[str, Any] | None:
    """The point with the largest statistic for its critical value; None if no point can be tested."""
    solution = problem.solution
    figures = Reliability(solution.tested)
    test = GroupTest(figures.rank, solution.test.dof, problem.settings.variance == "aposteriori")
    if not test.testable.any():
        return None
    critical = test.critical_values(significance)
    if trials is not None:
        model = _FalseAlarms(solution, figures, test, critical)
        critical = critical * quantiles(sampler_of(model, seed), trials, 1 - significance)[0]
    statistics = test.statistics(
        figures.drops(solution.weighted[..., None]), np.array([solution.test.chi_square])
    )[:, 0]
    if np.abs(solution.residual).max() < 64 * EPSILON * np.abs(problem.target.position).max():
        statistics[:] = 0.0  # Rounding alone says nothing about the points.
    row = int((statistics / critical).argmax())
    rivals = np.isclose(statistics, statistics[row], rtol=1e-3, atol=0)
    return {
        "row": row,
        "statistic": statistics[row],
        "critical_value": critical[row],
        "rivals": problem.source.names[rivals],
    }


def snoop(
    fit: xr.Dataset, *, significance: float = 0.05, trials: int | None = None, seed: int | None = None
) -> xr.Dataset:
    """Search for blunders: test every point, set the worst aside if it fails, fit again, and repeat.

    Nothing is removed from the fit. To do that: ``fit.lsmc.drop_points(found.point)``. The test uses the
    fit's choice of variance. A priori, stated uncertainties that are too small make good points fail.

    Parameters
    ----------
    significance
        The chance of flagging any point of a set that has no blunder.
    trials, seed
        With `trials`, critical values come from that many trials of the stated error shapes, which allows
        for the correlation between the tests. Otherwise they are those of independent normal tests.

    Returns
    -------
    The suspects along `point`, in the order found, with `statistic`, `critical_value` and `bias`, the
    residual against the fit to the remaining points. It is empty if there are none.
    """
    check_probability(significance, "significance")
    problem, seed = Problem.of(fit, "snoop"), chosen_seed(seed)
    trials = trials if trials is None else whole_number("trials", trials, 2)
    whole = sound = problem
    names, found, notes = [], [], []
    while (worst := _worst(problem, significance, trials, seed)) and worst["statistic"] > worst[
        "critical_value"
    ]:
        names.append(problem.source.names[worst["row"]])
        found.append(worst)
        if len(worst["rivals"]) > 1:
            notes.append(
                warn(
                    f"The tests of {listing(worst['rivals'])} cannot be told "
                    "apart: any of them may be the wrong one."
                )
            )
        try:
            problem = problem.without(np.array([worst["row"]]))
            check_geometry(problem)
            sound = problem.solution.problem
        except ValueError as error:
            notes.append(warn(f"The search stops, as the other points cannot be fitted: {error}"))
            break
    if worst is None:
        notes.append(
            warn(
                f"{len(problem.x)} points have too little redundancy to "
                f"locate a {'further ' * bool(found)}blunder."
            )
        )
    data: dict[str, Any] = {
        name: ("point", np.array([entry[name] for entry in found]))
        for name in ("statistic", "critical_value")
    }
    rows = whole.source.find(labels(names))
    fitted = (
        sound.model.mapped(
            sound.solution.coefficients, whole.source.position[rows] - sound.frames.source_centre
        )[0]
        if names
        else 0.0
    )
    bias = whole.target.position[rows] - sound.frames.target_centre - fitted
    data["bias"] = (("point", "axis"), bias, {"units": problem.target.units})
    attrs = {
        "significance": significance,
        "notes": "\n".join(notes),
        **({"seed": str(seed)} if trials else {}),
    }
    return xr.Dataset(data, {"point": labels(names), "axis": labels(problem.target.axes)}, attrs)


def drop_points(fit: xr.Dataset, points: Iterable[Any]) -> xr.Dataset:
    """Fit again, with the same options, without these common points."""
    problem = Problem.of(fit, "drop_points")
    names = labels(
        np.atleast_1d(
            np.asarray(points if isinstance(points, str | xr.DataArray) else list(points), dtype=object)
        )
    )
    if ((rows := problem.source.find(names)) < 0).any():
        raise ValueError(f"{listing(names[rows < 0])} is not a common point of the fit.")
    return refitted(
        fit,
        problem.without(rows),
        [f"Point {listing(names, 100)} was left out, as asked."] * bool(len(names)),
    )
