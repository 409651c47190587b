"""Distributions take masked and Dask-backed arrays without reading them."""

import dask
import numpy as np
import pytest
import xarray as xr

import lsmc_xr as lx

WIDTHS = {
    lx.normal: [1],
    lx.laplace: [1],
    lx.rectangular: [1],
    lx.triangular: [1],
    lx.arcsine: [1],
    lx.trapezoidal: [2, 1],
    lx.curvilinear_trapezoidal: [2, 1],
    lx.student: [1, 5],
}


def never(*arguments, **options):
    raise AssertionError("Something was computed.")


@pytest.mark.parametrize("make", WIDTHS)
@pytest.mark.parametrize("labelled", [True, False])
def test_a_distribution_computes_no_lazy_argument(make, labelled):
    ones = xr.DataArray([1.0, np.nan, 1.0], dims="x").chunk(2)
    if not labelled:
        ones = ones.data
    with dask.config.set(scheduler=never):
        make(ones, *(width * ones for width in WIDTHS[make]))


@pytest.mark.parametrize("make", WIDTHS)
def test_nan_in_an_array_is_refused_by_plain_propagation(make):
    ones = np.array([1.0, np.nan])
    distribution = make(ones, *(width * ones for width in WIDTHS[make]))
    with pytest.raises(ValueError, match=r"NaN.*elementwise=True"):
        lx.propagate(lambda a: a, {"a": distribution}, trials=100)


@pytest.mark.parametrize(("mean", "sigma"), [(np.nan, 1), ([0, np.inf], 1), (0, [np.nan, -1])])
def test_what_is_no_mask_is_refused_at_once(mean, sigma):
    with pytest.raises(ValueError, match=r"NaN or infinity|positive"):
        lx.normal(mean, sigma)
