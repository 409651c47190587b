"""Adjusting a network, and laying the result out as a point set."""

from typing import Any

import numpy as np
import xarray as xr

from ..adjustment.statistics import SIGNIFICANCE
from ..core.arrays import Array, deviations, labels
from ..core.errors import check_choice, listing
from ..core.kinds import require
from ..core.notes import notes_of as coded_notes
from ..core.notes import with_notes
from ..core.outgoing import as_texts, notes_of, warn
from ..core.selection import realigned
from ..core.settings import with_settings
from ..montecarlo.shares import share_of
from ..pointsets.covariance import Covariance
from ..pointsets.point_set import PointSet, family_of
from .frames import handedness
from .model import Network, network_of, packed
from .roles import Choice, with_roles
from .solution import Solution
from .variables import ADJUSTED
from .variances import Variances


def adjust(
    net: xr.Dataset, *, variance: str | None = None, fixed: Choice = None, datum: Choice = None
) -> xr.Dataset:
    """Adjust a network by least squares. Missing approximate coordinates and the datum defect are found.

    A network without values is a plan: its readings are computed from the coordinates, and the result says
    how uncertain they will be. Called on a result, it adjusts that result's network again.

    Parameters
    ----------
    variance
        "aposteriori" rescales Type A uncertainties by the variance factor, and never budget or control.
        The default is "apriori", unless a gama-local file says otherwise.
    fixed, datum
        As in `lx.network`. Giving either replaces both of the network's own.

    Returns
    -------
    A point set in the network's axes whose covariance includes the budget, to first order, with
    `standard_uncertainty`, `classical_uncertainty` (Type A alone), `residual` (observed minus adjusted),
    `defect` and the global test. It carries its network, so any selection of its points can be simulated.
    """
    check_choice("variance", variance, (None, "apriori", "aposteriori"))
    require(net, "adjust", "network", "adjusted")
    net = network_of(net, "adjust")
    if fixed is not None or datum is not None:
        net = with_roles(net, fixed, datum)
    solution = Solution(Network.of(net, "adjust"))
    notes = list(
        dict.fromkeys(
            [
                *notes_of(net),
                *solution.network.settings["notes"],
                *solution.network.settings["budget_notes"],
                *_left_out(solution),
            ]
        )
    )
    if solution.network.planned:
        if variance == "aposteriori":
            raise ValueError("A plan has no residuals, so its variance can only be a priori.")
        variance = "apriori"
    else:
        variance, remarks = _chosen_variance(solution, variance)
        notes += remarks
    solution.network.settings["variance"] = variance
    return _result(solution, net, notes)


def _chosen_variance(solution: Solution, asked: str | None) -> tuple[str, list[str]]:
    own, test = solution.network.settings["default_variance"], solution.test
    variance, notes = as_texts(
        test.choose_variance(asked or own, True, "m", "As asked" if asked else "As the file asks")
    )
    if variance == "aposteriori" and solution.control.any():
        factor, dof = solution.own_variance_factor
        notes[-1] = (
            f"The observations' stated uncertainties were rescaled a posteriori, by {np.sqrt(factor):.3g}, "
            f"from their own {dof:.3g} degrees of freedom. The control's were not."
            if dof
            else warn("Only the control has redundancy, so nothing was rescaled a posteriori.")
        )
    if test.p_value < SIGNIFICANCE:
        notes.append(
            (
                "The worst residuals are: "
                f"{solution.worst(solution.residual, 3)}. lsmc.snoop() searches for blunders."
            )
            + " The test does not allow for the budget's influences." * bool(solution.effects.names)
        )
    return variance, notes


def _left_out(solution: Solution) -> list[str]:
    network, datum, notes = solution.network, solution.datum, []
    for axis, name in enumerate(family_of(network.axes)):
        idle = np.isin(network.role[:, axis], ("adjusted", "datum")) & ~solution.touched[:, axis]
        if idle.any():
            whose = (
                f"point {listing(network.names[idle], 50)}"
                if solution.touched[:, axis].any()
                else "any point"
            )
            notes.append(warn(f"No observation bears on the {name} of {whose}, so it is left out."))
    if (unused := ~solution.touched.any(axis=1)).any():
        notes.append(f"No observation uses the point {listing(network.names[unused], 50)}.")
    if solution.effects.idle:
        notes.append(
            warn(f"The influence {listing(solution.effects.idle, 20)} acts on none of the observations.")
        )
    if datum.defect and not datum.chosen:
        notes.append(warn("No point is fixed, so the network is free: all its points carry the datum."))
    if datum.defect and (guessed := (datum.points & np.isnan(network.position)).any(axis=1)).any():
        notes.append(
            warn(
                f"The datum point {listing(network.names[guessed])} has no given coordinates, so the "
                "network's place rests on computed approximations."
            )
        )
    if not datum.defect and datum.chosen and not (network.role == "fixed").any():
        notes.append("The observations leave no datum defect, so the datum points are ordinary ones.")
    return notes


