"""Every dataset variable, declared once, and the conventions for labels and settings."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .arrays import Array, deviations, labels
from .errors import listing

KINDS = {
    "points": "a point set (from lx.points, lx.read_points or lsmc.attach_points)",
    "transformation": "a fitted transformation (from lsmc.fit_transformation)",
    "propagation": "a propagated model (from lx.propagate)",
    "estimates": "a table of estimates",
    "series": "a time series (from lx.read_series, lx.series or lsmc.attach_series)",
    "noise": "a noise model (from lsmc.fit_noise or lx.noise_model)",
    "trajectory": "a fitted trajectory (from lsmc.fit_trajectory)",
    "network": "a network (from lx.read_network or lx.network)",
    "adjusted": "an adjusted network (from lsmc.adjust)",
    "linear": "a linear fit (from lx.fit_linear)",
    "conditioned": "a conditioned point set (from lsmc.condition)",
    "components": "an estimate of variances (from lsmc.dispersion or lsmc.variance_components)",
    "vector": "a vector (from lsmc.vector)",
    "field": "an uncertainty field (from lsmc.field)",
}

MEANINGS = {
    "position": "coordinates",
    "position_covariance": "whole covariance of each point",
    "joint_covariance": "covariance of all coordinates",
    "shared_error": "factor F whose F·Fᵀ gives the covariance between points",
    "effective_dof": "degrees of freedom of the uncertainty",
    "estimate": "estimate",
    "standard_uncertainty": "standard uncertainty",
    "covariance": "covariance",
    "chi_square": "weighted square sum of the residuals, against the stated uncertainties",
    "dof": "redundancy of the fit",
    "variance_factor": "chi_square / dof",
    "p_value": "probability of a chi_square at least this large",
    "matrix": "target = matrix · source + translation",
    "translation": "target = matrix · source + translation",
    "residual": "observed minus fitted",
    "correction": "adjusted minus given coordinates",
    "centre": "origin of the centred coordinates",
    "coefficients": "the transformation between centred coordinates",
    "trials": "number of trials",
    "failed_trials": "trials that gave no result",
    "trial_mean": "mean of the trials",
    "trial_mean_error": "Monte Carlo error of the mean",
    "standard_uncertainty_error": "Monte Carlo error of the standard uncertainty",
    "covariance_error": "Monte Carlo error of the covariance",
    "histogram_edges": "edges of the histogram of the trials, from their minimum to their maximum",
    "histogram_counts": "trials in each bin",
    "convergence": "figures of the run so far, at each doubling of the trials",
    "first_order_estimate": "value at the inputs' estimates",
    "first_order_uncertainty": "standard uncertainty by the law of propagation",
    "first_order_covariance": "covariance by the law of propagation",
    "share": "share of the variance",
    "first_order_share": "share of the first-order variance",
    "position_uncertainty": "standard uncertainty that the file states",
    "position_correlation": "correlation between axes that the file states",
    "quality": "the file's own quality code",
    "semivariance": "half the mean squared difference",
    "autocovariance": "mean product of deviations from the mean",
    "pairs": "pairs of epochs",
    "mean": "arithmetic mean",
    "count": "epochs present",
    "omega": "samples that are worth one independent sample",
    "effective_size": "count / omega",
    "sample_sigma": "standard deviation with the divisor count - 1",
    "sigma": "standard deviation with the divisor count - omega, whose square is unbiased",
    "sigma_dof": "degrees of freedom of sigma",
    "variance_uncertainty": "standard uncertainty of sigma squared",
    "sill": "variance of the fitted model",
    "nugget": "white part of the sill",
    "nugget_share": "nugget / sill",
    "range": "lag at which the correlated part has fallen to 5 %",
    "correlation_time": "time constant of the correlation",
    "spectral_index": "exponent of the power-law spectrum",
    "role": "fixed, adjusted or datum; blank where the point has no such coordinate",
    "value": "reading, in metres or radians",
    "raw_value": "reading before its reduction",
    "correlation": "between the observations correlation_first and correlation_second",
    "classical_uncertainty": "standard uncertainty from Type A alone",
    "defect": "datum defect",
    "orientation": "bearing of the zero of a set, labelled by its first direction",
    "height_correction": "to be added to the stated height of an instrument or target",
    "dominant": "influence with the largest share",
    "type_a_covariance": "part of the first-order covariance that the second stage's observations bring",
    "type_b_covariance": "part of the first-order covariance that the first stage brings",
    "misclosure": "measured length minus that of the given coordinates",
    "prior": "variance that the weights assume",
    "prior_uncertainty": "standard uncertainty if the prior were true",
    "redundancy": "part of the degrees of freedom",
    "introduced": "uncertainty that the transformation introduces",
    "measured": "uncertainty of measuring the point",
    "total": "overall uncertainty of a transformed point",
}
# The attributes by which a point set says that it carries the adjustment it came from.
_FITS = {"adjusted": "lsmc_network", "conditioned": "lsmc_conditioned"}
GIVEN = "given_"
"""The prefix of the inputs that a conditioned point set carries."""
_PREFIXES = ("source", "target", "residual", "coefficients")


def kind_of(ds: xr.Dataset) -> str | None:
    if "lsmc_network" in ds.attrs and "role" in ds:
        return "network"
    if "position" in ds and {"point", "axis"} <= set(ds["position"].coords) | set(ds["position"].dims):
        return "points"
    if "lsmc_kind" not in ds.attrs and "position" in ds and "time" in ds["position"].dims:
        return "series"
    return ds.attrs.get("lsmc_kind")


def require(ds: Any, verb: str, *kinds: str) -> str:
    """The dataset's kind, if `verb` works on it. A point set that carries its fit is also of that kind."""
    found = [kind_of(ds)] if isinstance(ds, xr.Dataset) else []
    if found == ["points"]:
        found[:0] = [kind for kind, name in _FITS.items() if name in ds.attrs]
    if (kind := next((kind for kind in found if kind in kinds), None)) is None:
        got = KINDS.get(str(found[0]), "a dataset of another kind") if found else f"a {type(ds).__name__}"
        needed = [KINDS[name] if i < 3 else KINDS[name].partition(" (")[0] for i, name in enumerate(kinds)]
        raise ValueError(f"{verb} needs {' or '.join(needed)}, but got {got}.")
    return kind


