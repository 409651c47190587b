"""A table of points keeps its degrees of freedom."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lsmc_xr as lx

INF = np.inf


def table(tmp_path, text):
    path = tmp_path / "points.csv"
    path.write_text(text, "utf-8")
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "dof", [[[4.0, 4], [4, 4]], [[2.5, 2.5], [INF, INF]], [[3.0, 7.123456789], [INF, 9]]]
)
def test_they_come_back_from_a_csv(tmp_path, dof):
    points = lx.points([[0, 0], [3, 4.0]], sigma=0.01).assign(effective_dof=(("point", "axis"), dof))
    points.lsmc.to_csv(tmp_path / "out.csv")
    read = lx.read_points(tmp_path / "out.csv")
    assert_array_equal(read.effective_dof.broadcast_like(read.position), dof)
    assert_array_equal(read.lsmc.interval(), points.lsmc.interval())


@pytest.mark.parametrize("title", ["dof", "DoF", "effective_dof", "Degrees of freedom", "dof [-]"])
def test_their_usual_titles(tmp_path, title):
    read = lx.read_points(table(tmp_path, f"id;x;y;sigma;{title}\nA;1,5;2;0,1;4,5\nB;3;4;0,1;inf\n"))
    assert_array_equal(read.effective_dof, [[4.5, 4.5], [INF, INF]])


def test_they_follow_their_axis_and_frame(tmp_path):
    read = lx.read_points(table(tmp_path, "id,north,east,sigma,dof_n,dofE\nA,1,2,0.1,3,8\n"))
    assert read.effective_dof.sel(axis=["east", "north"]).values.tolist() == [[8, 3]]
    both = "id,x_source,y_source,x_target,y_target,sigma_target,dof_target\nA,1,2,3,4,0.1,6\n"
    source, target = lx.read_control_points(table(tmp_path, both))
    assert "effective_dof" not in source and target.effective_dof == 6


def test_a_conversion_gives_each_point_its_least(tmp_path):
    text = "id,lat,lon,h,sigma,dof_north,dof_up\nA,50,10,100,0.1,3,8\nB,51,10,100,0.1,,\n"
    read = lx.read_points(table(tmp_path, text), crs="EPSG:4979")
    assert_array_equal(read.effective_dof, [[3] * 3, [INF] * 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x,y,sigma,dof\nA,1,2,0.1,0\n", "must be positive"),
        ("id,x,y,sigma,dof\nA,1,2,0.1,few\n", "not a number of degrees"),
        ("id,x,y,dof\nA,1,2,4\n", "belongs to no uncertainty"),
        ("id,x,y,sigma,dof_z\nA,1,2,0.1,4\n", "belongs to no uncertainty"),
    ],
)
def test_faulty_ones_are_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        lx.read_points(table(tmp_path, text))
