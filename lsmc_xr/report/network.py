"""The reports of a network, of its adjustment and of a vector."""

import numpy as np
import pandas as pd
import xarray as xr

from ..core.arrays import Array
from ..core.runs import is_simulated, without_run
from ..core.schema import values_of
from ..core.settings import settings_of
from ..core.variables import least_dof
from ..networks.influences import EFFECTS, influences_of
from ..networks.model import Network, is_adjusted, network_of
from ..networks.observation_kinds import BEARING
from . import results
from .digits import Display, significant
from .document import MOST_ROWS, Section, Table

_WAYS = {"e": "east", "w": "west", "n": "north", "s": "south"}
_UNITS = {"length": ("mm", 1e3), "angle": ("mgon", 200e3 / np.pi), "temperature": ("K", 1.0)}
_UNITS |= {"pressure": ("hPa", 1.0), "humidity": ("%", 1.0), "ratio": ("ppm", 1e6)}


def _fine(angular: bool | np.bool) -> tuple[str, float]:
    return _UNITS["angle" if angular else "length"]


def _frame(network: Network) -> str:
    settings = network.settings
    sense = f" Horizontal angles run {'' if settings['clockwise'] else 'anti'}clockwise." * bool(
        (network.by_kind("measure") == BEARING).any()
    )
    if settings["frame"] == "earth":
        plumb = "deflected as stated" if "deflection_north" in network.ds else "along the ellipsoid's normal"
        return (
            f"Earth-fixed frame; plumb lines {plumb}; refraction "
            f"coefficient {settings['refraction']:g}.{sense}"
        )
    compass = settings["compass"] if "x" in network.axes else None
    return (
        f"Flat frame{f'; x points {_WAYS[compass[0]]} and y {_WAYS[compass[1]]}' if compass else ''}.{sense}"
    )


def _observations(network: Network) -> Table:
    sigma, rows = network.numbers("sigma"), []
    for family in pd.unique(families := network.by_kind("family").astype(object)):
        chosen = families == family
        unit, factor = _fine(network.angular[chosen].any())
        ends = dict.fromkeys(
            significant(value * factor) for value in (sigma[chosen].min(), sigma[chosen].max())
        )
        rows.append([family.replace("_", " "), str(chosen.sum()), " to ".join(ends), unit])
    return Table(["observations", "count", "Type A sigma", ""], rows)


def _influences(network: Network) -> Section:
    rows = []
    for entry in influences_of(network.settings):
        effect, law = EFFECTS[entry.effect], entry.distribution
        acts = network.among(*entry.kinds) if entry.kinds else np.ones(network.size, dtype=bool)
        unit, factor = _UNITS[effect.measures] if effect.measures else _fine(network.angular[acts].any())
        unit, factor = ("", 1.0) if entry.effect == "refraction" else (unit, factor)
        mean = law.mean() * (abs(law.mean()) > 1e-9 * law.std())
        rows.append(
            [
                str(entry.name),
                str(entry.per),
                results.distribution_name(law.dist.name),
                f"{mean * factor:.3g}",
                significant(law.std() * factor),
                unit,
            ]
        )
    table = Table(["influence", "one draw per", "distribution", "mean", "u", ""], rows, left=3)
    key = "A centring offset in a random direction gives each axis the variance (mean² + u²)/2."
    centred = any(line["effect"] == "centring" for line in network.settings["budget"])
    return Section("Type B influences", [table, *[key] * centred] if rows else [])


def _head(title: str, network: Network, *more: str) -> Section:
    fixed, datum = ((network.role == role).any(axis=1).sum() for role in ("fixed", "datum"))
    counts = f"{len(network.names)} points, {fixed} of them fixed" + f" and {datum} datum points" * bool(
        datum
    )
    plan = " This is a plan: nothing has been measured." * network.planned
    return Section(
        title,
        [f"{counts}; {network.size} observations.{plan}", _frame(network), *more, _observations(network)],
    )


def network(net: xr.Dataset) -> list[Section]:
    checked = Network.of(net, "report")
    return [_head("Network", checked), _influences(checked), results.warnings(net)]


def _dominant(ds: xr.Dataset, *dims: str) -> list[str]:
    share = values_of(ds, "share", "influence", *dims).reshape(ds.sizes["influence"], -1)
    names = ds["influence"].values[share.argmax(axis=0)]
    return [
        f"{name.replace('_', ' ')} {100 * top:.0f} %" * bool(top > 0)
        for name, top in zip(names, share.max(axis=0), strict=True)
    ]


def _side_by_side(ds: xr.Dataset, *dims: str) -> dict[str, Array]:
    """Standard uncertainties by method."""
    base, columns = without_run(ds), {"classical": values_of(ds, "classical_uncertainty", *dims)}
    if settings_of(ds, "lsmc_network")["budget"]:
        columns["with budget"] = values_of(base, "standard_uncertainty", *dims)
    if is_simulated(ds):
        columns["simulated"] = values_of(ds, "standard_uncertainty", *dims)
    return {name: values.ravel() for name, values in columns.items()}


_KEY = (
    "Standard uncertainties: classical is from Type A alone; with budget adds the influences to first order. "
    "The largest share of that variance is named last."
)


