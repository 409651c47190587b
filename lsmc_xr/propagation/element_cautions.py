"""What a user should know of how the elements of an elementwise propagation went."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import codes
from ..core.notes import Note

# As in a plain run: the share of the variance that few trials may carry, and the kurtosis that any may have.
_HEAVY_TAILS = 0.02
_HEAVY_KURTOSIS = 30

_NOTES = {
    "given_up": Note(
        "failed_elements",
        "have no result (NaN): more of their trials failed than max_failed allows, and the rest would be a "
        "biased sample.",
        "See failed_trials. Mend the model or its inputs, or raise max_failed.",
    ),
    "with_failures": Note(
        "failed_trials",
        "have failed trials (NaN or infinity), which are left out of their figures.",
        "See failed_trials.",
    ),
    "heavy": Note(
        "heavy_tails",
        "have tails so heavy that a few trials carry most of the variance: mean and standard uncertainty may "
        "not exist.",
        "See standard_uncertainty_error.",
    ),
    "without_variance": Note(
        codes.NO_VARIANCE,
        "have trials without a standard deviation, since a variance rests on 2 degrees of freedom or fewer. "
        "Their standard uncertainty is that of first order, and so is their estimate for 1 degree.",
    ),
    "without_first_order": Note(
        "no_first_order",
        "have no first order: the function or its slope is not finite at the inputs' estimates, or an input "
        "has no finite variance.",
    ),
}


def element_counts(figures: Mapping[str, Any], trials: int) -> dict[str, Any]:
    """How many elements fared how. The figures are numpy or Dask arrays, with the outputs' axis first."""
    has_result = ~np.isnan(figures["estimate"]).all(axis=0)
    has_failures = figures["failed_trials"] > 0
    uncertainty = figures["standard_uncertainty"]
    relative_error = figures["standard_uncertainty_error"] / np.where(uncertainty > 0, uncertainty, 1)
    # Σd⁴/(Σd²)², which is near 1 if one trial carries the whole variance. Sums that overflowed give NaN.
    concentration = 4 * relative_error**2 + 1 / trials
    lacks_variance = np.isnan(figures["trial_mean_error"]) & np.isfinite(figures["estimate"])
    is_light = ((concentration <= max(_HEAVY_TAILS, _HEAVY_KURTOSIS / trials)) | lacks_variance).all(axis=0)
    return {
        "with_result": has_result.sum(),
        "masked": (~has_result & ~has_failures).sum(),
        "given_up": (~has_result & has_failures).sum(),
        "with_failures": (has_result & has_failures).sum(),
        "heavy": (has_result & ~is_light).sum(),
        "without_variance": lacks_variance.any(axis=0).sum(),
        "without_first_order": (has_result & np.isnan(figures["first_order_uncertainty"]).any(axis=0)).sum(),
    }


def element_notes(counts: Mapping[str, Any], where: str = "") -> list[Note]:
    unmasked = counts["with_result"] + counts["given_up"]
    return [
        note.prefixed(f"{counts[name]} of {unmasked} elements{where} ")
        for name, note in _NOTES.items()
        if counts[name]
    ]
