"""What a dataset carries beside its points: a fit, a run or the user's variables, and which of it stays."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from ..core.arrays import labels
from ..core.kinds import all_kinds
from ..core.notes import derived
from ..core.runs import without_run
from .variables import COORDINATES, UNCERTAINTY

_KEPT_OF_A_FIT = ("position", "position_covariance", "joint_covariance", "effective_dof")


@dataclass(frozen=True)
class CarriedFit:
    """The offer of a kind of point set that holds the inputs of its fit, and its settings in `attribute`."""

    attribute: str


def without_fit(ds: xr.Dataset) -> xr.Dataset:
    """A fitted point set as a plain one, for a change that its fit knows nothing of."""
    offers = [kind.offer(CarriedFit) for kind in all_kinds()]
    if not any(offer is not None and offer.attribute in ds.attrs for offer in offers):
        return ds
    plain = ds[[name for name in _KEPT_OF_A_FIT if name in ds]]
    # It was a result, so it has `notes` even where they are empty.
    plain.attrs = {"notes": ""}
    return derived(plain, ds)


def as_plain_points(ds: xr.Dataset) -> xr.Dataset:
    """Without the fit or the run that it carries. Its notes are those that a changed point set inherits."""
    return without_run(without_fit(ds))


def with_extras(rebuilt: xr.Dataset, old: xr.Dataset) -> xr.Dataset:
    """A rebuilt point set with the old one's notes and the user's own variables; its summaries go."""
    plain = as_plain_points(old)
    extras = plain.drop_vars(["position", *UNCERTAINTY], errors="ignore")
    used_dims: set[Hashable] = set(COORDINATES)
    for variable in extras.data_vars.values():
        used_dims.update(variable.dims)
    extras = extras.drop_dims([dim for dim in extras.dims if dim not in used_dims])
    as_text = {dim: labels(old[dim].values) for dim in COORDINATES if dim in old.dims}
    merged = rebuilt.merge(extras.assign_coords(as_text), join="left", compat="override")
    return derived(merged.assign_attrs(plain.attrs), plain, same_step=True)
