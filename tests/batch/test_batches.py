"""Every verb takes batch dimensions, and a member is what the same call gives alone."""

import csv

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import assert_same_bits
from kinds import LABELS, SQUARE
from numpy.testing import assert_allclose
from operations import assert_member_is

import lsmc_xr as lx
from lsmc_xr.core.notes import Note, notes_of, with_notes

DAYS = pd.date_range("2024-05-01", periods=5, name="epoch")
SITE = lx.points(SQUARE, names=LABELS, sigma=0.002)
SCENARIOS = xr.DataArray([0.001, 0.004], {"scenario": ["good", "poor"]})


def surveys():
    """Simulated: the site moves east by 1 cm a day."""
    noise = np.random.default_rng(3).normal(0, 0.002, (len(DAYS), 4, 2))
    shifts = np.outer(np.arange(len(DAYS)), [0.01, 0])[:, None]
    position = xr.DataArray(SQUARE + shifts + noise, {"epoch": DAYS, "point": LABELS, "axis": ["x", "y"]})
    return lx.points(position.assign_coords(crew=("epoch", list("aabba"))), sigma=0.002)


def test_epochs_are_fitted_with_their_coordinates_and_go_on_to_later_verbs():
    epochs = surveys()
    fits = SITE.lsmc.fit_transformation(epochs, model="translation")
    assert fits.estimate.dims == ("epoch", "parameter")
    assert fits.crew.values.tolist() == list("aabba") and (fits.status == "ok").all()
    assert_allclose(fits.estimate.sel(parameter="tx"), (epochs.position - SQUARE).mean("point").sel(axis="x"))
    assert_allclose(fits.lsmc.expanded_uncertainty(coverage_factor=1), 0.002 * np.sqrt(2 / 4))
    alone = SITE.lsmc.fit_transformation(epochs.isel(epoch=3, drop=True), model="translation")
    assert_member_is(fits.isel(epoch=3), alone)
    assert fits.isel(epoch=3, drop=True).lsmc.report() == alone.lsmc.report()
    assert fits.lsmc.to_proj().sel(epoch=DAYS[3]) == alone.lsmc.to_proj()
    assert fits.lsmc.field(x=[0.0, 9.0], y=[0.0, 9.0]).total.chunks is not None


def test_groupby_map_gives_a_stack_that_works_whole():
    epochs = surveys()
    grouped = epochs.groupby("epoch").map(lambda day: SITE.lsmc.fit_transformation(day.squeeze("epoch")))
    batched = SITE.lsmc.fit_transformation(epochs)
    np.testing.assert_array_equal(grouped.lsmc.interval(), batched.lsmc.interval())
    np.testing.assert_array_equal(
        *(fits.lsmc.simulate(200, seed=1).covariance for fits in (grouped, batched))
    )


def test_scenarios_of_sigmas_broadcast_against_epochs():
    source = SITE.lsmc.attach_covariance(sigma=SCENARIOS)
    fits = source.lsmc.fit_transformation(surveys(), model="translation")
    assert fits.estimate.dims == ("scenario", "epoch", "parameter")
    expected = np.sqrt((SCENARIOS**2 + 0.002**2) / 4)
    assert_allclose(fits.standard_uncertainty, expected.broadcast_like(fits.estimate))
    xr.testing.assert_identical(lx.points(SQUARE, names=LABELS, sigma=SCENARIOS), source)


def test_scenarios_of_a_plan_and_of_a_network():
    plans = lx.ring_layout(4, 10).lsmc.plan(source=0, target=SCENARIOS, model="translation")
    assert_allclose(plans.standard_uncertainty.sel(parameter="tx"), SCENARIOS / 2)
    marks = lx.points([[10.0], [np.nan]], names=["A", "B"], axes=["z"])
    runs = {"from": ["A", "B"], "to": ["B", "A"], "height_difference": [1.001, -0.999]}
    nets = lx.network(marks, runs, fixed=["A"], sigma={"height_difference": SCENARIOS})
    assert_allclose(nets.lsmc.adjust().standard_uncertainty.sel(point="B", axis="z"), SCENARIOS / np.sqrt(2))


