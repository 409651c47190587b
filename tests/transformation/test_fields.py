"""Instruments, fields, planning and the choice of common points."""

import itertools

import dask
import numpy as np
import pytest
from cases import assert_covariance, fitted, frames, rotation_matrix
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import lsmc_xr as lx

PLACED = {"position": (1.0, -8.0, 0.5), "orientation": rotation_matrix([0.1, -0.2, 0.7])}
INSTRUMENTS = [
    lx.LaserTracker.leica_at901(divisor=2, ranging="interferometer", **PLACED),
    lx.TotalStation(distance=1e-3, distance_per_metre=2e-6, direction=5e-6, zenith=9e-6, **PLACED),
    lx.Theodolites(base=4, direction=5e-6, zenith=9e-6, **PLACED),
    lx.Isotropic(sigma=1e-4, sigma_per_metre=1e-5, **PLACED),
]
VOLUME = {"x": np.linspace(-6, 6, 5), "y": np.linspace(-6, 6, 5), "z": [0.0, 3.0]}


def covariance(position, instrument, **options):
    return (
        lx.points([position], **options)
        .lsmc.attach_covariance(instrument=instrument)
        .position_covariance.values[0]
    )


def test_total_station_closed_form():
    station = lx.TotalStation(
        distance=1e-3, distance_per_metre=2e-6, direction=5e-6, zenith=9e-6, position=(10, 20, 0)
    )
    expected = np.diag([5e-4, 1.2e-3, 9e-4]) ** 2
    assert_allclose(covariance([10, 120, 0], station), expected, atol=1e-20)
    assert_allclose(covariance([10, 120], station), expected[:2, :2], atol=1e-20)


def test_theodolites_at_a_right_angle():
    """Each sight fixes the point across itself, and the two heights are averaged."""
    expected = 8 * np.diag([5e-6**2, 5e-6**2, 9e-6**2 / 2])
    assert_allclose(
        covariance([2, 2, 0], lx.Theodolites(base=4, direction=5e-6, zenith=9e-6)), expected, atol=1e-22
    )


@pytest.mark.parametrize("instrument", INSTRUMENTS)
def test_drawn_readings_agree_with_the_covariance_through_units_and_relabelling(instrument):
    points = lx.points([[3.0, 4, 2], [-2, 1, 0]]).lsmc.attach_covariance(instrument=instrument)
    points = points.lsmc.to_units("mm").lsmc.relabel(axis={"x": "y", "y": "x"})
    run = points.lsmc.simulate(50_000, seed=1)
    for point in range(2):
        assert_covariance(run.covariance[point, :, point], points.position_covariance.values[point], 0.025)


def test_trials_draw_readings_and_not_an_ellipsoid():
    station = lx.TotalStation(distance=0, direction=0.3, zenith=0)
    draws = (
        lx.points([[10.0, 0, 0]])
        .lsmc.attach_covariance(instrument=station)
        .lsmc.simulate(50_000, seed=1)
        .lsmc.draws()
    )
    assert_allclose(np.linalg.norm(draws.position, axis=-1), 10)
    assert_allclose(draws.position.sel(axis="x").mean(), 10 * np.exp(-0.045), rtol=1e-3)


def test_bad_instruments():
    with pytest.raises(ValueError, match="cannot measure point '1'"):
        covariance([0, 0, 0], lx.LaserTracker.leica_at901(divisor=1))
    with pytest.raises(ValueError, match="cannot measure"):
        covariance([9, 0, 0], lx.Theodolites(base=4, direction=1e-5, zenith=1e-5))
    with pytest.raises(ValueError, match="sigma must be"):
        lx.Isotropic(sigma=-1)
    measured = lx.points([[3.0, 4, 2]]).lsmc.attach_covariance(instrument=INSTRUMENTS[0])
    with pytest.raises(ValueError, match="no longer follows"):
        measured.assign(position=measured.position.copy(data=[[30.0, 4, 2]])).lsmc.simulate(100)


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_rens_closed_form_for_any_isotropic_layout(seed):
    rng = np.random.default_rng(seed)
    position, at = rng.uniform(-5, 5, (7, 3)), rng.uniform(-9, 9, 3)
    offsets, d = position - position.mean(axis=0), at - position.mean(axis=0)
    m = (offsets**2).sum()
    inverse = np.linalg.inv(m * np.eye(3) - offsets.T @ offsets)
    expected = 2e-6 * (3 / 7 + d @ d / m + d @ d * np.trace(inverse) - d @ inverse @ d)
    field = (
        lx.points(position)
        .lsmc.plan(source=1e-3, target=1e-3)
        .lsmc.field(x=at[0], y=at[1], z=at[2])
        .compute()
    )
    assert_allclose([field.introduced**2, field.total**2], [expected, expected + 3e-6])


