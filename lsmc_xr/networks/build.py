"""Making a network from points and a table of observations."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.alignment import aligned, is_numbering, keys_along
from ..core.arrays import Array, deviations, floats, labels
from ..core.errors import check_choice, listing
from ..core.notes import Note, with_notes
from ..core.outgoing import as_notes, described, notes_of, warn
from ..core.units import RADIANS
from ..pointsets.covariance import check_matrix
from ..pointsets.crs import is_geocentric, same_crs
from ..pointsets.earth import looks_geocentric
from ..pointsets.point_set import FAMILIES, PointSet, family_of
from .atmosphere import USUAL_WAVELENGTH
from .frames import COMPASSES, USUAL_REFRACTION
from .model import BY_POINT, NUMBERS, Network
from .observation_kinds import BEARING, COORDINATES
from .roles import Choice, with_roles
from .rows import TEXTS, Correlations, correlations_in, joined, readings
from .sigmas import with_sigmas

SETTINGS: dict[str, Any] = {
    "frame": "flat",
    "compass": None,
    "clockwise": True,
    "refraction": 0.0,
    "estimate_heights": [],
    "wavelength": USUAL_WAVELENGTH,
    "default_variance": "apriori",
    "variance": "apriori",
    "control": False,
    "control_dof": None,
    "budget": [],
    "budget_notes": [],
    "notes": [],
}


def assembled(
    points: PointSet,
    role: Array,
    table: pd.DataFrame,
    correlations: Correlations,
    notes: Sequence[str | Note],
    **settings: Any,
) -> xr.Dataset:
    """The dataset of a network. The table's index labels the observations, also in `correlations`."""
    data: dict[str, Any] = {"role": (("point", "axis"), role.astype(object))}
    for name in (*TEXTS[:3], "value", "sigma", *TEXTS[3:], *NUMBERS, "line"):
        column = table.get(name, pd.Series(np.nan, table.index))
        values = (
            labels(np.where(column.isna(), "", column.astype(object)))
            if name in TEXTS
            else column.to_numpy(dtype=float)
        )
        if (
            name in (*TEXTS[:3], "value", "sigma")
            or (values != "" if name in TEXTS else ~np.isnan(values)).any()
        ):
            data[name] = ("observation", np.nan_to_num(values).astype(int) if name == "line" else values)
    if len(correlations[0]):
        names = ("correlation", "correlation_first", "correlation_second")
        data |= {name: ("pair", values) for name, values in zip(names, correlations, strict=True)}
    frame = {key: value for key, value in points.frame.items() if key in ("crs", "origin")}
    net = replace(points, covariance=None, effective_dof=np.inf, frame=frame).variables().assign(data)
    net = net.assign_coords(observation=table.index.to_numpy(dtype=int))
    net["sigma"].attrs["long_name"] = "Type A standard uncertainty"
    net = described(net).assign_attrs(
        lsmc_kind="network", lsmc_network=json.dumps(SETTINGS | settings), notes=""
    )
    return with_notes(net, as_notes(notes))


def _in_metres(ds: xr.Dataset, role: str) -> PointSet:
    points = PointSet.of(ds, role).in_standard_order()
    if points.units != "m" or points.axes == FAMILIES[2]:
        raise ValueError(
            f"{role} needs coordinates in metres along x, y, z or east, north, up, but has "
            f"{listing(points.axes)} in {points.units}. Use lsmc.to_units('m') or lsmc.relabel."
        )
    return points


def _extended(points: PointSet, names: Iterable[str]) -> PointSet:
    new = labels(name for name in dict.fromkeys(names) if name)
    new = new[points.find(new) < 0]
    position = np.pad(points.position, ((0, len(new)), (0, 0)), constant_values=np.nan)
    return replace(points, names=np.concatenate([points.names, new]), position=position, covariance=None)


def _placed(points: PointSet, control: PointSet) -> PointSet:
    """The points with those of the control, at its coordinates and in its frame."""
    both = [own.frame for own in (points, control)]
    if not set(control.axes) <= set(points.axes):
        raise ValueError(
            f"The control has the axes {listing(control.axes)}, but the points {listing(points.axes)}."
        )
    if (all("crs" in frame for frame in both) and not same_crs(both[0]["crs"], both[1]["crs"])) or (
        all("origin" in frame for frame in both) and both[0]["origin"] != both[1]["origin"]
    ):
        raise ValueError(
            "The control and the points have different CRSs or origins. Bring them into one frame."
        )
    return replace(_extended(points, control.names), frame=control.frame | points.frame)


