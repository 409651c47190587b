"""Lazy uncertainty fields over a grid in the target frame (Ren et al. 2015)."""

import functools
import json
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, floats, labels, principal_axes
from ..core.errors import check_probability, listing, whole_number
from ..core.outgoing import described, notes_of, warn
from ..montecarlo.histogram import covering_ranks
from ..montecarlo.isolation import isolated
from ..montecarlo.model import Source, read_trials, succeeded
from ..montecarlo.replay import Replay
from ..pointsets.attach import points
from ..pointsets.crs import grid_coordinates
from ..pointsets.instruments import Instrument
from ..pointsets.point_errors import instrument_of
from ..pointsets.point_set import PointSet
from ..random.shapes import Shape
from ..results.simulation import replay_of
from .cells import Cells
from .transform import Mapping

MAX_CELLS = 10**11
MAX_CHUNK_CELLS = 1 << 23
MAX_RADIUS_TRIALS = 10**6
PARTS = ("introduced", "measured", "total")

_CHUNK_CELLS = 1 << 19
_TOO_MANY_TO_HOLD = 1 << 28
_MOST_CHUNKS = 1 << 19
_BATCH_NUMBERS = 1 << 13
_RADIUS_CHUNK_NUMBERS = 1 << 25
_MOST_DRAWN = 1000


def grid_of(axes: tuple[str, ...], given: dict[str, Any]) -> dict[str, Array]:
    """The grid's coordinates by axis, each a list or one number. x, y, z may stand for any axes, in order."""
    if set(given) != set(axes) and set(given) == set("xyz"[: len(axes)]):
        given = {axis: given[letter] for axis, letter in zip(axes, "xyz", strict=False)}
    if set(given) != set(axes):
        raise ValueError(
            f"The grid needs {', '.join(f'{axis}=' for axis in axes)} (a list or one number each), but got "
            f"{listing(given) or 'none'}."
        )
    grid = {axis: floats(axis, given[axis]) for axis in axes}
    for axis, values in grid.items():
        steps = np.diff(values.ravel())
        if (
            values.ndim > 1
            or not values.size
            or not np.isfinite(values).all()
            or not ((steps > 0).all() or (steps < 0).all())
        ):
            raise ValueError(f"{axis}= must be one finite number, or a list that rises or falls throughout.")
    return grid


def places(*coordinates: Array) -> Array:
    """The cells (cells, d) of a grid, in the order of an array with the last axis first."""
    return np.stack(np.meshgrid(*coordinates[::-1], indexing="ij")[::-1], axis=-1).reshape(
        -1, len(coordinates)
    )


def measuring_of(
    source: PointSet, sigma: Any, covariance: Any, instrument: Instrument | None
) -> tuple[Instrument | Array, list[str]]:
    """How further points are measured: as stated, or else as the common points were."""
    d = len(source.axes)
    if sum(option is not None for option in (sigma, covariance, instrument)) > 1:
        raise ValueError("Give one of sigma, covariance and instrument.")
    if sigma is not None or covariance is not None:
        one = points(np.zeros((1, d)), sigma=sigma, covariance=covariance)
        return PointSet.stored(one).stated.blocks()[0], []
    if (instrument := instrument or instrument_of(source)) is not None:
        if not isinstance(instrument, Instrument):
            raise ValueError(f"instrument must be an instrument such as lx.LaserTracker; got {instrument!r}.")
        return instrument, []
    blocks = source.stated.blocks()
    if source.covariance is None:
        return blocks[0], [
            warn("The source has no stated uncertainty, so 'measured' is 0. Give sigma= or instrument=.")
        ]
    if np.allclose(blocks, blocks[0], rtol=1e-9, atol=1e-12 * blocks.max()):
        return blocks[0], []
    return blocks.mean(axis=0), [
        warn(
            "The common points differ in uncertainty, so 'measured' is their "
            "mean. Give sigma= or instrument= to choose."
        )
    ]


def _in_batches(
    evaluate: Callable[[Array], Array], cells: Cells, batch: int, coordinates: tuple[Array, ...]
) -> Array:
    targets = places(*coordinates)
    with isolated(), np.errstate(all="ignore"):
        first = evaluate(cells.sources(targets[:batch]))
        values = np.empty((len(first), len(targets)))
        values[:, :batch] = first
        for start in range(batch, len(targets), batch):
            values[:, start : start + batch] = evaluate(cells.sources(targets[start : start + batch]))
    if np.isnan(values).any():
        warn(
            "Some cells of the field are NaN: they lie at an instrument, on a "
            "theodolites' base, or where the transformation folds."
        )
    return values.reshape(-1, *(len(along) for along in coordinates[::-1]))


