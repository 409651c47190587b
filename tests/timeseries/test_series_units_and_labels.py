"""What the user's arrays say of themselves counts when they become a series."""

import itertools

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lsmc_xr as lx

u = pytest.importorskip("pint").get_application_registry()

DAYS = pd.date_range("2020-01-01", periods=3)
CUBE = xr.DataArray(
    np.arange(1.0, 28).reshape(3, 3, 3),
    {"site": ["C", "A", "B"], "epoch": DAYS, "component": ["north", "up", "east"]},
    attrs={"units": "mm"},
)
EXPECTED = CUBE.values[..., [2, 0, 1]] / 1000


def never(*args, **kwargs):
    raise AssertionError("It was computed.")


def test_table_with_north_first():
    table = pd.DataFrame({"dN": [1.0, 2, 3], "dE": [4.0, 5, 6]}, DAYS)
    by_epoch = pd.DataFrame({"sigma_east": [0.6, 0.5, 0.4], "sigma_north": [0.3, 0.2, 0.1]}, DAYS[::-1])
    log = lx.series(DAYS, table, sigma=by_epoch)
    assert list(log.axis) == ["east", "north"]
    np.testing.assert_array_equal(log.position, [[4, 1], [5, 2], [6, 3]])
    np.testing.assert_allclose(log.position_uncertainty, log.position / 10)
    for sigma in ([0.1, 0.4], pd.Series({"east": 0.4, "north": 0.1})):
        np.testing.assert_array_equal(lx.series(DAYS, table, sigma=sigma).position_uncertainty[0], [0.4, 0.1])


@pytest.mark.parametrize("order", list(itertools.permutations(CUBE.dims)))
def test_dimensions_in_any_order(order):
    sigma = (CUBE / 100).assign_attrs(units="cm").sortby(["site", "component"]).transpose(*order[::-1])
    log = lx.series(DAYS, CUBE.transpose(*order), sigma=sigma)
    assert list(log.station) == ["C", "A", "B"]
    np.testing.assert_allclose(log.position, EXPECTED)
    np.testing.assert_allclose(log.position_uncertainty, EXPECTED / 10)


@pytest.mark.parametrize("dim", CUBE.dims)
def test_sigma_along_one_dimension(dim):
    sigma = xr.DataArray([1.0, 2.0, 3.0], {dim: CUBE[dim].values})
    expected = sigma.broadcast_like(CUBE).transpose(*CUBE.dims).values[..., [2, 0, 1]] / 1000
    np.testing.assert_allclose(lx.series(DAYS, CUBE, sigma=sigma).position_uncertainty, expected)


def test_stations_of_one_axis():
    up = CUBE.sel(component="up", drop=True)
    for log in (
        lx.series(DAYS, up.T),
        lx.series(DAYS, up.T.to_pandas(), stations=["C", "A", "B"], units="mm"),
    ):
        assert list(log.station) == ["C", "A", "B"]
        np.testing.assert_allclose(log.position[..., 0], EXPECTED[..., 2])


def test_what_the_titles_of_a_table_say():
    zoned = DAYS.tz_localize("UTC").tz_convert("+01:00")
    log = lx.series(zoned, pd.DataFrame({"north_mm": [1, 2, 3], "east_mm": 5}, zoned))
    np.testing.assert_allclose(log.position.sel(time=DAYS[0]), [0.005, 0.001])
    assert list(lx.series(DAYS, pd.DataFrame(1.0, DAYS, list("ABCD"))).station) == list("ABCD")
    with pytest.raises(ValueError, match="latitudes"):
        lx.series(DAYS, pd.DataFrame(1.0, DAYS, ["lat", "lon"]))


def test_a_sigma_that_lacks_a_station_is_refused():
    with pytest.raises(ValueError, match="needs the station 'B'"):
        lx.series(DAYS, CUBE, sigma=CUBE.drop_sel(site="B"))