def test_a_sigma_that_is_labelled_like_the_points_is_no_scenario():
    with pytest.raises(ValueError, match="rename them"):
        SITE.lsmc.attach_covariance(sigma=xr.DataArray([1, 2, 3, 4.0], {"mark": LABELS}))


def test_a_networks_readings_by_epoch():
    marks = lx.points([[10.0], [np.nan]], names=["A", "B"], axes=["z"])
    runs = {"from": ["A", "B"], "to": ["B", "A"], "height_difference": [1.0, -1.0]}
    net = lx.network(marks, runs, fixed=["A"], sigma={"height_difference": "1 mm"})
    rise = xr.DataArray([1.0, 1.002, 1.005], {"epoch": [2020, 2021, 2022]})
    adjusted = net.assign(value=net.value * rise).lsmc.adjust()
    assert_allclose(adjusted.position.sel(point="B", axis="z"), 10 + rise)
    assert_allclose(adjusted.lsmc.vector("A", "B").estimate.sel(parameter="z"), rise)


def test_the_users_own_tables_by_epoch():
    position = surveys().position
    own = xr.Dataset({"E": position.sel(axis="x", drop=True), "N": position.sel(axis="y", drop=True)}).rename(
        point="id"
    )
    points = own.transpose("id", "epoch").lsmc.attach_points(east="E", north="N", sigma=0.002)
    np.testing.assert_array_equal(points.position, position)
    lines = xr.DataArray([[0, 1, 2.0], [1, 3, 5.0]], dims=("epoch", "observation"))
    fits = lx.fit_linear([[1, 0], [1, 1], [1, 2]], lines, sigma=0.1)
    assert_allclose(fits.estimate, [[0, 1], [1, 2]], atol=1e-12)
    with pytest.raises(ValueError, match=r"For epoch=2024-05-02: .*infinite"):
        lx.points(position.where(position.epoch != DAYS[1], np.inf))


def test_inputs_are_aligned_by_label_and_what_is_left_out_is_named():
    epochs = surveys()
    with pytest.warns(lx.LsmcWarning, match="epoch '2024-05-01', which is left out"):
        moved = epochs.lsmc.difference(epochs.isel(epoch=[4, 3, 2, 1]))
    assert (moved.position == 0).all() and moved.sizes["epoch"] == 4
    with pytest.raises(ValueError, match="no label in common along 'epoch'"):
        epochs.isel(epoch=[0]).lsmc.fit_transformation(epochs.isel(epoch=[1]))


def with_gaps():
    """The second epoch lacks a point, and the third has too few."""
    epochs = surveys()
    kept = [LABELS, LABELS[1:], LABELS[:1]]
    return xr.concat(
        [epochs.isel(epoch=[day]).sel(point=names) for day, names in enumerate(kept)], "epoch", join="outer"
    )


def test_members_may_lack_points_or_fail():
    with pytest.warns(lx.LsmcWarning, match=r"no result for epoch=2024-05-03\. The first reason: Too few"):
        fits = SITE.lsmc.fit_transformation(with_gaps())
    assert fits.status.values.tolist() == ["ok", "ok", "failed"]
    assert fits.dof.values[:2].tolist() == [4, 2] and fits.estimate[2].isnull().all()
    assert "Only the source has the point '<b>'" in fits.reason.values[1]
    alone = SITE.lsmc.fit_transformation(surveys().isel(epoch=1, drop=True).sel(point=LABELS[1:]))
    assert_allclose(fits.isel(epoch=1).lsmc.inverse().estimate, alone.lsmc.inverse().estimate, atol=1e-12)
    assert not notes_of(fits.isel(epoch=0).lsmc.interval())
    assert fits.lsmc.interval().status.values.tolist() == ["ok", "ok", "failed"]
    with pytest.raises(ValueError, match="no result: Too few common points"):
        fits.isel(epoch=2).lsmc.interval()
    with pytest.raises(ValueError, match="model='wrong' is not known"):
        SITE.lsmc.fit_transformation(with_gaps(), model="wrong")


