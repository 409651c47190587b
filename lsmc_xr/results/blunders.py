"""Testing the observations of any fit, and fitting it again without some points."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import labels
from ..core.errors import check_probability, whole_number
from ..core.kinds import offer_of
from ..core.notes import derived, notes_of
from ..core.schema import OF_OBSERVATION, Schema, Variable
from ..core.selection import schema_of
from ..montecarlo.model import chosen_seed
from .offers import BlunderTests, Refit

# They run along `observation`, or along `point` and `axis`.
_TESTS = Schema(
    Variable("redundancy", (), "share of the degrees of freedom"),
    Variable("normalised_residual", (), "residual over its standard uncertainty (Baarda's w)"),
    Variable("minimal_detectable_bias", (), "smallest blunder that the test finds", OF_OBSERVATION),
    Variable("statistic", (), "test statistic"),
    Variable("critical_value", (), "value of the statistic above which the test fails"),
    Variable("bias", (), "estimated blunder", OF_OBSERVATION),
)


def _answer(table: xr.Dataset, fit: xr.Dataset) -> xr.Dataset:
    described = Schema(schema_of(fit), _TESTS).describe(table)
    return derived(described, fit, notes=notes_of(table), same_step=True)


def reliability(fit: xr.Dataset, *, significance: float = 0.001, power: float = 0.8) -> xr.Dataset:
    """How well each observation of a network, or each coordinate of a common point, is checked by the others.

    A transformation's figures weigh by the true covariance of both frames, whatever its method. A blunder in
    the source cannot be told from one in the target; biases are stated in the target frame.

    Parameters
    ----------
    significance, power
        Of the test of one observation, for the minimal detectable bias. The defaults are Baarda's.

    Returns
    -------
    Along `observation`, or `point` and `axis`: `redundancy` (summing to `dof`), `normalised_residual`
    (Baarda's w) and `minimal_detectable_bias`, which is infinite where nothing checks the observation.
    """
    check_probability(significance, "significance")
    check_probability(power, "power")
    table = offer_of(fit, "reliability", BlunderTests).reliability(fit, significance, power)
    return _answer(table, fit).assign_attrs(significance=significance, power=power)


def snoop(
    fit: xr.Dataset, *, significance: float = 0.05, trials: int | None = None, seed: int | None = None
) -> xr.Dataset:
    """Search for blunders: test every observation or common point, set the worst aside if it fails, repeat.

    Nothing is removed from the fit; `drop_observations` and `drop_points` do that. The test uses the fit's
    choice of variance. A priori, stated uncertainties that are too small make good observations fail.

    Parameters
    ----------
    significance
        The chance of flagging anything in a set that has no blunder.
    trials, seed
        With `trials`, critical values come from that many trials of the stated error shapes, which allows
        for the correlation between the tests. Otherwise they are those of independent normal tests. A
        network with a budget is tested under its whole covariance, and simulates them by itself with a fixed
        seed, unless it is large and its errors are nearly normal.

    Returns
    -------
    The suspects along `observation` or `point`, in the order found, with `statistic`, `critical_value` and
    the estimated `bias`. It is empty if there are none.
    """
    check_probability(significance, "significance")
    if trials is not None:
        trials = whole_number("trials", trials, 2)
    seed = chosen_seed(seed)
    suspects = offer_of(fit, "snoop", BlunderTests).snoop(fit, significance, trials, seed)
    suspects = _answer(suspects, fit).assign_attrs(significance=significance)
    return suspects if trials is None else suspects.assign_attrs(seed=str(seed))


def drop_points(ds: xr.Dataset, points: Iterable[Any]) -> xr.Dataset:
    """Fit or adjust again, with the same options, without these points. A network only loses them."""
    listed = points if isinstance(points, str | xr.DataArray) else list(points)
    names = labels(np.atleast_1d(np.asarray(listed, dtype=object)))
    return offer_of(ds, "drop_points", Refit).without_points(ds, names)