def described(ds: xr.Dataset) -> xr.Dataset:
    """Give the variables of a dataset under construction their long names."""
    for name, variable in ds.data_vars.items():
        prefix, _, rest = str(name).partition("_")
        if name in MEANINGS:
            variable.attrs.setdefault("long_name", MEANINGS[str(name)])
        elif prefix in _PREFIXES and rest in MEANINGS:
            variable.attrs.setdefault("long_name", f"{prefix}: {MEANINGS[rest]}")
    return ds


def second(dims: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"{dim}_2" for dim in dims)


def both_copies(**coords: Any) -> dict[str, Array]:
    """Label coordinates along with their ``_2`` twins."""
    return {dim + twin: labels(names) for dim, names in coords.items() for twin in ("", "_2")}


def estimates(units: Mapping[str, str], estimate: Any, covariance: Array) -> xr.Dataset:
    """The variables that every result has along `parameter`. `units` maps the parameters to their units."""
    return xr.Dataset(
        {
            "estimate": ("parameter", estimate),
            "standard_uncertainty": ("parameter", deviations(covariance)),
            "covariance": (("parameter", "parameter_2"), covariance),
        },
        {**both_copies(parameter=units), "parameter_units": ("parameter", labels(units.values()))},
    )


def realigned(ds: xr.Dataset) -> xr.Dataset:
    """Undo what ``.sel`` does to a dataset: restore dropped dimensions and match each ``_2`` twin."""
    for dim in ("parameter", "point", "axis", "source_axis"):
        twin = f"{dim}_2"
        if dim in ds.coords and ds[dim].ndim == 0:
            ds = _restored(ds, dim)
        if dim in ds.indexes and not ds.indexes[dim].is_unique:
            repeated = ds.indexes[dim][ds.indexes[dim].duplicated()].unique()
            raise ValueError(f"Duplicate {dim} label {listing(repeated)}. Give each {dim} its own label.")
        if dim not in ds.indexes or twin not in ds.coords:
            continue
        have = ds.indexes[twin] if twin in ds.indexes else ds.indexes[dim][:0]
        if not have.equals(ds.indexes[dim]):
            if len(missing := ds.indexes[dim].difference(have)):
                raise ValueError(
                    f"{twin!r} lacks the label {listing(missing)} that {dim!r} has. Select on {dim!r} "
                    "alone, or with the same list on both; rename with lsmc.relabel."
                )
            ds = ds.sel({twin: ds[dim].values})
    return ds


