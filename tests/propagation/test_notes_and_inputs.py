"""What a propagated model takes over from its inputs, and how it describes them."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import lsmc_xr as lx
from lsmc_xr.core.notes import Note, notes_of, with_notes

KICKED = Note("kicked", "The tripod was kicked.")
DRIFTED = Note("drifted", "The scale drifted.")


def points():
    return with_notes(lx.points([[0, 0], [3, 4.0]], names=["A", "B"], sigma=0.01), [KICKED])


def scale():
    return with_notes(lx.fit_linear(np.ones((2, 1)), [1.0, 1.01], sigma=0.01), [DRIFTED])


def scaled(position, fit):
    return {"scaled": position * fit.sum("parameter")}


def codes_of(ds):
    return [note.code for note in notes_of(ds)]


def undescribed(ds):
    return [name for name, variable in ds.variables.items() if not variable.attrs.get("long_name")]


def test_the_notes_of_every_input_reach_every_answer():
    run = lx.propagate(scaled, {"position": points(), "fit": scale()}, trials=200, seed=1)
    again = run.lsmc.simulate(100, seed=2)
    for answer in (run, again, run.lsmc.output("scaled"), run.lsmc.budget(), run.lsmc.first_order()):
        assert codes_of(answer) == ["kicked", "drifted"]
        assert undescribed(answer) == []
    assert all(note.origin for note in notes_of(run))


def test_a_point_set_passes_its_notes_through_its_own_verb():
    run = points().lsmc.propagate(lambda position: position.sum(["point", "axis"]), trials=200, seed=1)
    assert codes_of(run) == ["kicked"]


def test_missing_first_order_has_a_code():
    with pytest.warns(lx.LsmcWarning, match="First order is unavailable"):
        run = lx.propagate(lambda a: np.arctan(a), {"a": stats.cauchy()}, trials=200, seed=1)
    assert codes_of(run) == ["no_first_order"]


def test_drawn_inputs_and_their_dimensions_are_described():
    inputs = {
        "plain": lx.normal([1.0, 2.0], 0.1),
        "labelled": lx.normal(xr.DataArray([1.0, 2.0], {"sensor": ["a", "b"]}), 0.1),
        ("u", "v"): stats.multivariate_t([0, 0], np.eye(2), df=9),
        "count": 3,
    }
    run = lx.propagate(lambda plain, labelled, u, v, count: labelled + u, inputs, trials=200, seed=1)
    draws = run.lsmc.draws(inputs=True)
    assert undescribed(draws) == []
    assert draws["input_labelled"].long_name == "input labelled"
    assert undescribed(run.lsmc.output("value")) == []


def test_another_multivariate_distribution_is_refused():
    with pytest.raises(ValueError, match="multivariate normal or t"):
        lx.propagate(lambda a: a, {"a": stats.dirichlet([1, 2])})
