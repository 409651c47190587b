"""Text-only notes and undeclared variables, for the modules that do not use `notes` and `schema` yet."""

from collections.abc import Iterable

import xarray as xr

from . import kinds
from .codes import migrated_code
from .errors import LsmcWarning, emit
from .notes import Note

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
_PREFIXES = ("source", "target", "residual", "coefficients")


def kind_of(ds: xr.Dataset) -> str | None:
    kind = kinds.kind_of(ds)
    return None if kind is None else list(kind.lineage())[-1].name


def described(ds: xr.Dataset) -> xr.Dataset:
    """Give the variables of a dataset under construction their long names."""
    for name, variable in ds.data_vars.items():
        prefix, _, rest = str(name).partition("_")
        if name in MEANINGS:
            variable.attrs.setdefault("long_name", MEANINGS[str(name)])
        elif prefix in _PREFIXES and rest in MEANINGS:
            variable.attrs.setdefault("long_name", f"{prefix}: {MEANINGS[rest]}")
    return ds


def notes_of(ds: xr.Dataset) -> list[str]:
    return ds.attrs.get("notes", "").splitlines()


def warn(message: str, category: type[Warning] = LsmcWarning) -> str:
    emit(message, category)
    return message


def as_notes(notes: Iterable[str | Note]) -> list[Note]:
    return [Note(migrated_code(note), note) if isinstance(note, str) else note for note in notes]


def as_texts(choice: tuple[str, list[Note]]) -> tuple[str, list[str]]:
    return choice[0], [note.text for note in choice[1]]
