"""No verb is left without batch dimensions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from kinds import sample
from operations import assert_member_is
from test_every_verb import CALLS

# These make input data from the user's own, draw from streams of their own, or take batches themselves.
NOT_BY_MEMBER = ("attach_points", "attach_series", "simulate", "propagate", "summary", "average")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "call"),
    [pytest.param(inputs[-1], call, id=name) for inputs, name, call in CALLS if name not in NOT_BY_MEMBER],
)
def test_a_member_of_every_verb_is_the_call_made_alone(given, call):
    ds = sample(given) if isinstance(given, str) else given()
    alone = call(ds)
    result = call(xr.concat([ds, ds], pd.Index(["a", "b"], name="campaign"), data_vars="all"))
    if isinstance(alone, pd.DataFrame):
        stated = alone.dropna(axis="columns", how="all")
        np.testing.assert_array_equal(result.loc["b"][stated.columns].astype(str), stated.astype(str))
    else:
        assert_member_is(result.sel(campaign="b"), alone)
