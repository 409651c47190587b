"""What all plots share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..core.arrays import Array
from .digits import Display
from .document import plain

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.quiver import Quiver

CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 73)).view(float).reshape(-1, 2)
"""The unit circle in steps of 5°, as rows of cosine and sine."""

TITLE_SIZE = 10

_MOST_LABELS = 40
# Two labels need this share of the map's extent between them.
_LABEL_ROOM = 0.04
# A figure below this width, in inches, has room for a legend of two columns only.
_NARROW = 5


def text(label: object) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return plain(str(label)).replace("$", r"\$")


def with_units(name: object, units: str) -> str:
    return text(f"{name} [{units}]" if units else name)


def single(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new figure."""
    import matplotlib.pyplot as plt

    if ax is None:
        _, ax = plt.subplots(layout="constrained")
    return ax


def figure_of(drawn: Axes | Figure) -> Figure:
    return cast("Figure", drawn.figure)


def panels(
    count: int, width: float = 3.6, height: float = 2.8, *, same_limits: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure with up to three panels in a row, each of this size in inches. Four make a square."""
    import matplotlib.pyplot as plt

    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(width * columns + 0.8, height * rows + 0.4),
        layout="constrained",
        squeeze=False,
        sharex=same_limits,
        sharey=same_limits,
    )
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def as_map(ax: Axes, axes: list[str], units: str) -> None:
    ax.set(xlabel=with_units(axes[0], units), ylabel=with_units(axes[1], units))
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)


def _label_points(ax: Axes, names: Array | list[str], places: Array) -> None:
    """Points in one place share a label, and a label that would be written over another is left out."""
    names_by_place: dict[tuple[float, float], list[str]] = {}
    for name, (x, y) in zip(names, np.round(places, 9), strict=True):
        names_by_place.setdefault((x, y), []).append(text(name))
    room = _LABEL_ROOM * np.ptp(places, axis=0).max()
    box = {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.8}
    labelled = np.empty((0, 2))
    for place, names_here in names_by_place.items():
        is_near = (np.abs(labelled - place) < room).all(axis=1)
        if is_near.any():
            continue
        labelled = np.vstack([labelled, place])
        label = ", ".join(names_here)
        ax.annotate(label, place, xytext=(5, 5), textcoords="offset points", fontsize=8, bbox=box)


def mark_points(ax: Axes, names: Array | list[str], places: Array, **style: Any) -> None:
    usual_style: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 4, "color": "black"}
    ax.plot(*places.T, **(usual_style | style))
    if len(names) <= _MOST_LABELS:
        _label_points(ax, names, places)


def magnification(places: Array, size: float) -> float:
    """A round factor, of at least 1, that draws this size at a tenth of the extent, or less among many."""
    room = np.ptp(places, axis=0).max() / max(10, 2 * np.sqrt(len(places)))
    wanted = max(room / size, 1.0) if size > 0 else 1.0
    decade = 10.0 ** np.floor(np.log10(wanted))
    with_rounding = wanted * (1 + 1e-9)
    step = max(step for step in (1, 2, 5) if step * decade <= with_rounding)
    return float(step * decade)


def plot_lines(ax: Axes, lines: Array, **style: Any) -> None:
    """Draw many lines (n, vertices, 2) as one, which a NaN after each of them interrupts."""
    interrupted = np.pad(lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    ax.plot(*interrupted.reshape(-1, 2).T, **style)


def plot_arrows(ax: Axes, places: Array, arrows: Array, **style: Any) -> Quiver:
    """Arrows (n, 2) in the units of the map."""
    return ax.quiver(*places.T, *arrows.T, angles="xy", scale_units="xy", scale=1, color="C3", **style)


def outline_ellipses(ax: Axes, places: Array, semi_diameters: Array, **style: Any) -> None:
    """`semi_diameters` (n, 2, 2) holds two conjugate ones of each ellipse, as rows."""
    # With conjugate semi-diameters a and b, the outline is centre + a·cos t + b·sin t.
    outlines = places[:, None] + CIRCLE @ semi_diameters
    plot_lines(ax, outlines, **({"color": "C0", "linewidth": 1} | style))


def draw_ellipses(
    ax: Axes,
    places: Array,
    semi_diameters: Array,
    probability: float,
    units: str,
    factor: float | None = None,
    **style: Any,
) -> None:
    """Magnified, with a title that says how much."""
    # An ellipse's major semi-axis is the largest singular value of its semi-diameters.
    longest = float(np.linalg.norm(semi_diameters, ord=2, axis=(1, 2)).max())
    if factor is None:
        factor = magnification(places[np.isfinite(places).all(axis=1)], longest)
    outline_ellipses(ax, places, factor * semi_diameters, **style)
    display = Display.of(units, longest)
    scale = "to scale" if factor == 1 else f"{factor:g} times enlarged"
    length = f"{display.fine(longest, longest)} {display.fine_units}"
    title = f"{100 * probability:g} % ellipses, {scale}; longest semi-axis {length}"
    ax.set_title(text(title), fontsize=TITLE_SIZE)


def legend_entries(axes: Sequence[Axes]) -> dict[str, Artist]:
    """What the panels have labelled, with each label once."""
    entries: dict[str, Artist] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    return entries


def legend(figure: Figure, axes: Sequence[Axes]) -> None:
    """One legend above all panels."""
    entries = legend_entries(axes)
    most_columns = 2 if figure.get_figwidth() < _NARROW else 6
    columns = min(len(entries), most_columns)
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False)
