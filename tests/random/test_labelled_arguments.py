"""The types, labels and units of a distribution's arguments."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lsmc_xr as lx


@pytest.mark.parametrize(
    ("centre", "reach"), [(np.float32(6e6), np.float32(0.25)), (np.uint16(1), np.uint16(3))]
)
def test_narrow_types_neither_round_nor_wrap(centre, reach):
    made = lx.rectangular(xr.DataArray([centre]), xr.DataArray([reach]))
    assert_allclose(made.mean(), float(centre), rtol=1e-15)


def test_pandas_arguments_are_matched_by_label():
    means = pd.Series([1.0, 2.0], ["a", "b"])
    assert_allclose(lx.normal(means, pd.Series([0.2, 0.1], ["b", "a"])).std(), [0.1, 0.2])
    with pytest.raises(ValueError, match="sigma is matched by label"):
        lx.normal(means, pd.Series([0.2, 0.1], ["b", "c"]))


def test_a_conversion_by_attribute_is_announced():
    height = xr.DataArray([10.0], attrs={"units": "m"})
    with pytest.warns(lx.LsmcWarning, match="sigma has the attribute units='mm', so it is converted to 'm'"):
        assert_allclose(lx.normal(height, xr.DataArray([2.0], attrs={"units": "mm"})).std(), 0.002)