def _uncertainties(cells: Cells, ellipsoid: bool, *coordinates: Array) -> Array:
    """For each part its root trace and its roots by axis; then the total's semi-axes and directions."""

    def evaluate(x: Array) -> Array:
        introduced, measured = cells.introduced(x), cells.measured(x)
        variances = np.maximum([np.einsum("aan->an", part) for part in (introduced, measured)], 0)
        variances = np.concatenate([variances, variances.sum(axis=0, keepdims=True)])
        rows = [
            np.sqrt(np.concatenate([variances.sum(axis=1, keepdims=True), variances], axis=1)).reshape(
                -1, len(x)
            )
        ]
        if ellipsoid:
            lengths, directions = principal_axes(np.nan_to_num(introduced + measured).transpose(2, 0, 1))
            rows += [part.reshape(len(x), -1).T + 0 * variances[2, 0] for part in (lengths, directions)]
        return np.concatenate(rows)

    return _in_batches(evaluate, cells, _BATCH_NUMBERS, coordinates)


def _trial_operands(
    source: Source, trials: int, seed: int, shape: Shape, readings: int, layout: tuple[int, ...]
) -> tuple[Array, Array]:
    with isolated():
        coefficients = succeeded(read_trials(source, 0, trials, ["coefficients"]))["coefficients"]
    draws = np.empty((readings, coefficients.shape[1]))
    # A spawn key of two numbers is no block's.
    shape.fill(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, 0))), draws)
    return coefficients.reshape(*layout, -1), draws


