"""Asking every component of a noise model the same question."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..core.schema import Schema
from . import stations, tiles
from .component import Component
from .members import batch_dims, batch_sizes, check_names_free, is_cube, labelled_like
from .noise import (
    NO_MODEL,
    FittedAxis,
    checked_noise,
    component_variables,
    components_of,
    restored,
    settings_of_noise,
)
from .noise_settings import NoiseSettings
from .stations import Values
from .tiles import Arrays, TileJob
from .variables import NOISE_ANSWERS

Answer = Callable[[Component, Array], Values]
"""Gets a component and its values."""


@dataclass(frozen=True)
class _TileAnswers:
    """Takes the variables with these `names`. If `blank` has a `status`, a member's error goes there."""

    answer: Answer
    settings: NoiseSettings
    time: Array
    names: Sequence[str]
    blank: Arrays

    def __call__(self, *variables: Array) -> Arrays:
        by_name = dict(zip(self.names, variables, strict=True))
        arrays = tiles.blanks(self.blank, len(by_name["omega"]))
        for member in np.flatnonzero(~np.isnan(by_name["omega"]).any(axis=1)):
            figures = {name: variable[member] for name, variable in by_name.items()}
            for name, value in self._of_member(figures).items():
                arrays[name][member] = value
        return arrays

    def _of_member(self, figures: Arrays) -> Values:
        axes = []
        for axis in range(len(figures["omega"])):
            fitted = restored(
                {name: array[axis] for name, array in figures.items()}, self.time, self.settings
            )
            assert fitted is not None
            axes.append(fitted)
        if "status" not in self.blank:
            return self._of_axes(axes)
        try:
            return self._of_axes(axes) | {"status": "ok", "reason": ""}
        except ValueError as error:
            return {"reason": str(error)}

    def _of_axes(self, axes: Sequence[FittedAxis]) -> Values:
        return stations.stacked([self.answer(fitted.component, fitted.values) for fitted in axes])


def _of_cube(noise: xr.Dataset, answer: Answer, blank: Arrays) -> Arrays:
    variables = component_variables(noise)
    function = _TileAnswers(answer, settings_of_noise(noise), noise["time"].values, list(variables), blank)
    return tiles.over_cube(TileJob(function, list(variables.values()), batch_sizes(noise), blank))


def _of_stations(noise: xr.Dataset, answer: Answer) -> Arrays:
    answers = [
        None if fitted is None else answer(fitted.component, fitted.values) for fitted in components_of(noise)
    ]
    if all(row is None for row in answers):
        raise ValueError(NO_MODEL)
    shape = (*batch_sizes(noise).values(), noise.sizes["axis"])
    return {
        name: array.reshape(*shape, *array.shape[1:]) for name, array in stations.stacked(answers).items()
    }


def for_each(
    noise: xr.Dataset,
    verb: str,
    answer: Answer,
    names: Sequence[str],
    schema: Schema = NOISE_ANSWERS,
    *,
    may_fail: bool = False,
    **coords: Array,
) -> xr.Dataset:
    """Ask every component the same, and label the answers with these `names` by member and axis.

    A member without a model gets NaN. If an answer `may_fail` for a member's own reasons, those of a cube
    have a `status` and a `reason`. A Dask-backed cube gives lazy answers.
    """
    noise = checked_noise(noise, verb)
    if is_cube(noise):
        check_names_free(noise, verb, {*names, *coords})
        sizes = {"axis": noise.sizes["axis"]} | {dim: len(labels) for dim, labels in coords.items()}
        blank = {name: np.full([sizes[dim] for dim in schema[name].dims], np.nan) for name in names}
        if may_fail:
            blank["status"] = np.array("failed", dtype=object)
            blank["reason"] = np.array(NO_MODEL, dtype=object)
        values = _of_cube(noise, answer, blank)
    else:
        values = _of_stations(noise, answer)
    table = schema.dataset(values, {"axis": noise["axis"].variable, **coords}, batch=batch_dims(noise))
    return labelled_like(table, noise)