def _points(solution: Solution) -> xr.Dataset:
    network = solution.network
    columns = [column for column in network.columns if solution.touched[:, column].any()]
    position = solution.coordinates(solution.state)[:, columns]
    variances = Variances.of(solution, solution.selection(np.arange(len(position)), columns))
    frame = {key: value for key, value in network.ds["position"].attrs.items() if key in ("crs", "origin")}
    result = PointSet(
        network.names,
        tuple(family_of(network.axes)[column] for column in columns),
        position,
        Covariance(np.zeros((*position.shape, len(columns))), joint=variances.covariance),
        "m",
        frame | (handedness(network.settings) if len(columns) > 1 else {}),
    ).variables()

    def known(values: Array) -> tuple[Any, ...]:
        return (
            ("point", "axis"),
            np.where(np.isnan(position), np.nan, values.reshape(position.shape)),
            {"units": "m"},
        )

    shares = share_of(variances.parts, np.diag(variances.covariance)).reshape(-1, *position.shape)
    result = result.assign(
        standard_uncertainty=known(deviations(variances.covariance)),
        classical_uncertainty=known(np.sqrt(variances.classical)),
        share=(("influence", "point", "axis"), shares),
    ).assign_coords(influence=labels(variances.lines))
    if np.isfinite(variances.dof).any():
        result["effective_dof"] = (("point", "axis"), variances.dof.reshape(position.shape))
    return result


def _further_unknowns(solution: Solution) -> xr.Dataset:
    """Orientations and height corrections, with their uncertainty."""
    legs, network = solution.legs, solution.network
    first = np.unique(network.direction_sets, return_index=True)[1][-len(legs.orientations) :]
    groups = {
        "orientation": (legs.orientations, "direction_set", "rad"),
        "height_correction": (legs.corrections, "mount", "m"),
    }
    result = xr.Dataset()
    for name, (indices, dim, units) in groups.items():
        if len(indices):
            sigma = deviations(Variances.of(solution, solution.picking(indices)).covariance)
            values = solution.state[indices] % (2 * np.pi) if units == "rad" else solution.state[indices]
            result[name], result[f"{name}_uncertainty"] = (
                (dim, own, {"units": units}) for own in (values, sigma)
            )
    if len(legs.orientations):
        result.coords["direction_set"] = network.ds["observation"].values[first]
    return result.assign_coords(mount=labels(legs.estimated)) if len(legs.corrections) else result


def _result(solution: Solution, net: xr.Dataset, notes: list[str]) -> xr.Dataset:
    network, system, datum = solution.network, solution.system, solution.datum
    # Blanks are filled with the result, but a datum rests on the approximations of its points.
    found = np.where(
        datum.points & bool(datum.defect), *map(solution.coordinates, (solution.start, solution.state))
    )
    start = np.where(np.isnan(network.position), found, network.position)
    net = net.assign(position=net["position"].transpose("point", "axis").copy(data=start[:, network.columns]))
    net = with_settings(
        net,
        "lsmc_network",
        variance=network.settings["variance"],
        notes=list(dict.fromkeys(notes_of(net) + network.settings["notes"])),
    )
    variance = np.maximum(solution.weights.sigma**2 - system.diagonals[0], 0.0) * solution.variance_scales
    result = xr.merge(
        [_points(solution), _further_unknowns(solution), packed(net)], join="exact", compat="no_conflicts"
    )
    result = result.assign(
        residual=("observation", solution.residual * (not network.planned)),
        residual_standard_uncertainty=("observation", np.sqrt(variance)),
        defect=datum.defect,
    ).assign(solution.test.variables(not network.planned))
    result.attrs = {
        "lsmc_network": net.attrs["lsmc_network"],
        "variance": network.settings["variance"],
        "notes": "\n".join(notes),
        **({"defect": datum.described()} if datum.defect else {}),
        **({"planned": 1} if network.planned else {}),
    }
    result = ADJUSTED.describe(result)
    return with_notes(result, coded_notes(result))


def solution_of(adjusted: xr.Dataset, verb: str) -> Solution:
    """Solve a result's network again, and make sure that it still is that result."""
    solution = Solution(Network.of(adjusted, verb))
    if "position" in adjusted:
        own, network = realigned(adjusted)["position"].transpose("point", "axis"), solution.network
        solved = xr.DataArray(
            solution.coordinates(solution.state)[:, network.columns],
            {"point": network.names, "axis": labels(network.axes)},
        ).reindex_like(own)
        if not np.allclose(solved, own, rtol=0, atol=2e-6, equal_nan=True):
            raise ValueError(
                f"{verb} needs the result as it was adjusted, but its coordinates, labels or observations "
                "were changed. Change the network, and call lsmc.adjust again."
            )
    return solution


def drop_observations(ds: xr.Dataset, observations: Any) -> xr.Dataset:
    """A network without the observations of these labels; a result is adjusted again without them."""
    require(ds, "drop_observations", "network", "adjusted")
    net = network_of(ds, "drop_observations")
    network, chosen = (
        Network(net),
        np.atleast_1d(np.asarray(observations if np.ndim(observations) == 0 else list(observations))),
    )
    rows = net.indexes["observation"].get_indexer(chosen)
    if (rows < 0).any():
        raise ValueError(f"The network has no observation {listing(chosen[rows < 0])}.")
    notes = [f"The {network.describe(row)} was left out, as asked." for row in rows]
    return _again(ds, net.drop_isel(observation=rows), notes)


def drop_points(ds: xr.Dataset, names: Array) -> xr.Dataset:
    net = network_of(ds, "drop_points")
    network = Network(net)
    if (unknown := network.rows_of(names) < 0).any():
        raise ValueError(f"The network has no point {listing(names[unknown])}.")
    rows = np.flatnonzero(np.isin(network.ends, network.rows_of(names)).any(axis=0))
    notes = [f"Point {listing(names, 100)} was left out with its {len(rows)} observations, as asked."]
    return _again(ds, net.drop_isel(observation=rows).drop_sel(point=names), notes * bool(len(names)))


def _again(ds: xr.Dataset, net: xr.Dataset, notes: list[str]) -> xr.Dataset:
    net = net.assign_attrs(notes="\n".join(notes_of(net) + notes))
    return net if "role" in ds else adjust(net, variance=ds.attrs["variance"])