def _radii(cells: Cells, probability: float, operands: tuple[Array, Array], *coordinates: Array) -> Array:
    batch = max(4 * _BATCH_NUMBERS // operands[1].shape[1], 1)
    return _in_batches(lambda x: cells.radius(x, *operands, probability), cells, batch, coordinates)


def _chunked(grid: dict[str, Array], cells: int) -> list[Any]:
    """The coordinates as Dask arrays, in even chunks of about this many cells, whole along the first axes."""
    import dask.array as da

    arrays, left = [], cells
    for values in map(np.atleast_1d, grid.values()):
        pieces = -(-len(values) // max(left, 1))
        arrays.append(da.from_array(values, chunks=-(-len(values) // pieces)))
        left //= arrays[-1].chunksize[0]
    if prod(array.npartitions for array in arrays) > _MOST_CHUNKS:
        raise ValueError(f"That makes more than {_MOST_CHUNKS} chunks. Use a coarser grid, or larger chunks.")
    return arrays


def _over(function: Callable[..., Array], rows: int, arrays: list[Any], *operands: Any) -> Any:
    import dask.array as da

    letters = "xyz"[: len(arrays)]
    arguments = [item for operand in operands for item in (operand, None)]
    arguments += [item for pair in zip(arrays, letters, strict=True) for item in pair]
    meta = np.empty((0,) * (len(arrays) + 1))
    return da.blockwise(function, "r" + letters[::-1], *arguments, new_axes={"r": rows}, meta=meta)


def field(
    fit: xr.Dataset,
    *,
    sigma: Any = None,
    covariance: Any = None,
    instrument: Instrument | None = None,
    ellipsoid: bool = False,
    radius: float | None = None,
    radius_trials: int = 10_000,
    chunks: int | None = None,
    **grid: Any,
) -> xr.Dataset:
    """The uncertainty of a transformed point, at every cell of a lazy grid in the target frame.

    A simulated result gives the simulated field at the cost of a first-order one. That is exact for models
    linear in their coefficients, and to first order in them for the projective one.

    Parameters
    ----------
    **grid
        The coordinates along each of the target's axes, as ``x=, y=, z=``; one number gives a slice.
    sigma, covariance, instrument
        How the point is measured in the source frame. By default as the common points were.
    ellipsoid
        Add `semi_axis` and `direction` of the total's standard ellipsoid, longest first.
    radius, radius_trials
        For a simulated result: add `coverage_radius`, the distance within which this share (such as 0.95)
        of the first `radius_trials` trials falls. It costs trials × cells.
    chunks
        Cells per Dask chunk, which is what a thread holds in memory; at most 2²³.

    Returns
    -------
    `introduced` (by the transformation), `measured` and `total`, each the root of a covariance's trace,
    and the standard uncertainties `introduced_by_axis`, `measured_by_axis` and `total_by_axis`. Where they
    rest on estimated variances, `effective_dof` is the least of the fit and the source.
    """
    replay = replay_of(fit)
    mapping = Mapping(fit, "field")
    target, d = mapping.problem.target, mapping.model.dimension
    grid = grid_of(target.axes, grid)
    if (count := prod(values.size for values in grid.values())) > MAX_CELLS:
        raise ValueError(
            f"The grid has {count:.3g} cells, past the limit of {MAX_CELLS:.0e}. Make it coarser."
        )
    if count > _TOO_MANY_TO_HOLD:
        warn(
            f"The grid has {count:.3g} cells, or {count * 24 * (d + 1) / 2**30:.0f} GiB. Do not compute() "
            "it whole: save, summary, plots and selections hold a few chunks at a time."
        )
    measuring, notes = measuring_of(mapping.problem.source, sigma, covariance, instrument)
    cells, usual = Cells(mapping, measuring), _CHUNK_CELLS
    if radius is not None:
        check_probability(radius, "radius")
        radius_trials = min(whole_number("radius_trials", radius_trials, 2, MAX_RADIUS_TRIALS), replay.trials)
        covering_ranks(radius_trials, radius)
        usual = _RADIUS_CHUNK_NUMBERS // radius_trials
    arrays = _chunked(grid, usual if chunks is None else whole_number("chunks", chunks, 1, MAX_CHUNK_CELLS))
    dims, length = target.axes[::-1], {"units": target.units}
    values = _over(functools.partial(_uncertainties, cells, ellipsoid), (d + 1) * (3 + d * ellipsoid), arrays)
    data: dict[str, Any] = {}
    for index, part in enumerate(PARTS):
        data[part] = (dims, values[index * (d + 1)], length)
        data[f"{part}_by_axis"] = (
            ("axis", *dims),
            values[index * (d + 1) + 1 : (index + 1) * (d + 1)],
            length,
        )
    if ellipsoid:
        data["semi_axis"] = (("principal", *dims), values[3 * (d + 1) :][:d], length)
        data["direction"] = (
            ("principal", "axis", *dims),
            np.stack([values[3 * (d + 1) + d * i :][:d] for i in range(1, d + 1)]),
        )
    if radius is not None:
        radii = _over(
            functools.partial(_radii, cells, radius),
            2,
            arrays,
            _lazy_trials(replay, mapping, cells, radius_trials),
        )
        data["coverage_radius"] = (dims, radii[0], {**length, "probability": radius, "trials": radius_trials})
        data["coverage_radius_error"] = (dims, radii[1], length)
    if np.isfinite(dof := min(mapping.dof, mapping.problem.source.effective_dof)):
        data["effective_dof"] = dof
    coords = grid_coordinates(
        {axis: np.atleast_1d(at) for axis, at in grid.items()}, target.units, target.frame.get("crs")
    )
    attrs = {"lsmc_kind": "field", "lsmc_layout": _layout(mapping, measuring), **_origin(replay.run, notes)}
    result = xr.Dataset(data, {**coords, "axis": labels(target.axes)}, attrs)
    for variable in result.data_vars.values():
        variable.attrs = {
            **variable.attrs,
            **({"grid_mapping": "spatial_ref"} if "spatial_ref" in coords else {}),
        }
    return described(result.squeeze([axis for axis, at in grid.items() if not at.ndim]))


def _origin(fit: xr.Dataset, notes: list[str]) -> dict[str, str]:
    """What a field keeps of its fit: the model, the warnings and, of a run, the seed."""
    kept = {name: fit.attrs[name] for name in ("model", "seed") if name in fit.attrs}
    return kept | {"notes": "\n".join(notes_of(fit) + notes)}


def _lazy_trials(replay: Replay, mapping: Mapping, cells: Cells, trials: int) -> Any:
    import dask

    shape = Shape(mapping.problem.source.frame.get("distribution", "normal"))
    seed, layout = int(replay.settings["seed"]), mapping.model.shape
    return dask.delayed(
        functools.partial(_trial_operands, replay.source(), trials, seed, shape, cells.reading_count, layout)
    )()


def _layout(mapping: Mapping, measuring: Instrument | Array) -> str:
    """The common points and the instruments in the target frame, for plots."""
    problem, d = mapping.problem, mapping.model.dimension
    own = instrument_of(problem.target)
    stations = [] if own is None else own.stations(problem.target.units)[:, :d].tolist()
    for instrument in {
        measuring if isinstance(measuring, Instrument) else None,
        instrument_of(problem.source),
    }:
        if instrument is not None:
            x = instrument.stations(problem.source.units)[:, :d] - problem.frames.source_centre
            stations += (
                (mapping.model.mapped(mapping.coefficients, x)[0] + problem.frames.target_centre).tolist()
                if len(x)
                else []
            )
    drawn = dict(
        zip(problem.target.names[:_MOST_DRAWN], problem.target.position[:_MOST_DRAWN].tolist(), strict=True)
    )
    return json.dumps({"axes": problem.target.axes, "points": drawn, "instruments": sorted(stations)})
