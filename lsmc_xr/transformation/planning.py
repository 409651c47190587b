"""Predicting the uncertainty of a transformation from a layout and instruments, before measuring."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import floats, labels
from ..core.errors import listing, whole_number
from ..core.kinds import require
from ..pointsets.attach import attach_covariance, points
from ..pointsets.instruments import Instrument
from .field import field
from .fit import fit_transformation
from .models import ModelName
from .problem import FRAMES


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
    count, levels, middle = (
        whole_number("count", count, 1, 10**6),
        np.atleast_1d(floats("heights", heights)),
        floats("centre", centre),
    )
    if not diameter > 0 or not 0 < arc <= 2 * np.pi + 1e-9 or middle.shape != (3,):
        raise ValueError(
            "A ring needs a positive diameter, an arc in radians up to "
            "2π, and a centre with three coordinates."
        )
    angles = start + np.linspace(0, arc, count, endpoint=arc < 2 * np.pi - 1e-9)
    ring = diameter / 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    return points(
        np.column_stack([np.tile(ring, (len(levels), 1)), np.repeat(levels, count)]) + middle, units=units
    )


def measured_by(layout: xr.Dataset, how: Any) -> xr.Dataset:
    return (
        attach_covariance(layout, instrument=how)
        if isinstance(how, Instrument)
        else attach_covariance(layout, sigma=how)
    )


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
    fit = fit_transformation(measured_by(layout, source), measured_by(layout, target), model=model, **options)
    return fit.assign_attrs(planned="yes")


def _fields(plans: Mapping[Any, xr.Dataset], dim: str, at: Any, options: dict[str, Any]) -> xr.Dataset:
    fields = [field(fit, **options) for fit in plans.values()]
    joined = xr.concat(fields, dim, coords="minimal", compat="override", join="exact").assign_coords(
        {dim: at}
    )
    return joined.assign_attrs(
        lsmc_layouts=json.dumps(
            {dim: {str(key): one.attrs["lsmc_layout"] for key, one in zip(at, fields, strict=True)}}
        )
    )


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
    plans = {
        name: plan(layout, source=source, target=target, model=model) for name, layout in layouts.items()
    }
    return _fields(plans, "layout", labels(layouts), options)


def _varied(how: Any, component: str, value: float, axes: list[str]) -> Any:
    if isinstance(how, Instrument):
        if component not in how.components():
            raise ValueError(
                f"{type(how).__name__} has no component {component!r}. It has {listing(how.components())}."
            )
        changes: dict[str, Any] = {component: value}
        return dataclasses.replace(how, **changes)
    if component == "sigma":
        return value
    if component not in axes:
        raise ValueError(f"A sigma has the components {listing(['sigma', *axes])}, not {component!r}.")
    return np.where(np.array(axes) == component, value, np.atleast_2d(floats("sigma", how)))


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
    frame, _, name = component.rpartition(".")
    settings = floats("values", values)
    if frame not in ("", *FRAMES) or settings.ndim != 1 or not 0 < len(set(settings)) == len(settings):
        raise ValueError(
            "sweep needs a component such as 'angle' or 'source.angle', and a list of distinct values."
        )
    frames, axes = {"source": source, "target": target}, list(layout["axis"].values)
    plans = {
        value: plan(
            layout,
            model=model,
            **{
                key: _varied(how, name, value, axes) if frame in ("", key) else how
                for key, how in frames.items()
            },
        )
        for value in settings
    }
    return _fields(plans, "setting", settings, options).assign_attrs(component=component)
