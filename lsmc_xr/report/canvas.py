"""What all plots share."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from .digits import Display
from .document import plain

MOST_LABELS = 40
CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 73)).view(float).reshape(-1, 2)


def text(label: object) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return plain(str(label)).replace("$", r"\$")


def with_units(name: object, units: str) -> str:
    return text(f"{name} [{units}]" if units else name)


def single(ax: Any) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1] if ax is None else ax


def panels(count: int, width: float = 3.6, height: float = 2.8, **shared: Any) -> tuple[Any, list[Any]]:
    import matplotlib.pyplot as plt

    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    size = (width * columns + 0.8, height * rows + 0.4)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **shared)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def as_map(ax: Any, axes: list[str], units: str) -> None:
    ax.set(xlabel=with_units(axes[0], units), ylabel=with_units(axes[1], units))
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)


def mark_points(ax: Any, names: Array | list[str], places: Array, **style: Any) -> None:
    ax.plot(*places.T, **{"linestyle": "", "marker": "o", "markersize": 4, "color": "black", **style})
    if len(names) <= MOST_LABELS:
        stacked: dict[tuple[float, ...], list[str]] = {}
        for name, place in zip(names, places, strict=True):
            stacked.setdefault(tuple(np.round(place, 9)), []).append(text(name))
        labelled, room = np.empty((0, places.shape[1])), 0.04 * np.ptp(places, axis=0).max()
        for at, together in stacked.items():
            if (np.abs(labelled - at) < room).all(axis=1).any():
                continue  # It would be written over another.
            labelled = np.vstack([labelled, at])
            box = {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.8}
            ax.annotate(
                ", ".join(together), at, xytext=(5, 5), textcoords="offset points", fontsize=8, bbox=box
            )


def magnification(places: Array, size: float) -> float:
    """A round factor, of at least 1, that draws this size at a tenth of the extent, or less among many."""
    room = np.ptp(places, axis=0).max() / max(10, 2 * np.sqrt(len(places)))
    wanted = max(room / size, 1.0) if size > 0 else 1.0
    decade = 10.0 ** np.floor(np.log10(wanted))
    return float(max(step for step in (1, 2, 5) if step * decade <= wanted * (1 + 1e-9)) * decade)


def outline_ellipses(ax: Any, places: Array, halves: Array, **style: Any) -> None:
    """`halves` (n, 2, 2) holds two conjugate semi-diameters of each ellipse, as rows."""
    outlines = np.pad(places[:, None] + CIRCLE @ halves, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    ax.plot(*outlines.reshape(-1, 2).T, **{"color": "C0", "linewidth": 1, **style})


def draw_ellipses(
    ax: Any,
    places: Array,
    halves: Array,
    probability: float,
    units: str,
    factor: float | None = None,
    **style: Any,
) -> None:
    """Magnified, with a title that says how much."""
    largest = float(np.linalg.norm(halves, ord=2, axis=(1, 2)).max())
    factor = factor or magnification(places[np.isfinite(places).all(axis=1)], largest)
    display, size = Display.of(units, largest), "to scale" if factor == 1 else f"{factor:g} times enlarged"
    outline_ellipses(ax, places, factor * halves, **style)
    longest = f"{display.fine(largest, largest)} {display.fine_units}"
    ax.set_title(text(f"{100 * probability:g} % ellipses, {size}; longest semi-axis {longest}"), fontsize=10)


def legend(figure: Any, axes: list[Any], place: str = "upper") -> None:
    """One legend for all panels."""
    entries = {
        label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    columns = min(len(entries), 2 if figure.get_figwidth() < 5 else 6)
    figure.legend(entries.values(), entries, loc=f"outside {place} center", ncols=columns, frameon=False)
