"""Batch dimensions of series, noise models and trajectories. All data are simulated."""

import importlib.util

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import snapshot
from hypothesis import given
from hypothesis import strategies as st
from series_cases import power_law

import lsmc_xr as lx
from lsmc_xr.core.notes import notes_of
from lsmc_xr.timeseries import cube_store, stations, tiles

DATES = pd.date_range("2015-01-03", periods=80, freq="12D")
EMPTY = {"y": 0, "x": 1}
GAPPY = {"y": 1, "x": 2}
SHORT = {"y": 2, "x": 0}

VERBS = {
    "semivariogram": lambda ds: ds.lsmc.semivariogram(),
    "binned": lambda ds: ds.lsmc.semivariogram(bins="50 days"),
    "autocovariance": lambda ds: ds.lsmc.autocovariance(max_lag="100 days"),
    "fit_noise": lambda ds: ds.lsmc.fit_noise(),
    "sum": lambda ds: ds.lsmc.fit_noise(
        model="gauss_markov_sum", correlation_time=[1e6, 9e6], weights=[1, 2]
    ),
    "fit_trajectory": lambda ds: ds.lsmc.fit_trajectory(offsets=["2016-01-01"], outliers="report"),
    "compare_noise": lambda ds: ds.lsmc.compare_noise(["white", "flicker"]),
    "residuals": lambda ds: ds.lsmc.fit_trajectory(noise="white").lsmc.residuals(),
    "limits": lambda ds: ds.lsmc.fit_noise().lsmc.limits(method="effective"),
    "test": lambda ds: ds.lsmc.fit_noise().lsmc.test(mean=0, sigma=0.002, method="effective"),
    "occupation": lambda ds: ds.lsmc.fit_noise().lsmc.occupation(["100 days"]),
    "revisit_time": lambda ds: ds.lsmc.fit_noise().lsmc.revisit_time().to_dataset(),
}


def raster(rows=3, columns=4):
    """A pixel is empty, one has gaps of its own, and one has too few epochs."""
    rng = np.random.default_rng(0)
    values = power_law(rng, (rows, columns, len(DATES)), -1.0) + rng.normal(size=(rows, columns, len(DATES)))
    values[0, 1] = np.nan
    values[1, 2, ::5] = np.nan
    values[2, 0, 1:] = np.nan
    y = 5e6 - 30.0 * np.arange(rows)
    x = 4e5 + 30.0 * np.arange(columns)
    attrs = {"units": "mm", "grid_mapping": "spatial_ref"}
    return xr.Dataset(
        {
            "displacement": (("time", "y", "x"), values.transpose(2, 0, 1), attrs),
            "spatial_ref": ((), 0, {"crs_wkt": "EPSG:32632"}),
        },
        {"time": DATES, "y": y, "x": x, "latitude": (("y", "x"), 45 + np.add.outer(y, x) / 1e7)},
    )


def attached(ds):
    return ds.lsmc.attach_series("displacement")


def assert_same(result, expected):
    """To the bit, apart from bookkeeping."""
    public = [name for name in expected.variables if not name.startswith("lsmc_")]
    assert {name for name in result.variables if not name.startswith("lsmc_")} == set(public)
    for name in public:
        xr.testing.assert_equal(result[name].variable, expected[name].variable)


def never(*arguments, **options):
    raise AssertionError("A lazy call has computed.")


@pytest.fixture
def fitted_members(monkeypatch):
    """Grows by one for each member that is fitted."""
    calls = []
    guarded = stations.guarded
    monkeypatch.setattr(stations, "guarded", lambda *arguments: calls.append(1) or guarded(*arguments))
    return calls


@pytest.mark.parametrize("verb", VERBS.values(), ids=VERBS)
def test_a_member_equals_the_same_call_alone_and_lazy_equals_eager(verb):
    whole = verb(attached(raster()))
    for place in ({"y": 2, "x": 3}, GAPPY):
        assert_same(whole.isel(place), verb(attached(raster().isel(place))))
    assert whole["latitude"].variable.equals(raster()["latitude"].variable)
    assert whole.coords["spatial_ref"].attrs == {"crs_wkt": "EPSG:32632"}
    with dask.config.set(scheduler=never):
        lazy = verb(attached(raster().chunk(time=30, y=2, x=(3, 1))))
    for name, array in lazy.data_vars.items():
        if not name.startswith("lsmc_"):
            assert array.chunks and array.attrs["grid_mapping"] == "spatial_ref"
    assert_same(lazy.compute(), whole)


