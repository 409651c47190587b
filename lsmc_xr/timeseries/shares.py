"""The budgets of series results: what their white and their correlated noise each bring."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..core.arrays import Array, labels
from ..core.schema import Schema, lost_variable
from ..core.selection import realigned
from ..core.variables import LABELS, budget_variables
from ..results.budget import check_by_influence
from .by_station import of_each_station
from .noise import checked_noise
from .noise_models.figures import WHITE_SIGMA
from .reml import Regression
from .trajectory_results import StationFit

_LINES = labels(["white noise", "correlated noise"])
# Of the central difference, as a share of the white variance.
_STEP = 1e-3


def _budget(white: xr.DataArray) -> xr.Dataset:
    lines = xr.DataArray(_LINES, {"influence": _LINES}, "influence")
    share = xr.concat([white, 1 - white], lines, coords="minimal", compat="override").drop_attrs(deep=False)
    return Schema(LABELS, budget_variables(("influence",), ())).describe(share.to_dataset(name="share"))


def _of_mean(ds: xr.Dataset) -> xr.Dataset:
    """The mean has the variance σ²·Ω/n, of which the nugget brings σ²·nugget_share/n."""
    if "nugget_share" not in ds:
        raise lost_variable("nugget_share")
    return _budget(ds["nugget_share"] / ds["omega"])


def budget_of_noise(noise: xr.Dataset, by: str | None, trials: int | None) -> xr.Dataset:
    check_by_influence(by, trials)
    return _of_mean(checked_noise(noise, "budget"))


def budget_of_mean(means: xr.Dataset, by: str | None, trials: int | None) -> xr.Dataset:
    check_by_influence(by, trials)
    return _of_mean(realigned(means))


def _white_shares(station: StationFit, axis: int) -> Array:
    """A parameter's variance grows with the logarithm of a part of the noise by just that part's share."""
    rows = station.rows
    time = station.ds["time"].values[rows]
    gaps = np.diff(time, prepend=time[:1]) // np.timedelta64(1, "D")
    along_axis = station.ds.isel(axis=axis)
    regression = Regression(gaps, station.design(time), along_axis["residual"].values[rows])
    fitted = station.noise(axis)
    # The terms of a power law have a white one too, which is no part of the white noise.
    white = fitted.terms.white
    if WHITE_SIGMA.name in along_axis:
        white = float(along_axis[WHITE_SIGMA.name]) ** 2 * fitted.noise.white

    def variances(step: float) -> Array:
        solved = regression.solve(replace(fitted.terms, white=fitted.terms.white + step * white))
        return np.diag(solved.covariance) / solved.variance

    return np.clip(np.log(variances(_STEP) / variances(-_STEP)) / np.log((1 + _STEP) / (1 - _STEP)), 0, 1)


def _of_station(fit: xr.Dataset) -> xr.Dataset:
    station = StationFit.of(fit, "budget")
    white = [_white_shares(station, axis) for axis in range(station.ds.sizes["axis"])]
    return _budget(station.ds["estimate"].transpose("parameter", "axis").copy(data=np.transpose(white)))


def budget_of_trajectory(fit: xr.Dataset, by: str | None, trials: int | None) -> xr.Dataset:
    check_by_influence(by, trials)
    return of_each_station(fit, "budget", _of_station)
