"""Which notes a transformation, and what is made from it, passes on."""

import warnings

import numpy as np
import pytest

import lsmc_xr as lx
from lsmc_xr.core import codes
from lsmc_xr.core.notes import Note, notes_of, with_notes

pytestmark = pytest.mark.filterwarnings("ignore::lsmc_xr.LsmcWarning")

CORNERS = np.array([[0, 0], [30, 1], [32, 40], [-2, 38], [15, 20.0]])
NAMES = list("ABCDE")
KICKED = Note("kicked", "The tripod was kicked.")
UNMATCHED = "Only the source has the point 'F': not used in the fit."
EXACT = "The source has no stated uncertainty, so it is taken as exact."


def lines(ds):
    return ds.attrs["notes"].splitlines()


def codes_of(ds):
    return [note.code for note in notes_of(ds)]


def frames(blunder=0.0):
    """A source with a note, a point of its own and no uncertainty, and a target with a blunder in A."""
    source = lx.points([*CORNERS, [5, 5]], names=[*NAMES, "F"])
    measured = CORNERS + 0.001 * np.cos(np.arange(10)).reshape(5, 2)
    measured[0, 0] += blunder
    return with_notes(source, [KICKED]), lx.points(measured, names=NAMES, sigma=0.002)


def fitted(blunder=0.0, **options):
    source, target = frames(blunder)
    return source.lsmc.fit_transformation(target, **options)


def test_dropping_a_blunder_clears_the_failed_test_and_keeps_the_other_notes():
    fit = fitted(blunder=0.5)
    assert codes.GLOBAL_TEST_FAILED in codes_of(fit)
    mended = fit.lsmc.drop_points(["A"])
    assert lines(mended) == [KICKED.text, EXACT, UNMATCHED, "Point 'A' was left out, as asked."]


def test_an_inverse_says_which_source_its_notes_mean():
    inverse = fitted().lsmc.inverse()
    assert lines(inverse) == [KICKED.text, f"Before inverting: {EXACT}", f"Before inverting: {UNMATCHED}"]


def test_an_inverse_leaves_the_notes_of_an_earlier_fit_as_they_are():
    moved = fitted().lsmc.transform(lx.points(CORNERS, names=NAMES, sigma=0.002))
    second = moved.lsmc.fit_transformation(lx.points(CORNERS, names=NAMES, sigma=0.002))
    assert lines(second.lsmc.inverse()) == [KICKED.text, EXACT]


def test_a_fit_made_again_from_a_run_has_no_notes_on_trials():
    fit = fitted(variance="aposteriori")
    run = fit.lsmc.simulate("auto", max_trials=200, seed=1)
    assert len(lines(run)) > len(lines(fit))
    assert lines(run.lsmc.inverse()) == lines(fit.lsmc.inverse())
    assert lines(run.lsmc.drop_points(["A"])) == lines(fit.lsmc.drop_points(["A"]))


def test_a_comparison_warns_once_of_the_frames_and_inherits_their_notes():
    source, target = frames(blunder=0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = source.lsmc.compare_models(target, ["rigid", "similarity", "affine"])
    assert [str(warning.message) for warning in caught] == [EXACT, UNMATCHED]
    assert lines(table) == [KICKED.text, EXACT, UNMATCHED]


def test_compared_layouts_keep_the_notes_of_every_layout():
    layouts = {"O": lx.ring_layout(5, 10), "C": with_notes(lx.ring_layout(5, 10, arc=3), [KICKED])}
    fields = lx.compare_layouts(layouts, source=1e-3, target=1e-3, x=[0, 5], y=[0, 5], z=0)
    assert lines(fields) == [KICKED.text]
    assert lines(fields.lsmc.summary()) == [KICKED.text]


def test_a_summary_keeps_its_warning_of_cells_without_a_value():
    field = fitted().lsmc.field(x=[0, 5], y=[0, 5], sigma=0.001).compute()
    field["total"][0, 0] = np.nan
    with pytest.warns(lx.LsmcWarning, match="Some cells are NaN"):
        summary = field.lsmc.summary()
    assert codes_of(summary)[-1] == "cells_left_out"


def test_chosen_points_keep_the_warning_on_how_they_were_judged():
    candidates = with_notes(lx.points(CORNERS), [KICKED])
    unequal = np.array([[1], [2], [1], [3], [1]]) * 1e-3
    chosen = candidates.lsmc.choose_points(3, source=unequal, target=1e-3, x=[0, 30], y=[0, 40])
    assert codes_of(chosen) == ["kicked", "measured_is_mean"]
