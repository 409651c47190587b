"""Choosing the common points that serve a volume best."""

from math import prod
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, correlation_of
from ..core.errors import check_choice, whole_number
from ..core.kinds import require
from ..core.selection import realigned
from ..pointsets.instruments import Instrument
from .cells import Cells
from .field import grid_of, measuring_of, places
from .models import ModelName
from .planning import plan
from .transform import Mapping

MAX_CANDIDATES = 2000
MAX_CELLS = 100_000

_STARTS = 24
_BATCH_NUMBERS = 1 << 21


class _Search:
    """Scores subsets by their summed information, and improves them by exchanging one point at a time."""

    def __init__(self, mapping: Mapping, x: Array, measured: Array, criterion: str) -> None:
        system = mapping.problem.solution.tested
        # In these parameters all candidates together have the unit matrix as their information.
        root = np.linalg.cholesky(system.cofactor)
        design = system.design @ root
        self._information = design.mT @ np.linalg.solve(system.covariance.own, design)
        at_cells = mapping.model.linearised(mapping.coefficients, x)[2] @ root
        self._forms, self._measured = (at_cells.mT @ at_cells).reshape(len(x), -1), measured
        if criterion == "rms":
            self._forms, self._measured = (
                self._forms.mean(axis=0, keepdims=True),
                measured.mean(keepdims=True),
            )
        self.candidates = len(design)

    def _scores(self, information: Array) -> Array:
        """The ridge gives a subset that cannot fix the model a huge score instead of an error."""
        covariances = np.linalg.inv(information + 1e-13 * np.eye(information.shape[-1])).reshape(
            len(information), -1
        )
        pieces = np.array_split(covariances, 1 + len(covariances) * len(self._forms) // _BATCH_NUMBERS)
        return np.sqrt(
            np.abs(np.concatenate([(piece @ self._forms.T + self._measured).max(axis=1) for piece in pieces]))
        )

    def score(self, chosen: Array) -> float:
        return float(self._scores(self._information[chosen].sum(axis=0)[None])[0])

    def _exchanged(self, chosen: Array) -> tuple[float, Array]:
        best, unchanged, place = self.score(chosen), 0, 0
        while unchanged < len(chosen):
            others = np.delete(chosen, place)
            scores = self._scores(self._information[others].sum(axis=0) + self._information)
            scores[others] = np.inf
            if scores.min() < best * (1 - 1e-9):
                best, chosen[place], unchanged = float(scores.min()), scores.argmin(), 0
            unchanged, place = unchanged + 1, (place + 1) % len(chosen)
        return best, np.sort(chosen)

    def best(self, count: int) -> tuple[float, Array]:
        rng = np.random.default_rng(count)
        starts = max(min(_STARTS, 200 // count), 2)
        outcomes = [self._exchanged(rng.permutation(self.candidates)[:count]) for _ in range(starts)]
        return min(outcomes, key=lambda outcome: outcome[0])

    def fewest(self, tolerance: float, least: int) -> tuple[float, Array]:
        """Doubles the count until the tolerance is met, then bisects."""
        failing, count = least - 1, least
        while (found := self.best(count))[0] > tolerance and count < self.candidates:
            failing, count = count, min(2 * count, self.candidates)
        while count - failing > 1:
            middle = (failing + count) // 2
            if (outcome := self.best(middle))[0] <= tolerance:
                found, count = outcome, middle
            else:
                failing = middle
        return found


def choose_points(
    candidates: xr.Dataset,
    count: int | None = None,
    *,
    tolerance: float | None = None,
    source: Any,
    target: Any,
    model: ModelName = "similarity",
    criterion: str = "maximum",
    of: str = "total",
    sigma: Any = None,
    instrument: Instrument | None = None,
    **grid: Any,
) -> xr.Dataset:
    """From candidate positions, the best `count` common points, or the fewest that meet `tolerance`.

    The search exchanges points from several fixed starts. It is repeatable, but not exhaustive.

    Parameters
    ----------
    source, target, model
        As in `lsmc.plan`.
    criterion, of
        Judge by the "maximum" or the "rms" over the cells, of the "total" or the "introduced" uncertainty.
    sigma, instrument, **grid
        As in `lsmc.field`. A coarse grid that includes the volume's corners is enough.

    Returns
    -------
    The chosen points, with the figure they reach as `uncertainty`.
    """
    require(candidates, "choose_points", "points")
    check_choice("criterion", criterion, ("maximum", "rms"))
    check_choice("of", of, ("total", "introduced"))
    if (count is None) == (tolerance is None):
        raise ValueError("Give either the count of points to choose, or the tolerance to meet.")
    if candidates.sizes.get("point", 0) > MAX_CANDIDATES:
        raise ValueError(f"There are more than {MAX_CANDIDATES} candidates, the limit. Thin them out.")
    mapping = Mapping(plan(candidates, source=source, target=target, model=model), "choose_points")
    problem, grid = mapping.problem, grid_of(mapping.problem.target.axes, grid)
    if prod(values.size for values in grid.values()) > MAX_CELLS:
        raise ValueError(f"The grid has more than {MAX_CELLS} cells, the limit here. Make it coarser.")
    if not (np.linalg.det(correlation_of(problem.solution.tested.covariance.own)[0]) > 1e-10).all():
        raise ValueError("Some candidates would be exact in both frames. Give them an uncertainty.")
    cells = Cells(
        mapping,
        measuring_of(problem.source, sigma, None, instrument)[0]
        if of == "total"
        else np.zeros((len(grid),) * 2),
    )
    x = cells.sources(places(*map(np.atleast_1d, grid.values())))
    if not np.isfinite(measured := np.einsum("aan->n", cells.measured(x))).all():
        raise ValueError(
            "A cell lies where the instrument cannot measure, such as at the instrument. Move the grid."
        )
    search = _Search(mapping, x, measured, criterion)
    least = mapping.model.points_needed
    if tolerance is None:
        score, chosen = search.best(whole_number("count", count, least, search.candidates))
    elif (score := search.score(np.arange(search.candidates))) <= tolerance:
        score, chosen = search.fewest(tolerance, least)
    else:
        raise ValueError(
            f"Even all {search.candidates} candidates give {score:.3g} {problem.target.units}, more than "
            f"the tolerance of {tolerance:g}. Add candidates, shrink the volume or measure more precisely."
        )
    result = realigned(candidates.isel(point=chosen))
    return result.assign(
        uncertainty=(
            (),
            score,
            {"units": problem.target.units, "long_name": f"{criterion} of the {of} uncertainty"},
        )
    )
