"""The vector between two points of any point set: a tie."""

import json
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.errors import listing, warn
from ..core.variables import (
    GIVEN,
    described,
    digest,
    estimates,
    is_simulated,
    notes_of,
    settings_of,
    without_run,
)
from ..montecarlo.model import Block, Output, TrialModel
from ..montecarlo.shares import share_of
from ..pointsets.earth import horizon
from ..pointsets.point_set import FAMILIES, PointSet
from ..results.point_trials import PointTrials
from .adjust import solution_of
from .frames import compass_axes
from .model import is_adjusted, network_of, packed
from .variances import Variances


def _turn(ds: xr.Dataset, ends: PointSet, known: Array, local: bool) -> tuple[Array, list[str]]:
    """The matrix from the difference of the coordinates to the components, and the components' names."""
    if not local:
        return np.eye(len(known))[known], list(np.array(ends.axes)[known])
    compass = settings_of(ds, "lsmc_network").get("compass") if is_adjusted(ds) else None
    family = next(family for family in FAMILIES if ends.axes[0] in family)
    turn = horizon(ends.frame, ends.position[0]) if len(known) == 3 and known.all() else None
    if turn is None and compass is None and family != FAMILIES[1]:
        raise ValueError(
            "local=True needs to know where north is: a geocentric CRS, an origin or a network's compass."
        )
    turn = (compass_axes(compass or "en") if turn is None else turn)[
        :, [family.index(axis) for axis in ends.axes]
    ]
    whole = np.isclose((turn[:, known] ** 2).sum(axis=1), 1)
    return turn[whole] * known, list(np.array(FAMILIES[1])[whole])


def vector(ds: xr.Dataset, start: Any, end: Any, *, local: bool = False) -> xr.Dataset:
    """To first order, with all that its trials need."""
    base = without_run(ds)
    points, names = PointSet.of(base, "vector"), labels([start, end])
    if ((rows := points.find(names)) < 0).any() or names[0] == names[1]:
        raise ValueError(
            "vector needs two different points of the set, but got "
            f"{listing(names)}. It has {listing(points.names)}."
        )
    points.check_stated("vector")
    ends = points.select(rows)
    known, notes = np.isfinite(ends.position.sum(axis=0)), []
    if not known.any():
        raise ValueError(f"The points {listing(names)} have no known coordinate in common.")
    if not known.all():
        notes.append(
            warn(
                f"{listing(np.array(ends.axes)[~known])} is unknown at one end, "
                "so the vector and its length leave it out."
            )
        )
    turn, components = _turn(ds, ends, known, local)
    difference = turn @ np.nan_to_num(ends.position[1] - ends.position[0])
    length = np.linalg.norm(difference)
    if not length:
        raise ValueError(
            f"The points {listing(names)} are coincident, so the length has no first-order uncertainty."
        )
    gradient = np.kron([-1.0, 1.0], np.vstack([turn, difference @ turn / length]))
    result = (
        _from_network(base, ends, gradient)
        if is_adjusted(base)
        else _from_points(points if is_simulated(ds) else ends, ends, gradient)
    )
    parameters = [*components, "length"]
    units = dict.fromkeys(parameters, points.units)
    result = result.assign(estimates(units, [*difference, length], result["covariance"].values).data_vars)
    if "lsmc_conditioned" in base.attrs:
        result = result.assign(
            {name: base[name].variable for name in base.variables if str(name).startswith(GIVEN)}
        )
        result.attrs["lsmc_conditioned"] = base.attrs["lsmc_conditioned"]
    settings = {"ends": names.tolist(), "axes": ends.axes, "turn": turn.tolist(), "parameters": parameters}
    result.attrs |= {"lsmc_kind": "vector", "lsmc_vector": json.dumps(settings), "derived": "length"}
    return described(result.assign_attrs(notes="\n".join(notes_of(base) + notes)))


def _from_points(points: PointSet, ends: PointSet, gradient: Array) -> xr.Dataset:
    result = points.variables("source_")
    result["covariance"] = (("parameter", "parameter_2"), gradient @ ends.stated.dense() @ gradient.T)
    if np.isfinite(points.effective_dof):
        result["effective_dof"] = ("parameter", np.full(len(gradient), points.effective_dof))
    return result


def _from_network(adjusted: xr.Dataset, ends: PointSet, gradient: Array) -> xr.Dataset:
    from scipy.sparse import csr_array

    solution = solution_of(adjusted, "vector")
    network = solution.network
    picked = solution.selection(
        network.rows_of(ends.names), [network.columns[network.axes.index(a)] for a in ends.axes]
    )
    variances = Variances.of(solution, csr_array(gradient) @ picked)
    result = packed(network_of(adjusted, "vector")).assign(
        covariance=(("parameter", "parameter_2"), variances.covariance),
        classical_uncertainty=("parameter", np.sqrt(variances.classical)),
        share=(("influence", "parameter"), share_of(variances.parts, np.diag(variances.covariance))),
    )
    if np.isfinite(variances.dof).any():
        result["effective_dof"] = ("parameter", variances.dof)
    return result.assign_coords(influence=labels(variances.lines))


class VectorTrials:
    """The trials of a point set, reduced to one vector."""

    def __init__(self, ds: xr.Dataset, fitted: Callable[..., TrialModel] | None) -> None:
        """``fitted(ds, points, axes)`` gives the trials of the fit that the vector carries, if it has one."""
        settings = settings_of(ds, "lsmc_vector")
        self._points = (
            fitted(ds, settings["ends"], settings["axes"])
            if fitted
            else PointTrials(PointSet.stored(ds, "source_").filled().dataset())
        )
        coords = self._points.outputs[0].coords
        self._rows = [list(coords["point"]).index(name) for name in settings["ends"]]
        self._turn, self._shape = np.array(settings["turn"]), self._points.outputs[0].shape
        self.outputs = (Output("estimate", {"parameter": labels(settings["parameters"])}),)
        self.cost, self.identity = self._points.cost, digest(self._points.identity, settings)

    def draw(self, rng: np.random.Generator, trials: int) -> Array:
        return self._points.draw(rng, trials)

    def evaluate(self, draws: Array, names: Collection[str]) -> Block:
        start, end = self._points.evaluate(draws, ["position"])["position"].reshape(*self._shape, -1)[
            self._rows
        ]
        components = self._turn @ (end - start)
        return {"estimate": np.vstack([components, np.linalg.norm(components, axis=0)])}