@pytest.mark.parametrize("verb", ["fit_noise", "fit_trajectory"])
def test_members_that_fail_say_why_and_empty_ones_are_not_fitted(verb, fitted_members):
    with pytest.warns(lx.LsmcWarning, match="Of the 12 members that were fitted together, 2 have no result"):
        result = getattr(attached(raster()).lsmc, verb)()
    assert len(fitted_members) == 11
    assert (result["status"] == "failed").sum() == 2 == result["omega"].isnull().sum()
    assert result["reason"].isel(EMPTY) == "The series has no values."
    assert result["reason"].isel(SHORT).item() not in ("", "The series has no values.")
    assert result.where(result["status"] != "failed")["omega"].count() == 10


def test_a_member_too_short_for_the_test_of_whiteness_fails_alone():
    answers = attached(raster()).lsmc.fit_noise().lsmc.whiteness(lags=70)
    assert (answers["status"] == "ok").sum() == 9 == answers["ljung_box"].count()
    assert "lags" in answers["reason"].isel(GAPPY).item()
    alone = attached(raster().isel(y=2, x=3)).lsmc.fit_noise().lsmc.whiteness(lags=70)
    assert answers["ljung_box"].isel(y=2, x=3) == alone["ljung_box"]


def test_what_no_member_could_be_fitted_with_is_refused_at_the_call():
    cube = attached(raster().chunk(y=1))
    with pytest.raises(ValueError, match="too few for 6 parameters"):
        cube.isel(time=slice(22)).lsmc.fit_trajectory()
    with pytest.raises(ValueError, match=r"its own 'epoch'.*rename"):
        cube.expand_dims(epoch=2).lsmc.fit_trajectory()


@given(st.permutations(["time", "y", "x"]))
def test_a_data_array_in_any_order_is_a_cube(order):
    array = raster().set_coords("spatial_ref")["displacement"]
    sigma = xr.DataArray([4.0, 3.0, 2.0, 1.0], {"x": array["x"].values[::-1]}, attrs={"units": "mm"})
    cube = lx.series(DATES, array.transpose(*order), sigma=sigma)
    position = cube["position"].isel(axis=0, drop=True).transpose(*array.dims)
    np.testing.assert_allclose(position, array / 1000)
    np.testing.assert_allclose(
        cube["position_uncertainty"].isel(y=0, time=0, axis=0), [1e-3, 2e-3, 3e-3, 4e-3]
    )
    assert {"latitude", "spatial_ref", "y", "x"} <= set(cube.coords)
    assert position.attrs["grid_mapping"] == "spatial_ref"


def test_dimensions_that_made_stations_and_axes_still_do():
    assert attached(raster().isel(y=0))["position"].dims == ("station", "time", "axis")
    table = xr.DataArray(np.ones((5, len(DATES), 2)), dims=("site", "time", "component"))
    assert list(lx.series(DATES, table)["axis"].values) == ["east", "north"]
    narrow = raster().isel(x=slice(2))["displacement"]
    assert lx.series(DATES, narrow)["position"].dims == ("y", "x", "time", "axis")


def campaigns():
    rng = np.random.default_rng(1)
    parts = [lx.series(DATES, rng.normal(0, 1e-3, (2, len(DATES), 3)), stations=["A", "B"]) for _ in range(2)]
    return parts, xr.concat(parts, pd.Index(["spring", "autumn"], name="campaign"))


def test_campaigns_of_stations_keep_each_stations_offsets():
    parts, stack = campaigns()
    options = {"noise": "flicker", "offsets": {"B": ["2016-01-01"]}}
    fits = stack.lsmc.fit_trajectory(**options)
    assert_same(fits.sel(campaign="autumn", drop=True), parts[1].lsmc.fit_trajectory(**options))
    table = fits.lsmc.to_table()
    assert table.index.names == ["campaign", "station"]
    velocity = fits["estimate"].sel(campaign="autumn", station="A", parameter="velocity", axis="up")
    assert table.loc[("autumn", "A"), "velocity_up"] == velocity


