"""Predicting the uncertainty of a transformation from a layout and instruments, before measuring."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.entry import number, numbers
from ..core.errors import listing, whole_number
from ..core.kinds import require
from ..core.notes import derived
from ..pointsets.from_arrays import points
from ..pointsets.instruments import Instrument
from ..pointsets.point_set import PointSet
from ..pointsets.uncertainty import attach_covariance, stated_sigma
from .field import field
from .fit import fit_transformation
from .models import ModelName
from .problem import FRAMES
from .variables import FIELD

_MOST_RING_POINTS = 10**6
# An arc within this many radians of 2π is a whole ring.
_ARC_ROUNDING = 1e-9


def ring_layout(
    count: int,
    diameter: float,
    *,
    arc: float = 2 * np.pi,
    start: float = 0.0,
    heights: Sequence[float] = (0.0,),
    centre: Sequence[float] = (0.0, 0.0, 0.0),
    units: str = "m",
) -> xr.Dataset:
    """Points evenly spaced on a ring (an O), on part of one (a C), or on stacked rings.

    Parameters
    ----------
    count
        Points per ring.
    arc, start
        In radians, from the first axis toward the second. An arc short of 2π has a point at each end.
    heights
        One ring at each of these heights above the centre.
    """
    count = whole_number("count", count, 1, _MOST_RING_POINTS)
    diameter = number("diameter", diameter, units)
    arc = number("arc", arc, "rad")
    start = number("start", start, "rad")
    levels = np.atleast_1d(numbers("heights", heights, units))
    middle = numbers("centre", centre, units)
    if not diameter > 0 or not 0 < arc <= 2 * np.pi + _ARC_ROUNDING or middle.shape != (3,):
        raise ValueError(
            "A ring needs a positive diameter, an arc in radians up to "
            "2π, and a centre with three coordinates."
        )
    is_open = arc < 2 * np.pi - _ARC_ROUNDING
    angles = start + np.linspace(0, arc, count, endpoint=is_open)
    ring = diameter / 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    stacked_rings = np.column_stack([np.tile(ring, (len(levels), 1)), np.repeat(levels, count)])
    return points(stacked_rings + middle, units=units)


def _measured_by(layout: xr.Dataset, instrument_or_sigma: Any) -> xr.Dataset:
    if isinstance(instrument_or_sigma, Instrument):
        return attach_covariance(layout, instrument=instrument_or_sigma)
    return attach_covariance(layout, sigma=instrument_or_sigma)


def plan(
    layout: xr.Dataset, *, source: Any, target: Any, model: ModelName = "similarity", **options: Any
) -> xr.Dataset:
    """The fit to expect once this layout has been measured in both frames.

    Both frames take the layout's coordinates, so instruments are placed in those too. The result has
    `field`, `simulate`, `reliability` and the rest like any fit; its residuals are zero.

    Parameters
    ----------
    source, target
        How each frame is measured: an instrument, or a sigma as in `lx.points` (0 for exact).
    model, **options
        As in `fit_transformation`.
    """
    require(layout, "plan", "points")
    if options.get("variance") == "aposteriori":
        raise ValueError("A plan has no residuals, so its variance is a priori.")
    # The layout's notes reach the fit through both frames.
    fit = fit_transformation(
        _measured_by(layout, source), _measured_by(layout, target), model=model, **options
    )
    return fit.assign_attrs(planned="yes")


def _fields_along(dim: str, keys: Array, plans: list[xr.Dataset], options: Mapping[str, Any]) -> xr.Dataset:
    """The field of each plan, along a new dimension that is labelled by `keys`."""
    fields = [field(fit, **options) for fit in plans]
    joined = xr.concat(fields, dim, coords="minimal", compat="override", join="exact")
    layouts = {str(key): single.attrs["lsmc_layout"] for key, single in zip(keys, fields, strict=True)}
    joined = joined.assign_coords({dim: keys}).assign_attrs(lsmc_layouts=json.dumps({dim: layouts}))
    return derived(FIELD.describe(joined), *fields, same_step=True)


def compare_layouts(
    layouts: Mapping[str, xr.Dataset],
    *,
    source: Any,
    target: Any,
    model: ModelName = "similarity",
    **options: Any,
) -> xr.Dataset:
    """The planned fields of several layouts, along `layout`. ``.lsmc.summary()`` then gives a table.

    `source`, `target` and `model` are as in `lsmc.plan`; the grid and other options as in `lsmc.field`.
    """
    if not isinstance(layouts, Mapping) or not layouts:
        raise ValueError("layouts must map names to point sets, as in {'O': ring, 'C': half_ring}.")
    plans = [plan(layout, source=source, target=target, model=model) for layout in layouts.values()]
    return _fields_along("layout", labels(layouts), plans, options)


def _varied(instrument_or_sigma: Any, component: str, value: float, layout: PointSet) -> Any:
    """The same way of measuring, with one component set to this value."""
    if isinstance(instrument_or_sigma, Instrument):
        return _varied_instrument(instrument_or_sigma, component, value)
    if component == "sigma":
        return value
    axes = layout.axes
    if component not in axes:
        raise ValueError(f"A sigma has the components {listing(['sigma', *axes])}, not {component!r}.")
    sigma = np.atleast_2d(stated_sigma(layout, instrument_or_sigma))
    return np.where(np.array(axes) == component, value, sigma)


def _varied_instrument(instrument: Instrument, component: str, value: float) -> Instrument:
    if component not in instrument.components():
        raise ValueError(
            f"{type(instrument).__name__} has no component {component!r}. "
            f"It has {listing(instrument.components())}."
        )
    changes: dict[str, Any] = {component: value}
    return dataclasses.replace(instrument, **changes)


def sweep(
    layout: xr.Dataset,
    component: str,
    values: Sequence[float],
    *,
    source: Any,
    target: Any,
    model: ModelName = "similarity",
    **options: Any,
) -> xr.Dataset:
    """The planned field as one uncertainty component takes each of the values, along `setting`.

    Parameters
    ----------
    component
        An instrument's argument, such as "angle_per_metre"; for a plain sigma, "sigma" or an axis. It
        changes in both frames, or in one if written as "source.angle_per_metre".
    source, target, model, **options
        As in `lx.compare_layouts`.
    """
    require(layout, "sweep", "points")
    named_frame, _, name = component.rpartition(".")
    given = PointSet.of(layout, "sweep")
    measurer = target if named_frame == "target" else source
    units = measurer.units_of(name) if isinstance(measurer, Instrument) else given.units
    settings = numbers("values", values, units)
    are_distinct = settings.ndim == 1 and 0 < len(set(settings)) == len(settings)
    if named_frame not in ("", *FRAMES) or not are_distinct:
        raise ValueError(
            "sweep needs a component such as 'angle' or 'source.angle', and a list of distinct values."
        )
    swept_frames = [named_frame] if named_frame else FRAMES
    plans = []
    for setting in settings:
        measuring = {"source": source, "target": target}
        for frame in swept_frames:
            measuring[frame] = _varied(measuring[frame], name, setting, given)
        plans.append(plan(layout, model=model, **measuring))
    return _fields_along("setting", settings, plans, options).assign_attrs(component=component)
