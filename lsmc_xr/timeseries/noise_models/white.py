"""White noise of daily solutions, alone and beside a coloured part."""

import functools
from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from ...core.arrays import Array
from ..autoregressive import Terms, TermsOfMany
from ..search import Share
from .figures import COLOURED_SIGMA, SPECTRAL_INDEX, WHITE_SIGMA
from .protocol import FreeParameter, TrajectoryModel

_SHARE = Share(resolution=1e-6)
_SHARE_STARTS = tuple(_SHARE.variable(share) for share in (0.1, 0.6, 0.95, 0.999))
# The likelihood is flat toward both ends of the share.
_WHITE_SHARE = FreeParameter(_SHARE.bounds, _SHARE_STARTS, (_SHARE_STARTS[0], _SHARE_STARTS[-1]))


class WhiteNoise(TrajectoryModel):
    """It reports the figures of a power law that has vanished, so that results can be compared."""

    name = "white"
    figures = (WHITE_SIGMA, COLOURED_SIGMA, SPECTRAL_INDEX)

    def free_parameters(self, days: int) -> list[FreeParameter]:
        return []

    def daily_terms(self, point: Array, white: Array | float) -> Terms:
        return Terms(np.zeros(1), np.zeros(1), white)

    def figures_at(self, point: Array, variance: float) -> dict[str, float]:
        return {"white_sigma": float(np.sqrt(variance)), "coloured_sigma": 0.0, "spectral_index": 0.0}

    def point_of(self, figures: Mapping[str, float]) -> tuple[Array, float]:
        return np.empty(0), figures["white_sigma"] ** 2


class WhitePlusColoured(TrajectoryModel):
    """White noise and a coloured part, which share the overall variance.

    The first free parameter is the white share. The others, `shape`, are those of the coloured part: none,
    one or many. `figures` must begin with `WHITE_SIGMA`.
    """

    @property
    def trajectory_title(self) -> str:
        return f"white plus {super().trajectory_title}"

    @abstractmethod
    def shape_parameters(self, days: int) -> list[FreeParameter]:
        """The coloured part's free parameters, for a series that spans so many days."""

    @abstractmethod
    def coloured_terms(self, shape: Array) -> Terms:
        """The coloured part, of size 1."""

    @abstractmethod
    def coloured_figures(self, shape: Array, size: float) -> dict[str, float]:
        """The figures of `size` times the coloured part, where `size` is in metres."""

    @abstractmethod
    def shape_and_size(self, figures: Mapping[str, float]) -> tuple[list[float], float]:
        """The inverse of `coloured_figures`."""

    def free_parameters(self, days: int) -> list[FreeParameter]:
        return [_WHITE_SHARE, *self.shape_parameters(days)]

    def daily_terms(self, point: Array, white: Array | float) -> Terms:
        return self.coloured_terms(point[1:]).mixed_with_white(_SHARE.share(point[0]), white)

    def daily_terms_at(self, points: Array, white: Array | float) -> TermsOfMany:
        rows = points.tolist()
        shares = np.array([_SHARE.share(row[0]) for row in rows])
        coloured = np.array([_coloured_row(self, *row[1:]) for row in rows]).T
        count = len(coloured) // 2
        variances = (1 - shares) * coloured[count:]
        white_column = np.array(white, ndmin=1)[:, None]
        return TermsOfMany(coloured[:count], variances[:-1], variances[-1] + shares * white_column)

    def figures_at(self, point: Array, variance: float) -> dict[str, float]:
        share = _SHARE.share(point[0])
        white_sigma = float(np.sqrt(variance * share))
        coloured_size = float(np.sqrt(variance * (1 - share)))
        return {"white_sigma": white_sigma, **self.coloured_figures(point[1:], coloured_size)}

    def point_of(self, figures: Mapping[str, float]) -> tuple[Array, float]:
        shape, coloured_size = self.shape_and_size(figures)
        white_variance = figures["white_sigma"] ** 2
        variance = white_variance + coloured_size**2
        return np.array([_SHARE.variable(white_variance / variance), *shape]), variance


@functools.lru_cache(maxsize=4096)
def _coloured_row(model: WhitePlusColoured, *shape: float) -> Array:
    """The poles, the variances and last the white part. All searches ask for the nodes of one lattice."""
    terms = model.coloured_terms(np.array(shape))
    return np.hstack([terms.poles, terms.variances, terms.white])


WHITE = WhiteNoise()
