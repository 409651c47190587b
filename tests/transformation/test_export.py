"""PROJ strings, Euler angles and coordinate reference systems, against pyproj and scipy."""

import numpy as np
import pyproj
import pytest
from cases import MODELS, assert_covariance, fitted, joint, rotation_matrix
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import lsmc_xr as lx


@pytest.mark.slow
@pytest.mark.parametrize(("model", "d"), [case for case in MODELS if case[0] != "projective"])
@pytest.mark.parametrize("convention", ["position_vector", "coordinate_frame"])
@pytest.mark.parametrize(
    "turn", [np.radians(135) * np.array([2, -1, 2]) / 3, [0, np.pi / 2, 0], [1e-6, 2e-6, -4e-6]]
)
def test_pyproj_reproduces_transform(model, d, convention, turn):
    rng = np.random.default_rng(1)
    source = rng.uniform(-900, 900, (14, d)) + [4.1e6, 6.7e5, 4.8e6][:d]
    target = 1.00002 * source @ rotation_matrix(turn if d == 3 else np.linalg.norm(turn)).T + rng.normal(
        300, 0.01, source.shape
    )
    options = {"degree": 3} if model == "polynomial" else {}
    fit = lx.points(source).lsmc.fit_transformation(
        lx.points(target), model=model, convention=convention, **options
    )
    further = source + 100
    theirs = pyproj.Transformer.from_pipeline(fit.lsmc.to_proj()).transform(*further.T)
    assert_allclose(np.transpose(theirs), fit.lsmc.transform(lx.points(further)).position, rtol=0, atol=1e-6)


@pytest.mark.parametrize("convention", ["position_vector", "coordinate_frame"])
def test_euler_angles_of_the_trials(convention):
    base = fitted(sigma=1e-3)
    frames = (lx.points(base[f"{name}_position"].values, sigma=1e-3) for name in ("source", "target"))
    run = (
        next(frames).lsmc.fit_transformation(next(frames), convention=convention).lsmc.simulate(5000, seed=1)
    )
    draws, euler = run.lsmc.draws().estimate.values.copy(), run.lsmc.euler_angles()
    draws[:, 3:6] = Rotation.from_rotvec(draws[:, 3:6]).as_euler("XYZ")
    assert (abs(draws.mean(axis=0) - euler.estimate) < 0.06 * euler.standard_uncertainty).all()
    assert_covariance(euler.covariance, np.cov(draws.T), 1e-4)


def test_what_has_no_export():
    with pytest.raises(ValueError, match="no projective"):
        fitted("projective", d=2).lsmc.to_proj()
    source = fitted().source_position.values
    locked = lx.points(source, sigma=0.01).lsmc.fit_transformation(
        lx.points(source @ rotation_matrix([0, np.pi / 2, 0]).T, sigma=0.01)
    )
    with pytest.raises(ValueError, match="gimbal lock"):
        locked.lsmc.euler_angles()


def test_geographic_points_at_equator_and_pole():
    points = lx.geographic_points([0, 90], [90, 0], [10, 0], crs="EPSG:4979", sigma=[1, 2, 3])
    assert_allclose(points.position, [[0, 6378147, 0], [0, 0, 6356752.314245]], atol=1e-6)
    assert_allclose(points.position_covariance, [np.diag([1, 9, 4]), np.diag([4, 1, 9])], atol=1e-12)


def test_projection_scales_and_turns_the_covariance():
    points = lx.geographic_points(50, 12, crs="EPSG:4258", to="EPSG:25832", covariance=np.diag([0, 1e-4]))
    projection = pyproj.Proj("EPSG:25832")
    factors = projection.get_factors(12, 50)
    north = factors.meridional_scale * np.array(
        [-np.sin(angle := np.radians(factors.meridian_convergence)), np.cos(angle)]
    )
    assert list(points.axis.values) == ["east", "north"] and "notes" not in points.attrs
    assert_allclose(points.position[0], projection(12, 50), atol=1e-6, rtol=0)
    assert_allclose(points.position_covariance[0], 1e-4 * np.outer(north, north), rtol=1e-6)


@pytest.mark.parametrize(
    ("crs", "to", "latitude", "longitude"),
    [
        ("EPSG:4258", "EPSG:25832", 50, 9),
        ("EPSG:4269", "EPSG:2263", 40.7, -74),
        ("EPSG:4156", "EPSG:5513", 49.6, 17.4),
    ],
)
def test_round_trip_with_a_joint_covariance(crs, to, latitude, longitude):
    local = 1e-4 * np.kron([[1, 0.5], [0.5, 1]], [[1, 0.2, 0], [0.2, 2, 0.3], [0, 0.3, 4]])
    geocentric = lx.geographic_points(
        [latitude, latitude + 0.1], longitude, [100, 200], crs=crs, covariance=local
    )
    projected = geocentric.lsmc.to_crs(to)
    assert_allclose(projected.lsmc.to_units("m").position[:, 2], [100, 200], atol=1e-6)
    assert_covariance(joint(projected.lsmc.to_crs(geocentric.position.crs)), joint(geocentric), 1e-6)
    back = projected.lsmc.to_geographic()
    assert_allclose([back.latitude[0], back.longitude[0]], [latitude, longitude], rtol=0, atol=1e-9)
    assert_covariance(back.local_covariance[0], local[:3, :3], 1e-6)


def test_a_change_of_datum_warns_and_angles_are_no_point_set():
    with pytest.warns(lx.LsmcWarning, match="uncertainty of its own"):
        points = lx.geographic_points(49.6, 17.4, 300, crs="EPSG:4326", to="EPSG:5514", sigma=0.01)
    with pytest.raises(ValueError, match="to_geographic"):
        points.lsmc.to_crs("EPSG:4326")
    with pytest.raises(ValueError, match="swapped"):
        lx.geographic_points(140, 36, 0, crs="EPSG:4326")
