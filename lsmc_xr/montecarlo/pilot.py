"""The first blocks of a run fix its histogram bins and its fingerprint, whatever its length."""

import time
from dataclasses import dataclass

import numpy as np

from ..data.arrays import Array
from .model import Source, blocks_in, succeeded
from .tally import Ruler, Rulers, summarised

_PILOT_TRIALS = 4096
_PILOT_BLOCKS = 32
_FINGERPRINT_VALUES = 8


@dataclass(frozen=True)
class Pilot:
    rulers: Rulers
    block_seconds: float

    @classmethod
    def run(cls, source: Source, trials: int | None = None) -> "Pilot":
        """`trials` limits the pilot, for a source that has no more."""
        outputs = summarised(source.outputs)
        names = [output.name for output in outputs]
        count = min(blocks_in(min(trials or _PILOT_TRIALS, _PILOT_TRIALS), source.block_size), _PILOT_BLOCKS)
        blocks, seconds = [], []
        # Block 0 comes twice, because its first making may include compilation.
        for index in (0, *range(count)):
            started = time.perf_counter()
            block = source.block(index, names)
            seconds.append(time.perf_counter() - started)
            blocks.append({name: block[name] for name in names})
        values = succeeded({name: np.hstack([block[name] for block in blocks[1:]]) for name in names})
        if values[names[0]].shape[1] < 2:
            raise ValueError(
                f"Nearly all of the first {count * source.block_size} trials failed: they gave NaN or "
                "infinity, or did not converge. Check the model and the size of the uncertainties."
            )
        rulers = {out.name: Ruler.from_pilot(values[out.name], out.keep == "distribution") for out in outputs}
        return cls(rulers, min(seconds))


def fingerprint(source: Source) -> list[list[float]]:
    """A few figures of block 0 that any change of the model or the random stream would move.

    They are numbers and not a hash, so that another processor's last bits do not count as a change.
    """
    name = source.outputs[0].name
    values = succeeded({name: source.block(0, [name])[name]})[name]
    if not values.size:
        return []
    weights = np.cos(np.arange(values.shape[1])) / values.shape[1]
    centre = np.median(values, axis=1, keepdims=True)
    rows = [centre[:, 0], np.abs(values - centre).mean(axis=1), (values - centre) @ weights]
    return [*np.array(rows).tolist(), *values[:, :_FINGERPRINT_VALUES].T[: 1 + 64 // len(values)].tolist()]


def same_fingerprint(first: list[list[float]], second: list[list[float]]) -> bool:
    old, new = np.array(first), np.array(second)
    if old.shape != new.shape or not old.size:
        return old.shape == new.shape
    tolerance: Array = 1e-5 * old[1] + 16 * np.spacing(np.abs(old).max(axis=0))
    return bool((np.abs(new - old) <= tolerance).all())
