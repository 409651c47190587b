"""The trial models of the nodes of a lineage that are no results of their own."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.alignment import places_in
from ..core.arrays import Array, labels
from ..core.kinds import kind_named
from ..montecarlo.layout import DrawLayout, Port
from ..montecarlo.model import Block, Output, TrialModel
from ..pointsets.descent import LINEAR_STEP, POINTS_STEP, Heritable
from .point_trials import PointTrials

Builder = Callable[[xr.Dataset, Sequence[str]], TrialModel]
"""From a node's data, and the labels of the values that later steps want, to its trial model."""

_BUILDERS: dict[str, Builder] = {}

# Up to this many entries, a dense matrix is the quicker.
_MOST_DENSE = 1024


def register_step(name: str, builder: Builder) -> None:
    _BUILDERS[name] = builder


def builder_named(name: str) -> Builder | None:
    kind = kind_named(name)
    offer = None if kind is None else kind.offer(Heritable)
    return _BUILDERS.get(name) or (None if offer is None else offer.trials)


def heritable_estimates(model: Callable[[xr.Dataset, bool | None], TrialModel], **options: Any) -> Heritable:
    """The offer of a result along `parameter`, with the `model` of its `Simulation`."""
    return Heritable(trials=lambda data, wanted: model(data, False), **options)


def names_and_axes(wanted: Sequence[str]) -> tuple[list[str], list[str]]:
    """The points and axes among the labels of coordinates."""
    names, _, axes = zip(*(label.rpartition(":") for label in wanted), strict=True)
    return list(dict.fromkeys(names)), list(dict.fromkeys(axes))


class FedTrials:
    """The base of a model that draws nothing, since all its rows are ports. Its output holds errors."""

    identity = ""

    def __init__(self, wanted: Sequence[str], ports: Mapping[str, tuple[Sequence[str], str]]) -> None:
        """`ports` has the labels and the units of each."""
        self.outputs = (Output("error", {"value": labels(wanted)}),)
        self.nominal = np.zeros(len(wanted))
        self.width = 0
        placed = {}
        for name, (of_port, units) in ports.items():
            placed[name] = Port(self.width + np.arange(len(of_port)), labels=of_port, units=units)
            self.width += len(of_port)
        self.cost = max(self.width, len(wanted))
        self.draw_layout = DrawLayout(ports=placed)

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        return np.zeros((self.width, trials))


class _LinearTrials(FedTrials):
    """A sum of its inputs' errors, as `descent.of_linear_step` has recorded it."""

    def __init__(self, data: xr.Dataset, wanted: Sequence[str]) -> None:
        from scipy.sparse import csr_array, hstack

        new_rows = places_in(labels(wanted), labels(data["label"].values))
        ports = {}
        matrices = [csr_array((len(wanted), 0))]
        for port, units in data.attrs.items():
            rows = new_rows[data[f"row {port}"].values]
            is_wanted = rows >= 0
            if not is_wanted.any():
                continue
            used, columns = np.unique(labels(data[f"column {port}"].values)[is_wanted], return_inverse=True)
            weights = data[f"weight {port}"].values[is_wanted]
            matrices.append(csr_array((weights, (rows[is_wanted], columns)), (len(wanted), len(used))))
            ports[port] = (used.tolist(), units)
        super().__init__(wanted, ports)
        matrix = hstack(matrices, format="csr")
        self._matrix = matrix.toarray() if len(wanted) * self.width <= _MOST_DENSE else matrix

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        return {"error": self._matrix @ draws}


def point_trials(data: xr.Dataset, wanted: Sequence[str]) -> TrialModel:
    names, _ = names_and_axes(wanted)
    return PointTrials(data.isel(point=np.isin(labels(data["point"].values), labels(names))))


register_step(LINEAR_STEP, _LinearTrials)
register_step(POINTS_STEP, point_trials)