def _observed(control: PointSet, held: Array, first: int) -> tuple[pd.DataFrame, Correlations]:
    """The control's coordinates as observations, apart from those `held`."""
    covariance = control.check_stated("control=")
    used = np.flatnonzero((~np.isnan(control.position) & ~held).ravel())
    rows, columns = np.divmod(used, len(control.axes))
    kinds = np.array([COORDINATES[family_of(control.axes).index(axis)] for axis in control.axes])
    sigma = deviations(covariance.blocks()).ravel()[used]
    table = pd.DataFrame(
        {
            "kind": kinds[columns],
            "to": control.names[rows],
            "value": control.position.ravel()[used],
            "sigma": sigma,
        }
    )
    return table, correlations_in(covariance.dense()[np.ix_(used, used)], first)


def _with_control(
    points: PointSet, role: Array, control: PointSet, table: pd.DataFrame, correlations: Correlations
) -> tuple[pd.DataFrame, Correlations]:
    """Changes the points' `position` and `role` in place: an exact coordinate of the control is fixed."""
    at = np.ix_(points.find(control.names), np.array([points.axes.index(axis) for axis in control.axes]))
    known = ~np.isnan(control.position)
    exact = known & (deviations(control.check_stated("control=").blocks()) == 0)
    held = (role[at] == "fixed") & ~np.isnan(points.position[at])
    if (other := (held & known & (points.position[at] != control.position)).any(axis=1)).any():
        warn(
            f"Point {listing(control.names[other])} is fixed where the points put it, and not where the "
            "control does."
        )
    role[at] = np.where(exact, "fixed", role[at])
    points.position[at] = np.where(known & ~held, control.position, points.position[at])
    observed, between = _observed(control, role[at] == "fixed", len(table))
    return pd.concat([table, observed], ignore_index=True), joined([correlations, between])


def _frame(
    points: PointSet, table: pd.DataFrame, frame: str | None, compass: str | None, notes: list[str]
) -> dict[str, Any]:
    check_choice("frame", frame, (None, "flat", "earth"))
    check_choice("compass", compass, (None, *COMPASSES))
    geocentric = "crs" in points.frame and is_geocentric(points.frame["crs"])
    placed = len(points.axes) == 3 and (geocentric or "origin" in points.frame)
    if frame == "earth" or (frame is None and placed):
        if not placed or compass is not None:
            raise ValueError(
                "An Earth-fixed network needs 3D points with a geocentric CRS or an origin, and no compass."
            )
        return {"frame": "earth"}
    terrestrial = not table["kind"].isin(("dx", "dy", "dz", *COORDINATES)).all()
    if terrestrial and (geocentric or looks_geocentric(points.position)):
        raise ValueError(
            "These coordinates are geocentric, where z is not up. Give the points their crs=, such as "
            "'EPSG:4978', and leave frame= out."
        )
    if terrestrial and "crs" in points.frame:
        notes.append(
            warn("The frame is flat: no observation is reduced to the ellipsoid or the map projection.")
        )
    if family_of(points.axes) == FAMILIES[1]:
        check_choice("compass, for the axes east and north,", compass, (None, "en"))
        return {"frame": "flat", "compass": "en"}
    return {"frame": "flat", "compass": compass}


def _by_point(name: str, values: Any, names: Array, shape: tuple[int, ...]) -> Array:
    if (keys := keys_along(values)) is not None and not (is_numbering(keys) and set(keys) != set(names)):
        values = dict(zip(keys, np.asarray(values), strict=True))
    if isinstance(values, Mapping):
        own = dict(zip(labels(values), values.values(), strict=True))
        if strange := set(own) - set(names):
            raise ValueError(f"{name} names {listing(sorted(strange))}, which is no point of the network.")
        values = [own.get(point, np.full(shape, np.nan)) for point in names]
    array = floats(name, values)
    if array.shape not in (shape, (len(names), *shape)) or np.isinf(array).any():
        raise ValueError(
            f"{name} needs {'a pair' if shape else 'a number'} for all points, or a mapping by point."
        )
    return np.broadcast_to(array, (len(names), *shape)).copy()


