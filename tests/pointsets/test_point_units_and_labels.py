"""What the user's arrays say of themselves counts when they become points."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lsmc_xr as lx
from lsmc_xr.core.notes import notes_of

u = pytest.importorskip("pint").get_application_registry()
pytest.importorskip("pint_xarray")

SQUARE = np.array([[0, 0], [10, 0], [10, 10], [0, 10.0]])
UTM = np.array([[500000.12, 5400000.34], [500100.56, 5400100.78]])

# The user's quantities stay in the result, and pint warns whoever reads their values.
HOLDS_QUANTITIES = pytest.mark.filterwarnings("ignore:The unit of the quantity is stripped")


def sigmas(points):
    return np.sqrt(np.diagonal(points.position_covariance.values, axis1=1, axis2=2))


def codes(ds):
    return [note.code for note in notes_of(ds)]


def test_quantities_as_position_and_uncertainty():
    np.testing.assert_allclose(sigmas(lx.points(SQUARE, sigma=2 * u.mm)), 0.002)
    np.testing.assert_allclose(sigmas(lx.points(SQUARE, sigma=[2 * u.mm, 1 * u.cm]))[0], [0.002, 0.01])
    np.testing.assert_allclose(sigmas(lx.points(SQUARE, covariance=np.eye(2) * 4 * u.mm**2)), 0.002)
    own = lx.points(SQUARE * u.mm, sigma=0.1 * u.cm)
    assert own.position.units == "mm"
    np.testing.assert_allclose(sigmas(own), 1)
    np.testing.assert_allclose(lx.points(SQUARE * u.mm, units="m").position, SQUARE / 1000)
    np.testing.assert_allclose(lx.points(SQUARE * u.yard).position, SQUARE * 0.9144)
    with pytest.raises(ValueError, match="Cannot convert position"):
        lx.points(SQUARE * u.s)


@HOLDS_QUANTITIES
def test_quantified_dataset():
    own = xr.Dataset(
        {
            "E": ("id", [1000.0, 2000.0], {"units": "mm"}),
            "N": ("id", [0.0, 0.5], {"units": "m"}),
            "s": ("id", [0.1, 0.2], {"units": "cm"}),
        }
    )
    points = own.pint.quantify().lsmc.attach_points(east="E", north="N", sigma="s").lsmc.to_units("m")
    np.testing.assert_allclose(points.position, [[1, 0], [2, 0.5]])
    np.testing.assert_allclose(sigmas(points)[:, 0], [0.001, 0.002])


def test_units_that_contradict_the_attribute_are_told():
    position = xr.DataArray(SQUARE, attrs={"units": "mm"})
    for units, code, taken in (("cm", "units_overruled", "cm"), ("m", "units_not_used", "mm")):
        with pytest.warns(lx.LsmcWarning, match="says that it is in mm"):
            points = lx.points(position, units=units)
        assert (codes(points), points.position.units) == ([code], taken)
    assert not codes(lx.points(position)) and not codes(lx.points(position, units="millimetre"))


@HOLDS_QUANTITIES
@pytest.mark.slow
@pytest.mark.parametrize("form", ["attribute", "quantity"])
def test_stored_uncertainties_are_read_in_their_own_units(form):
    points = lx.points(SQUARE * 1000, sigma=5, units="mm")
    shared = xr.DataArray(np.full((4, 2, 1), 0.3), dims=("point", "axis", "component"), attrs={"units": "cm"})
    metres = points.position.copy(data=SQUARE).assign_attrs(units="m")
    if form == "quantity":
        metres = metres.pint.quantify()
    mixed = points.assign(position=metres, shared_error=shared)
    np.testing.assert_allclose(mixed.lsmc.expanded_uncertainty(coverage_factor=1), 0.005)
    # The shared 3 mm cancel, which leaves 4 mm at each end.
    tie = mixed.lsmc.vector("1", "2").standard_uncertainty.sel(parameter="x")
    assert tie.item() == pytest.approx(0.004 * 2**0.5)
    assert mixed.lsmc.simulate(4000, seed=1).standard_uncertainty.mean() == pytest.approx(0.005, rel=0.03)


def test_dimensions_are_taken_by_name():
    table = xr.DataArray([[1.0, 2.0], [5.0, 6.0]], {"component": ["N", "E"], "id": ["A", "B"]})
    points = lx.points(table, sigma=table.isel(id=[1, 0]) / 100)
    assert points.position.sel(point="B", axis="east") == 6
    np.testing.assert_allclose(sigmas(points), [[0.05, 0.01], [0.06, 0.02]])


@pytest.mark.parametrize(
    "stated",
    [
        {"sigma": pd.Series({"north": 0.2, "east": 0.1})},
        {"sigma": pd.DataFrame({"sigma_north": [0.2] * 4, "sigma_east": [0.1] * 4})},
        {"sigma": xr.DataArray([0.2, 0.1], {"axis": ["sN", "sE"]})},
        {"covariance": pd.DataFrame(np.diag([0.04, 0.01]), ["north", "east"], ["north", "east"])},
    ],
)
def test_an_uncertainty_with_north_first(stated):
    np.testing.assert_allclose(sigmas(lx.points(SQUARE, axes=["east", "north"], **stated))[0], [0.1, 0.2])


def test_attached_uncertainties_are_matched_by_label():
    own = xr.Dataset(
        {name: ("id", [value] * 2) for name, value in {"E": 1, "N": 2, "sN": 4, "sE": 3}.items()}
    )
    own = own.assign(both=xr.DataArray([4, 3], {"way": ["north", "east"]})).assign_coords(id=["A", "B"])
    for sigma in (["sN", "sE"], "both"):
        np.testing.assert_allclose(sigmas(own.lsmc.attach_points(["E", "N"], sigma=sigma))[0], [3, 4])
    outside = xr.DataArray([2.0, 1.0], {"id": ["B", "A"]})
    np.testing.assert_allclose(sigmas(own.lsmc.attach_points(["E", "N"], sigma=outside))[:, 0], [1, 2])


def test_titles_name_units_and_numbered_rows_are_matched():
    table = pd.DataFrame({"north [mm]": [1, 2], "east [m]": [3, 4]}, [7, 9])
    points = lx.points(table, sigma=pd.DataFrame({"sigma_cm": [2, 1]}, [9, 7]))
    assert points.position.units == "mm"
    np.testing.assert_allclose(points.position, [[3000, 1], [4000, 2]])
    np.testing.assert_allclose(sigmas(points)[:, 0], [10, 20])


def test_an_instrument_stands_where_its_labels_say():
    instrument = lx.Isotropic(sigma=0, sigma_per_metre=1, position=pd.Series({"north": 5, "east": 1}))
    points = lx.points([[4, 9]], axes=["east", "north"]).lsmc.attach_covariance(instrument=instrument)
    np.testing.assert_allclose(sigmas(points), 5)


def test_axes_that_contradict_the_columns_are_told():
    table = pd.DataFrame(SQUARE, columns=["north", "east"])
    assert codes(lx.points(table, axes=["east", "north"])) == ["labels_overruled"]


def test_missing_values_are_unknown_coordinates():
    filled = xr.Dataset({"x": ("id", [1, 3]), "y": ("id", [-99, 4], {"_FillValue": -99})})
    for points in (
        lx.points(np.ma.masked_equal([[1, -99], [3, 4]], -99)),
        lx.points(pd.DataFrame({"x": [1, 3], "y": [None, 4]}, dtype="Int64")),
        filled.lsmc.attach_points(["x", "y"]),
    ):
        np.testing.assert_array_equal(points.position, [[1, np.nan], [3, 4]])
    with pytest.raises(ValueError, match="NaN"):
        lx.points(SQUARE, sigma=np.ma.masked_equal([1, 2], 2))


def test_geographic_points_with_units_and_labels():
    plain = lx.geographic_points([45, 54], [9, 18], [100, 200], crs="EPSG:4258", sigma=0.002)
    latitude = xr.DataArray([50.0, 60.0], {"site": ["A", "B"]}, attrs={"units": "gon"})
    longitude = pd.Series({"B": 18.0, "A": 9.0})
    points = lx.geographic_points(latitude, longitude, [0.1, 0.2] * u.km, crs="EPSG:4258", sigma=2 * u.mm)
    assert list(points.point) == ["A", "B"]
    np.testing.assert_allclose(points.position, plain.position, atol=1e-6, rtol=0)
    np.testing.assert_allclose(sigmas(points), 0.002)
    with pytest.raises(ValueError, match="NaN"):
        lx.geographic_points(np.ma.masked_equal([45, 0], 0), [9, 18], 0, crs="EPSG:4258")


def test_coarse_coordinates_get_a_note():
    coarse = UTM.astype("float32")
    own = xr.Dataset({"E": ("id", UTM[:, 0]), "N": ("id", coarse[:, 1])})
    for points in (
        lx.points(coarse, sigma=0.01),
        lx.points(coarse).lsmc.attach_covariance(sigma=0.01),
        own.lsmc.attach_points(["E", "N"], sigma=0.01),
    ):
        # Between 2²² and 2²³, the 24 bits of a float32 leave steps of a half.
        assert codes(points) == ["coarse_coordinates"]
        assert "steps of up to 0.5 m: 50 times" in points.notes
    assert not codes(lx.points(coarse, sigma=0.01).lsmc.attach_covariance(sigma=2))
    angles = lx.geographic_points(np.float32([50.1]), [9.2], 0, crs="EPSG:4258", sigma=0.01)
    assert "0.42 m" in angles.notes


def test_fine_coordinates_get_none():
    assert not codes(lx.points((SQUARE * 100).astype("float32"), sigma=0.001))
    assert not codes(lx.points(UTM, sigma=1e-4))
    assert not codes(lx.points(pd.DataFrame({"x": UTM[:, 1], "z": np.float32([1, 2])}), sigma=0.001))


def test_an_instrument_takes_quantities():
    station = lx.TotalStation(
        distance=1 * u.mm,
        distance_per_metre=2 * u.ppm,
        direction=1 * u.arcsec,
        zenith=0.3 * u.mgon,
        position=[1, 0, 0] * u.m,
    )
    station = pickle.loads(pickle.dumps(station))
    points = lx.points([[101e3, 0, 0]], units="mm").lsmc.attach_covariance(instrument=station)
    np.testing.assert_allclose(sigmas(points)[0], [1.2, 1e5 * np.pi / 648e3, 1e5 * 0.3 * np.pi / 200e3])
    np.testing.assert_allclose(
        points.lsmc.simulate(2000, seed=1).standard_uncertainty, sigmas(points), rtol=0.1
    )
    with pytest.raises(ValueError, match="Cannot convert angle"):
        lx.LaserTracker(angle=1 * u.arcsec, divisor=1)


def test_lengths_take_quantities():
    ends = lx.points([[0, 0], [10.4, 0]], names=["A", "B"], sigma=0.5)
    for lengths, sigma in (
        ({("A", "B"): 1000 * u.cm}, 10 * u.mm),
        ([("A", "B", 1000 * u.cm, 10 * u.mm)], None),
        ({"from": ["A"], "to": ["B"], "length": [1000] * u.cm, "sigma": [10] * u.mm}, None),
    ):
        result = ends.lsmc.condition(lengths, sigma=sigma)
        np.testing.assert_allclose(result.position[:, 0], [0.2, 10.2])
        assert result.lsmc.vector("A", "B").standard_uncertainty.sel(parameter="x") == pytest.approx(0.01)


def test_a_field_takes_quantities_in_the_units_of_its_frames():
    layout = lx.ring_layout(6, 2 * u.m, units="mm")
    assert layout.position.max() == pytest.approx(1000)
    fit = layout.lsmc.plan(source=0.1 * u.mm, target=0)
    for sigma in ("2 mm", 0.2 * u.cm):
        field = fit.lsmc.field(x=[0, 100] * u.m, y=0, z=0, sigma=sigma)
        np.testing.assert_allclose(field.x, [0, 1e5])
        np.testing.assert_allclose(field.measured_by_axis, 2)
    assert field.lsmc.summary(tolerance=0.4 * u.cm).share_within == 0.5
    swept = layout.lsmc.sweep("x", [1, 2] * u.cm, source=1 * u.mm, target=0, x=0, y=0, z=0)
    np.testing.assert_allclose(swept.measured_by_axis.transpose("setting", ...), [[10, 1, 1], [20, 1, 1]])