def _restored(ds: xr.Dataset, dim: str) -> xr.Dataset:
    """Give back a dimension that a scalar selection dropped, to the variables declared along it."""
    kind = kind_of(ds)
    if dim == "parameter":
        stems: tuple[str, ...] = ("estimate", "standard_", "covariance", "trial_mean", "histogram_")
        stems += ("first_order_", "effective_dof", "convergence", "share", "classical_", "type_")
        stems += ("sigma", "prior", "redundancy", "confidence_") * (kind == "components")
    elif kind == "points":
        stems = ("position", "joint_", "shared_", "standard_", "trial_mean", "histogram_", "convergence")
        stems += ("covariance",) * is_simulated(ds) + ("effective_dof", "classical_", "first_order_", "share")
        stems += ("type_", "correction") * ("lsmc_conditioned" in ds.attrs)
    elif kind == "transformation" and dim == "point":
        stems = ("residual", "source_position", "target_position", "source_corr", "target_corr")
    else:
        return ds
    label = labels([ds[dim].item()])
    extra = {name: (dim, [ds[name].item()]) for name in ("parameter_units",) if name in ds and dim in name}
    ds = ds.drop_vars([dim, *extra])
    along = {name: ds[name].expand_dims({dim: label}) for name in ds if str(name).startswith(stems)}
    return ds.assign(along).assign_coords(extra)


def values_of(ds: xr.Dataset, name: str, *dims: str) -> Array:
    """A variable's values with its dimensions in the given order."""
    if name not in ds:
        raise ValueError(f"The dataset has lost its variable {name!r}. Use the result as it was returned.")
    if set(ds[name].dims) != set(dims):
        raise ValueError(f"{name!r} has the dimensions {ds[name].dims}, but needs {dims}.")
    return ds.variables[name].transpose(*dims).values


def least_dof(ds: xr.Dataset) -> float:
    """The fewest degrees of freedom among a result's uncertainties: infinite if they count as known."""
    return float(ds["effective_dof"].min()) if "effective_dof" in ds else np.inf


def settings_of(ds: xr.Dataset, name: str) -> dict[str, Any]:
    """Settings are one JSON text per attribute, which Zarr and netCDF both keep unchanged."""
    return json.loads(ds.attrs.get(name, "{}"))


def with_settings(ds: xr.Dataset, name: str, **changes: Any) -> xr.Dataset:
    return ds.assign_attrs({name: json.dumps(settings_of(ds, name) | changes)})


def notes_of(ds: xr.Dataset) -> list[str]:
    return ds.attrs.get("notes", "").splitlines()


def is_simulated(ds: xr.Dataset) -> bool:
    return "lsmc_run" in ds.attrs


def without_run(ds: xr.Dataset) -> xr.Dataset:
    """The first-order result that a simulated one was made from."""
    if not is_simulated(ds):
        return ds
    run = settings_of(ds, "lsmc_run")
    base = ds.drop_vars([*run["added"], "convergence_trials", "figure"], errors="ignore")
    base = base.assign(
        {
            name: ds[kept].assign_attrs(ds[name].attrs)
            for name, kept in run["replaced"].items()
            if {name, kept} <= set(ds)
        }
    )
    if "point_2" in base.dims and not any("point_2" in variable.dims for variable in base.data_vars.values()):
        base = base.drop_vars("point_2")
    base.attrs = {
        key: value for key, value in ds.attrs.items() if key not in ("lsmc_run", "lsmc_simulated", "seed")
    }
    base.attrs["notes"] = "\n".join(note for note in notes_of(ds) if note not in run["notes"])
    return base


def without_fit(ds: xr.Dataset) -> xr.Dataset:
    """An adjusted point set as a plain one, for a change that its adjustment knows nothing of."""
    if not any(name in ds.attrs for name in _FITS.values()):
        return ds
    own = ("position", "position_covariance", "joint_covariance", "effective_dof")
    return (
        ds[[name for name in own if name in ds]]
        .drop_attrs(deep=False)
        .assign_attrs(notes=ds.attrs.get("notes", ""))
    )


def digest(*parts: Any) -> str:
    """A hash of arrays and JSON values that does not depend on library versions."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype.kind == "f":
            state.update(repr(part.shape).encode() + (part + 0.0).astype("<f8").tobytes())
        else:
            plain = part.tolist() if isinstance(part, np.ndarray) else part
            state.update(json.dumps(plain, sort_keys=True).encode())
    return state.hexdigest()[:32]