def test_a_stack_of_noise_models_answers_for_each():
    noises = [part.lsmc.fit_noise() for part in campaigns()[0]]
    times = xr.concat(noises, "campaign").lsmc.occupation_time(1e-4)
    np.testing.assert_array_equal(times.isel(campaign=1), noises[1].lsmc.occupation_time(1e-4))


def test_scenarios_of_sigmas_and_a_multiindex_are_batch_dimensions():
    cube = attached(raster()).isel(y=[1], x=[2, 3])
    rising = xr.DataArray(np.linspace(1, 3, len(DATES)), dims="time") ** xr.DataArray([0, 1], dims="scenario")
    scenarios = cube.assign(position_uncertainty=1e-3 * rising).stack(pixel=("y", "x"))
    fits = scenarios.lsmc.fit_trajectory(noise="white", weighted=True)
    assert fits.indexes["pixel"].equals(scenarios.indexes["pixel"])
    unweighted = cube.lsmc.fit_trajectory(noise="white")["estimate"]
    xr.testing.assert_allclose(
        fits["estimate"].isel(scenario=0).unstack().variable.transpose(*unweighted.dims), unweighted.variable
    )


def test_other_qualities_become_gaps_in_each_member():
    ds = raster()
    ds["quality"] = (ds["displacement"] > 0).astype(int)
    selected = attached(ds).lsmc.select_quality(1)
    assert selected["position"].count() == ds["quality"].sum() and selected["position"].min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["fit_noise", "fit_trajectory"])
def test_from_zarr_to_zarr_each_member_is_fitted_once(verb, tmp_path, fitted_members, monkeypatch):
    expected = getattr(attached(raster()).lsmc, verb)()
    raster().chunk(time=7, y=2).to_zarr(tmp_path / "cube.zarr", consolidated=False)
    lazy = getattr(attached(xr.open_zarr(tmp_path / "cube.zarr", consolidated=False)).lsmc, verb)()
    fitted_members.clear()
    lazy.lsmc.save(tmp_path / "saved.zarr")
    assert len(fitted_members) == 11
    lazy.to_zarr(tmp_path / "written.zarr", consolidated=False)
    # With cftime, xarray computes the first chunk of a text to see whether it holds dates.
    assert len(fitted_members) == 22 or importlib.util.find_spec("cftime")
    fitted_members.clear()
    lazy.where(lazy["status"] != "failed").lsmc.save(tmp_path / "masked.zarr")
    assert len(fitted_members) == 11 and lx.open(tmp_path / "masked.zarr")["status"].isel(EMPTY) == ""
    monkeypatch.setattr("lsmc_xr.store.zarr_io._MOST_READ_AT_ONCE", 10)
    opened = lx.open(tmp_path / "saved.zarr")
    assert opened["omega"].chunks and opened["reason"].chunks
    assert_same(opened.compute(), expected)
    assert_same(xr.open_zarr(tmp_path / "written.zarr", consolidated=False).compute(), expected)


def test_a_cube_with_a_chunk_for_each_epoch_is_read_in_bands(monkeypatch):
    monkeypatch.setattr(tiles, "_BAND_VALUES", 1)
    monkeypatch.setattr(tiles, "_MOST_MEMBERS", 4)
    ds = raster()
    reads = []
    values = da.from_array(ds["displacement"].values, chunks=(27, -1, -1))
    counted = values.map_blocks(lambda block: reads.append(1) or block, meta=values._meta)
    lazy = attached(ds.assign(displacement=ds["displacement"].copy(data=counted))).lsmc.semivariogram()
    assert_same(lazy.compute(), attached(ds).lsmc.semivariogram())
    # Each of three bands reads the three chunks for itself, so none has to be kept for a later band.
    assert len(reads) == 9


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["fit_noise", "fit_trajectory"])
def test_a_cube_resumes_from_its_store_with_other_chunks(verb, tmp_path, monkeypatch, fitted_members):
    store = tmp_path / "fit.zarr"

    def fit(ds, **options):
        return getattr(attached(ds).lsmc, verb)(**options)

    def interrupted(*arguments, **options):
        yield next(tiles.tile_by_tile(*arguments, **options))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cube_store, "tile_by_tile", interrupted)
        fit(raster().chunk(y=2, x=3), store=store)
    before = snapshot(store)
    filled = raster().fillna(0.5)
    for other in (filled, raster().assign_coords(x=[1, 2, 3, 4])):
        with pytest.raises(lx.StoreError, match=r"have changed|other stations"):
            fit(other, store=store)
    assert snapshot(store) == before
    fitted_members.clear()
    with pytest.warns(lx.LsmcWarning, match="2 have no result"):
        stored = fit(raster(), store=store)
    assert len(fitted_members) == 6 and stored["omega"].chunks
    assert_same(fit(raster().chunk(time=9), store=store), stored)
    assert len(fitted_members) == 6
    assert_same(stored.compute(), fit(raster()))
    with pytest.raises(lx.StoreError, match="have changed"):
        fit(filled, store=store)