def test_attached_variables_name_their_axes():
    own = xr.Dataset({name: CUBE.sel(component=name, drop=True) for name in CUBE.component.values})
    listed = own.lsmc.attach_series(["north", "up", "east"], time="epoch")
    whole = CUBE.to_dataset(name="shift").lsmc.attach_series("shift", time="epoch", sigma="shift")
    np.testing.assert_allclose(listed.position, EXPECTED)
    np.testing.assert_allclose(whole.position, EXPECTED)
    np.testing.assert_allclose(whole.position_uncertainty, EXPECTED)


def test_quantities():
    log = lx.series([0, 1, 2] * u.min, [1, 2, 3] * u.cm, sigma=2 * u.mm, origin=[50 * u.gon, 9, 0.1 * u.km])
    assert (np.diff(log.time) == np.timedelta64(60, "s")).all()
    np.testing.assert_allclose(log.position[:, 0], [0.01, 0.02, 0.03])
    np.testing.assert_allclose(log.position_uncertainty, 0.002)
    assert (log.origin_latitude, log.origin_height) == pytest.approx((45, 100))


def test_units_that_overrule_the_attribute_are_told():
    own = xr.Dataset({"up": ("time", [1.0, 2, 3], {"units": "m"})}, {"time": DAYS})
    for log in (lx.series(DAYS, own.up, units="mm"), own.lsmc.attach_series("up", units="mm")):
        assert "says that it is in m, but is taken to be in mm" in log.notes
        np.testing.assert_allclose(log.position[:, 0], [0.001, 0.002, 0.003])


def test_an_undecoded_dataset_stays_lazy():
    packing = {"units": "mm", "scale_factor": 0.5, "add_offset": 100.0, "_FillValue": -99}
    time = ("time", [0, 24, 48], {"units": "hours since 2020-01-01"})
    own = xr.Dataset({"up": ("time", np.int16([2, -99, 6]), packing)}, {"time": time}).chunk(time=2)
    masked = da.from_array(np.ma.masked_equal([101, 0, 103], 0), chunks=2)
    with dask.config.set(scheduler=never):
        logs = [
            own.lsmc.attach_series("up", sigma="up"),
            lx.series(own.time, own.up, sigma=own.up),
            lx.series(DAYS, masked, units="mm"),
            lx.series(DAYS, u.Quantity(masked, "mm")),
        ]
    for log in logs:
        assert log.position.chunks and (log.time == DAYS).all()
        np.testing.assert_allclose(log.position[:, 0], [0.101, np.nan, 0.103])


def test_masks_and_na_are_gaps():
    for values in (np.ma.masked_equal([1, 0, 3], 0), pd.Series([1, None, 3], dtype="Float64")):
        np.testing.assert_array_equal(lx.series(DAYS, values).position[:, 0], [1, np.nan, 3])
    with pytest.raises(ValueError, match="masked"):
        lx.series(np.ma.masked_equal([1, 0, 3], 0), [1, 2, 3])


def test_coarse_positions_get_a_note():
    assert "steps of up to 0.5 m" in lx.series(DAYS, np.full(3, 5.4e6, "float32"), sigma=0.01).notes
    assert "notes" not in lx.series(DAYS, np.full(3, 5.4, "float32"), sigma=0.001).attrs


def test_a_series_whose_unit_was_changed():
    values = np.random.default_rng(0).normal(size=200)
    log = lx.series(np.arange(200), values)
    for position in (log.position.assign_attrs(units="mm"), log.position.copy(data=values[:, None] * u.mm)):
        noise = log.assign(position=position).lsmc.fit_noise(correlation_time=1)
        assert noise["mean"].item() == pytest.approx(values.mean() / 1000)


def test_a_noise_model_takes_quantities():
    plain = lx.noise_model(correlation_time=120, step=30, count=100, sigma=0.002)
    noise = lx.noise_model(correlation_time=2 * u.min, step=0.5 * u.min, count=100, sigma=2 * u.mm)
    xr.testing.assert_allclose(noise, plain)
    xr.testing.assert_allclose(noise.lsmc.occupation([1, 2] * u.hour), plain.lsmc.occupation([3600, 7200]))
    assert noise.lsmc.occupation_time(0.5 * u.mm) == plain.lsmc.occupation_time(0.0005)
    assert noise.lsmc.test(mean=3 * u.mm).difference.item() == pytest.approx(-0.003)
