"""What the engine adds to a first-order result, for a model and dimensions that it has never heard of."""

import json

import numpy as np
import pytest
import xarray as xr
from kinds import RUNS, sample

import lsmc_xr as lx
from lsmc_xr.core import codes
from lsmc_xr.core.notes import Note, notes_of, with_notes
from lsmc_xr.core.runs import without_run
from lsmc_xr.montecarlo import kept_draws
from lsmc_xr.montecarlo.model import Output
from lsmc_xr.montecarlo.replay import Replay, lazy_draws
from lsmc_xr.montecarlo.simulate import RunOptions, simulate
from lsmc_xr.store.lease import leased
from lsmc_xr.store.location import Location

GAUGES = np.array(["harbour", "pier"], dtype=object)
KICKED = Note("kicked", "The gauge was kicked.")


class Tides:
    """Two standard normal levels, and their sum. Trials fail where the first is above `limit`."""

    outputs = (
        Output("level", {"tide_gauge": GAUGES}, attrs={"units": "cm"}),
        Output("sum_of_levels", {"basin": np.array([7])}, "sum_", "moments"),
        Output("raw_level", {"raw_gauge": GAUGES}, "raw_", "input"),
    )
    cost = 2
    identity = "tides"

    def __init__(self, limit=np.inf):
        self.limit = limit

    def draw(self, rng, trials):
        return rng.standard_normal((2, trials))

    def evaluate(self, draws, names):
        level = np.where(draws[0] > self.limit, np.nan, draws)
        return {"level": level, "sum_of_levels": level.sum(axis=0, keepdims=True), "raw_level": draws}


def first_order():
    attrs = {"long_name": "scatter of the float", "units": "cm", "comment": "from the data sheet"}
    data = {"standard_uncertainty": ("tide_gauge", [1.0, 1.0], attrs)}
    return xr.Dataset(data, {"tide_gauge": ("tide_gauge", GAUGES, {"long_name": "gauge", "owner": "port"})})


def long_names(ds):
    return {name: variable.attrs.get("long_name") for name, variable in ds.variables.items()}


def test_every_variable_and_label_of_a_run_is_described():
    run = simulate(first_order(), Tides(), RunOptions(500, seed=1))
    names = long_names(run)
    assert all(names.values())
    assert names["tide_gauge_2"] == "gauge, second copy"
    assert names["basin_2"] == "basin, second copy"
    assert names["sum_trial_mean"] == "sum of levels: mean of the trials"
    assert names["first_order_uncertainty"] == "scatter of the float, to first order"
    assert run["tide_gauge"].attrs == {"long_name": "gauge", "owner": "port"}
    assert run["histogram_edges"].units == "cm"
    assert run["covariance"].units == "cm2"
    assert "units" not in run["sum_trial_mean"].attrs
    assert run.attrs["notes"] == ""


def test_a_replaced_variable_comes_back_with_its_attributes():
    base = first_order()
    run = simulate(base, Tides(), RunOptions(500, seed=1))
    xr.testing.assert_identical(without_run(run)["standard_uncertainty"], base["standard_uncertainty"])


@pytest.mark.parametrize("kind", [kind for kind in RUNS if kind != "points"])
def test_first_order_gives_back_each_variable_of_the_fit(kind):
    fit = sample(kind)
    restored = sample(f"{kind}_run").lsmc.first_order()
    assert restored.attrs == fit.attrs
    for name, variable in fit.variables.items():
        xr.testing.assert_identical(restored.variables[name], variable)


def test_draws_and_their_inputs_are_described():
    run = simulate(first_order(), Tides(), RunOptions(500, seed=1))
    assert long_names(lazy_draws(Replay(run, Tides), inputs=True)) == {
        "level": "level",
        "sum_of_levels": "sum of levels",
        "raw_level": "raw level",
        "tide_gauge": "gauge",
        "basin": "basin",
        "raw_gauge": "raw gauge",
    }


def test_a_run_adds_its_notes_to_those_of_its_base():
    def finish(summary, sampler):
        return with_notes(summary, [Note("finished", "That is all.")])

    base = with_notes(first_order(), [KICKED])
    options = RunOptions("auto", seed=1, digits=6, max_trials=2000, max_failed=0.5)
    with pytest.warns(lx.LsmcWarning):
        run = simulate(base, Tides(limit=2), options, finish)
    notes = notes_of(run)
    assert notes[0] == KICKED
    assert [note.code for note in notes[1:]] == ["failed_trials", codes.DIGITS_NOT_REACHED, "finished"]
    assert json.loads(run.attrs["lsmc_run"])["notes"] == run.attrs["notes"].splitlines()[1:]
    assert notes_of(without_run(run)) == [KICKED]


def test_a_finished_store_does_not_hide_a_new_note_of_the_base(tmp_path):
    options = RunOptions(500, seed=1, store=tmp_path / "run.zarr")
    simulate(first_order(), Tides(), options)
    assert notes_of(simulate(with_notes(first_order(), [KICKED]), Tides(), options)) == [KICKED]


def test_a_stored_chunk_of_failed_trials_reads_as_nan_and_not_as_damage(tmp_path):
    store = Location.of(tmp_path / "run.zarr")
    outputs = Tides.outputs[:1]
    with leased(store) as lease:
        kept_draws.create(store, outputs, 8)
        kept_draws.grow(store, outputs, 8)
        writer = kept_draws.DrawWriter(kept_draws.Keeping(lease, 8), outputs, 0)
        writer.add({"level": np.full((2, 8), np.nan)})
    assert np.isnan(kept_draws.KeptDraws.open(store, 8, 8).block(0, ["level"])["level"]).all()