def test_the_noise_of_stations_has_a_status_and_a_store(tmp_path):
    series = attached(raster().isel(y=0))
    noise = series.lsmc.fit_noise()
    assert list(noise["status"].values == "failed") == [False, True, False, False]
    assert_same(series.lsmc.fit_noise(store=tmp_path / "noise.zarr").compute(), noise)


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["select", "fit_noise", "fit_trajectory"])
def test_a_report_shows_a_few_members_and_plots_ask_for_one(verb):
    cube = attached(raster(5, 6).chunk(y=2))
    result = cube if verb == "select" else getattr(cube.lsmc, verb)()
    text = result.lsmc.report()
    assert (
        "5 x 6 members along y, x" in text
        and "These are 12 members" in text
        and "y=4999880, x=400120" in text
    )
    assert "Choose one with .isel" in result.lsmc.report(format="html")
    plot = result.lsmc.plot.trajectory if verb == "fit_trajectory" else result.lsmc.plot.series
    with pytest.raises(ValueError, match=r"\.isel\(y=0, x=0\)"):
        plot()


def test_a_table_has_the_cubes_coordinates(fitted_members):
    table = attached(raster().chunk(y=2)).lsmc.fit_trajectory(noise="white").lsmc.to_table()
    assert len(fitted_members) == 11 and table.index.names == ["y", "x"]
    np.testing.assert_array_equal(table["latitude"], raster()["latitude"].values.ravel())


def test_a_note_on_a_station_goes_when_that_is_selected_away():
    fit = attached(raster().isel(y=0)).lsmc.fit_trajectory(noise="white")
    assert [note.code for note in notes_of(fit)] == ["station_failed"]
    assert notes_of(fit.isel(station=[0, 1])) == notes_of(fit)
    assert "no result" not in fit.isel(station=0).lsmc.report()
    assert not fit.isel(station=[0, 2]).lsmc.residuals().attrs.get("notes")


def test_negative_sigmas_are_refused_as_weights():
    rng = np.random.default_rng(0)
    first, second = (lx.series(DATES, rng.normal(size=len(DATES)), sigma=sigma) for sigma in (1.0, 2.0))
    difference = first.assign(
        position_uncertainty=first["position_uncertainty"] - second["position_uncertainty"]
    )
    for series in (difference, difference.chunk(), difference.expand_dims(campaign=2)):
        with pytest.raises(ValueError, match=r"negative position_uncertainty\. Arithmetic on series"):
            series.lsmc.fit_trajectory(weighted=True)
    lazy = difference.expand_dims(campaign=2).chunk().lsmc.fit_trajectory(weighted=True)
    assert "Arithmetic" in lazy["reason"].values[0]


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits(tmp_path):
    from distributed import Client

    cube = attached(raster())
    expected = cube.lsmc.fit_trajectory()
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1"):
        chunked = cube.chunk(y=2, time=30)
        assert_same(chunked.lsmc.fit_trajectory().compute(), expected)
        assert_same(chunked.persist().lsmc.fit_trajectory(store=tmp_path / "fit.zarr").compute(), expected)
        assert_same(cube.lsmc.fit_trajectory(), expected)
