"""The fallback from quick to plain trials, on solvers whose answer is twice the draw."""

import numpy as np
import pytest

from lsmc_xr.adjustment.gauss_helmert import NotConvergedError
from lsmc_xr.adjustment.linear import UndeterminedError
from lsmc_xr.adjustment.trials import Attempt, solve_quickly, solve_trials

DRAWS = np.array([[5.0, 1.0, 3.0, 6.0, 2.0, 4.0]])
WRONG = -1.0


class Doubler:
    """Solves the trials whose draw is at most `reach`. Its residuals are that number."""

    def __init__(self, reach):
        self.reach = reach
        self.seen = []

    def __call__(self, draws):
        self.seen.append(draws[0].tolist())
        is_solved = draws[0] <= self.reach
        state = np.where(is_solved, 2 * draws, WRONG)
        return Attempt(state, np.flatnonzero(~is_solved), np.full(draws.shape, self.reach))


def test_each_solver_gets_only_what_those_before_it_left():
    second = Doubler(4)
    attempt = solve_quickly(DRAWS, [Doubler(2), second])
    assert second.seen == [[5, 3, 6, 4]]
    assert attempt.unsolved.tolist() == [0, 3]
    assert attempt.state.tolist() == [[WRONG, 2, 6, WRONG, 4, 8]]
    assert attempt.residuals.tolist() == [[4, 2, 4, 4, 2, 4]]


def test_later_solvers_are_not_called_when_nothing_is_left():
    second = Doubler(9)
    attempt = solve_trials(DRAWS, [Doubler(6), second], lambda draw: pytest.fail("Nothing was left."))
    assert second.seen == []
    assert attempt.state.tolist() == (2 * DRAWS).tolist()


@pytest.mark.parametrize("failure", [NotConvergedError, UndeterminedError, np.linalg.LinAlgError])
def test_the_plain_solver_takes_the_rest_and_its_failures_are_nan(failure):
    def plain(draw):
        if draw[0] == 6:
            raise failure
        return 2 * draw

    attempt = solve_trials(DRAWS, [Doubler(2), Doubler(4)], plain)
    np.testing.assert_array_equal(attempt.state, [[10, 2, 6, np.nan, 4, 8]])
    assert attempt.unsolved.tolist() == [0, 3]


def test_another_error_is_not_taken_for_a_failed_trial():
    def plain(draw):
        raise ValueError("A mistake.")

    with pytest.raises(ValueError, match="A mistake"):
        solve_trials(DRAWS, [Doubler(2)], plain)