def test_the_average_of_a_batch_leaves_out_what_is_absent():
    epochs = with_gaps()
    counts = epochs.position.count("epoch")
    mean = epochs.lsmc.average("epoch")
    xr.testing.assert_allclose(mean.position.sortby("point"), epochs.position.mean("epoch").sortby("point"))
    assert_allclose(
        mean.lsmc.expanded_uncertainty(coverage_factor=1).reindex_like(counts), 0.002 / np.sqrt(counts)
    )
    both = surveys().lsmc.attach_covariance(sigma=SCENARIOS).lsmc.average("epoch")
    assert_allclose(
        both.lsmc.expanded_uncertainty(coverage_factor=1).max(["point", "axis"]), SCENARIOS / np.sqrt(5)
    )
    mixed = xr.concat([lx.points([[1.0]], sigma=0.001), lx.points([[1002.0]], sigma=1, units="mm")], "day")
    assert_allclose(mixed.lsmc.average("day").position, 1.001)


def test_the_fields_of_a_batch_are_summarised_member_by_member():
    fits = SITE.lsmc.fit_transformation(surveys())
    grid = {"x": [0.0, 9.0], "y": [0.0, 9.0], "sigma": 0.001}
    fields = fits.lsmc.field(**grid)
    assert fields.total.chunks
    assert_member_is(
        fields.lsmc.summary().isel(epoch=2), fits.isel(epoch=2, drop=True).lsmc.field(**grid).lsmc.summary()
    )
    assert "each an uncertainty field" in fields.lsmc.report()


def test_the_labels_of_members_keep_their_index(tmp_path):
    stacked = surveys().expand_dims(crew_size=[2, 3]).stack(member=["crew_size", "epoch"])
    fits = SITE.lsmc.fit_transformation(stacked)
    assert fits.unstack("member").estimate.sizes == {"parameter": 6, "crew_size": 2, "epoch": 5}
    zoned = surveys().assign_coords(epoch=DAYS.tz_localize("Europe/Oslo"))
    assert (
        zoned.lsmc.fit_transformation(SITE)
        .lsmc.transform(zoned)
        .indexes["epoch"]
        .equals(zoned.indexes["epoch"])
    )
    for epochs, cause in ((stacked, "MultiIndex"), (zoned, "time zone")):
        with pytest.raises(ValueError, match=cause):
            SITE.lsmc.fit_transformation(epochs, store=tmp_path / "fits")


def test_a_member_stays_correlated_with_the_points_that_it_was_fitted_to():
    """A shift is the mean of four targets, so a shifted point less one of them has ¾ of its variance."""
    epochs = surveys()
    exact = SITE.lsmc.attach_covariance(sigma=0)
    moved = exact.lsmc.fit_transformation(epochs, model="translation").lsmc.transform(exact)
    assert_allclose(
        moved.lsmc.difference(epochs).lsmc.expanded_uncertainty(coverage_factor=1), 0.002 * np.sqrt(0.75)
    )


def test_a_stack_passes_its_notes_on():
    marker = Note("unknown", "The tripod was kicked.")
    for stack in (surveys(), SITE.lsmc.fit_transformation(surveys())):
        assert marker.text in with_notes(stack, [*notes_of(stack), marker]).lsmc.interval().attrs["notes"]


def test_answers_in_unlike_units_say_so():
    stack = xr.concat([SITE, SITE.lsmc.to_units("mm")], "form")
    with pytest.warns(lx.LsmcWarning, match="differ in their units"):
        assert stack.lsmc.interval().attrs["units"] == "varies by member"
    assert stack.lsmc.to_units("m").position.attrs["units"] == "m"


def test_a_batch_dimension_may_not_be_one_of_the_result():
    with pytest.raises(ValueError, match=r"own 'parameter'\. Rename"):
        SITE.lsmc.fit_transformation(surveys().rename(epoch="parameter"))


