"""A kind that the package has never heard of is served by every shared verb."""

import importlib
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lsmc_xr as lx
from lsmc_xr.core import kinds
from lsmc_xr.core.recording import recorded

HALF_WIDTH = 0.003
# Two equal rectangular errors add up to a triangular one on ±2a, whose tails beyond x hold (1 − x/2a)².
REACH_95 = 2 * HALF_WIDTH * (1 - np.sqrt(0.05))


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setattr(kinds, "_KINDS", dict(kinds._KINDS))
    monkeypatch.delitem(sys.modules, "toys.kind", raising=False)
    return importlib.import_module("toys.kind")


@pytest.fixture
def line(toy):
    return toy.level_line([1.25, -0.5], [HALF_WIDTH, HALF_WIDTH])


def test_it_is_simulated_and_asked(line):
    run = line.lsmc.simulate(200_000, seed=1)
    assert_allclose(run.standard_uncertainty, HALF_WIDTH * np.sqrt(2 / 3), rtol=0.005)
    assert_allclose(run.sel(parameter="rise").lsmc.interval()[0] - 0.75, [-REACH_95, REACH_95], rtol=0.01)
    assert_allclose(run.lsmc.region().half_width, REACH_95, rtol=0.01)
    assert_allclose(run.lsmc.budget().share, 0.5)
    assert np.abs(run.lsmc.draws().estimate - 0.75).max() <= 2 * HALF_WIDTH
    assert all(variable.attrs["long_name"] for variable in run.variables.values())
    xr.testing.assert_identical(run.lsmc.first_order(), recorded(line))


def test_it_is_saved_opened_and_extended(line, tmp_path):
    line.lsmc.save(tmp_path / "line")
    lx.open(tmp_path / "line").lsmc.simulate(20_000, seed=1, store=tmp_path / "run")
    extended = lx.open(tmp_path / "run").lsmc.simulate(40_000, store=tmp_path / "run")
    xr.testing.assert_equal(extended, line.lsmc.simulate(40_000, seed=1))


def test_it_is_reported(line):
    run = line.lsmc.simulate(20_000, seed=1)
    text = run.lsmc.report()
    assert "levelling line" in text.lower() and "! The line was levelled one way only." in text
    assert "0.7500" in text and "20,000 trials" in text
    assert "<img" in run.lsmc.report(format="html")


def test_it_passes_its_notes_on(line):
    doubled = lx.propagate(lambda line: 2 * line.sel(parameter="rise"), {"line": line}, trials=100, seed=1)
    assert "From the earlier levelling: The line was levelled one way only." in doubled.lsmc.report()


def test_a_verb_that_it_does_not_offer_is_refused_and_others_name_it(line):
    with pytest.raises(
        ValueError, match=r"snoop needs a fitted .* but got a levelling line \(from level_line"
    ):
        line.lsmc.snoop()
    with pytest.raises(ValueError, match=r"budget needs .* or a levelling line, but got a point set"):
        lx.points([[0.0, 0.0]]).lsmc.budget()


def test_a_name_is_registered_once(toy):
    with pytest.raises(ValueError, match="already is a kind named 'line'"):
        kinds.register(toy.LINE)
