"""A format that one module declares and registers is read by the public readers, with no other edit."""

import gzip
import json

import dask
import numpy as np
import pytest
import xarray as xr
from cases import EXAMPLES
from toys import file_format as toy

import lsmc_xr as lx
from lsmc_xr.core.notes import notes_of
from lsmc_xr.io import registry

MARKS = [(b"A", 500_000.0, 5_500_000.0), (b"B", 500_030.0, 5_500_040.0)]
DAY = 86400


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setattr(registry, "_FORMATS", dict(registry._FORMATS))
    toy.register()


@pytest.fixture
def marks(tmp_path):
    path = tmp_path / "marks.bin"
    path.write_bytes(toy.POINTS_MARK + b"".join(toy.POINT.pack(*row) for row in MARKS))
    return path


def write_series(path, rows):
    path.write_bytes(toy.SERIES_MARK + b"".join(toy.EPOCH.pack(*row) for row in rows))
    return path


def codes(ds):
    return [note.code for note in notes_of(ds)]


def test_a_format_is_unknown_until_it_is_registered(marks):
    with pytest.raises(ValueError, match="is not a text file"):
        lx.read_points(marks)


def test_a_name_is_registered_once(registered):
    with pytest.raises(ValueError, match="already is a format of points named 'toy'"):
        toy.register()


def test_toy_points_are_read_with_their_options_and_notes(registered, marks):
    with pytest.warns(lx.LsmcWarning, match="are a toy"):
        points = lx.read_points(marks, units="mm")
    assert points.position.sel(point="B").values.tolist() == [500_030.0, 5_500_040.0]
    assert points.position.attrs["units"] == "mm"
    assert codes(points) == ["toy_points"]


def test_toy_points_are_unpacked_and_converted_for_the_format(registered, marks):
    marks.write_bytes(gzip.compress(marks.read_bytes()))
    # EPSG:4647 is EPSG:25832 with the number of the zone before the easting.
    points = lx.read_points(marks, crs="EPSG:25832", to="EPSG:4647")
    np.testing.assert_allclose(points.position.sel(point="A"), [32_500_000, 5_500_000], rtol=0, atol=1e-6)


def test_toy_points_are_no_control_points(registered, marks):
    with pytest.raises(ValueError, match="control points need two frames"):
        lx.read_control_points(marks)


def test_toy_points_serve_a_table_of_observations(registered, marks, tmp_path):
    table = tmp_path / "tape.csv"
    table.write_text("from,to,hd [m],sigma [mm]\nA,B,50.001,1\n")
    net = lx.read_network(table, points=marks, datum="free")
    assert net.point.values.tolist() == ["A", "B"]
    assert codes(net) == ["toy_points"]


def test_a_toy_series_is_put_in_order_and_named(registered, tmp_path):
    path = write_series(tmp_path / "roof.toy", [(DAY, 4, 5, 6), (0, 1, 2, 3)])
    series = lx.read_series(path)
    assert series.position.values.tolist() == [[0.001, 0.002, 0.003], [0.004, 0.005, 0.006]]
    assert series.station.item() == "roof"
    assert codes(series) == ["toy_series", "epochs_sorted"]
    xr.testing.assert_identical(xr.open_dataset(path), series)


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_toy_series_reach_workers_that_never_registered_them(registered, tmp_path, scheduler):
    write_series(tmp_path / "a.toy", [(0, 1, 2, 3), (DAY, 4, 5, 6)])
    write_series(tmp_path / "b.toy", [(DAY, 7, 8, 9)])
    workers = {"scheduler": scheduler, "num_workers": 1, "multiprocessing.context": "spawn"}
    with dask.config.set(workers):
        series = lx.read_series(tmp_path / "*.toy")
        assert series.position.chunks is not None
        up = series.position.sel(axis="up").values
    np.testing.assert_array_equal(up, [[0.003, 0.006], [np.nan, 0.009]])


def test_a_toy_network_is_read_and_adjusted(registered, tmp_path):
    runs = {"from": ["A", "B"], "to": ["B", "A"], "dh": [1.001, -0.999], "sigma": [0.001, 0.001]}
    path = tmp_path / "loop.json"
    path.write_text(json.dumps({"toy levelling": {"heights": {"A": 10.0, "B": 10.9}, "runs": runs}}))
    adjusted = lx.read_network(path, fixed=["A"]).lsmc.adjust()
    assert adjusted.position.sel(point="B").item() == pytest.approx(11.0)


def test_plain_tables_are_still_read(registered):
    assert lx.read_points(EXAMPLES / "rofatto_source.csv").position.sel(point="A", axis="x") == 121.622


def test_a_network_has_each_note_of_its_points_once(registered, marks, tmp_path):
    table = tmp_path / "tape.csv"
    table.write_text("from,to,hd [m],sigma [mm]\nA,B,50.001,1\n")
    assert codes(lx.read_network(table, points=lx.read_points(marks), datum="free")) == ["toy_points"]
