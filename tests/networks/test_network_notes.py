"""Notes through a network's verbs, and the lists of their texts that are part of a run's identity."""

import json

import pytest
from network_cases import marks, rows_of

import lsmc_xr as lx
from lsmc_xr.core.notes import Note, notes_of, with_notes

pytestmark = pytest.mark.filterwarnings("ignore::lsmc_xr.LsmcWarning")

POLAR = ("direction", "zenith_angle", "slope_distance")
KICKED = Note("kicked", "The tripod was kicked.")
BIASED = lx.Influence("temperature", lx.normal(0.4, 0.1))


def codes(ds):
    return [note.code for note in notes_of(ds)]


def settings(ds):
    return json.loads(ds.attrs["lsmc_network"])


def noted(ds, note=KICKED):
    return with_notes(ds, [*notes_of(ds), note])


def network(points=None, **columns):
    rows = [row | columns for row in rows_of(POLAR)]
    return lx.network(marks() if points is None else points, rows, fixed=["A", "B"])


def test_an_unused_column_is_noted_but_leaves_the_identity_alone():
    adjusted = network(observer="Ada").lsmc.adjust()
    assert "unused_observation_column" in codes(adjusted)
    assert settings(adjusted) == settings(network().lsmc.adjust())
    assert "unused_observation_column" in codes(adjusted.lsmc.drop_observations([0]))

    later = lx.network(marks(), rows_of(POLAR), control=adjusted).lsmc.adjust()
    assert "unused_observation_column" in codes(later)
    assert not any("observer" in text for text in settings(later)["notes"])


def test_a_second_reduction_takes_back_the_note_on_the_weather():
    unreduced = network(temperature=20, pressure=1000, humidity=50).lsmc.reduce_distances()
    assert codes(unreduced) == ["weather_not_reduced"]
    assert settings(unreduced.lsmc.adjust())["notes"] == []
    assert codes(unreduced.lsmc.reduce_distances(reference=(12, 1013.25, 60))) == []


def test_the_notes_of_a_budget_have_their_own_list_and_go_with_it():
    net = network().lsmc.attach_budget(BIASED)
    assert codes(net) == ["biased_influence"]
    adjusted = net.lsmc.adjust().lsmc.adjust()
    assert codes(adjusted).count("biased_influence") == 1
    assert settings(adjusted)["notes"] == []
    assert settings(adjusted)["budget_notes"] == [net.attrs["notes"]]
    assert codes(net.lsmc.attach_budget()) == []


def test_a_budget_keeps_the_users_text_as_it_is(tmp_path):
    path = tmp_path / "budget.toml"
    path.write_text('note = "One.\\nTwo."')
    adjusted = network().lsmc.attach_budget(path).lsmc.adjust()
    assert settings(adjusted)["budget_notes"] == ["One.\nTwo."]
    assert adjusted.attrs["notes"].splitlines()[:2] == ["One.", "Two."]
    assert codes(adjusted)[:2] == ["budget_remark", "budget_remark"]


@pytest.mark.parametrize(
    "again",
    [
        lambda ds: ds.lsmc.adjust(),
        lambda ds: ds.lsmc.drop_points(["F"]),
        lambda ds: ds.lsmc.drop_observations([3]),
    ],
)
def test_a_new_adjustment_keeps_the_notes_of_the_network_and_of_the_result(again):
    rain = Note("rain", "It rained.")
    result = again(noted(network(noted(marks())).lsmc.adjust(), rain))
    assert codes(result).count("kicked") == codes(result).count("rain") == 1
    assert KICKED.text in settings(result)["notes"]
    assert rain.text not in settings(result)["notes"]


def test_a_new_adjustment_finds_its_own_notes_anew():
    rows = rows_of(POLAR)
    rows[2]["value"] += 0.05
    free = lx.network(marks(), rows).lsmc.adjust()
    assert codes(free) == ["free_network", "global_test_failed", "worst_residuals"]
    assert codes(free.lsmc.adjust(fixed=["A", "B"])) == ["global_test_failed", "worst_residuals"]
    assert codes(free.lsmc.drop_observations([2])) == ["dropped_observation", "free_network"]


def test_the_failed_test_of_a_control_is_not_taken_for_the_networks_own():
    rows = rows_of(POLAR)
    rows[2]["value"] += 0.05
    control = lx.network(marks(), rows, fixed=["A", "B"]).lsmc.adjust().sel(point=["A", "B"])
    adjusted = lx.network(marks(), rows_of(POLAR), control=control).lsmc.adjust().lsmc.adjust()
    assert adjusted.p_value > 0.05
    assert [(note.code, note.origin) for note in notes_of(adjusted)] == [
        ("global_test_failed", "network adjustment"),
        ("worst_residuals", "network adjustment"),
    ]