def test_each_member_draws_its_own_stream_of_the_seed():
    same = SITE.expand_dims(epoch=DAYS)
    runs = same.lsmc.simulate(2000, seed=1)
    assert runs.attrs["seed"] == "1"
    assert_allclose(runs.standard_uncertainty, 0.002, rtol=0.06)
    draws = runs.lsmc.draws().position.isel(point=0, axis=0)
    assert draws.chunks is not None and np.abs(np.corrcoef(draws) - np.eye(len(DAYS))).max() < 0.08
    assert_same_bits(same.isel(epoch=[3, 1]).lsmc.simulate(2000, seed=1), runs.isel(epoch=[3, 1]))
    member = runs.isel(epoch=2)
    alone = SITE.lsmc.simulate(2000, seed=int(member.lsmc.draws().attrs["seed"]))
    assert_member_is(member, alone)
    with pytest.raises(ValueError, match="keep_draws=True is for one run"):
        same.lsmc.simulate(2000, store="unused", keep_draws=True)


def test_a_propagated_batch_keeps_its_function():
    runs = surveys().lsmc.propagate(lambda p: {"east": p.sel(axis="x").mean("point")}, trials=2000, seed=1)
    assert_allclose(runs.standard_uncertainty, 0.001, rtol=0.06)
    assert_allclose(runs.lsmc.draws().estimate.mean("trial"), runs.estimate)


@pytest.mark.slow
def test_the_bits_are_the_same_on_any_scheduler():
    from distributed import Client, LocalCluster

    def work(epochs):
        return SITE.lsmc.fit_transformation(epochs).lsmc.simulate(3000, seed=1)

    expected = work(surveys())
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_identical(work(surveys().chunk(epoch=2)), expected)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster):
        xr.testing.assert_identical(work(surveys().chunk(epoch=2).persist()), expected)


def scaled_square():
    """A run for each scale of one χ² with 1 degree of freedom, of which no trial is negative."""
    square = lx.propagate(lambda x: {"y": x**2}, {"x": lx.normal(0, 1)}, trials=2000, seed=1)
    inputs = {"r": square, "p": surveys()}
    return lx.propagate(lambda r, p: {"y": r.sel(parameter="y")}, inputs, trials=2000, seed=2)


@pytest.mark.slow
def test_the_function_of_an_ancestor_is_kept_on_a_cluster():
    from distributed import Client, LocalCluster

    def work():
        return scaled_square().lsmc.draws().estimate

    expected = work()
    assert expected.min() >= 0
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster):
        xr.testing.assert_identical(work(), expected)


def test_progress_counts_members(capsys):
    SITE.lsmc.fit_transformation(surveys(), progress=True)
    assert "members" in capsys.readouterr().err


def test_the_report_of_a_batch_has_every_member():
    fits = SITE.lsmc.fit_transformation(with_gaps())
    text = fits.lsmc.report()
    assert "3 members along 'epoch', each a fitted transformation" in text
    assert "2024-05-03  failed" in text and "Too few common points" in text
    assert fits.isel(epoch=1).lsmc.report().split("\n", 2)[2] in text
    with pytest.raises(ValueError, match=r"\.isel\(epoch=0\)"):
        fits.lsmc.plot.residuals()


@pytest.mark.slow
def test_the_labels_of_members_stay_text_in_a_page():
    page = SITE.expand_dims(crew=["<script>"]).lsmc.report(format="html")
    assert "<script>" not in page and "&lt;script&gt;" in page


def test_a_batch_is_one_table(tmp_path):
    epochs = with_gaps().assign_coords(epoch=["=a", "b", "c"])
    epochs.lsmc.to_csv(tmp_path / "epochs.csv")
    with open(tmp_path / "epochs.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["epoch"] for row in rows] == ["'=a"] * 4 + ["b"] * 3 + ["c"]
    assert float(rows[-1]["x [m]"]) == epochs.position.sel(epoch="c", point="<b>", axis="x")
