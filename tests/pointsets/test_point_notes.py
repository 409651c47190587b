"""What the verbs of point sets pass on: notes, and the user's own variables."""

import pytest
import xarray as xr

import lsmc_xr as lx
from lsmc_xr.core.notes import Note, notes_of, with_notes
from lsmc_xr.pointsets.point_set import PointSet

KICKED = Note("kicked", "The tripod was kicked.")

VERBS = {
    "attach_covariance": lambda ds: ds.lsmc.attach_covariance(sigma=0.1),
    "attach_points": lambda ds: ds.lsmc.attach_points("position"),
    "relabel": lambda ds: ds.lsmc.relabel(point=["A", "B"]),
    "to_units": lambda ds: ds.lsmc.to_units("mm"),
    "to_crs": lambda ds: ds.lsmc.to_crs("EPSG:25833"),
    "to_geographic": lambda ds: ds.lsmc.to_geographic(),
}


def on_map():
    return lx.points([[5e5, 5.5e6], [5.1e5, 5.5e6]], axes=["east", "north"], sigma=0.01, crs="EPSG:25832")


@pytest.mark.parametrize("verb", VERBS)
def test_the_same_points_in_another_form_keep_their_notes_as_their_own(verb):
    assert notes_of(VERBS[verb](with_notes(on_map(), [KICKED]))) == [KICKED]
    assert "notes" not in VERBS[verb](on_map()).attrs


@pytest.mark.parametrize("verb", ["attach_covariance", "attach_points", "relabel", "to_units"])
def test_the_users_variables_keep_their_attributes_whatever_their_names(verb):
    attrs = {"long_name": "trial pits dug", "units": "1"}
    result = VERBS[verb](on_map().assign(trials=("point", [1, 2], attrs), plain=("point", [3, 4])))
    assert result["trials"].attrs == attrs
    assert result["plain"].attrs == {}


def test_a_change_of_datum_is_still_noted_after_further_conversions():
    with pytest.warns(lx.LsmcWarning, match="uncertainty of its own"):
        moved = on_map().lsmc.to_crs("EPSG:32632")
    table = moved.lsmc.to_crs("EPSG:32633").lsmc.to_geographic()
    assert [note.code for note in notes_of(table)] == ["datum_changed"]


def test_a_labelled_sigma_may_have_further_points_in_any_order():
    sigma = xr.DataArray([9.0, 2.0, 1.0], {"point": [3, 2, 1]}, attrs={"units": "cm"})
    variances = on_map().lsmc.attach_covariance(sigma=sigma)["position_covariance"]
    assert variances.sel(axis="east", axis_2="east").values == pytest.approx([1e-4, 4e-4])


def test_the_variables_that_enter_identities_have_units_and_the_frame_alone():
    carried = PointSet.stored(on_map()).variables("source_", "source_axis")
    attrs = {name: variable.attrs for name, variable in carried.variables.items() if variable.attrs}
    assert attrs == {
        "source_position": {"units": "m", "crs": "EPSG:25832", "distribution": "normal"},
        "source_position_covariance": {"units": "m2"},
    }
    assert carried["source_position_covariance"].dims == ("point", "source_axis", "source_axis_2")
