"""Advancing a run to a number of trials, or until its figures are stable."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..store.lease import Lease
from . import kept_draws
from .durable import RunStore
from .execution import Runner, progress_bar, ranges, thread_count
from .figures import numerical_tolerance
from .model import Source, power_of_two
from .progress import Progress
from .tally import Rulers, Tally, tally_range

# The share of failed trials is judged early only once this many have failed.
_FAILURES_TO_JUDGE = 100


@dataclass(frozen=True)
class Goal:
    """Run `trials` trials or, if `digits` is set, stop before that as JCGM 101, 7.9 allows."""

    trials: int
    digits: int | None = None
    max_failed: float = 1.0
    at_least: int = 0

    def stages(self) -> Iterator[int]:
        """The trial counts at which to look. They are fixed, so the stop does not depend on the chunks."""
        size = 1 << 15  # The first power of two above the guide's two batches of 10⁴.
        while self.digits is not None and size < self.trials:
            yield from (stage for stage in (size, size + size // 2) if self.at_least <= stage < self.trials)
            size *= 2
        yield self.trials

    def unstable(self, progress: Progress) -> Array:
        """Which values have a figure whose doubled Monte Carlo error exceeds the numerical tolerance."""
        row = progress.figures().convergence_row()
        return ~(2 * row[1::2].max(axis=0) <= numerical_tolerance(row[2], self.digits or 2))

    def check_failures(self, tally: Tally, *, final: bool) -> None:
        limit = self.max_failed * tally.trials
        hopeless = tally.failed > max(limit + 6 * np.sqrt(limit), _FAILURES_TO_JUDGE)
        if hopeless or (final and (tally.failed > limit or tally.trials - tally.failed < 2)):
            raise ValueError(
                f"{tally.failed} of {tally.trials} trials failed ({tally.failed / tally.trials:.2%}), more "
                f"than the {self.max_failed:.2%} allowed: they gave NaN or infinity, or did not converge. "
                "The rest would be a biased sample. Mend the model or its inputs, or raise max_failed."
            )


def _work(
    source: Source, rulers: Rulers, keep: tuple[Lease, int] | None, start: int, stop: int
) -> list[Tally]:
    if keep is None:
        return tally_range(source, rulers, start, stop)
    writer = kept_draws.Writer(keep[0], source.outputs, keep[1], start)
    names = tuple(output.name for output in kept_draws.kept(source.outputs))
    tallies = tally_range(source, rulers, start, stop, names, writer.add)
    writer.flush()
    return tallies


class Engine:
    """Runs a source's trials on the active scheduler.

    `state` covers whole blocks only, so that a longer run can go on from it. An incomplete last block is
    added to the returned result alone.
    """

    def __init__(
        self, source: Source, state: Progress, chunk: int, store: RunStore | None = None, draws_chunk: int = 0
    ) -> None:
        self._source, self._state, self._store = source, state, store
        self._chunk = max(chunk, draws_chunk)
        self._keep = (store.lease, draws_chunk) if store is not None and draws_chunk else None
        self.runner = Runner(functools.partial(_work, source, state.rulers, self._keep))

    def run(self, goal: Goal, progress: bool | None = False) -> Progress:
        total = goal.trials if goal.digits is None else None
        try:
            with progress_bar(progress, total, self._state.trials) as bar:
                for stage in goal.stages():
                    result = self._advance(stage, goal, bar)
                    goal.check_failures(result.tally, final=stage == goal.trials)
                    if stage == goal.trials or not goal.unstable(result).any():
                        break
        except BaseException:
            # Keep the finished work, without letting a second fault hide the first.
            if self._store is not None:
                with contextlib.suppress(OSError):
                    self._store.checkpoint(self._state, now=True)
            raise
        if self._store is not None:
            self._store.checkpoint(self._state, now=True)
        goal.check_failures(result.tally, final=True)
        return result.recorded()

    def _advance(self, trials: int, goal: Goal, bar: Any) -> Progress:
        if self._keep is not None:
            with self._keep[0].store.writing():
                kept_draws.grow(self._keep[0].store, self._source.outputs, trials)
        result, chunk = self._state, self._chunk
        if goal.digits is not None:
            # Share each stage out among the threads.
            size = self._source.block_size
            share = size * power_of_two((trials - result.trials) / size / thread_count())
            chunk = max(min(chunk, share), self._keep[1] if self._keep else size)
        with contextlib.closing(self.runner.map(ranges(result.trials, trials, chunk))) as outcomes:
            for tallies in outcomes:
                result = replace(result, warnings=tuple(sorted({*result.warnings, *self.runner.caught})))
                for tally in tallies:
                    result = result.then(tally)
                    bar.update(tally.trials)
                    if result.trials % self._source.block_size == 0:
                        self._state = result
                goal.check_failures(result.tally, final=False)
                if self._store is not None:
                    self._store.checkpoint(self._state)
        return result