def _with_gravity(net: xr.Dataset, deflection: Any, geoid_height: Any) -> xr.Dataset:
    names = net["point"].values
    if deflection is not None:
        angles = _by_point("deflection", deflection, names, (2,))
        if (np.abs(angles) > 1e-3).any():
            raise ValueError("deflection is (ξ, η) in radians: 5″ is 2.4e-5.")
        if (blank := np.isnan(angles).any(axis=1)).any():
            warn(
                f"Point {listing(names[blank])} has no deflection, so "
                "its plumb line is the ellipsoid's normal."
            )
        net = net.assign(
            {name: ("point", own, {"units": "rad"}) for name, own in zip(BY_POINT, angles.T, strict=False)}
        )
    if geoid_height is not None:
        heights = _by_point("geoid_height", geoid_height, names, ())
        net["geoid_height"] = ("point", heights, {"units": "m"})
        if (blank := np.isnan(heights)).any():
            warn(
                f"Point {listing(names[blank])} has no geoid height, so levelling to it follows the "
                "deflections."
            )
    return net


def network(
    points: xr.Dataset,
    observations: Any,
    *,
    fixed: Choice = None,
    datum: Choice = None,
    control: xr.Dataset | None = None,
    new_points: bool = False,
    angles: str = "rad",
    sigma: Mapping[str, Any] | None = None,
    covariance: Any = None,
    estimate_heights: Iterable[Any] = (),
    compass: str | None = None,
    clockwise: bool = True,
    frame: str | None = None,
    refraction: float | None = None,
    deflection: Any = None,
    geoid_height: Any = None,
) -> xr.Dataset:
    """Make a network from points and observations.

    Parameters
    ----------
    points
        A point set in metres, with NaN where not even an approximate coordinate is known. If it has a
        covariance, it is also the `control`.
    observations
        A DataFrame, a dict of columns or a list of dicts, with `from` and `to`. Either each row has a `kind`,
        `value` and `sigma`; or it has a column for each kind, with `sigma_<kind>`, and `corr_xy` or `cov_xy`
        and so on for a baseline. There, a direction beside a second-face zenith angle is in that face too.
        Without values the network is a plan.
        The kinds are "direction", "angle" (from `backsight` to `to`), "azimuth" (geodetic),
        "astronomic_azimuth", "zenith_angle",
        "slope_distance", "horizontal_distance", "height_difference", and a baseline's "dx", "dy", "dz".
        Optional columns: `instrument_height` and `target_height`, which act on every kind; the labels `set`,
        `setup`, `target` (the set-up of the target), `instrument`, `prism`; a levelling line's `length` in
        metres; `temperature` (°C), `pressure` (hPa), `humidity` (%). Observations that name no set-up share
        one at each station, and directions that name no set share one at each set-up.
    fixed
        The points that keep their coordinates; or a mapping such as ``{"A": "xyz", "B": "z"}``.
    datum
        Likewise, the points whose shifts are minimised if there is a datum defect; "free" for all.
    control
        A point set whose coordinates are observations, with their whole covariance; exact ones are fixed.
    new_points
        Add the points that only the observations name, instead of refusing them.
    angles
        The unit of the angles and their sigmas in `observations`: "rad", "gon" or "deg".
    sigma
        For observations without their own, by kind: a number in metres or radians, or a text such as
        "0.2 mgon", "0.6 mm + 1 ppm" (a plain sum) or "2 mm/sqrt(km)". "distance" and "baseline" name groups.
    covariance
        Instead of sigmas: that of all readings, in their order, in metres and radians.
    estimate_heights
        Labels in `setup` or `target` whose height gets an unknown correction.
    compass, clockwise
        Where x and y point, such as "ne" for x north and y east, and the sense of the horizontal angles.
    frame
        "flat", with parallel plumb lines, or "earth", with one at each point. The latter is the default for
        3D points with a geocentric CRS or an origin.
    refraction, deflection, geoid_height
        Earth only: the coefficient k, by default 0.13; the deflection (ξ north, η east) in radians; and the
        geoid height, which otherwise follows from the deflections. The last two may be mappings by point.

    Examples
    --------
    >>> from lsmc_xr import points
    >>> marks = points([[10.0], [np.nan]], names=["A", "B"], axes=["z"])
    >>> runs = {"from": ["A", "B"], "to": ["B", "A"], "height_difference": [1.001, -0.999]}
    >>> net = network(marks, runs, fixed=["A"], sigma={"height_difference": "1 mm"})
    >>> round(net.lsmc.adjust().position.sel(point="B").item(), 4)
    11.0
    """
    check_choice("angles", angles, ("rad", "gon", "deg"))
    marks, notes = _in_metres(points, "network"), notes_of(points)
    observed = _control_of(marks, control, notes)
    table, correlations = _stated(
        *readings(observations, RADIANS[angles]), covariance, keys_along(observations)
    )
    marks = _extended(marks, ()) if observed is None else _placed(marks, observed)
    if new_points:
        marks = _extended(
            marks, table[[n for n in ("from", "to", "backsight") if n in table]].to_numpy().ravel()
        )
    settings = _frame(marks, table, frame, compass, notes)
    settings |= _options(
        table,
        settings["frame"],
        refraction,
        deflection is not None or geoid_height is not None,
        estimate_heights,
    )
    plain = assembled(marks, np.full(marks.position.shape, "adjusted"), table, correlations, notes)
    role = with_roles(plain, fixed, datum)["role"].values
    if observed is not None:
        table, correlations = _with_control(marks, role, observed, table, correlations)
        settings["control"] = True
        settings["control_dof"] = observed.effective_dof if np.isfinite(observed.effective_dof) else None
    net = assembled(marks, role, table, correlations, notes, clockwise=bool(clockwise), **settings)
    net = with_sigmas(
        _with_gravity(net, deflection, geoid_height), {} if sigma is None else sigma, replace=False
    )
    if settings.get("compass", "") is None and (Network(net).by_kind("measure") == BEARING).any():
        raise ValueError(
            "With the axes x and y, horizontal angles are ambiguous. Say where the axes point: compass='en' "
            "for x east and y north, compass='ne' for x north and y east."
        )
    return net


