"""Observations, sigmas and influences that carry their units."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import lsmc_xr as lx

u = pytest.importorskip("pint").get_application_registry()

MARKS = lx.points([[0, 0], [100, 0]], names=["A", "B"], axes=["east", "north"])
ENDS = {"from": ["A"], "to": ["B"]}


def column(value, units):
    return xr.DataArray([value], dims="row", attrs={"units": units})


WIDE = {
    "azimuth": (100.0, "gon"),
    "sigma_azimuth": (1.0, "mrad"),
    "horizontal_distance": (0.1, "km"),
    "sigma_horizontal_distance": (2.0, "mm"),
    "temperature": (293.15, "K"),
    "pressure": (1e5, "Pa"),
}
LONG = [
    {"kind": "azimuth", "value": 90 * u.deg, "sigma": 1 * u.mrad},
    {"kind": "horizontal_distance", "value": 100.0, "sigma": 2 * u.mm},
]


@pytest.mark.parametrize("angles", ["rad", "deg"])
@pytest.mark.parametrize(
    "observations",
    [
        ENDS | {name: u.Quantity([value], units) for name, (value, units) in WIDE.items()},
        ENDS | {name: [u.Quantity(value, units)] for name, (value, units) in WIDE.items()},
        xr.Dataset({name: column(*cell) for name, cell in WIDE.items()} | {"from": "A", "to": "B"}),
        [row | {"from": "A", "to": "B", "temperature": 20, "pressure": 1 * u.bar} for row in LONG],
    ],
)
def test_observations_in_their_own_units(observations, angles):
    net = lx.network(MARKS, observations, fixed=["A"], angles=angles)
    np.testing.assert_allclose(net["value"], [np.pi / 2, 100])
    np.testing.assert_allclose(net["sigma"], [1e-3, 2e-3])
    np.testing.assert_allclose(net["temperature"], 20)
    np.testing.assert_allclose(net["pressure"], 1000)


def test_a_length_is_no_angle():
    with pytest.raises(ValueError, match="Cannot convert the column 'azimuth'"):
        lx.network(MARKS, ENDS | {"azimuth": [1.0] * u.m}, fixed=["A"])


def test_options_in_their_own_units():
    taped = ENDS | {"horizontal_distance": [100.0]}
    for options in ({"sigma": {"distance": 2 * u.mm}}, {"covariance": [[4.0]] * u.mm**2}):
        net = lx.network(MARKS, taped, fixed=["A"], **options)
        assert net["sigma"].item() == pytest.approx(0.002)
    reduced = net.lsmc.reduce_distances(additive_constant=30 * u.mm, scale=10 * u.ppm, wavelength=658 * u.nm)
    assert reduced["value"].item() == pytest.approx(100.03 * 1.00001, abs=1e-9)


@pytest.mark.parametrize(
    ("effect", "distribution", "sigma"),
    [
        ("centring", lx.normal(0, 2 * u.mm), 0.002),
        ("centring", stats.norm(0, 2 * u.mm), 0.002),
        ("centring", lx.normal(0, xr.DataArray(2.0, attrs={"units": "mm"})), 0.002),
        ("scale", lx.rectangular(0, 3 * u.ppm), 3**0.5 * 1e-6),
        ("pressure", lx.normal(0, 2 * u.hPa), 2),
        ("humidity", lx.normal(0, 5 * u.percent), 5),
        ("temperature", lx.normal(0, u.Quantity(2.0, "degC")), 2),
    ],
)
def test_an_influence_is_in_the_unit_of_its_effect(effect, distribution, sigma):
    errors = lx.Influence(effect, distribution).distribution
    assert (errors.mean(), errors.std()) == pytest.approx((0, sigma))


def test_an_influence_of_the_wrong_dimension_is_refused():
    with pytest.raises(ValueError, match="Cannot convert the influence 'centring'"):
        lx.Influence("centring", lx.normal(0, 2 * u.ppm))
    with pytest.raises(ValueError, match="all angles or all lengths"):
        lx.Influence("unknown", lx.normal(0, 2 * u.mm))
    assert lx.Influence("unknown", lx.normal(0, 2 * u.mrad), kinds="direction").distribution.std() == 0.002


def test_masked_and_packed_readings():
    packed = xr.DataArray([10000, -1], dims="row", attrs={"scale_factor": 0.01, "_FillValue": -1})
    azimuth = np.ma.masked_equal([0, 1.5], 0)
    observations = {"from": ["A", "A"], "to": ["B", "B"], "horizontal_distance": packed, "azimuth": azimuth}
    np.testing.assert_allclose(lx.network(MARKS, observations, fixed=["A"])["value"], [100, 1.5])


def test_gravity_in_its_own_units():
    marks = lx.geographic_points([50, 50.001], [9, 9], 0, crs="EPSG:4258", names=["A", "B"])
    gravity = {"deflection": {"A": [1, 2] * u.arcsec}, "geoid_height": column(4800.0, "cm").squeeze()}
    net = lx.network(marks, ENDS | {"slope_distance": [111.0]}, fixed=["A"], **gravity)
    assert net["deflection_east"].sel(point="A") == pytest.approx(2 * np.pi / 648e3)
    np.testing.assert_allclose(net["geoid_height"], 48)
