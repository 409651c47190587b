"""Units, masks and CF encodings at the places where numbers come in."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import lsmc_xr as lx
from lsmc_xr.core import times
from lsmc_xr.core.arrays import floats
from lsmc_xr.core.entry import numbers

u = pytest.importorskip("pint").get_application_registry()

INCHES = {"inch": 1, "foot": 12, "yard": 36, "mile": 63360, "mm": 1 / 25.4, "nm": 1e-6 / 25.4}


def in_units(values, units, **attrs):
    return xr.DataArray(values, attrs={"units": units, **attrs})


@given(st.floats(1e-3, 1e3), st.sampled_from(list(INCHES)), st.sampled_from([1, 2]))
def test_any_length_arrives_in_the_wanted_unit(value, unit, power):
    quantity = value * u(unit) ** power
    expected = value * INCHES[unit] ** power
    for form in (
        quantity,
        [quantity],
        pd.Series([quantity], dtype=object),
        xr.DataArray(quantity * np.ones(1)),
    ):
        np.testing.assert_allclose(numbers("length", form, "in", power=power), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "spelling", ["mm2", "mm^2", "mm**2", "mm²", "mm ** 2", "mm.mm", "mm mm", "(mm)^2", "square millimetres"]
)
def test_spellings_of_a_square(spelling):
    assert numbers("covariance", in_units(4.0, spelling), "m", power=2) == pytest.approx(4e-6)


@pytest.mark.parametrize(
    ("value", "units", "power"),
    [
        (2 * u.s, "m", 1),
        (2 * u.mm, "m", 2),
        (2 * u.mm**2, "m", 1),
        (2 * u.ppm, "rad", 1),
        (2 * u.microradian, "", 1),
        (2 * u.mm, "pixel", 1),
        (in_units(2.0, "degrees"), "m", 1),
    ],
)
def test_the_wrong_dimension_is_refused(value, units, power):
    with pytest.raises(ValueError, match="Cannot convert sigma"):
        numbers("sigma", value, units, power=power)


def test_a_temperature_has_a_zero_and_its_difference_has_none():
    assert numbers("t", u.Quantity(68.0, "degF"), "°C") == pytest.approx(20)
    assert numbers("t", in_units(293.15, "K"), "°C") == pytest.approx(20)
    assert numbers("t", u.Quantity(9.0, "degF"), "K", difference=True) == pytest.approx(5)


@pytest.mark.parametrize(
    "value",
    [
        2 * u.mm,
        [[1.0, 2 * u.mm]],
        3 * u.deg,
        xr.DataArray(np.ones(2) * u.mm),
        pd.Series([2 * u.mm], dtype=object),
    ],
)
def test_floats_strips_no_unit(value):
    with pytest.raises(ValueError, match="no unit can be taken"):
        floats("values", value)


def test_floats_takes_pure_numbers_and_every_mark_of_a_gap():
    assert floats("scale", 2 * u.ppm) == pytest.approx(2e-6)
    packed = xr.DataArray(np.int16([2, -9]), attrs={"_FillValue": -9, "scale_factor": 0.5, "add_offset": 6.0})
    for values in (
        np.ma.array([7, 1], mask=[0, 1]),
        [7, np.ma.masked],
        [7, pd.NA],
        pd.Series([7, None], dtype="Int64"),
        xr.DataArray([7.0, -999], attrs={"missing_value": -999}),
        packed,
    ):
        np.testing.assert_array_equal(floats("values", values), [7, np.nan])


def test_durations():
    np.testing.assert_allclose(times.seconds_of("wait", [2 * u.min, "1 h", 5]), [120, 3600, 5])
    np.testing.assert_allclose(times.seconds_of("wait", in_units([1, 2], "hours")), [3600, 7200])
    with pytest.raises(ValueError, match="Cannot convert wait"):
        times.seconds_of("wait", 2 * u.m)


class CalendarDate:
    """What the package uses of a cftime date."""

    def __init__(self, calendar):
        self.calendar = calendar

    def isoformat(self):
        return "2020-03-01T06:00:00"


def test_cf_epochs():
    expected = np.datetime64("2020-03-01T06:00")
    assert times.epochs("time", in_units(1.25, "days since 2020-02-29")) == expected
    assert times.epochs("time", in_units([7], "hours since 2020-03-01 00:00 +01:00")) == expected
    assert times.epochs("time", [CalendarDate("standard")]) == expected
    for other in (in_units([1], "days since 2020-02-28", calendar="noleap"), [CalendarDate("360_day")]):
        with pytest.raises(ValueError, match="calendar"):
            times.epochs("time", other)
    with pytest.raises(ValueError, match="missing date"):
        times.epochs("time", in_units([1, -9], "days since 2020-01-01", _FillValue=-9))


@pytest.mark.parametrize(
    ("distribution", "mean", "sigma"),
    [
        (lx.normal(10 * u.m, 2 * u.mm), 10, 0.002),
        (lx.laplace(0, 2 * u.mm), 0, 0.002),
        (lx.rectangular(90 * u.deg, 1 * u.mrad), np.pi / 2, 1e-3 / 3**0.5),
        (lx.normal(1, 2 * u.ppm), 1, 2e-6),
        (lx.normal(u.Quantity(20.0, "degC"), 0.5 * u.K), 20, 0.5),
        (lx.normal(in_units(10.0, "km"), in_units(2.0, "m")), 10, 0.002),
        (lx.normal(in_units(10.0, "mm"), 0.5), 10, 0.5),
        (lx.student(1 * u.km, 1 * u.m, 4), 1000, 2**0.5),
        (lx.type_a([1 * u.m, 2000 * u.mm, 3 * u.m, 400 * u.cm]), 2.5, 5**0.5 / 2),
    ],
)
def test_a_distribution_has_one_unit(distribution, mean, sigma):
    assert (distribution.mean(), distribution.std()) == pytest.approx((mean, sigma))


def test_a_distribution_refuses_what_has_no_common_unit():
    with pytest.raises(ValueError, match="mean has none"):
        lx.normal(10, 2 * u.mm)
    with pytest.raises(ValueError, match="Cannot convert sigma"):
        lx.normal(10 * u.m, 2 * u.s)
    with pytest.raises(ValueError, match="NaN"):
        lx.propagate(lambda a: a, {"a": lx.normal(np.ma.array([1, 2], mask=[0, 1]), 1)})


def test_fit_linear_brings_observations_and_sigma_to_one_unit():
    design = np.ones((4, 1))
    readings = np.array([9.0, 11.0, 10.0, 10.0])
    for options in (
        {"observations": readings * u.mm, "sigma": 0.002 * u.m},
        {"observations": readings / 10 * u.cm, "covariance": np.eye(4) * 4e-6 * u.m**2},
        {"observations": in_units(readings, "mm"), "sigma": in_units(0.2, "cm")},
    ):
        fit = lx.fit_linear(design, units="mm", **options)
        assert (fit.estimate.item(), fit.standard_uncertainty.item()) == pytest.approx((10, 1))
        assert "fitted in" not in fit.notes
    assert "fitted in m, and not in mm" in lx.fit_linear(design, readings * u.mm, sigma=2 * u.mm).notes
    with pytest.raises(ValueError, match="observations has none"):
        lx.fit_linear(design, readings, sigma=2 * u.mm)
    with pytest.raises(ValueError, match="no unit can be taken"):
        lx.fit_linear(design * u.s, readings, sigma=2)


def test_fit_linear_takes_the_dimensions_of_a_design_by_name():
    design = xr.DataArray([[1, 1], [0, 2]], dims=("term", "epoch"))
    fit = lx.fit_linear(design, xr.DataArray([3, 7], dims="epoch"), sigma=1)
    np.testing.assert_allclose(fit.estimate, [3, 2])


@pytest.mark.slow
def test_pint_is_not_needed():
    script = "import sys; sys.modules['pint'] = None; import lsmc_xr as lx; lx.points([[0, 1]], sigma='2 mm')"
    subprocess.run([sys.executable, "-c", script], check=True)
