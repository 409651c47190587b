"""Elementwise propagation: closed forms, masks, lazy arrays, and what it refuses."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import lsmc_xr as lx
from lsmc_xr.core.notes import Note, notes_of, with_notes

LINE = xr.DataArray([1.0, 2.0, 3.0], {"x": [10, 20, 30]})


def run_of(function, inputs, trials=4000, **options):
    return lx.propagate(function, inputs, elementwise=True, trials=trials, seed=1, **options)


def value_of(function, inputs, trials=4000, **options):
    return run_of(function, inputs, trials, **options).lsmc.output("value")


def grid(rows=70, columns=150):
    """More than one tile along both dimensions."""
    values = np.random.default_rng(1).uniform(1, 2, (rows, columns))
    return xr.DataArray(values, {"y": np.arange(rows) * 0.5, "x": np.arange(columns)})


def assert_within_errors(out, mean, sigma):
    assert (abs(out["estimate"] - mean) < 5 * out["trial_mean_error"]).all()
    assert (abs(out["standard_uncertainty"] - sigma) < 5 * out["standard_uncertainty_error"]).all()


def never(*arguments, **options):
    raise AssertionError("Something was computed.")


def test_a_product_has_its_exact_variance_and_its_first_order():
    out = value_of(lambda a, b: a * b, {"a": lx.normal(LINE, 0.5), "b": lx.normal(0.2, 0.4)}, 100_000)
    linear = (0.2 * 0.5) ** 2 + (LINE * 0.4) ** 2
    assert_within_errors(out, 0.2 * LINE, np.sqrt(linear + (0.5 * 0.4) ** 2))
    np.testing.assert_allclose(out["first_order_uncertainty"], np.sqrt(linear), rtol=1e-9)
    np.testing.assert_allclose(out["first_order_estimate"], 0.2 * LINE)


def test_a_rectangular_input_far_from_zero_and_its_monte_carlo_errors():
    centres = 6.4e6 + grid(20, 50)
    out = value_of(lambda a: a, {"a": lx.rectangular(centres, 0.003)}, 2000)
    sigma = 0.003 / np.sqrt(3)
    assert_within_errors(out, centres, sigma)
    # The kurtosis is 1.8, and u errs by u·√((kurtosis − 1)/4n).
    assert out["standard_uncertainty_error"].mean() == pytest.approx(sigma * np.sqrt(0.2 / 2000), rel=0.01)
    assert out["standard_uncertainty"].std() == pytest.approx(sigma * np.sqrt(0.2 / 2000), rel=0.1)
    assert (out["estimate"] - centres).std() == pytest.approx(out["trial_mean_error"].mean().item(), rel=0.1)


@pytest.mark.slow
def test_an_input_is_drawn_once_for_each_of_its_own_elements():
    zeros = 0 * grid().chunk(x=64, y=64)
    inputs = {"scalar": lx.normal(0, 1), "along_x": lx.normal(zeros.isel(y=0, drop=True), 1)}
    inputs |= {"first": lx.normal(zeros, 1), "second": lx.normal(zeros, 1)}
    means = run_of(lambda **drawn: drawn, inputs, 50)["estimate"].compute()
    assert np.unique(means.sel(output="scalar")).size == 1
    assert np.unique(means.sel(output="along_x")).size == 150
    assert (means.sel(output="along_x").diff("y") == 0).all()
    assert np.unique(means.sel(output=["first", "second"])).size == 2 * zeros.size


def test_plain_arrays_broadcast_as_in_numpy_and_may_be_written_to():
    def total(a, b, c, n):
        a += b * c
        return a * n

    inputs = {
        "a": lx.normal([[1.0], [2.0]], 0.3),
        "b": lx.normal([1.0, 2.0, 3.0], 0.2),
        "c": [2.0] * 3,
        "n": 2,
    }
    out = value_of(total, inputs)
    assert out["estimate"].dims == ("dim_0", "dim_1")
    assert_within_errors(out, [[6, 10, 14], [8, 12, 16]], 1.0)


def test_it_agrees_with_plain_propagation():
    inputs = {
        "a": lx.triangular(LINE, 0.5),
        "b": lx.student(LINE, 0.1, 9),
        "c": lx.normal(1, 0.1),
        "d": lx.rectangular(1, 0.2),
        ("e", "f"): stats.multivariate_normal([0, 0], [[0.04, 0.03], [0.03, 0.04]]),
    }

    def model(a, b, c, d, e, f):
        return {"z": np.hypot(a, b) * c - d + e - f}

    options = {"correlation": {("c", "d"): 0.8}, "trials": 50_000, "seed": 1}
    plain = lx.propagate(model, inputs, **options).lsmc.output("z")
    out = lx.propagate(model, inputs, elementwise=True, **options).lsmc.output("z")
    assert_within_errors(out, plain["estimate"], plain["standard_uncertainty"])
    np.testing.assert_allclose(out["first_order_uncertainty"], plain["first_order_uncertainty"], rtol=1e-7)


def test_scalars_alone_are_one_element():
    assert_within_errors(value_of(lambda a: 2 * a, {"a": lx.normal(1, 0.1)}), 2, 0.2)


def test_inputs_are_matched_by_label_and_a_loss_is_noted():
    backwards = LINE.isel(x=[2, 1, 0])
    out = value_of(lambda a, b: backwards * a - b, {"a": lx.normal(LINE, 0.1), "b": backwards})
    np.testing.assert_allclose(out["first_order_estimate"], LINE**2 - LINE)
    with pytest.warns(lx.LsmcWarning, match="left out"):
        out = value_of(lambda a, b: a - b, {"a": lx.normal(LINE, 0.1), "b": LINE[1:]})
    assert list(out["x"]) == [20, 30]


@pytest.mark.parametrize("lazy", [False, True])
def test_the_function_gets_each_elements_own_coordinates(lazy):
    days = pd.date_range("2020-01-01", periods=70)
    heights = grid().rename(y="time").assign_coords(time=days)
    heights = heights.assign_coords(weight=(2 * heights.variable), site="A")
    heights["x"].attrs["units"] = "km"
    given = heights.chunk(x=40) if lazy else heights
    out = value_of(lambda h: h * h["weight"] + h["time"].dt.day, {"h": lx.normal(given, 0.1)}, 20)
    np.testing.assert_allclose(out["first_order_estimate"], 2 * heights**2 + days.day.values[:, None])
    xr.testing.assert_identical(out.coords.to_dataset().compute(), heights.coords.to_dataset())


def test_nan_is_a_mask_that_the_function_never_sees_and_that_moves_nothing_else():
    def step(a):
        assert np.isfinite(a).all()
        return np.where(a > 1.5, a, 0)

    whole = grid()
    is_kept = (whole["x"] >= 64) & (whole < 1.9)
    full = value_of(lambda a: step(a) + a, {"a": lx.normal(whole, 0.3)}, 20)
    out = value_of(lambda a: step(a) + a, {"a": lx.normal(whole.where(is_kept), 0.3)}, 20)
    for name in ("estimate", "standard_uncertainty", "first_order_uncertainty"):
        xr.testing.assert_equal(out[name], full[name].where(is_kept))
    assert not out["failed_trials"].any()
    assert not notes_of(out)


def test_failed_trials_count_for_their_own_element():
    inputs = {"a": lx.rectangular(np.array([5.0, 0.99, 0.0]), 1.0)}
    with pytest.warns(lx.LsmcWarning) as caught:
        out = value_of(lambda a: np.where(a > 0, a, np.nan), inputs, 100_000)
    assert any("1 of 3 elements have no result" in str(warning.message) for warning in caught)
    np.testing.assert_allclose(out["failed_trials"], [0, 500, 50_000], rtol=0.2)
    assert_within_errors(out.isel(dim_0=[0, 1]), [5, 0.995], np.array([2, 1.99]) / np.sqrt(12))
    assert np.isnan(out["standard_uncertainty"][2])
    with pytest.warns(lx.LsmcWarning):
        out = value_of(lambda a: np.where(a > 0, a, np.nan), inputs, max_failed=0.6)
    assert_within_errors(out.isel(dim_0=2), 0.5, 1 / np.sqrt(12))


def test_a_lazy_result_warns_as_it_is_computed_and_in_its_report():
    run = run_of(lambda a: a.where(a > 0), {"a": lx.normal(LINE.chunk() - 1, 0.01)})
    with pytest.warns(lx.LsmcWarning, match="1 of 3 elements of a chunk have no result"):
        assert "1 of 3 elements have no result" in run.lsmc.report()


def test_heavy_tails_are_noted():
    with pytest.warns(lx.LsmcWarning, match="tails"):
        run_of(lambda a: 1 / a, {"a": lx.normal(LINE, 2.0)})


def scaled(heights, **options):
    inputs = {"h": lx.laplace(heights, 0.1), "k": lx.normal(1 + 0 * heights.isel(y=0, drop=True), 0.01)}
    return run_of(lambda h, k, s: np.exp(h * k) + s, inputs | {"s": lx.normal(0, 1)}, 20, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chunks", "scheduler"), [({"x": 7, "y": 33}, "threads"), ({"y": -1}, "synchronous")]
)
def test_chunks_and_scheduler_change_no_bit(chunks, scheduler):
    with dask.config.set(scheduler=never):
        run = scaled(grid().chunk(chunks))
    xr.testing.assert_identical(run.compute(scheduler=scheduler), scaled(grid()))


@pytest.mark.slow
def test_worker_processes_change_no_bit():
    from distributed import Client

    expected = scaled(grid())
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        xr.testing.assert_identical(scaled(grid()), expected)
        xr.testing.assert_identical(scaled(grid().chunk(x=50)).compute(), expected)


@pytest.mark.slow
def test_from_zarr_to_zarr_with_notes_units_and_a_report(tmp_path):
    heights = with_notes(grid().rename("h"), [Note("marker", "The tripod was kicked.")])
    heights.chunk(x=50).to_zarr(tmp_path / "in.zarr", consolidated=False)
    stored = xr.open_zarr(tmp_path / "in.zarr", consolidated=False)["h"]
    scaled(stored, units={"value": "m"}).lsmc.save(tmp_path / "out.zarr")
    opened = lx.open(tmp_path / "out.zarr")
    out = opened.lsmc.output("value")
    assert out["estimate"].chunks and out["standard_uncertainty"].attrs["units"] == "m"
    xr.testing.assert_equal(out, scaled(grid()).lsmc.output("value"))
    assert all(variable.attrs["long_name"] for variable in out.data_vars.values())
    assert "tripod" in out.attrs["notes"]
    assert "10500 elements" in opened.lsmc.report()
    assert "tripod" in opened.isel(x=0).sel(output="value").lsmc.report(format="html")


def test_a_function_that_takes_no_made_up_values_still_runs_lazily():
    def checked(a):
        if (a < 50).any():
            raise ValueError("Out of range.")
        return a

    assert_within_errors(value_of(checked, {"a": lx.normal(100 * LINE.chunk(), 1)}).compute(), 100 * LINE, 1)


@pytest.mark.parametrize("bad", [-1.0, np.inf])
def test_lazy_arguments_are_checked_when_they_are_read(bad):
    run = run_of(lambda a: a, {"a": lx.normal(0, LINE.where(LINE > 1, bad).chunk())})
    with pytest.raises(ValueError, match=r"not valid|infinity"):
        run.compute()


def test_memory_does_not_grow_with_the_trials():
    inputs = {"a": lx.normal(np.zeros(4096), 1)}
    run_of(lambda a: a, inputs, 2)
    peaks = []
    for trials in (256, 4096):
        tracemalloc.start()
        run_of(lambda a: a, inputs, trials)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.parametrize(("size", "trials"), [(100, 10**6), (101, 10**5), (10**4, 10**4), (10**7, 1000)])
def test_the_usual_trials_follow_the_size(size, trials):
    assert (
        lx.propagate(lambda a: a, {"a": lx.normal(da.zeros(size), 1)}, elementwise=True)["trials"] == trials
    )


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "function",
    [
        lambda a: a.sum("x"),
        lambda a: a - a.mean("y"),
        lambda a: a - a.mean("trial"),
        lambda a: a / a.max(),
        lambda a: a.cumsum("x"),
        lambda a: a.shift(x=1),
        lambda a: a - a.sel(x=140),
        lambda a: a.values[..., ::-1],
        lambda a: a * np.ones(150),
        lambda a: a + np.random.default_rng().normal(size=a.shape),
        lambda a: a.groupby(a["x"] % 100).map(lambda group: group - group.mean("x")),
    ],
)
def test_a_function_that_mixes_elements_is_refused(function, lazy):
    with pytest.raises(ValueError, match="treat each by itself"):
        run_of(function, {"a": lx.normal(grid().chunk() if lazy else grid(), 0.1)})


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (1, {"keep_draws": True}, "keeps no trials"),
        (1, {"store": "run.zarr"}, "lsmc.save"),
        (1, {"trials": "auto"}, "number of trials"),
        (1, {"vectorized": False}, "numpy.vectorize"),
        (1, {"trials": 10**9}, "past the limit"),
        (1, {"units": {"other": "m"}}, "units names"),
        (lx.normal(0, 1), {"correlation": {("a", "b"): 0.5}}, "only scalar inputs"),
        (lx.points([[0, 0]], sigma=1), {}, "may be correlated"),
        (stats.multivariate_normal([0, 0, 0]), {}, "may be correlated"),
        (np.ones(4), {}, "cannot be matched"),
        (LINE.assign_coords(x=[1, 2, 3]), {}, "no element in common"),
        (LINE.rename(x="trial"), {}, "Rename it"),
        (LINE * np.nan, {}, "Every element is masked"),
        (xr.DataArray(np.broadcast_to(1.0, 10**8), dims="y"), {}, r"\.chunk\(\)"),
    ],
)
def test_what_cannot_apply_is_refused(other, options, message):
    with pytest.raises(ValueError, match=message):
        run_of(lambda a, b: a + b, {"a": lx.normal(LINE, 1), "b": other}, **options)


@pytest.mark.parametrize("verb", ["interval", "expanded_uncertainty", "budget", "draws", "first_order"])
def test_questions_about_distributions_are_refused_with_what_to_do(verb):
    with pytest.raises(ValueError, match="propagate a few elements without elementwise"):
        getattr(run_of(lambda a: a, {"a": lx.normal(LINE, 1)}, 10).lsmc, verb)()
