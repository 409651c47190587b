"""Drawing the errors of several point sets that have some in common."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.notes import Note, warn
from .combining import side_by_side
from .common_frame import TAKEN_AS_NORMAL, shape_of
from .components import Factor
from .labelled_errors import LabelledErrors
from .point_errors import Errors
from .point_set import PointSet


def _shapes(sets: Sequence[PointSet]) -> set[str]:
    return {shape_of(points) for points in sets if not points.stated.exact}


def shape_of_all(sets: Sequence[PointSet]) -> str:
    """The shape that their errors are drawn in: the one that they all have, or else the normal one."""
    shapes = _shapes(sets)
    return shapes.pop() if len(shapes) == 1 else "normal"


def notes_on_related_shapes(sets: Sequence[PointSet]) -> list[Note]:
    if len(_shapes(sets)) <= 1 and not any("instrument" in points.frame for points in sets):
        return []
    statement = (
        "Inputs that share errors are drawn together from their covariance, and not in their own error "
        "shapes or as readings."
    )
    return [warn(TAKEN_AS_NORMAL, statement)]


def _widened(errors: LabelledErrors, d: int) -> LabelledErrors:
    lacking = (0, d - errors.own.shape[1])
    values = np.pad(errors.shared.values, ((0, 0), lacking, (0, 0)))
    return LabelledErrors(
        np.pad(errors.own, ((0, 0), lacking, lacking)), Factor(values, errors.shared.labels)
    )


class RelatedErrors:
    """Draws each labelled error once for all the sets."""

    def __init__(self, errors: Sequence[LabelledErrors], shape: str, variance_factor: float = 1.0) -> None:
        self._sizes = [part.own.shape[:2] for part in errors]
        d = max(axes for _, axes in self._sizes)
        together = side_by_side([_widened(part, d) for part in errors])
        self._errors = Errors(together.covariance().scaled(variance_factor), shape)

    def draw(self, rng: np.random.Generator, trials: int) -> list[Array]:
        """(n, d, trials) for each set."""
        ends = np.cumsum([points for points, _ in self._sizes])
        parts = np.split(self._errors.draw(rng, trials), ends[:-1])
        return [part[:, :axes] for part, (_, axes) in zip(parts, self._sizes, strict=True)]
