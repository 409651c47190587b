"""Pictures of a network and of a tie."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, square_root
from ..core.errors import check_probability, whole_number
from ..core.kinds import is_a, require
from ..core.runs import is_simulated
from ..core.schema import values_of
from ..core.selection import realigned
from ..networks.approximate import approximate_position, given_position
from ..networks.frames import Flat, frame_of
from ..networks.geometry import Legs
from ..networks.model import Network, is_adjusted, network_of
from ..pointsets.point_set import PointSet, family_of
from ..results.coverage import ellipse_factor
from ..results.regions import region
from ..results.simulation import draws
from . import canvas
from .digits import Display

_LINES = {
    "baseline": ("C2", "--", "GNSS"),
    "height_difference": ("C1", ":", "levelling"),
    "": ("0.7", "-", "sights"),
}
_MARKS = {"fixed": ("^", "C3"), "datum": ("s", "black"), "adjusted": ("o", "black")}


def _plan_view(ds: xr.Dataset, own: Network) -> tuple[Array, Array, Array]:
    """The points' places (NaN where unknown), the matrix to them from the axes, and which were drawn."""
    frame, position = frame_of(own, given_position(own)), own.position.copy()
    if is_adjusted(ds):
        rows, columns = (
            own.rows_of(ds["point"].values),
            [family_of(own.axes).index(a) for a in ds["axis"].values],
        )
        position[rows[:, None], columns] = values_of(ds, "position", "point", "axis")
    elif np.isnan(position[:, own.columns]).any():
        touched = Legs(own).touched(not isinstance(frame, Flat))
        position = np.where(touched, approximate_position(own, frame, touched) + frame.centre, position)
    drawn = np.isfinite(position[:, :2].sum(axis=1))
    if not drawn.any():
        raise ValueError("The points have no horizontal coordinates, so there is no map to draw.")
    places = np.nan_to_num(position - frame.centre * (not isinstance(frame, Flat))) @ frame.axes[:2].T
    return np.where(drawn[:, None], places, np.nan), frame.axes[:2], drawn


def network(ds: xr.Dataset, probability: float = 0.95, *, ax: Any = None) -> Any:
    """A network with its observations, north up; if adjusted, with magnified ellipses. Returns the axes.

    The ellipses are those of the covariance, which for a simulated network is that of the trials. Select
    points of a result first to see a part of it.
    """
    require(ds, "network", "network", "adjusted")
    from matplotlib.collections import LineCollection

    check_probability(probability)
    own, ds = Network.of(network_of(ds, "plot.network"), "plot.network"), realigned(ds)
    places, turn, drawn = _plan_view(ds, own)
    drawn &= np.isin(own.names, ds["point"].values)
    ax, legs = canvas.single(ax), Legs(own)
    family = np.where(np.isin(families := own.by_kind("family"), list(_LINES)), families, "")[legs.row]
    for name, (colour, style, label) in _LINES.items():
        chosen = (family == name) & (legs.start >= 0) & drawn[legs.start] & drawn[legs.end]
        if chosen.any():
            pairs = np.unique(np.sort([legs.start[chosen], legs.end[chosen]], axis=0), axis=1).T
            ax.add_collection(
                LineCollection(
                    list(places[pairs]),
                    colors=colour,
                    linestyles=style,
                    linewidths=0.7,
                    label=label,
                    zorder=1,
                )
            )
    canvas.mark_points(ax, own.names[drawn], places[drawn], markersize=2.5 if drawn.sum() < 200 else 1)
    for role in ("fixed", "datum"):
        if (chosen := (own.role[:, 0] == role) & drawn).any() and not (
            role == "datum" and chosen.sum() == drawn.sum()
        ):
            ax.plot(
                *places[chosen].T,
                _MARKS[role][0],
                color=_MARKS[role][1],
                markersize=5,
                fillstyle="none",
                label=role,
            )
    if is_adjusted(ds):
        _ellipses(ax, ds, own, places, turn, probability)
    canvas.as_map(ax, ["east", "north"], "m")
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=5, frameon=False)
    return ax


def _ellipses(ax: Any, ds: xr.Dataset, own: Network, places: Array, turn: Array, probability: float) -> None:
    points = PointSet.stored(ds)
    turn = turn[:, [family_of(own.axes).index(axis) for axis in points.axes]]
    roots = square_root(turn @ points.stated.blocks() @ turn.T)
    roots = roots * ellipse_factor(probability, 2, np.inf if is_simulated(ds) else points.effective_dof)
    canvas.draw_ellipses(ax, places[own.rows_of(points.names)], roots.mT, probability, "m")


def cloud(run: xr.Dataset, *, trials: int = 3000, probabilities: tuple[float, ...] = (0.68, 0.95)) -> Any:
    """The trials of a vector or of one point in two planes, with regions from all trials. Returns the figure.

    The planes are those of the first axis with the second and with the third. For a vector of an adjusted
    network, the classical standard uncertainties are marked too.
    """
    whole, run = run, realigned(run)
    require(run, "plot.cloud", "vector", "points")
    point = is_a(run, "points")
    name, dim = ("position", "axis") if point else ("estimate", "parameter")
    axes = [axis for axis in run[dim].values if axis != "length"]
    if len(axes) < 2 or (point and run.sizes["point"] != 1):
        raise ValueError(
            "plot.cloud needs two or three axes, of a vector or of one point: .sel(point=[...])."
        )
    centre = run[name].sel({dim: axes}).values.ravel()
    sample = draws(whole)[name].isel(trial=slice(whole_number("trials", trials, 1))).sel({dim: axes})
    offsets = sample.values.reshape(-1, len(axes)) - centre
    units = run["position"].attrs["units"] if point else run["parameter_units"].values[0]
    display = Display.of(units, float(np.nanstd(offsets)))
    figure, panels = canvas.panels(len(axes) - 1, 4.2, 4.2, sharex=True, sharey=True)
    for ax, other in zip(panels, range(1, len(axes)), strict=True):
        ax.plot(
            *(offsets[:, [0, other]] * display.fine_factor).T,
            ".",
            markersize=2,
            alpha=0.35,
            color="0.35",
            label="trials",
        )
        for probability, colour in zip(probabilities, itertools.cycle(("C0", "C3", "C2"))):
            found = region(whole, probability, parameters=[axes[0], axes[other]]).squeeze(drop=True)
            outline = (
                canvas.CIRCLE @ (found["semi_axis"] * found["direction"]).values
                + found["centre"].values
                - centre[[0, other]]
            )
            ax.plot(*(outline * display.fine_factor).T, color=colour, label=f"{100 * probability:g} %")
        if "classical_uncertainty" in run:
            sigma = (
                run["classical_uncertainty"].sel({dim: axes}).values.ravel()[[0, other]] * display.fine_factor
            )
            ax.errorbar(0, 0, sigma[1], sigma[0], color="C1", capsize=3, label="classical u", zorder=3)
        ax.set(
            xlabel=canvas.with_units(axes[0], display.fine_units),
            ylabel=canvas.with_units(axes[other], display.fine_units),
            aspect="equal",
        )
    canvas.legend(figure, panels)
    return figure
