"""What the subjects' searches for blunders share: critical values from trials, and the table's notes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
import xarray as xr

from ..adjustment.snooping import Findings, Screening, Searchable, search
from ..core.arrays import Array
from ..core.notes import Note, with_notes
from ..montecarlo.summarise import quantile_of


class SoundTrials(Protocol):
    """Trials of a linearised fit without a blunder. They travel to the workers."""

    @property
    def cost(self) -> int: ...

    def residuals(self, rng: np.random.Generator, trials: int) -> tuple[Array, Array]:
        """The weighted residuals (n, d, trials), and the chi-square of each trial."""


class SimulatedFit(Searchable, Protocol):
    def sound_trials(self) -> SoundTrials: ...


Simulated = TypeVar("Simulated", bound=SimulatedFit)


@dataclass(frozen=True)
class _FalseAlarms:
    """Gives each trial's largest statistic, as a multiple of the critical value."""

    sound: SoundTrials
    screening: Screening

    def __call__(self, rng: np.random.Generator, trials: int) -> Array:
        return self.screening.largest(*self.sound.residuals(rng, trials))


def find_suspects(fit: Simulated, significance: float, trials: int | None, seed: int) -> Findings[Simulated]:
    """With `trials`, the critical values are those that the share `significance` of sound trials exceed."""
    if trials is None:
        return search(fit, significance)

    def critical_factor(current: Simulated, screening: Screening) -> float:
        sound = current.sound_trials()
        return quantile_of(_FalseAlarms(sound, screening), sound.cost, 1 - significance, trials, seed)

    return search(fit, significance, critical_factor)


def noted(suspects: xr.Dataset, notes: Iterable[Note]) -> xr.Dataset:
    """A table of suspects has the attribute `notes` even where the search raised none."""
    return with_notes(suspects.assign_attrs(notes=""), notes)
