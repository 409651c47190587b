"""The notes of series keep their codes, from a station's task to the results made of it."""

import numpy as np
import pytest
from series_cases import daily

import lsmc_xr as lx
from lsmc_xr.core.notes import Note, notes_of, with_notes

KICKED = Note("kicked", "The tripod was kicked.")


def codes_and_origins(data):
    return [(note.code, note.origin) for note in notes_of(data)]


def white_days(*stations):
    return np.random.default_rng(0).normal(0, 0.002, (*stations, 200, 1))


def test_a_stations_note_has_a_code_a_remedy_for_commands_and_its_text_in_reason():
    values = white_days(2)
    values[1] += np.linspace(0, 0.1, 200)[:, None]
    noise = daily(values).lsmc.fit_noise()
    (drift,) = [note for note in notes_of(noise) if note.code == "series_drifts"]
    assert drift.text.startswith("Station 2: Along value, the series drifts")
    assert drift.for_commands().text.endswith("use --fit trajectory.")
    assert drift.text.removeprefix("Station 2: ") in noise.reason.sel(station="2").item()
    assert notes_of(noise.lsmc.revisit_time()) == notes_of(noise)


def test_what_is_made_of_a_trajectory_says_where_each_note_came_from():
    fit = with_notes(daily(white_days()), [KICKED]).lsmc.fit_trajectory(noise="white", periods=())
    assert codes_and_origins(fit) == [("kicked", "input"), ("short_series", "")]
    inherited = [("kicked", "input"), ("short_series", "trajectory")]
    assert codes_and_origins(fit.lsmc.position_at("2010-03-01")) == inherited
    assert codes_and_origins(fit.lsmc.residuals().lsmc.semivariogram()) == inherited
    assert fit.lsmc.to_table().attrs["notes"] == fit.attrs["notes"]


def test_a_store_of_stations_keeps_codes_and_long_names(tmp_path):
    values = white_days(2)
    values[1, 5:] = np.nan
    series = with_notes(daily(values), [KICKED])
    with pytest.warns(lx.LsmcWarning, match="status 'failed'"):
        series.lsmc.fit_trajectory(noise="white", periods=(), store=tmp_path / "fit.zarr")
    stored = lx.open(tmp_path / "fit.zarr")
    assert codes_and_origins(stored) == [("kicked", "input"), ("station_failed", ""), ("station_remarks", "")]
    assert all(variable.attrs["long_name"] for variable in stored.variables.values())
