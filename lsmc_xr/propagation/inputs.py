"""The inputs of a propagated model: as the function gets them, as draws, and as lines of the budget."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..core.arrays import Array
from ..montecarlo.model import Output
from .coordinates import Records, numpy_values, restored
from .descriptions import Description, Label
from .forms import form_of

Argument = float | Array | xr.DataArray


class Input:
    """One entry of `inputs`, flat. Several `names` are scalar quantities that are drawn jointly.

    `estimate`, `uncertainty` and `dof` are the GUM's first-order view of it. Its `form` draws it.
    `records` give its coordinates their own types.
    """

    def __init__(
        self, description: Description, given: object = None, records: Records | None = None
    ) -> None:
        self.names: list[str] = description["names"]
        self.shape: tuple[int, ...] = tuple(description["shape"])
        self.coords: Mapping[str, Sequence[Label]] | None = description.get("coords")
        self.is_dataset = description["kind"] in ("points", "joint") and self.coords is not None
        self._typed_coords = restored(records or {})
        self.form = form_of(description, given)
        self.size = self.form.size
        self.estimate = self.form.estimate
        self.uncertainty = self.form.uncertainty
        self.dof = self.form.dof

    @property
    def _is_scalar(self) -> bool:
        """Whether each of its names stands for one value."""
        return len(self.names) > 1 or not self.shape

    def arguments(self, values: Array, one_trial: bool, labelled: bool) -> dict[str, Argument]:
        """The function's keyword arguments for values (size, trials): copies, with the trial axis first.

        Beside a `labelled` input, a scalar one is a DataArray too, so that the two broadcast.
        """
        if self.form.number is not None:
            return {self.names[0]: self.form.number}
        if self._is_scalar:
            named_rows = zip(self.names, values.copy(), strict=True)
            if one_trial:
                return {name: row[0] for name, row in named_rows}
            if labelled:
                return {name: xr.DataArray(row, dims=("trial",)) for name, row in named_rows}
            return dict(named_rows)
        array: Array | xr.DataArray = values.T.reshape(-1, *self.shape).copy()
        if self.coords:
            array = xr.DataArray(array, {**self.coords, **self._typed_coords}, ("trial", *self.coords))
        return {self.names[0]: array[0] if one_trial else array}

    def outputs(self) -> list[Output]:
        """Its variables among the draws. Their dimensions start with its name, so that no two clash."""
        outputs = []
        for name in self.names:
            coords = {f"{name}_{dim}": labels for dim, labels in self._dimensions().items()}
            attrs = {"long_name": f"input {name}"}
            outputs.append(Output(f"input_{name}", coords, f"input_{name}_", "input", attrs))
        return outputs

    def _dimensions(self) -> dict[str, Array]:
        """The labels of each name's values. Those of a plain array are numbered."""
        if self._is_scalar:
            return {}
        if self.coords:
            typed = {name: numpy_values(values) for name, values in self._typed_coords.items()}
            return {dim: np.array(typed.get(dim, labels)) for dim, labels in self.coords.items()}
        return {str(axis): np.arange(length) for axis, length in enumerate(self.shape)}


def row_spans(inputs: Sequence[Input]) -> list[slice]:
    """Where each input lies among the flat values of all."""
    spans = []
    start = 0
    for entry in inputs:
        spans.append(slice(start, start + entry.size))
        start += entry.size
    return spans


@dataclass(frozen=True)
class InputGroup:
    """A line of the budget, and its rows among the flat inputs."""

    name: str
    rows: Array


def groups_of(inputs: Sequence[Input]) -> list[InputGroup]:
    """One group per uncertain input; a point set has one per point."""
    groups = []
    for entry, span in zip(inputs, row_spans(inputs), strict=True):
        lines = entry.form.budget_lines(is_only_input=len(inputs) == 1)
        if not lines:
            continue
        rows_by_line = np.split(np.arange(span.start, span.stop), len(lines))
        groups += [InputGroup(name, rows) for name, rows in zip(lines, rows_by_line, strict=True)]
    return groups