@pytest.mark.parametrize(
    ("model", "d"),
    [("similarity", 3), ("orthogonal", 3), ("affine", 2), ("projective", 2), ("polynomial", 2)],
)
def test_field_equals_transformed_points(model, d):
    fit = fitted(model, d=d, n=12, scale=2)
    moved = fit.lsmc.transform(
        lx.points([[1.0, -2, 3][:d]]).lsmc.attach_covariance(instrument=INSTRUMENTS[1])
    )
    grid = {
        axis: at + np.arange(-1.0, 2 + i)
        for i, (axis, at) in enumerate(zip("xyz", moved.position.values[0], strict=False))
    }
    cell = (
        fit.lsmc.field(instrument=INSTRUMENTS[1], ellipsoid=True, chunks=5, **grid)
        .isel(dict.fromkeys(grid, 1))
        .compute()
    )
    halves, expected = (
        cell.semi_axis.values[:, None] * cell.direction.values,
        moved.position_covariance.values[0],
    )
    assert_covariance(halves.T @ halves, expected, 1e-8)
    assert_allclose(cell.total_by_axis**2, np.diag(expected))
    assert_allclose(cell.total, np.hypot(cell.introduced, cell.measured))


@pytest.mark.slow
def test_simulated_field_is_that_of_the_trials():
    run = fitted("rigid", sigma=0.4).lsmc.simulate(20_000, seed=1)
    x, draws = np.array([20.0, -15, 9]), run.lsmc.draws().estimate.values
    cloud = np.array([rotation_matrix(trial[3:]) @ x + trial[:3] for trial in draws])
    at = run.matrix.values @ x + run.translation.values
    field = run.lsmc.field(x=at[0], y=at[1], z=at[2], sigma=0, radius=0.9, radius_trials=20_000)
    assert_allclose(field.introduced_by_axis, cloud.std(axis=0, ddof=1), rtol=1e-9)
    assert_allclose(field.coverage_radius, np.sort(np.linalg.norm(cloud - at, axis=1))[17_999], rtol=1e-9)


@pytest.mark.parametrize("measuring", [{}, {"instrument": lx.Isotropic(sigma=1e-3)}])
def test_coverage_radius_includes_the_measurement(measuring):
    run = (
        lx.ring_layout(4, 10)
        .lsmc.plan(source=1e-3, target=1e-3, model="translation")
        .lsmc.simulate(20_000, seed=1)
    )
    field = run.lsmc.field(x=[0, 5], y=0, z=0, radius=0.95, **measuring)
    assert (
        abs(field.coverage_radius - 1e-3 * np.sqrt(1.5) * stats.chi(3).ppf(0.95))
        < 4 * field.coverage_radius_error
    ).all()


def test_a_large_field_is_lazy_and_a_larger_one_refused():
    fit, axis = fitted(), np.arange(2000.0)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        assert fit.lsmc.field(x=axis, y=axis, z=axis[:100], sigma=0).total.size == 4 * 10**8
    with pytest.raises(ValueError, match="limit"):
        fit.lsmc.field(**dict.fromkeys("xyz", np.arange(1e5)))
    with pytest.raises(ValueError, match="needs x=, y=, z="):
        fit.lsmc.field(x=axis, y=axis)
    with pytest.raises(ValueError, match="simulate first"):
        fit.lsmc.field(x=0, y=0, z=0, sigma=0, radius=0.95)


def test_summary_of_a_ring():
    """The total is within a tolerance on a disc about the ring's centre."""
    plan = lx.ring_layout(6, 10, centre=(1, -2, 0)).lsmc.plan(source=2e-5, target=2e-5)
    x = np.concatenate([np.linspace(-9, 1, 201), np.linspace(1, 11, 101)[1:]])
    summary = plan.lsmc.field(x=x, y=np.linspace(8, -12, 201), z=0, chunks=9000).lsmc.summary(
        tolerance=2e-5 * np.sqrt(4 + 4 / 3)
    )
    assert_allclose([summary.minimum, *summary.minimum_at], [4e-5, 1, -2])
    assert_allclose(summary.share_within, np.pi * 25 / 400, rtol=0.015)


