"""The first trials of a run fix its histogram bins and its fingerprint, whatever its length."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from .model import Block, Source, blocks_in, joined, succeeded
from .tally import Ruler, Rulers, summarised

Fingerprint = list[list[float]]
"""The rows are the median, the spread about it, a weighted sum and the first trial."""

_PILOT_TRIALS = 4096
# Two fingerprints may differ by this share of the spread, and by this many units in the last place.
_SPREAD_TOLERANCE = 1e-5
_LAST_PLACES = 16


@dataclass(frozen=True)
class Pilot:
    """The good ones of the first trials, and the time that a block takes."""

    values: Block
    block_seconds: float

    @classmethod
    def run(cls, source: Source, trials: int = _PILOT_TRIALS) -> Pilot:
        """`trials` limits the pilot, for a source that has no more."""
        names = [output.name for output in summarised(source.outputs)]
        block_size = source.block_size
        # Small blocks mean costly trials, so their pilot is short too.
        trials = min(trials, _PILOT_TRIALS, block_size**2 // 4)
        source.block(0, names, 2)  # Compilation must not count as the time of a trial.
        started = time.perf_counter()
        head = min(trials, block_size)
        blocks = [source.block(index, names, head) for index in range(blocks_in(trials, block_size))]
        block_seconds = (time.perf_counter() - started) * block_size / trials
        values = succeeded(joined(blocks, names, trials))
        if values[names[0]].shape[1] < 2:
            raise ValueError(
                f"Nearly all of the first {trials} trials failed: they gave NaN or infinity, or did not "
                "converge. Check the model and the size of the uncertainties."
            )
        return cls(values, block_seconds)

    def rulers(self, source: Source) -> Rulers:
        return {
            output.name: Ruler.from_pilot(self.values[output.name], histogram=output.keep == "distribution")
            for output in summarised(source.outputs)
        }

    def fingerprint(self) -> Fingerprint:
        """A few figures of the main output that any change of the model or the random stream would move.

        They are numbers and not a hash, so that another processor's last bits do not count as a change.
        """
        values = next(iter(self.values.values()))
        trials = values.shape[1]
        median = np.median(values, axis=1)
        deviations = values - median[:, None]
        spread = np.abs(deviations).mean(axis=1)
        # Each trial has a weight of its own, so that their order counts too.
        weights = np.cos(np.arange(trials)) / trials
        return np.array([median, spread, deviations @ weights, values[:, 0]]).tolist()


def same_fingerprint(recorded: Fingerprint, present: Fingerprint) -> bool:
    old = np.array(recorded)
    new = np.array(present)
    if old.shape != new.shape:
        return False
    spread = old[1]
    tolerance = _SPREAD_TOLERANCE * spread + _LAST_PLACES * np.spacing(np.abs(old).max(axis=0))
    return bool((np.abs(new - old) <= tolerance).all())
