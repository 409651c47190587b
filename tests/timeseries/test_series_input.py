"""Series as they come in practice: stray dates, sessions far apart, joined files. All are simulated."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from series_cases import gauss_markov

import lsmc_xr as lx

VALUES = 1e-3 * gauss_markov(np.random.default_rng(0), 600, 4)
DAYS = pd.date_range("2020-01-01 12:00", periods=600)


def test_a_stray_epoch_is_named():
    series = lx.series(np.append(np.arange(599.0), 1e9), VALUES)
    for verb in (series.lsmc.fit_noise, series.lsmc.mean_position, series.lsmc.semivariogram):
        with pytest.raises(ValueError, match="2001-09-09T01:46:40' lies far from the others"):
            verb()
    with pytest.warns(lx.LsmcWarning, match="lies far from the others"):
        near = series.lsmc.semivariogram(max_lag=5)
    assert_allclose(near.semivariance[1], np.mean(np.diff(VALUES[:-1]) ** 2) / 2)


def test_a_stray_day_flags_a_trajectory():
    with pytest.warns(lx.LsmcWarning, match="1980-01-06T12:00:00' lies far"):
        fit = lx.series(DAYS[1:].insert(0, pd.Timestamp("1980-01-06")), VALUES).lsmc.fit_trajectory(
            noise="white"
        )
    assert fit.status == "flagged"


@pytest.mark.parametrize("chunks", [None, {"time": 170}])
def test_sessions_far_apart_keep_their_rate(chunks):
    series = lx.series(np.arange(600) + 10**8 * (np.arange(600) >= 300), VALUES)
    result = (series.chunk(chunks) if chunks else series).lsmc.semivariogram(max_lag=3).squeeze()
    assert_array_equal(result.lag / np.timedelta64(1, "s"), [0, 1, 2, 3])
    assert_array_equal(result.pairs, [600, 598, 596, 594])
    assert_allclose(result.semivariance[1], np.mean(np.diff(VALUES.reshape(2, 300)) ** 2) / 2)
    with pytest.raises(ValueError, match="select each session"):
        series.lsmc.fit_noise()


@pytest.mark.slow
def test_a_long_pause_does_not_stretch_the_correlation_time():
    short, long = (
        lx.series(np.arange(600) + pause * (np.arange(600) >= 300), VALUES).lsmc.fit_noise()
        for pause in (999, 2e6)
    )
    assert_allclose(long.correlation_time, short.correlation_time, rtol=0.01)


def rover(folder, name, rows):
    noise = gauss_markov(np.random.default_rng(1), (3, 200), 2).T * [1e-7, 1e-7, 1e-2]
    places = np.array([50, 9, 100]) + noise + np.outer(np.arange(200) >= 100, [1e-7, 2e-7, 0.02])
    lines = [
        f"2300 {t}.000 {a:.9f} {b:.9f} {h:.4f} 1 9 0.01 0.01 0.01 0 0 0 0 9"
        for t, (a, b, h) in enumerate(places)
    ]
    (folder / name).write_text(
        "\n".join(["%  GPST latitude(deg) longitude(deg) height(m) Q", *lines[rows], ""])
    )
    return lx.read_series(folder / name)


def test_joined_files_equal_one_file(tmp_path):
    whole, *parts = (
        rover(tmp_path, f"{i}.pos", slice(*rows)) for i, rows in enumerate([(0, 200), (0, 100), (100, 200)])
    )
    joined = xr.concat(parts, "time", coords="different", compat="equals")
    for series in (joined, joined.chunk(time=70)):
        ours, wanted = (s.lsmc.mean_position(origin="geocentric") for s in (series, whole))
        assert_allclose(ours.position, wanted.position, rtol=0, atol=1e-7)
        assert_allclose(ours.position_covariance, wanted.position_covariance, rtol=1e-2)
    with pytest.raises(ValueError, match="cannot be brought into one frame"):
        joined.assign_coords(origin_latitude=joined.origin_latitude + (np.arange(200) > 99)).lsmc.fit_noise()


def test_a_table_of_means_keeps_the_origin_and_the_degrees_of_freedom(tmp_path):
    mean = rover(tmp_path, "a.pos", slice(100)).lsmc.mean_position()
    mean.lsmc.to_csv(tmp_path / "mean.csv")
    assert_allclose(lx.read_points(tmp_path / "mean.csv").lsmc.interval(), mean.lsmc.interval())
    origin = pd.read_csv(tmp_path / "mean.csv").origin[0]
    assert_allclose([float(word) for word in origin.split()], [50, 9, 100], atol=0.01)
    assert_array_equal(lx.read_points(tmp_path / "mean.csv").position, mean.position)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"offsets": ["2020.5"]}, "decimal year"),
        ({"periods": [np.timedelta64(8766, "h")]}, "durations"),
        ({"logarithmic": [("2020-06-01", np.timedelta64(720, "h"))]}, "durations"),
    ],
)
def test_ambiguous_times_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        lx.series(DAYS, VALUES).lsmc.fit_trajectory(**options)


def test_the_velocity_alone_still_makes_a_table():
    fit = lx.series(DAYS, VALUES).lsmc.fit_trajectory(
        noise="white", logarithmic=np.array([[59000, 30], [59200, 9]])
    )
    velocity = fit.sel(parameter="velocity")
    assert velocity.lsmc.to_table().equals(fit.lsmc.to_table())


def test_a_store_refuses_other_origins(tmp_path):
    def fit(latitude):
        series = lx.series(DAYS, np.tile(VALUES[:, None], (2, 1, 3)), origin=[latitude, 9, 0])
        return series.lsmc.fit_trajectory(noise="white", store=tmp_path / "fits.zarr")

    fit(50)
    with pytest.raises(lx.StoreError, match="origins"):
        fit(51)
