"""Reliability of the common points, and the search for blunders among them."""

from typing import Any

import numpy as np
import xarray as xr

from ..adjustment.snooping import Candidate, Reliability, Screening
from ..core.arrays import EPSILON, Array, labels
from ..core.errors import listing
from ..core.outgoing import warn
from ..montecarlo.summarise import quantile_of
from ..pointsets.point_errors import PointErrors
from .fit import check_geometry, refitted
from .problem import FRAMES, Problem, Solution


def reliability(fit: xr.Dataset, significance: float, power: float) -> xr.Dataset:
    problem = Problem.of(fit, "reliability")
    solution = problem.solution
    figures = Reliability(solution.tested).table(
        solution.weighted, solution.variance_scale, significance, power
    )
    coords = {"point": problem.target.names, "axis": labels(problem.target.axes)}
    result = xr.Dataset({name: (("point", "axis"), values) for name, values in figures.items()}, coords)
    result["minimal_detectable_bias"].attrs["units"] = problem.target.units
    return result


class _FalseAlarms:
    """Trials without a blunder, each giving its largest statistic as a multiple of the critical value."""

    def __init__(self, solution: Solution, screening: Screening) -> None:
        self._errors = [PointErrors(solution.problem.uncertain(name)) for name in FRAMES]
        self._system, self._slope, self._screening = solution.tested, solution.adjusted.slope, screening

    def __call__(self, rng: np.random.Generator, trials: int) -> Array:
        source, target = (frame.draw(rng, trials) for frame in self._errors)
        misclosure = target - self._slope @ source
        weighted = self._system.solve(misclosure)[1]
        return self._screening.largest(weighted, (weighted * misclosure).sum(axis=(0, 1)))


def _worst(problem: Problem, significance: float, trials: int | None, seed: int) -> Candidate | None:
    solution = problem.solution
    screening = Screening(solution.tested, problem.settings.variance == "aposteriori", significance)
    if not screening.possible:
        return None
    factor = 1.0
    if trials is not None:
        factor = quantile_of(
            _FalseAlarms(solution, screening), 2 * solution.residual.size, 1 - significance, trials, seed
        )
    # Rounding alone says nothing about the points.
    noisy = np.abs(solution.residual).max() >= 64 * EPSILON * np.abs(problem.target.position).max()
    return screening.worst(solution.weighted * noisy, solution.test.chi_square, factor)


def snoop(fit: xr.Dataset, significance: float, trials: int | None, seed: int) -> xr.Dataset:
    problem = Problem.of(fit, "snoop")
    whole = sound = problem
    names, found, notes = [], [], []
    while (worst := _worst(problem, significance, trials, seed)) and worst.fails:
        names.append(problem.source.names[worst.row])
        found.append(worst)
        if len(worst.rivals) > 1:
            notes.append(
                warn(
                    f"The tests of {listing(problem.source.names[worst.rivals])} cannot be told "
                    "apart: any of them may be the wrong one."
                )
            )
        try:
            problem = problem.without(np.array([worst.row]))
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
        name: ("point", np.array([getattr(entry, name) for entry in found]))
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
    attrs = {"notes": "\n".join(notes)}
    return xr.Dataset(data, {"point": labels(names), "axis": labels(problem.target.axes)}, attrs)


def drop_points(fit: xr.Dataset, names: Array) -> xr.Dataset:
    problem = Problem.of(fit, "drop_points")
    if ((rows := problem.source.find(names)) < 0).any():
        raise ValueError(f"{listing(names[rows < 0])} is not a common point of the fit.")
    return refitted(
        fit,
        problem.without(rows),
        [f"Point {listing(names, 100)} was left out, as asked."] * bool(len(names)),
    )
