"""The mean of the members of a batch of point sets."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ..core.arrays import labels
from ..core.errors import listing
from ..core.kinds import require
from ..core.notes import derived, warn
from ..core.selection import realigned
from ..results.average import average_of
from .manner import Manner
from .recovery import AbsentMemberError
from .verbs import members_of


def average(ds: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """The weighted mean of repeated point sets, by generalised least squares with their whole covariances.

    The repeats are independent, except for errors that they have from one fit, which do not average down.
    A point or a coordinate may be missing (NaN) in some. An exact coordinate decides the mean, and repeats
    that differ where they are exact are refused. Frames and units are treated as in `lx.join`.

    Parameters
    ----------
    dim
        The dimension along which the repeats lie, as after ``xr.concat(repeats, dim, join="outer")``.

    Returns
    -------
    A point set with `chi_square`, `dof`, `variance_factor` and `p_value` of the scatter between the repeats.
    If that is more than they state, a warning says so, and nothing is rescaled. `effective_dof` follows
    Welch–Satterthwaite with the weights taken as known, or is the repeats' least where they share errors.

    Examples
    --------
    >>> from lsmc_xr import points
    >>> days = [points([[10.000, 5]], sigma=0.002), points([[10.005, 5]], sigma=0.004)]
    >>> mean = average(xr.concat(days, "day"), "day")
    >>> mean.position.values.round(6), round(mean.chi_square.item(), 6)
    (array([[10.001,  5.   ]]), 1.25)
    """
    require(ds, "average", "points")
    batch, members = members_of(ds, "average", Manner())
    if not isinstance(dim, Hashable) or dim not in batch.sizes:
        present = f"only {listing(batch.sizes)}" if batch.sizes else "none"
        raise ValueError(
            f"average needs a dimension of repeats, but got {dim!r}; the points have {present}. Stack them "
            "with xr.concat(repeats, 'epoch', join='outer')."
        )
    repeats = []
    left_out = {}
    for index, member in enumerate(members):
        if isinstance(member, AbsentMemberError):
            left_out[batch.name_of(index)] = member
        elif isinstance(member, ValueError):
            raise member
        else:
            repeats.append(member)
    if not repeats:
        raise next(iter(left_out.values()))
    mean = average_of(repeats)
    stack_order = labels(np.atleast_1d(ds["point"].values))
    mean = realigned(mean.sel(point=stack_order[mean.indexes["point"].get_indexer(stack_order) >= 0]))
    if not left_out:
        return mean
    note = warn("repeats_left_out", f"The repeat {listing(left_out)} has no result, and is left out.")
    return derived(mean, mean, notes=[note], same_step=True)