def _control_of(marks: PointSet, control: xr.Dataset | None, notes: list[str]) -> PointSet | None:
    if control is not None and marks.covariance is not None:
        raise ValueError(
            "The points have a covariance, and control= is given too. Put all control in one point set."
        )
    if control is None and marks.covariance is None:
        return None
    observed = marks if control is None else _in_metres(control, "control=")
    notes += [] if control is None else notes_of(control)
    if observed.frame.get("distribution", "normal") != "normal":
        notes.append(warn("The control's errors are simulated as normal, whatever its own distribution."))
    return observed


def _stated(
    table: pd.DataFrame, correlations: Correlations, covariance: Any, keys: Array | None
) -> tuple[pd.DataFrame, Correlations]:
    if covariance is None:
        return table, correlations
    joint = floats("covariance", covariance)
    if joint.shape != (len(table),) * 2 or len(correlations[0]) or table["sigma"].notna().any():
        raise ValueError(
            f"covariance needs the shape {(len(table),) * 2}, and readings without sigmas of their own."
        )
    if keys is not None and len(keys) == len(table):
        joint = aligned("covariance", joint, covariance, keys, keys)
    check_matrix("The observations' covariance", joint)
    return table.assign(sigma=deviations(joint)), correlations_in(joint, 0)


def _options(
    table: pd.DataFrame, frame: str, refraction: float | None, gravity: bool, heights: Iterable[Any]
) -> dict[str, Any]:
    if frame == "flat" and (refraction or gravity):
        raise ValueError(
            "refraction, deflection and geoid_height belong to the Earth-fixed frame, for which the points "
            "need a geocentric CRS or an origin."
        )
    refraction = (USUAL_REFRACTION if refraction is None else float(refraction)) * (frame == "earth")
    if not abs(refraction) < 100:
        raise ValueError(f"refraction is the coefficient k, such as 0.13; got {refraction!r}.")
    names = list(dict.fromkeys(labels([heights] if isinstance(heights, str) else heights)))
    if strange := set(names) - ({*table.get("setup", ()), *table.get("target", ())} - {""}):
        raise ValueError(
            f"estimate_heights names {listing(sorted(strange))}, which is no label in 'setup' or 'target'."
        )
    for name in names:
        ends = (("from", "setup"), ("to", "target"))
        marks = {point for end, mount in ends if mount in table for point in table[end][table[mount] == name]}
        if len(marks) > 1:
            warn(
                f"The set-up {listing([name])} stands on the points {listing(sorted(marks))}, and gets one "
                "height correction for all. If they were set up separately, give each its own label."
            )
    return {"refraction": refraction, "estimate_heights": names}
