"""Solving a network."""

from functools import cached_property

import numpy as np

from ..adjustment import sparse
from ..adjustment.gauss_helmert import NotConvergedError
from ..adjustment.linear import UndeterminedError
from ..adjustment.statistics import GlobalTest
from ..core.arrays import Array
from ..core.errors import listing
from ..pointsets.covariance import MAX_JOINT_COORDINATES
from ..pointsets.point_set import family_of
from .approximate import approximate_position, approximate_state, given_position
from .datum import Datum, check_connected
from .effects import Effects
from .frames import frame_of
from .geometry import Geometry, Legs
from .influences import influences_of
from .model import Network
from .observation_kinds import COORDINATES

MAX_UNKNOWNS = 12_000
# Angles that miss by this much, in radians and in sigmas, were not merely measured badly.
_ABSURD = 0.005, 30


class Solution:
    """The least-squares solution of a network. Its unknowns are the entries `free` of the state."""

    def __init__(self, network: Network) -> None:
        self.network, self.legs, self.weights = network, Legs(network), network.weights()
        self.touched = self.legs.touched(network.settings["frame"] == "earth")
        self.free = self._unknowns()
        anchored = (network.role == "fixed").any(axis=1)
        anchored[network.ends[1, network.among(*COORDINATES)]] = True
        check_connected(self.legs, anchored)
        self.frame = frame_of(network, given_position(network))
        self.start = approximate_state(
            self.legs, self.frame, approximate_position(network, self.frame, self.touched)
        )
        first = Geometry(self.legs, self.frame, self.start)
        first.check_apart()
        self.observed = first.computed() if network.planned else network.value
        self._first_misclosure = first.misclosure(self.observed)
        self.datum = Datum(self.legs, self.frame, self.start, self.touched, self.free)
        self.state, self.residual, self.system = self._solve()
        self.geometry = Geometry(self.legs, self.frame, self.state)
        self.test = GlobalTest(
            0.0 if network.planned else self.weights.square_sum(self.residual), self.system.dof
        )

    def _unknowns(self) -> Array:
        network, legs = self.network, self.legs
        for bad, fault in (
            (network.role == "", "which it does not have in this network. Give the points that axis"),
            (
                (network.role == "fixed") & np.isnan(network.position),
                "which is fixed but blank. Give its value",
            ),
        ):
            if (bad := bad & self.touched).any():
                axis = int(bad.any(axis=0).argmax())
                raise ValueError(
                    f"Observations need the {family_of(network.axes)[axis]} coordinate of point "
                    f"{listing(network.names[bad[:, axis]])}, {fault}, or leave those observations out."
                )
        adjusted = np.flatnonzero(self.touched & (network.role != "fixed"))
        free = np.concatenate([adjusted, legs.orientations, legs.corrections])
        if not len(adjusted):
            raise ValueError(
                "Every observed point is fixed, so there is nothing to adjust. Free some of them."
            )
        coordinates = len(network.names) * self.touched.any(axis=0).sum()
        if coordinates > MAX_JOINT_COORDINATES or len(free) > MAX_UNKNOWNS:
            raise ValueError(
                f"The network has {coordinates} coordinates and {len(free)} unknowns, past the limits of "
                f"{MAX_JOINT_COORDINATES} and {MAX_UNKNOWNS} for a result with its whole covariance. Split "
                "it."
            )
        return free

    def _whole(self, unknowns: Array) -> Array:
        state = self.start.copy()
        state[self.free] = unknowns
        return state

    def _linearised(self, unknowns: Array) -> tuple[Array, sparse.Sparse]:
        geometry = Geometry(self.legs, self.frame, self._whole(unknowns))
        return geometry.misclosure(self.observed), geometry.of_state().jacobian()[:, self.free]

    def _solve(self) -> tuple[Array, Array, sparse.SparseSystem]:
        try:
            with np.errstate(all="ignore"):
                unknowns, residual, system = sparse.adjust(
                    self._linearised,
                    self.start[self.free],
                    self.weights,
                    lambda unknowns: self.datum.conditions(self._whole(unknowns)),
                )
        except NotConvergedError:
            raise self._misfit("does not converge") from None
        except UndeterminedError:
            raise ValueError(
                "The normal equations are singular to rounding: the sigmas differ too much, from "
                f"{self.weights.sigma.min():.2g} to {self.weights.sigma.max():.2g}. Hold points with fixed= "
                "instead of tiny sigmas."
            ) from None
        angles = np.abs(residual[self.network.angular])
        absurd = (angles > _ABSURD[0]) & (angles > _ABSURD[1] * self.weights.sigma[self.network.angular])
        if absurd.sum() > max(len(angles) / 4, 1):
            raise self._misfit(
                f"does not converge to a fit: {absurd.sum()} angles still miss by over 0.3 gon"
            )
        return self._whole(unknowns), residual, system

    def worst(self, misclosure: Array, count: int) -> str:
        """The observations that miss most for their sigma, in words."""
        network = self.network
        return "; ".join(
            f"{network.describe(row)}: "
            + (
                f"{misclosure[row] * 200 / np.pi:+.5g} gon"
                if network.angular[row]
                else f"{misclosure[row]:+.5g} m"
            )
            for row in np.argsort(-np.abs(misclosure) / self.weights.sigma, kind="stable")[:count]
        )

    def _misfit(self, outcome: str) -> ValueError:
        return ValueError(
            f"The adjustment {outcome}. The worst misclosures at the approximate coordinates are: "
            f"{self.worst(self._first_misclosure, 5)}. Check the unit of the angles (gon or degrees), their "
            "sense, the axes, the labels and the approximate coordinates."
        )

    def coordinates(self, state: Array) -> Array:
        """(points, 3). Fixed ones are as given, and those that nothing determines are NaN."""
        network, moved = self.network, state[self.legs.coordinates].reshape(-1, 3) + self.frame.centre
        return np.where(network.role == "fixed", network.position, np.where(self.touched, moved, np.nan))

    @cached_property
    def effects(self) -> Effects:
        return Effects(self.geometry, influences_of(self.network.settings))

    @cached_property
    def control(self) -> Array:
        """The observations that are a control's coordinates, whose covariance is an earlier step's."""
        return self.network.among(*COORDINATES) & self.network.settings["control"]

    @cached_property
    def own_variance_factor(self) -> tuple[float, float]:
        """Of the observations apart from the control, with its degrees of freedom; 1 if there are none."""
        own, dof = self.residual * ~self.control, float(self.test.dof)
        if self.control.any():
            dof = round(float(self.system.redundancy()[~self.control].sum()), 6)
        return (self.weights.square_sum(own) / dof, dof) if dof > 0 else (1.0, 0.0)

    @property
    def rescaled(self) -> bool:
        asked = self.network.settings["variance"] == "aposteriori" and not self.network.planned
        return asked and self.own_variance_factor[1] > 0

    @property
    def variance_scale(self) -> float:
        """The factor on the Type A variances that the network's settings ask for."""
        return self.own_variance_factor[0] if self.rescaled else 1.0

    @property
    def variance_scales(self) -> Array:
        """By observation."""
        return np.where(self.control, 1.0, self.variance_scale)

    def picking(self, entries: Array) -> sparse.Sparse:
        """Picks entries of the state out of the unknowns; a row is empty for one that is not adjusted."""
        place = np.full(self.legs.size, -1)
        place[self.free] = np.arange(len(self.free))
        return sparse.matrix(
            place[entries] >= 0, np.arange(len(entries)), place[entries], (len(entries), len(self.free))
        )

    def selection(self, points: Array, columns: list[int]) -> sparse.Sparse:
        return self.picking((3 * points[:, None] + columns).ravel())
