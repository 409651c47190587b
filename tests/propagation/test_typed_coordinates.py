"""Coordinates reach a propagated function as they were given, and what is too large is refused at once."""

import datetime
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lsmc_xr as lx

DAYS = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-03"])
LABELS = {
    "dates": DAYS,
    "nanoseconds": DAYS.as_unit("ns") + pd.Timedelta(1, "ns"),
    "zoned": DAYS.tz_localize("Europe/Oslo"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=2))),
    "days": DAYS.date,
    "durations": pd.to_timedelta([1, 2, 30], unit="h"),
    "integers": np.array([3, 1, 2], np.int32),
    "floats": np.array([0.1, 0.2, 0.3], np.float32),
    "booleans": np.array([True, False]),
}


def run_of(function, heights, **options):
    return lx.propagate(function, {"h": lx.normal(heights, 0.01)}, trials=200, seed=1, **options)


@pytest.mark.slow
@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_keep_their_type_in_the_function_and_its_output(labels, tmp_path):
    heights = xr.DataArray(np.ones(len(labels)), {"t": labels})

    def doubled(h):
        pd.testing.assert_index_equal(h.indexes["t"], heights.indexes["t"], exact=True)
        return {"d": 2 * h}

    run_of(doubled, heights).lsmc.save(tmp_path / "run.zarr")
    opened = lx.open(tmp_path / "run.zarr", function=doubled)
    pd.testing.assert_index_equal(opened.lsmc.output("d").indexes["t"], heights.indexes["t"], exact=True)
    assert opened.lsmc.draws(inputs=True).compute().sizes["trial"] == 200


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [True, False])
def test_a_slice_of_dates_includes_its_last_day_and_other_coordinates_arrive(vectorized):
    coords = {"time": DAYS, "weight": ("time", [1.0, 10.0, 100.0]), "site": "A"}
    heights = xr.DataArray([1.0, 2.0, 4.0], coords, "time")

    def weighted(h):
        assert h["site"] == "A"
        return {"w": (h * h["weight"]).sel(time=slice("2020-01-01", "2020-01-02"))}

    out = run_of(weighted, heights, vectorized=vectorized).lsmc.output("w")
    np.testing.assert_allclose(out["first_order_estimate"], [1, 20])
    np.testing.assert_array_equal(out["weight"], [1, 10])
    np.testing.assert_array_equal(out["time"], DAYS[:2])


def test_other_coordinates_leave_the_description_and_identity_alone():
    plain = xr.DataArray([1.0, 2.0], {"x": [5, 6]})
    runs = [run_of(lambda h: h, heights) for heights in (plain, plain.assign_coords(w=("x", [1, 2])))]
    assert "lsmc_coordinates" not in runs[0].attrs
    assert runs[0].attrs["lsmc_inputs"] == runs[1].attrs["lsmc_inputs"]
    assert len({json.loads(run.attrs["lsmc_run"])["identity"] for run in runs}) == 1


def test_a_run_that_recorded_its_dates_as_text_alone_replays_with_text():
    seen = []

    def total(h):
        seen.append(h["time"].dtype.kind)
        return h.sum("time")

    run = run_of(total, xr.DataArray([1.0, 2.0, 4.0], {"time": DAYS}))
    del run.attrs["lsmc_coordinates"]
    assert run.lsmc.draws()["estimate"].values.mean() == pytest.approx(run["estimate"].item(), rel=1e-12)
    assert seen[-1] in "OU"


@pytest.mark.parametrize(
    ("function", "shape"),
    [
        (lambda a: a, (1000, 1000, 2)),
        (lambda a: a, (100, 200)),
        (lambda a: a[:, None] * np.ones(200_000), ()),
    ],
)
def test_too_much_is_refused_before_it_takes_memory(function, shape):
    inputs = {"a": lx.normal(np.ones(shape), 0.1)}
    run_of(lambda h: h, 1.0)  # Compiling takes memory too.
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"past the limit.*elementwise=True"):
            lx.propagate(function, inputs)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_a_few_trials_of_very_many_inputs_are_made():
    inputs = {"a": lx.normal(np.zeros(1_000_001), 1.0)}
    run = lx.propagate(lambda a: a.mean(axis=1), inputs, trials=16, seed=1)
    assert 0.4e-3 < run.standard_uncertainty.item() < 1.8e-3