def _coordinates(ds: xr.Dataset) -> Section:
    position, columns = values_of(ds, "position", "point", "axis").ravel(), _side_by_side(ds, "point", "axis")
    sigma = columns.get("with budget", columns["classical"])
    size = np.median(sigma[sigma > 0]) if (sigma > 0).any() else 1e-4
    display, axes, dominant = Display.of("m", size), ds["axis"].values, _dominant(ds, "point", "axis")
    rows = [
        [
            ds["point"].values[i // len(axes)] * (i % len(axes) == 0),
            axes[i % len(axes)],
            display.value(position[i], size),
            *(display.fine(own[i], size) for own in columns.values()),
            dominant[i] or "fixed" * bool(sigma[i] == 0),
        ]
        for i in range(len(position))
    ]
    headings = [
        "point",
        "",
        "coordinate\nm",
        *(f"{name}\n{display.fine_units}" for name in columns),
        "largest share",
    ]
    dof = least_dof(ds)
    more = [f"They rest on {dof:.3g} or more degrees of freedom, which lsmc.interval() allows for."] * bool(
        dof < 1e3
    )
    return Section("Coordinates", [Table(headings, rows, left=2, brief=200 * len(axes)), _KEY, *more])


def _residuals(ds: xr.Dataset, own: Network) -> Section:
    if own.planned or not int(ds["dof"]):
        return Section("Largest residuals")
    residual, sigma = ds["residual"].values, without_run(ds)["residual_standard_uncertainty"].values
    stated, rows = own.numbers("sigma"), []
    ratio = np.abs(residual) / np.where(sigma > 1e-3 * stated, sigma, np.inf)
    for row in np.argsort(-ratio, kind="stable")[:MOST_ROWS]:
        unit, factor = _fine(own.angular[row])
        display = Display(unit, factor, unit, factor)
        ends = [own.text(name)[row] for name in ("from", "to")]
        figures = [display.fine(residual[row], stated[row], "+"), display.fine(sigma[row], stated[row]), unit]
        rows.append(
            [
                str(ds["observation"].values[row]),
                own.kind[row].replace("_", " "),
                *ends,
                *figures,
                f"{ratio[row]:.1f}",
            ]
        )
    table = Table(
        ["observation", "kind", "from", "to", "v", "u(v)", "", "|v|/u"],
        rows,
        left=4,
        brief=10,
        count=own.size,
    )
    return Section("Residuals, largest first", [table, "Observed minus adjusted. lsmc.snoop() tests them."])


def _heights(ds: xr.Dataset) -> Section:
    if "height_correction" not in ds:
        return Section("Estimated heights")
    display, names = Display.of("m", 1e-3), ("mount", "height_correction", "height_correction_uncertainty")
    rows = [
        [name, display.fine(value, u, "+"), display.fine(u, u)]
        for name, value, u in zip(*(ds[n].values for n in names), strict=True)
    ]
    return Section("Estimated heights", [Table(["set-up", "correction\nmm", "u\nmm"], rows)])


def adjusted(ds: xr.Dataset) -> list[Section]:
    own = Network(network_of(ds, "report"))
    datum = f"The datum defect is {int(ds['defect'])}" + (
        f" ({ds.attrs['defect']})." if "defect" in ds.attrs else "."
    )
    variance = results.VARIANCES[ds.attrs["variance"]]
    head = _head("Adjusted network", own, f"{datum} Type A uncertainties are {variance}.")
    sections = [
        head,
        _influences(own),
        results.warnings(ds),
        _coordinates(ds),
        _heights(ds),
        results.monte_carlo(ds),
    ]
    return [*sections, results.global_test(ds), _residuals(ds, own)]


def vector(ds: xr.Dataset) -> list[Section]:
    start, end = settings_of(ds, "lsmc_vector")["ends"]
    sections = [
        results.estimates(ds, f"Vector from {start} to {end}"),
        results.warnings(ds),
        results.monte_carlo(ds),
    ]
    if not is_adjusted(ds):
        return sections
    columns, dominant = _side_by_side(ds, "parameter"), _dominant(ds, "parameter")
    size = columns["classical"].max() or 1e-4
    display = Display.of("m", size)
    rows = [
        [name, *(display.fine(own[i], size) for own in columns.values()), dominant[i]]
        for i, name in enumerate(ds["parameter"].values)
    ]
    table = Table(["", *(f"{name}\n{display.fine_units}" for name in columns), "largest share"], rows)
    lines = [name.replace("_", " ") for name in ds["influence"].values]
    budget = results.shares(ds["share"].transpose("influence", ...), lines, "To first order.")
    return [
        *sections[:2],
        Section("Classical, first order and simulated", [table, _KEY]),
        sections[2],
        budget,
    ]


def observations(ds: xr.Dataset) -> Section:
    own, rows = Network(network_of(ds, "report")), []
    start, end, back, sigma = own.text("from"), own.text("to"), own.text("backsight"), own.numbers("sigma")
    for row, label in enumerate(own.ds["observation"].values[:MOST_ROWS]):
        fine, factor = _fine(own.angular[row])
        display = Display("gon" if own.angular[row] else "m", factor / 1e3, fine, factor)
        names = [
            str(label),
            own.kind[row].replace("_", " "),
            start[row],
            f"{back[row]} to " * bool(back[row]) + end[row],
        ]
        rows.append(
            [
                *names,
                display.value(own.value[row], sigma[row]),
                display.units,
                display.fine(sigma[row], sigma[row]),
                fine,
            ]
        )
    headings = ["observation", "kind", "from", "to", "value", "", "Type A sigma", ""]
    return Section("Observations", [Table(headings, rows, left=4, count=own.size)])


def coordinate_budget(ds: xr.Dataset) -> Section:
    share = ds["share"].transpose("point", "axis", "influence")
    names = [f"{point} {axis}" for point in share["point"].values for axis in share["axis"].values]
    rows = [
        [name, *(f"{100 * value:.0f}" for value in values)]
        for name, values in zip(names, share.values.reshape(len(names), -1), strict=True)
        if values.any()
    ]
    headings = ["", *(name.replace("_", " ") for name in share["influence"].values)]
    return Section("Uncertainty budget, in % of the variance", [Table(headings, rows), "To first order."])
