"""One quantile of each value of a source, without a result around it."""

import numpy as np

from ..data.arrays import Array
from .engine import Engine, Goal
from .execution import chunk_size
from .histogram import covering_ranks
from .isolation import isolated
from .model import Source
from .pilot import Pilot
from .progress import Progress


def quantiles(source: Source, trials: int, probability: float) -> tuple[Array, Array]:
    """The quantiles and their Monte Carlo errors."""
    covering_ranks(trials, probability)
    with isolated():
        pilot = Pilot.run(source, trials)
    chunk = chunk_size(trials, source.block_size, pilot.block_seconds)
    histograms = (
        Engine(source, Progress.start(pilot.rulers(source)), chunk)
        .run(Goal(trials), None)
        .figures()
        .histograms
    )
    rank = np.array(covering_ranks(histograms[0].trials, probability)[1])
    return np.array([h.value_at(rank) for h in histograms]), np.array(
        [h.rank_error(rank) for h in histograms]
    )
