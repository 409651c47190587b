"""Exact inputs that are pint quantities reach the function in the units of the uncertain ones."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lsmc_xr as lx

units = pytest.importorskip("pint_xarray").unit_registry


@pytest.mark.parametrize("elementwise", [False, True])
@pytest.mark.parametrize("labelled", [False, True])
def test_millimetres_are_added_to_metres(elementwise, labelled):
    offset = xr.DataArray([1.0, 2.0], dims="x").pint.quantify("mm") if labelled else 2 * units.mm
    inputs = {"length": lx.normal(1 * units.m, 1 * units.nm), "offset": offset}
    run = lx.propagate(
        lambda length, offset: length + offset, inputs, trials=100, seed=1, elementwise=elementwise
    )
    expected = [1.001, 1.002] if labelled else [1.002]
    assert_allclose(np.ravel(run.lsmc.output("value").estimate), expected, rtol=0, atol=1e-8)
