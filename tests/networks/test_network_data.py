"""Networks against gama-local, LINZ's Warkworth tie and Comp3D."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lsmc_xr as lx


def compare(adjusted, expected, coordinates, covariances, skip=()):
    names, axes = list(adjusted.point.values), list(adjusted.axis.values)
    position, blocks = adjusted.position.values, adjusted.position_covariance.values
    for name, point in ((name, point) for name, point in expected["points"].items() if name not in skip):
        row, columns = names.index(name), [axes.index(axis) for axis in point["components"]]
        assert_allclose(position[row, columns], point["value"], rtol=0, atol=coordinates, err_msg=name)
        if expected["dof"]:
            difference = blocks[row][np.ix_(columns, columns)] - point["cov"]
            assert (np.abs(difference) < covariances * np.outer(point["std"], point["std"])).all(), name
    assert adjusted.dof == expected["dof"]
    assert adjusted.chi_square * expected["m0_apriori"] ** 2 == pytest.approx(
        expected["pvv"], rel=1e-4, abs=1e-9
    )


@pytest.mark.parametrize("number", range(33))
def test_gama_local(data, number):
    path = sorted(data.glob("networks/*.gkf"))[number]
    expected, net = (
        json.loads(path.with_name(f"{path.stem}.expected.json").read_text()),
        lx.read_network(path),
    )
    adjusted = net.lsmc.adjust()
    compare(adjusted, expected, 1e-5, 2e-3)
    assert (net.sizes["observation"], adjusted.defect) == (expected["n_observations"], expected["defect"])
    for left_out in expected["excluded_observations"]:
        assert left_out["index"] not in net.observation and left_out["to"] in adjusted.attrs["notes"]
    if expected.get("covariance") and expected["dof"]:
        order = [
            entry if isinstance(entry, list) else re.fullmatch(r"(.+)\W(\w)", entry).groups()
            for entry in expected["covariance"]["order"]
        ]
        rows = [
            list(adjusted.point.values).index(p) * adjusted.sizes["axis"]
            + list(adjusted.axis.values).index(a)
            for p, a in order
        ]
        joint = adjusted.joint_covariance.values.reshape(adjusted.position.size, -1)[np.ix_(rows, rows)]
        assert (
            np.abs(joint - expected["covariance"]["matrix"]) < 2e-3 * np.sqrt(np.outer(*[np.diag(joint)] * 2))
        ).all()


def warkworth(folder):
    files = ["antenna12", "antenna30", "control", "lv_2015-09-21", "trig_levelling_reduced", "dummy_az"]
    raw = pd.concat(
        [pd.read_csv(folder / f"{name}.csv", dtype={"tostn": str}).assign(file=name) for name in files]
    )
    raw = raw[(raw.fromstn != "EVRA") & (raw.tostn != "EVRA")].reset_index(drop=True)
    names = {"fromstn": "from", "tostn": "to", "fromhgt": "instrument_height", "tohgt": "target_height"}
    table = raw[[*names, "isetupid", "tsetupid"]].rename(
        columns=names | {"isetupid": "setup", "tsetupid": "target"}
    )
    key = raw[["file", "fromstn", "obsset"]].fillna(0)
    table["set"] = (key != key.shift()).any(axis=1).cumsum()
    kinds = {"ha": ("direction", 3.5), "zd": ("zenith_angle", 2.6), "sd": ("slope_distance", 1.9)}
    kinds |= {"lv": ("height_difference", 5.6), "az": ("azimuth", 1), "hd": ("horizontal_distance", 1)}
    for code, (kind, factor) in kinds.items():
        table[kind], table[f"sigma_{kind}"] = raw[f"{code}_value"], raw[f"{code}_error"] * factor
    mounts = {
        name
        for name in (*table.setup.dropna(), *table.target.dropna())
        if re.fullmatch(r"CON\d+|[ST]\d|WAW3", name)
    }
    listed = pd.read_csv(folder / "wark2015lt-crds.csv")
    marks = lx.geographic_points(
        listed.latitude, listed.longitude, listed.ellheight, names=listed.code, crs="EPSG:4959"
    )
    gnss = lx.read_points(folder / "APS150750.SNX", crs=marks.position.crs)
    gnss = gnss.lsmc.attach_covariance(covariance=gnss.joint_covariance.values.reshape(54, 54) * 2.6**2)
    options = {"refraction": 0.15, "deflection": np.radians([-7.7, -5.1]) / 3600, "angles": "deg"}
    heights = sorted(mounts - {"CON001", "CON008", "CON027"})
    return lx.network(marks, table, control=gnss, new_points=True, estimate_heights=heights, **options)


def test_warkworth(data):
    folder = data / "networks" / "warkworth2015"
    adjusted, expected = (
        warkworth(folder).lsmc.adjust(),
        json.loads((folder / "network.expected.json").read_text()),
    )
    compare(adjusted, expected, 5e-5, 5e-3, skip=["WAWH"])
    heights = [expected["setup_heights"][name] for name in adjusted.mount.values]
    assert_allclose(adjusted.height_correction, [own["value"] for own in heights], atol=5e-5)
    assert_allclose(adjusted.height_correction_uncertainty, [own["std"] for own in heights], rtol=2e-3)


def test_a_real_cave_survey_simulates_to_its_classical_covariance(data):
    adjusted = lx.read_network(data / "networks" / "2019-zeman.gkf").lsmc.adjust()
    run = adjusted.lsmc.simulate(20_000, seed=1)
    assert run.failed_trials == 0
    assert (
        abs(run.standard_uncertainty - adjusted.standard_uncertainty) <= 4.5 * run.standard_uncertainty_error
    ).all()
