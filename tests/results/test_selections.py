"""Selections and the user's own additions, before the verbs that all results share."""

import numpy as np
import pytest
import xarray as xr
from kinds import LABELS, sample
from numpy.testing import assert_array_equal

import lsmc_xr as lx


@pytest.mark.parametrize(
    ("kind", "selection"),
    [
        ("transformation", {"parameter": "tx"}),
        ("transformation_run", {"parameter": "tx"}),
        ("trajectory", {"axis": "east"}),
    ],
)
def test_a_label_may_be_dropped_with_its_dimension(kind, selection):
    ds = sample(kind)
    assert_array_equal(ds.sel(selection, drop=True).lsmc.interval(), ds.lsmc.interval().sel(selection))


def test_a_point_that_lost_its_label_keeps_its_budget():
    adjusted = sample("adjusted")
    expected = adjusted.lsmc.budget().share.sel(point=LABELS[2])
    assert_array_equal(adjusted.sel(point=LABELS[2], drop=True).lsmc.budget().share, expected)
    with pytest.raises(ValueError, match="region needs the labels along 'axis'"):
        adjusted.sel(axis="east", drop=True).lsmc.region()


def test_an_axis_of_a_trajectory_and_a_line_of_a_budget_stay_scalar():
    assert sample("trajectory").sel(axis="east").lsmc.interval().dims == ("station", "parameter", "bound")
    assert sample("linear").isel(influence=0).lsmc.budget().share.dims == ("parameter",)


def test_one_label_may_be_selected_on_both_copies():
    fit = sample("transformation")
    assert_array_equal(fit.sel(axis="x", axis_2="x").lsmc.interval(), fit.lsmc.interval())
    one = fit.sel(parameter="tx", parameter_2="tx").lsmc.region().half_width
    assert one.item() == pytest.approx(1.959964 * fit.standard_uncertainty.sel(parameter="tx").item())


def test_a_lost_variable_is_named():
    with pytest.raises(ValueError, match="lost its variable 'trial_mean'"):
        sample("linear_run")[["estimate", "covariance"]].lsmc.region()


def test_the_users_own_names_and_coordinates_stay():
    points = sample("points").assign_coords(
        band_2=[1, 2], point=sample("points").point.assign_attrs(long_name="pillar")
    )
    run = points.lsmc.simulate(100, seed=1)
    assert run.lsmc.interval().point.long_name == "pillar" and "band_2" in run.lsmc.first_order().coords
    assert points.assign(effective_size=4.0).lsmc.report().startswith("Point set")
    noted = sample("conditioned").assign(given_by=("point", ["A", "B", "C", "D"]))
    xr.testing.assert_equal(noted.lsmc.vector(*LABELS[:2]), sample("conditioned").lsmc.vector(*LABELS[:2]))


def test_describing_never_relabels_stated_units():
    series = lx.series(np.arange(200), np.random.default_rng(1).normal(size=200))
    series["origin_height"].attrs["units"] = "ft"
    assert series.lsmc.fit_noise().origin_height.units == "ft"


def test_the_convergence_of_coordinates_has_their_units():
    assert {figure.units for figure in sample("adjusted_run").lsmc.convergence().values()} == {"m"}
