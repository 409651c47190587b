"""Choosing the common points that serve a volume best."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

from ..core.arrays import Array, correlation_of
from ..core.entry import number
from ..core.errors import check_choice, whole_number
from ..core.kinds import require
from ..core.notes import derived, notes_of
from ..core.selection import realigned, schema_of
from ..core.units import length_of
from ..pointsets.instruments import Instrument
from .cells import Cells, Measuring
from .field import measuring_of
from .grid import Coordinates, cell_count, grid_of, places
from .mapping import FittedMapping
from .models import ModelName
from .planning import plan
from .variables import chosen_point_variables

Criterion = Literal["maximum", "rms"]
JudgedPart = Literal["total", "introduced"]

MAX_CANDIDATES = 2000
MAX_CELLS = 100_000

# The starts of a search hold about `_POINTS_IN_ALL_STARTS` points together, within these limits.
_MOST_STARTS = 24
_FEWEST_STARTS = 2
_POINTS_IN_ALL_STARTS = 200
# An exchange must lower the score by more than rounding could.
_IMPROVED = 1 - 1e-9
# The ridge gives a subset that cannot fix the model a huge score instead of an error.
_RIDGE = 1e-13
# Subsets × cells that are scored at once.
_BATCH_NUMBERS = 1 << 21
# A point whose correlation matrix has a smaller determinant is exact in some direction.
_SINGULAR = 1e-10


@dataclass(frozen=True)
class _Subset:
    rows: Array
    score: float


class _Search:
    """Scores subsets by their summed information, and improves them by exchanging one point at a time.

    This is the exchange method of optimal design (Fedorov). The variance at a cell is tr(A·C·Aᵀ) plus the
    measured part, where C is the inverse of the subset's information and A the design at the cell.
    """

    def __init__(self, mapping: FittedMapping, x: Array, measured: Array, criterion: Criterion) -> None:
        system = mapping.problem.solution.tested
        # In these parameters all candidates together have the unit matrix as their information.
        root = np.linalg.cholesky(system.cofactor)
        design = system.design @ root
        self.candidates = len(design)
        self._information = design.mT @ np.linalg.solve(system.covariance.independent, design)
        # tr(A·C·Aᵀ) is the inner product of C with the cell's form Aᵀ·A.
        _, _, cell_design = mapping.model.linearised(mapping.coefficients, x)
        cell_design = cell_design @ root
        self._forms = (cell_design.mT @ cell_design).reshape(len(x), -1)
        self._measured = measured
        if criterion == "rms":
            # The mean variance is that of a single cell with the mean form.
            self._forms = self._forms.mean(axis=0, keepdims=True)
            self._measured = measured.mean(keepdims=True)

    def _scores(self, information: Array) -> Array:
        """The largest uncertainty of any cell, for each of a stack of information matrices."""
        ridge = _RIDGE * np.eye(information.shape[-1])
        covariances = np.linalg.inv(information + ridge).reshape(len(information), -1)
        batch_count = 1 + len(covariances) * len(self._forms) // _BATCH_NUMBERS
        worst_variances = []
        for batch in np.array_split(covariances, batch_count):
            variances = batch @ self._forms.T + self._measured
            worst_variances.append(variances.max(axis=1))
        return np.sqrt(np.abs(np.concatenate(worst_variances)))

    def score(self, rows: Array) -> float:
        information = self._information[rows].sum(axis=0)
        return float(self._scores(information[None])[0])

    def _exchanged(self, rows: Array) -> _Subset:
        """Give each place in turn to the best candidate, until a whole round changes nothing."""
        best_score = self.score(rows)
        settled_places = 0
        place = 0
        while settled_places < len(rows):
            others = np.delete(rows, place)
            scores = self._scores(self._information[others].sum(axis=0) + self._information)
            scores[others] = np.inf
            if scores.min() < best_score * _IMPROVED:
                best_score = float(scores.min())
                rows[place] = scores.argmin()
                settled_places = 0
            settled_places += 1
            place = (place + 1) % len(rows)
        return _Subset(np.sort(rows), best_score)

    def best(self, count: int) -> _Subset:
        rng = np.random.default_rng(count)
        starts = max(min(_MOST_STARTS, _POINTS_IN_ALL_STARTS // count), _FEWEST_STARTS)
        subsets = [self._exchanged(rng.permutation(self.candidates)[:count]) for _ in range(starts)]
        return min(subsets, key=lambda subset: subset.score)

    def fewest(self, tolerance: float, least: int) -> _Subset:
        """Doubles the count until the tolerance is met, then bisects."""
        too_few = least - 1
        count = least
        subset = self.best(count)
        while subset.score > tolerance and count < self.candidates:
            too_few = count
            count = min(2 * count, self.candidates)
            subset = self.best(count)
        while count - too_few > 1:
            middle = (too_few + count) // 2
            smaller = self.best(middle)
            if smaller.score <= tolerance:
                subset = smaller
                count = middle
            else:
                too_few = middle
        return subset


def choose_points(
    candidates: xr.Dataset,
    count: int | None = None,
    *,
    tolerance: float | None = None,
    source: Any,
    target: Any,
    model: ModelName = "similarity",
    criterion: Criterion = "maximum",
    of: JudgedPart = "total",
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
    check_choice("criterion", criterion, get_args(Criterion))
    check_choice("of", of, get_args(JudgedPart))
    if (count is None) == (tolerance is None):
        raise ValueError("Give either the count of points to choose, or the tolerance to meet.")
    if candidates.sizes.get("point", 0) > MAX_CANDIDATES:
        raise ValueError(f"There are more than {MAX_CANDIDATES} candidates, the limit. Thin them out.")
    planned = plan(candidates, source=source, target=target, model=model)
    mapping = FittedMapping(planned, "choose_points")
    problem = mapping.problem
    grid = grid_of(problem.target.axes, problem.target.units, grid)
    if cell_count(grid) > MAX_CELLS:
        raise ValueError(f"The grid has more than {MAX_CELLS} cells, the limit here. Make it coarser.")
    correlations, _ = correlation_of(problem.solution.tested.covariance.independent)
    if not (np.linalg.det(correlations) > _SINGULAR).all():
        raise ValueError("Some candidates would be exact in both frames. Give them an uncertainty.")
    notes = [note for note in notes_of(planned) if not note.origin]
    measuring: Measuring = np.zeros((len(grid), len(grid)))
    if of == "total":
        measuring, measuring_notes = measuring_of(problem.source, sigma, None, instrument)
        notes += measuring_notes
    search = _search_over(grid, mapping, measuring, criterion)
    least = mapping.model.points_needed
    if tolerance is None:
        chosen = search.best(whole_number("count", count, least, search.candidates))
    else:
        tolerance = number("tolerance", length_of(tolerance, problem.target.units), problem.target.units)
        _check_reachable(search, tolerance, problem.target.units)
        chosen = search.fewest(tolerance, least)
    result = realigned(candidates.isel(point=chosen.rows))
    figure = chosen_point_variables(criterion, of).dataset(
        {"uncertainty": chosen.score}, length=problem.target.units
    )
    result = schema_of(result).describe(result).assign(figure)
    return derived(result, candidates, notes=notes, same_step=True)


def _search_over(
    grid: Coordinates, mapping: FittedMapping, measuring: Measuring, criterion: Criterion
) -> _Search:
    cells = Cells(mapping, measuring)
    x = cells.sources(places(*map(np.atleast_1d, grid.values())))
    measured_variance = np.einsum("aan->n", cells.measured(x))
    if not np.isfinite(measured_variance).all():
        raise ValueError(
            "A cell lies where the instrument cannot measure, such as at the instrument. Move the grid."
        )
    return _Search(mapping, x, measured_variance, criterion)


def _check_reachable(search: _Search, tolerance: float, units: str) -> None:
    score = search.score(np.arange(search.candidates))
    if not score <= tolerance:
        raise ValueError(
            f"Even all {search.candidates} candidates give {score:.3g} {units}, more than "
            f"the tolerance of {tolerance:g}. Add candidates, shrink the volume or measure more precisely."
        )
