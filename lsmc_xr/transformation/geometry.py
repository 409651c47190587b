"""Checks that the common points can carry a model at all."""

import numpy as np

from ..core.arrays import EPSILON, Array, diagonals
from ..core.errors import listing
from ..core.outgoing import warn
from ..pointsets.point_set import PointSet
from .models import Model
from .rotations import nearest_rotation

_SHAPES = ("coincident", "collinear", "coplanar")


def _variance(points: PointSet) -> float:
    """A typical coordinate's stated variance."""
    return float(np.median(diagonals(points.stated.blocks()).mean(axis=1)))


def _extents(position: Array) -> Array:
    """Root-mean-square extents along the principal axes, longest first."""
    sizes = np.linalg.svd(position - position.mean(axis=0), compute_uv=False) / np.sqrt(len(position))
    return np.pad(sizes, (0, position.shape[1] - len(sizes)))


def check_count(model: Model, name: str, common: Array) -> None:
    needed = model.points_needed
    if len(common) < needed:
        raise ValueError(
            f"Too few common points: a {model.dimension}D {name} transformation needs at least {needed}, but "
            f"the frames share {len(common)}"
            + (f" ({listing(common)})" if len(common) else "")
            + ". Points are "
            "matched by label; lsmc.relabel renames them."
        )


def check_spread(model: Model, name: str, points: PointSet, frame: str) -> None:
    """Refuse points that span too few dimensions, exactly or within their stated uncertainty."""
    extents = _extents(points.position)
    rounding = 16 * EPSILON * np.abs(points.position).max() + 1e-9 * extents[0]
    noise = np.minimum(2 * np.sqrt(_variance(points)), 0.01 * extents[0])
    if (rank := np.count_nonzero(extents > max(rounding, noise))) < model.rank_needed:
        within = " within their uncertainty" if extents[rank] > rounding else ""
        raise ValueError(
            f"The common points {listing(points.names)} are {_SHAPES[rank]}{within} in the {frame} frame, so "
            f"they cannot fix a {name} transformation. Add a point away from the others"
            + ("" if rank == 0 else f"' {'line' if rank == 1 else 'plane'}")
            + ", or choose a simpler model."
        )


def check_handedness(model: Model, source: PointSet, target: PointSet) -> list[str]:
    """Refuse frames that are mirror images; warn where flat points cannot show whether they are."""
    d = model.dimension
    x, y = (points.position - points.position.mean(axis=0) for points in (source, target))
    if not model.keeps_handedness:
        return []
    scale = np.sqrt((y**2).sum() / (x**2).sum())
    turned, mirrored = (nearest_rotation(y.T @ x, proper) for proper in (True, False))
    misfit, mirrored_misfit = (((y - scale * x @ matrix.T) ** 2).mean() for matrix in (turned, mirrored))
    extents = _extents(y)
    if len(x) > d and not model.invertible:
        # With a scale per axis, only the affine fit tells a mirror from a stretch.
        affine = np.linalg.lstsq(x, y, rcond=None)[0]
        mirrored_misfit = ((y - x @ affine) ** 2).mean() if np.linalg.det(affine) < 0 else np.inf
    noise = _variance(target) + scale**2 * _variance(source)
    # Noise alone can mirror points that are flat to within it.
    clear = misfit > 9 * noise if noise else extents[-1] > 1e-3 * extents[0]
    first, second = source.axes[:2]
    remedy = (
        "Two axes are probably swapped (northing first?): mend it with "
        f".lsmc.relabel(axis={{{first!r}: {second!r}, {second!r}: {first!r}}}) on the source."
    )
    thick = extents[-1] > 1e-9 * extents[0] + 16 * EPSILON * np.abs(target.position).max()
    if (
        thick
        and misfit > (10 if clear or noise else 1e4) * mirrored_misfit
        and (clear or not noise or misfit > 1e6 * mirrored_misfit)
    ):
        raise ValueError(
            "The frames are mirrored: a reflection fits the common points far better than any rotation. "
            f"{remedy} If instead one axis is reversed, as image rows are, negate it."
        )
    level = all(np.abs(z[:, -1]).max() < 0.2 * _extents(z)[-2] for z in (x, y))
    if (
        d == 3
        and level
        and turned[2, 2] < -0.9
        and mirrored_misfit < 10 * misfit + 9 * noise + (1e-9 * extents[0]) ** 2
    ):
        return [
            warn(
                "The fit turns the third axis upside down, and the points are "
                f"too flat to rule out mirrored frames. {remedy}"
            )
        ]
    return []
