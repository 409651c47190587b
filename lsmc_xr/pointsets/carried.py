"""Point sets that carry the fit they came from, and taking that fit off them."""

from dataclasses import dataclass

import xarray as xr

from ..core.kinds import all_kinds
from ..core.notes import derived

_PLAIN = ("position", "position_covariance", "joint_covariance", "effective_dof")


@dataclass(frozen=True)
class CarriedFit:
    """The offer of a kind of point set that holds the inputs of its fit, and its settings in `attribute`."""

    attribute: str


def without_fit(ds: xr.Dataset) -> xr.Dataset:
    """A fitted point set as a plain one, for a change that its fit knows nothing of."""
    carried = [kind.offer(CarriedFit) for kind in all_kinds()]
    if not any(fit is not None and fit.attribute in ds.attrs for fit in carried):
        return ds
    plain = ds[[name for name in _PLAIN if name in ds]]
    plain.attrs = {"notes": ""}
    return derived(plain, ds)
