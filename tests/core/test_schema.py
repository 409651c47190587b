"""What follows from declaring a variable: building, describing, reading and restoring it."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from kinds import KINDS, sample

from lsmc_xr.core.carriers import without_bookkeeping
from lsmc_xr.core.kinds import kind_of
from lsmc_xr.core.schema import AREA, LENGTH, Schema, Variable, label
from lsmc_xr.core.selection import realigned

SCHEMA = Schema(
    label("mark", "bench mark"),
    Variable("height", ("mark",), "height of the mark", LENGTH),
    Variable("heights_covariance", ("mark", "mark_2"), "covariance of the heights", AREA),
    Variable("drift", (), "drift of the level", "rad", optional_dims=("mark",)),
    Variable("height_of_rod", (), "named like a height, but not along the marks", LENGTH),
)
MARKS = {"mark": ["A", "B"], "mark_2": ["A", "B"]}


def levelling():
    values = {"height": [1.0, 2.0], "heights_covariance": [[1.0, 2], [3, 4]], "height_of_rod": 3.0}
    return SCHEMA.dataset(values, MARKS, length="mm")


def test_a_dataset_gets_its_dimensions_units_and_long_names():
    ds = levelling()
    assert ds.heights_covariance.dims == ("mark", "mark_2")
    assert ds.heights_covariance.attrs == {"long_name": "covariance of the heights", "units": "mm2"}
    assert ds.mark_2.attrs == {"long_name": "bench mark, second copy"}


def test_batch_dimensions_come_first_and_optional_ones_last():
    ds = SCHEMA.dataset({"height": np.zeros((3, 2)), "drift": np.zeros((3, 2))}, batch=("epoch",))
    assert ds.height.dims == ds.drift.dims == ("epoch", "mark")
    assert "units" not in ds.height.attrs and ds.drift.units == "rad"
    assert SCHEMA.dataset({"drift": np.zeros(3)}, batch=("epoch",)).drift.dims == ("epoch",)


def test_describing_leaves_the_given_dataset_and_the_users_variables_alone():
    given = xr.Dataset({"height": ("mark", [1.0, 2.0]), "remark": ("mark", ["a", "b"])}, {"mark": ["A", "B"]})
    before = given.copy(deep=True)
    assert SCHEMA.describe(given).remark.attrs == {}
    assert SCHEMA.describe(given.height).mark.long_name == "bench mark"
    xr.testing.assert_identical(given, before)


def test_values_are_read_by_label_and_a_loss_is_named():
    ds = levelling()
    assert SCHEMA.read(ds.transpose("mark_2", "mark"), "heights_covariance").tolist() == [[1, 2], [3, 4]]
    with pytest.raises(ValueError, match="lost its variable 'height'"):
        SCHEMA.read(ds.drop_vars("height"), "height")
    with pytest.raises(ValueError, match=r"'height' has the dimensions \('epoch', 'mark'\)"):
        SCHEMA.read(ds.expand_dims("epoch"), "height")


def test_a_dropped_dimension_returns_to_what_is_declared_along_it():
    ds = levelling()
    xr.testing.assert_identical(SCHEMA.restore(ds.sel(mark="B")), ds.sel(mark=["B"]))


def test_a_carried_copy_has_its_own_names_dimensions_and_units():
    carried = SCHEMA.prefixed("old_", "first epoch", {"mark": "old_mark"}, length="{old_length}")
    ds = carried.dataset({"old_heights_covariance": np.eye(2)}, {"old_mark": ["A", "B"]}, old_length="ft")
    assert ds.old_heights_covariance.dims == ("old_mark", "old_mark_2")
    assert ds.old_heights_covariance.units == "ft2" and ds.old_mark.long_name == "first epoch: bench mark"


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_has_only_declared_variables_along_their_declared_dimensions(kind):
    ds = without_bookkeeping(sample(kind))
    schema = kind_of(ds).schema
    for name, variable in ds.variables.items():
        declared = schema.find(name)
        assert declared is not None, name
        assert set(declared.dims) <= set(variable.dims) <= {*declared.all_dims, "station", "x", "y"}, name


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "field"])
@given(data=st.data())
def test_selecting_one_label_is_selecting_a_list_of_one(kind, data):
    ds = without_bookkeeping(sample(kind))
    dim = data.draw(st.sampled_from([dim for dim in ("parameter", "point", "axis") if dim in ds.indexes]))
    row = data.draw(st.integers(0, ds.sizes[dim] - 1))
    # A dof for each coordinate, or one for all, says the same.
    scalar, listed = (
        realigned(ds.isel({dim: rows})).drop_vars("effective_dof", errors="ignore") for rows in (row, [row])
    )
    xr.testing.assert_identical(scalar.transpose(*listed.dims), listed.transpose(*listed.dims))
