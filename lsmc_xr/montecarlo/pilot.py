"""The first trials of a run fix its histogram bins and its fingerprint, whatever its length."""

import time
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .model import Block, Source, blocks_in, succeeded
from .tally import Ruler, Rulers, summarised

_PILOT_TRIALS = 4096


@dataclass(frozen=True)
class Pilot:
    values: Block
    block_seconds: float

    @classmethod
    def run(cls, source: Source, trials: int = _PILOT_TRIALS) -> "Pilot":
        """`trials` limits the pilot, for a source that has no more."""
        names, size = [output.name for output in summarised(source.outputs)], source.block_size
        # Small blocks mean costly trials, so their pilot is short too.
        trials = min(trials, _PILOT_TRIALS, size**2 // 4)
        source.block(0, names, 2)  # Compilation must not count as the time of a trial.
        started = time.perf_counter()
        blocks = [source.block(index, names, min(trials, size)) for index in range(blocks_in(trials, size))]
        seconds = (time.perf_counter() - started) * size / trials
        values = succeeded({name: np.hstack([block[name] for block in blocks])[:, :trials] for name in names})
        if values[names[0]].shape[1] < 2:
            raise ValueError(
                f"Nearly all of the first {trials} trials failed: they gave NaN or infinity, or did not "
                "converge. Check the model and the size of the uncertainties."
            )
        return cls(values, seconds)

    def rulers(self, source: Source) -> Rulers:
        outputs = summarised(source.outputs)
        return {
            out.name: Ruler.from_pilot(self.values[out.name], out.keep == "distribution") for out in outputs
        }

    def fingerprint(self) -> list[list[float]]:
        """A few figures of the main output that any change of the model or the random stream would move.

        They are numbers and not a hash, so that another processor's last bits do not count as a change.
        """
        values = next(iter(self.values.values()))
        weights = np.cos(np.arange(values.shape[1])) / values.shape[1]
        centre = np.median(values, axis=1, keepdims=True)
        rows = [centre[:, 0], np.abs(values - centre).mean(axis=1), (values - centre) @ weights, values[:, 0]]
        return np.array(rows).tolist()


def same_fingerprint(first: list[list[float]], second: list[list[float]]) -> bool:
    old, new = np.array(first), np.array(second)
    if old.shape != new.shape:
        return False
    tolerance: Array = 1e-5 * old[1] + 16 * np.spacing(np.abs(old).max(axis=0))
    return bool((np.abs(new - old) <= tolerance).all())
