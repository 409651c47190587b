"""Notes keep their codes and origins from step to step, and through stores."""

import numpy as np
import pytest
import xarray as xr
from kinds import SQUARE

import lsmc_xr as lx
from lsmc_xr.core import codes
from lsmc_xr.core.notes import INPUT, Note, derived, notes_of, own_notes, with_notes
from lsmc_xr.core.runs import run_settings

PENTAGON = np.vstack([SQUARE, [15, 60]])


def failed_fit():
    """One target point is half a metre out, at a sigma of 2 mm."""
    wrong = PENTAGON + np.outer([0, 1, 0, 0, 0], [0.5, 0])
    return lx.points(PENTAGON, sigma=0.002).lsmc.fit_transformation(lx.points(wrong, sigma=0.002))


def codes_and_origins(ds):
    return [(note.code, note.origin) for note in notes_of(ds)]


def test_points_from_a_failed_fit_say_so_to_the_end_of_the_chain(tmp_path):
    moved = failed_fit().lsmc.transform(lx.points([[10.0, 10], [20, 25]], names=["P", "Q"], sigma=0.001))
    moved.lsmc.to_units("mm").lsmc.vector("P", "Q").lsmc.simulate(100, seed=1, store=tmp_path / "run")
    tie = lx.open(tmp_path / "run")
    assert codes_and_origins(tie) == [(codes.GLOBAL_TEST_FAILED, "transformation")]
    for result in (moved, tie):
        assert "From the earlier transformation: The global test fails" in result.lsmc.report()


def test_a_refit_drops_its_own_verdict_and_keeps_that_of_an_earlier_step():
    assert notes_of(failed_fit().lsmc.drop_points(["2"]))[0].text == "Point '2' was left out, as asked."
    moved = failed_fit().lsmc.transform(lx.points(PENTAGON + 1, sigma=0.002))
    target = lx.points(moved.position.values + np.outer([0, 0, 1, 0, 0], [0, 0.7]), sigma=0.002)
    second = moved.lsmc.fit_transformation(target)
    assert len(own_notes(second, codes.GLOBAL_TEST_FAILED)) == 1
    mended = second.lsmc.drop_points(["3"])
    assert mended.p_value > 0.05 and not own_notes(mended, codes.GLOBAL_TEST_FAILED)
    assert (codes.GLOBAL_TEST_FAILED, "transformation") in codes_and_origins(mended)


def test_a_note_that_arrives_twice_is_kept_once():
    parent = with_notes(lx.points(SQUARE), [Note("kicked", "The tripod was kicked.")])
    child = derived(xr.Dataset(), parent, parent, "no dataset")
    assert child.notes == "The tripod was kicked." and codes_and_origins(child) == [("kicked", INPUT)]


def test_the_texts_count_where_the_user_has_edited_them():
    fit = failed_fit()
    assert notes_of(fit.assign_attrs(notes="")) == []
    edited = fit.assign_attrs(notes=f"Measured in rain.\n{fit.notes}")
    assert codes_and_origins(edited) == [(codes.UNKNOWN, ""), (codes.GLOBAL_TEST_FAILED, "")]


def test_a_note_of_the_first_release_gets_its_code():
    fit = failed_fit()
    del fit.attrs["lsmc_notes"]
    assert codes_and_origins(fit) == [(codes.GLOBAL_TEST_FAILED, "")]
    assert "global test" not in fit.lsmc.drop_points(["2"]).notes


@pytest.mark.parametrize("label", ["a\nb", "a\u2028b", "a\r\nb"])
def test_a_note_is_one_line_whatever_it_quotes(label):
    ds = with_notes(xr.Dataset(), [Note("quoted", f"Point {label} moved.", "Look.", "Use --look.")])
    (note,) = notes_of(ds)
    assert (note.code, ds.notes) == ("quoted", "Point a b moved. Look.")
    assert note.for_commands().text == "Point a b moved. Use --look."


def test_a_refit_and_an_inverse_still_know_which_points_were_unmatched():
    fit = lx.points(PENTAGON, sigma=0.002).lsmc.fit_transformation(lx.points(SQUARE, sigma=0.002))
    assert fit.lsmc.drop_points(["1"]).source_only.values.tolist() == ["5"]
    inverse = fit.lsmc.inverse()
    assert inverse.target_only.values.tolist() == ["5"] and "source_only" not in inverse.coords
    assert inverse.notes == "Before inverting: Only the source has the point '5': not used in the fit."


def test_control_from_a_failed_fit_is_noted_and_leaves_the_runs_identity_as_released():
    control = failed_fit().lsmc.transform(lx.points(SQUARE[:3], sigma=0.002))
    lengths = np.linalg.norm(SQUARE[:3] - SQUARE[3], axis=1)
    rows = [{"from": str(row + 1), "to": "4", "hd": lengths[row], "sigma": 0.2} for row in range(3)]
    noted, bare = (
        lx.network(lx.points(SQUARE), rows, control=points).lsmc.simulate(100, seed=1)
        for points in (control, with_notes(control, []))
    )
    assert (codes.GLOBAL_TEST_FAILED, "transformation") in codes_and_origins(noted)
    assert run_settings(noted)["identity"] == run_settings(bare)["identity"]


def test_adjusting_a_result_of_the_first_release_again_drops_its_stale_notes():
    rows = [
        {"from": str(a + 1), "to": str(b + 1), "hd": np.linalg.norm(SQUARE[a] - SQUARE[b]), "sigma": 0.002}
        for a in range(4)
        for b in range(a)
    ]
    free = lx.network(lx.points(SQUARE), rows).lsmc.adjust()
    del free.attrs["lsmc_notes"]
    assert "No point is fixed" in free.notes
    assert "No point is fixed" not in free.lsmc.adjust(fixed=["1", "2"]).notes


def test_stating_an_uncertainty_ends_the_note_that_there_was_none():
    moved = failed_fit().lsmc.transform(lx.points(SQUARE + 1))
    assert own_notes(moved, codes.POINTS_WITHOUT_UNCERTAINTY)
    stated = moved.lsmc.attach_covariance(sigma=0.5)
    assert codes_and_origins(stated) == [(codes.GLOBAL_TEST_FAILED, "transformation")]