def test_cells_that_cannot_be_measured_are_warned_of():
    plan = lx.ring_layout(6, 10).lsmc.plan(source=1e-5, target=0)
    field = plan.lsmc.field(
        x=9, y=[-1, 0, 1], z=0, instrument=lx.Theodolites(base=4, direction=1e-6, zenith=1e-6)
    )
    with pytest.warns(lx.LsmcWarning, match="NaN"):
        assert_allclose(field.lsmc.summary(tolerance=1).share_within, 2 / 3)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_rioxarray_places_a_stored_field(tmp_path):
    import rioxarray  # noqa: F401
    import xarray as xr

    source = frames(d=2)[0]
    target = lx.points(
        source.position + np.array([500_000, 5_500_000]), sigma=0.01, axes=["east", "north"], crs="EPSG:25832"
    )
    field = source.lsmc.fit_transformation(target).lsmc.field(
        east=500_000 + 2 * np.arange(5.0), north=5_500_000 - 2 * np.arange(4.0), sigma=0
    )
    field.lsmc.save(tmp_path / "field.zarr")
    for ds in (
        field,
        lx.open(tmp_path / "field.zarr"),
        xr.open_zarr(tmp_path / "field.zarr", consolidated=False, decode_coords="all"),
    ):
        assert ds.total.rio.crs.to_epsg() == 25832
        assert ds.total.rio.bounds() == (499_999, 5_499_993, 500_009, 5_500_001)


def test_compare_layouts_and_sweep():
    layouts = {
        "small": lx.ring_layout(6, 5),
        "large": lx.ring_layout(6, 14),
        "stacked": lx.ring_layout(6, 14, heights=[-1, 1]),
    }
    fields = lx.compare_layouts(layouts, source=2e-5, target=2e-5, x=[0.0, 5], y=0, z=0)
    assert_allclose(fields.lsmc.summary().maximum[:2], [6.110e-5, 4.327e-5], rtol=1e-4)
    assert_allclose(fields.introduced.sel(layout="stacked", x=0), 2e-5 / np.sqrt(2))
    assert "total stacked" in fields.lsmc.report()
    swept = layouts["small"].lsmc.sweep("target.z", [1e-5, 4e-5], source=2e-5, target=2e-5, x=0, y=0, z=0)
    assert_allclose(swept.introduced_by_axis**2, np.array([[8, 8, 5], [8, 8, 20]]) * 1e-10 / 6)
    by_instrument = layouts["small"].lsmc.sweep(
        "sigma", [1e-5, 3e-5], source=lx.Isotropic(sigma=1), target=lx.Isotropic(sigma=1), x=0, y=0, z=0
    )
    assert_allclose(by_instrument.total, [2e-5, 6e-5])


def exhaustive(candidates, tracker, count, criterion):
    """Scores every subset with a design matrix of its own."""

    def design(points):
        return np.array([np.column_stack([np.eye(3), np.cross(np.eye(3), p).T, p]) for p in points])

    cells = np.array(list(itertools.product(*VOLUME.values())))
    own, measured = (
        lx.points(p).lsmc.attach_covariance(instrument=tracker).position_covariance.values
        for p in (candidates, cells)
    )
    information = design(candidates).mT @ np.linalg.solve(2 * own, design(candidates))
    covariances = np.linalg.inv(
        information[list(itertools.combinations(range(len(candidates)), count))].sum(axis=1)
    )
    variances = np.einsum(
        "cai,sij,caj->sc", design(cells), covariances, design(cells), optimize=True
    ) + np.einsum("caa->c", measured)
    return np.sqrt((variances.max(axis=1) if criterion == "maximum" else variances.mean(axis=1)).min())


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["maximum", "rms"])
@pytest.mark.parametrize("seed", range(8))
def test_optimiser_is_within_two_percent_of_exhaustive_search(seed, criterion):
    candidates, tracker, count = (
        np.random.default_rng(seed).uniform(-7, 7, (16, 3)),
        INSTRUMENTS[0],
        3 + seed % 4,
    )
    options = {"source": tracker, "target": tracker, "criterion": criterion, **VOLUME}
    best, chosen = (
        exhaustive(candidates, tracker, count, criterion),
        lx.points(candidates).lsmc.choose_points(count, **options),
    )
    assert 1 - 1e-9 < chosen.uncertainty / best < 1.02
    assert lx.points(candidates).lsmc.choose_points(tolerance=best * 1.001, **options).sizes["point"] == count
    if criterion == "maximum":
        assert_allclose(
            chosen.lsmc.plan(source=tracker, target=tracker).lsmc.field(**VOLUME).total.max(),
            chosen.uncertainty,
        )


def test_a_tolerance_out_of_reach():
    with pytest.raises(ValueError, match="Even all 8 candidates"):
        lx.ring_layout(8, 10).lsmc.choose_points(tolerance=1e-5, source=1e-5, target=1e-5, **VOLUME)
