"""A report's verdict on first order is that of the intervals which it shows."""

import json

import numpy as np
import pytest
from scipy import stats

import lsmc_xr as lx

SQUARE = np.array([[0, 0], [100, 0], [100, 100], [0, 100.0]])


def text_of(run):
    return " ".join(str(run.lsmc.report()).split())


def estimated_fit():
    noisy = SQUARE + np.random.default_rng(1).normal(0, 0.01, SQUARE.shape)
    return lx.points(SQUARE).lsmc.fit_transformation(lx.points(noisy))


@pytest.mark.parametrize("scale", [0.0099, 0.0101])
def test_the_verdict_does_not_turn_on_the_first_digit_of_u(scale):
    """The ends of two rectangular errors' sum lie 3 % inside the normal ones."""
    inputs = dict.fromkeys("ab", lx.rectangular(0, scale * np.sqrt(1.5)))
    assert "First order is adequate" in text_of(
        lx.propagate(lambda a, b: a + b, inputs, trials=200_000, seed=1)
    )


def test_it_names_only_what_differs_and_by_how_much():
    inputs = {"a": lx.rectangular(0, 1), "b": lx.normal(0, 1)}
    run = lx.propagate(lambda a, b: {"flat": a, "bell": b}, inputs, trials=200_000, seed=1)
    excess = 100 * (stats.norm.ppf(0.975) / np.sqrt(3) / 0.95 - 1)
    assert f"NOT adequate for 'flat': an interval's end is off by up to {excess:.0f} %" in text_of(run)


def test_few_trials_give_no_verdict():
    assert "First order is" not in text_of(estimated_fit().lsmc.simulate(300, seed=1))


def test_students_intervals_are_compared_with_students():
    run = estimated_fit().lsmc.simulate(200_000, seed=1)
    assert "First order is adequate" in text_of(run)
    settings = json.loads(run.attrs["lsmc_run"])
    del settings["draws_variances"]
    text = text_of(run.assign_attrs(lsmc_run=json.dumps(settings)))
    assert "cannot be compared" in text and "adequate" not in text
