"""How reports show notes."""

import html

import pytest
from kinds import KINDS, SQUARE, sample

import lsmc_xr as lx
from lsmc_xr.core import codes
from lsmc_xr.core.notes import INPUT, Note, with_notes

pytestmark = pytest.mark.filterwarnings("ignore::lsmc_xr.LsmcWarning")


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_shows_its_notes_once_and_names_an_earlier_origin(kind):
    notes = [
        Note("first", "Of this result."),
        Note("second", "Of the data.", origin=INPUT),
        Note("third", "Of a fit.", "Do this.", "Or that.", origin="transformation"),
    ]
    report = with_notes(sample(kind), notes).lsmc.report()
    expected = "! Of this result.\n! Of the data.\n! From the earlier transformation: Of a fit. Do this."
    assert f"Warnings\n--------\n{expected}" in report
    assert report.count("Warnings") == 1


def test_a_failed_test_of_an_earlier_fit_is_not_taken_for_that_of_a_later_one():
    wrong = SQUARE.copy()
    wrong[1, 0] += 0.5
    points = lx.points(SQUARE, sigma=0.002)
    moved = points.lsmc.fit_transformation(lx.points(wrong, sigma=0.002)).lsmc.transform(points)
    page = html.unescape(moved.lsmc.report(format="html"))
    assert '<p class="warning">From the earlier transformation: The global test fails' in page
    assert '<p class="warning">The global test fails' not in page


def test_only_its_own_note_with_the_code_says_that_a_run_missed_its_digits():
    run = sample("linear").lsmc.simulate("auto", digits=1, seed=1)

    def stopped_by_itself(note):
        return "stopped by itself" in with_notes(run, [note]).lsmc.report()

    assert not stopped_by_itself(Note(codes.DIGITS_NOT_REACHED, "In other words."))
    assert stopped_by_itself(Note(codes.DIGITS_NOT_REACHED, "In other words.", origin="propagation"))
    assert stopped_by_itself(Note("another", "The summit was not reached."))
