"""join, difference and average, against dense closed forms and against trials of simulated surveys."""

import warnings

import numpy as np
import pytest
import xarray as xr
from cases import assert_covariance, joint
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import LABELS, SQUARE, sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import block_diag

import lsmc_xr as lx
from lsmc_xr.core.notes import notes_of
from lsmc_xr.pointsets import combining
from lsmc_xr.results import average
from lsmc_xr.results.average import average_of

pytestmark = pytest.mark.filterwarnings("ignore::lsmc_xr.LsmcWarning")
quick = settings(max_examples=30, deadline=None, derandomize=True)

PLACES = np.array([[0, 0], [100, 0], [100, 80], [0, 80], [40, 30.0]])
NAMES = list("ABCDE")
RESULTS = ["transformed", "adjusted", "conditioned", "mean", "points_run", "adjusted_run"]


def site(position=PLACES, names=NAMES, **options):
    return lx.points(position, names=names, **(options or {"sigma": 0.003}))


def one(name, position=(1, 2), **options):
    return lx.points([position], names=[name], **({"sigma": 0.003} | options))


def fit_to(shift, **options):
    return site().lsmc.fit_transformation(site(PLACES + shift, sigma=0.02), **options)


def codes(ds):
    return [note.code for note in notes_of(ds) if not note.origin]


def sigmas(ds):
    return ds.lsmc.expanded_uncertainty(coverage_factor=1).values


def stacked(repeats):
    return xr.concat(repeats, "epoch", join="outer", data_vars="all", coords="minimal", compat="equals")


def surveyed(seed, start=PLACES, **datum):
    """A simulated network of all distances."""
    rng = np.random.default_rng(seed)
    rows = [
        {"from": NAMES[a], "to": NAMES[b], "hd": np.linalg.norm(PLACES[a] - PLACES[b]) + rng.normal(0, 0.002)}
        for a in range(5)
        for b in range(a)
    ]
    marks = lx.points(start, names=NAMES)
    return lx.network(marks, rows, sigma={"distance": "2 mm"}, **(datum or {"datum": "free"})).lsmc.adjust()


def with_columns(names, position, own, factor, labels):
    points = lx.points(position, names=names, covariance=own + factor @ factor.mT)
    return points.assign(shared_error=(("point", "axis", "component"), factor)).assign_coords(
        component=labels
    )


def random_set(rng, names, form):
    """A point set, the covariance that is its own, and its factor on three errors that any set may have."""
    n = len(names)
    position = rng.normal(0, 1, (n, 2))
    common = np.zeros((n, 2, 3))
    if form == "joint":
        root = rng.normal(0, 1, (2 * n, 2 * n + 2))
        return (
            lx.points(position, names=names, covariance=root @ root.T),
            root @ root.T,
            common.reshape(-1, 3),
        )
    roots = rng.normal(0, 1, (n, 2, 4))
    own = roots @ roots.mT
    if form == "blocks":
        return lx.points(position, names=names, covariance=own), block_diag(*own), common.reshape(-1, 3)
    used = rng.permutation(3)[:2]
    common[..., used] = rng.normal(0, 1, (n, 2, 2))
    points = with_columns(names, position, own, common[..., used], [f"error {index}" for index in used])
    return points, block_diag(*own), common.reshape(-1, 3)


def random_sets(seed, names, forms):
    """The sets, some in other units and orders of axes; all their coordinates, and their covariance."""
    rng = np.random.default_rng(seed)
    sets, own, common = zip(
        *(random_set(rng, *pair) for pair in zip(names, forms, strict=False)), strict=True
    )
    position = np.concatenate([points.position.values.ravel() for points in sets])
    varied = [sets[0], *(points.lsmc.to_units("mm").sel(axis=["y", "x"]) for points in sets[1:2]), *sets[2:]]
    return varied, position, block_diag(*own) + np.vstack(common) @ np.vstack(common).T


FORMS = st.lists(st.sampled_from(["blocks", "joint", "shared"]), min_size=4, max_size=4)
SEEDS = st.integers(0, 10_000)


# join


@pytest.mark.slow
@quick
@given(seed=SEEDS, forms=FORMS)
def test_join_equals_the_dense_covariance(seed, forms):
    sets, position, covariance = random_sets(seed, [["A", "B"], ["C", "D", "E"], ["F"], ["G", "H"]], forms)
    for joined in (lx.join(sets), lx.join([lx.join(sets[:2]), lx.join(iter(sets[2:]))])):
        assert list(joined.point.values) == list("ABCDEFGH")
        assert_allclose(joined.position.values.ravel(), position)
        assert_covariance(joint(joined), covariance, 1e-10)


@pytest.mark.parametrize("kind", ["transformed", "adjusted", "conditioned", "adjusted_run"])
def test_selections_of_one_result_join_to_that_result(kind):
    whole = sample(kind)
    parts = [whole.sel(point=LABELS[0]), whole.sel(point=LABELS[1:3]), whole.sel(point=LABELS[3:])]
    joined = lx.join(parts)
    assert_covariance(joint(joined), joint(whole), 1e-10)
    assert "taken_as_independent" not in codes(joined)
    assert "taken_as_normal" not in codes(joined)
    assert ("lsmc_lineage" in joined.attrs) == kind.endswith("_run")


def test_selections_without_a_fit_are_told_by_their_cross_terms():
    raw = site(covariance=joint(surveyed(1)))
    for whole, noted in ((surveyed(1).lsmc.to_units("mm"), []), (raw, ["taken_as_selections"])):
        joined = lx.join([whole.sel(point=["A"]), whole.sel(point=["B", "C"]), whole.sel(point=["D", "E"])])
        assert_covariance(joint(joined), joint(whole), 1e-10)
        assert codes(joined) == noted


def test_selections_of_two_adjustments_are_independent():
    parts = [surveyed(1).sel(point=["A"]), surveyed(2).sel(point=["B"])]
    expected = block_diag(*(part.position_covariance.values[0] for part in parts))
    assert_covariance(joint(lx.join(parts)), expected, 1e-10)


def test_selections_that_went_separate_ways_stay_correlated():
    whole = surveyed(1)
    trimmed = [whole.sel(point=[name], point_2=[name]) for name in "AB"]
    assert_covariance(joint(lx.join(trimmed)), joint(whole)[:4, :4], 1e-9)
    carried = lx.join([fit_to(5).lsmc.transform(whole.sel(point=[name])) for name in "AB"])
    assert_covariance(joint(carried), joint(fit_to(5).lsmc.transform(whole))[:4, :4], 1e-9)
    assert not codes(carried)


def test_a_correlation_that_cannot_be_allowed_for_is_noted():
    whole = surveyed(1).drop_dims("trace")
    trimmed = [whole.sel(point=[name], point_2=[name]) for name in "AB"]
    carried = [fit_to(5).lsmc.transform(whole.sel(point=[name])) for name in "AB"]
    models = [fit_to(5, model=model).lsmc.transform(one(model)) for model in ("rigid", "affine")]
    unlabelled = [fit_to(5).lsmc.transform(one(name)).drop_vars("component") for name in "PQ"]
    for parts in (trimmed, carried, models, unlabelled):
        with pytest.warns(lx.LsmcWarning, match="taken as independent"):
            joined = lx.join(parts)
        assert_allclose(sigmas(joined), np.vstack([sigmas(part) for part in parts]))


def test_each_point_keeps_its_degrees_of_freedom():
    mean = sample("mean")
    known = one("K", axes=["east", "north"])
    joined = lx.join([known, mean.sel(axis=["north", "east"])])
    assert_allclose(joined.lsmc.interval(), np.vstack([known.lsmc.interval(), mean.lsmc.interval()]))


def test_a_missing_axis_is_unknown():
    joined = lx.join([one("A"), one("B", (1, 2, 3), sigma=0.004)])
    assert_array_equal(joined.position, [[1, 2, np.nan], [1, 2, 3]])
    assert_allclose(sigmas(joined), [[0.003, 0.003, np.nan], [0.004] * 3])


def test_large_sets_stay_blocks_and_a_factor(monkeypatch):
    many = lx.points(np.random.default_rng(0).uniform(0, 100, (20_000, 2)), sigma=0.001)
    moved = fit_to(5).lsmc.transform(many)
    assert lx.join([moved, surveyed(1)]).shared_error.shape == (20_005, 2, 4 + 10)
    later = fit_to(6).lsmc.transform(many)
    assert moved.lsmc.difference(later).shared_error.shape == (20_000, 2, 8)
    assert average_of([moved, later]).sizes["component"] <= 16
    monkeypatch.setattr(combining, "MAX_FACTOR_ENTRIES", 1000)
    with pytest.raises(ValueError, match="past the limit"):
        lx.join([moved, surveyed(1)])


def on_map(name, crs="EPSG:25832", east=5e5):
    return one(name, (east, 5.5e6), axes=["east", "north"], crs=crs)


def with_frame(points, **attributes):
    return points.assign(position=points.position.assign_attrs(attributes))


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        (lambda: [one("A"), one("B"), one("A")], "'A' is in more than one.*relabel"),
        (lambda: [on_map("A"), on_map("B", "EPSG:25833")], "zone 32N and .*zone 33N.*to_crs"),
        (
            lambda: [on_map("A"), with_frame(one("B", axes=["east", "north"]), origin="50 9 0")],
            "local origin",
        ),
        (lambda: [with_frame(one("A"), origin="50 9 0"), with_frame(one("B"), origin="50 9 1")], "origin="),
        (lambda: [with_frame(one(hand), handedness=hand) for hand in ("left", "right")], "left-handed"),
        (lambda: [one("A"), one("B", axes=["east", "north"])], "pairs axes by label.*relabel"),
        (lambda: [one("A"), one("B", units="pixel")], "Cannot convert"),
        (lambda: [one("A"), one("B").lsmc.difference(one("B"))], "displacements"),
        (lambda: [one("A"), fit_to(5)], "needs a point set"),
        (lambda: one("A"), "a list of point sets"),
        (list, "at least one"),
    ],
)
def test_join_refuses(sets, message):
    with pytest.raises(ValueError, match=message):
        lx.join(sets())


def test_a_crs_is_claimed_only_if_all_have_it():
    assert lx.join([on_map("A"), on_map("B")]).position.crs == "EPSG:25832"
    with pytest.warns(lx.LsmcWarning, match="Only some .* zone 32N"):
        joined = lx.join([on_map("A").lsmc.to_units("mm"), on_map("B")])
    assert "crs" not in joined.position.attrs
    assert_allclose(joined.position, [[5e5, 5.5e6]] * 2)


def test_shapes_and_instruments_stay_where_they_are_true():
    uniform = lx.join([one("A", distribution="uniform"), one("B", distribution="uniform"), one("C", sigma=0)])
    assert abs(uniform.lsmc.simulate(2000, seed=1).histogram_edges - uniform.position).max() < 0.003 * 3**0.5
    assert codes(lx.join([one("A", distribution="uniform"), one("B")])) == ["taken_as_normal"]
    tracker = lx.LaserTracker.leica_at901(divisor=2, position=(1, 0, 0))
    measured = lx.points([[5, 6, 1], [9, -3, 0]], names=["A", "B"]).lsmc.attach_covariance(instrument=tracker)
    joined = lx.join([measured.sel(point=["A"]), measured.sel(point=["B"]).lsmc.to_units("mm")])
    assert joined.position.instrument == measured.position.instrument
    assert codes(lx.join([measured, one("C", (1, 2, 3))])) == ["instrument_not_kept"]


def test_a_set_without_uncertainty_is_noted():
    assert codes(lx.join([one("A"), one("B", sigma=None)])) == ["taken_as_exact"]
    assert "position_covariance" not in lx.join([one("A", sigma=None), one("B", sigma=None)])


# difference


@quick
@given(seed=SEEDS, forms=FORMS)
def test_difference_equals_the_dense_covariance(seed, forms):
    (first, second), position, covariance = random_sets(seed, [list("ABC"), list("CDA")], forms)
    design = np.kron([[1, 0, 0, 0, 0, -1], [0, 0, 1, -1, 0, 0]], np.eye(2))
    moved = first.lsmc.difference(second)
    assert_allclose(moved.position.values.ravel(), design @ position)
    assert_covariance(joint(moved), design @ covariance @ design.T, 1e-10)
    assert "first set has the point 'B'" in moved.notes and "second set has the point 'D'" in moved.notes


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_minus_itself_is_exactly_zero(kind, tmp_path):
    result = sample(kind)
    result.lsmc.save(tmp_path / "result.zarr")
    others = [result, lx.open(tmp_path / "result.zarr").isel(point=[-1])]
    if kind != "points_run":
        others.append(result.lsmc.to_units("mm"))
    for other in others:
        nothing = result.lsmc.difference(other)
        assert not nothing.position.any() and not sigmas(nothing).any()
        assert "same_measurement" in codes(nothing)


def test_results_that_share_only_some_errors_are_not_the_same():
    factor = np.full((1, 2, 2), 0.003)
    first, second = (with_columns(["A"], [[1, 2]], 0, factor, ["common", own]) for own in "pq")
    assert_allclose(sigmas(first.lsmc.difference(second)), 0.003 * np.sqrt(2))


def test_raw_sets_with_equal_numbers_are_independent():
    for raw in (site(), site(covariance=joint(surveyed(1)))):
        assert_covariance(joint(raw.lsmc.difference(raw)), 2 * joint(raw), 1e-10)
        assert_covariance(joint(stacked([raw] * 3).lsmc.average("epoch")), joint(raw) / 3, 1e-8)


def test_the_errors_of_one_fit_cancel_between_two_epochs():
    fit = fit_to(5, model="translation")
    moved = PLACES + 20
    moved[0] += 0.01
    before, after = (fit.lsmc.transform(site(position)) for position in (PLACES + 20, moved))
    assert_allclose(sigmas(after.lsmc.difference(before)), 0.003 * np.sqrt(2))


def test_degrees_of_freedom_of_a_difference():
    first = one("A", sigma=3).assign(effective_dof=4.0)
    second = one("A", (5, 5), sigma=4).assign(effective_dof=9.0)
    assert_allclose(first.lsmc.difference(second).effective_dof, 25**2 / (9**2 / 4 + 16**2 / 9))
    noisy = site(PLACES + np.random.default_rng(0).normal(0, 0.01, (5, 2)), sigma=None)
    fit = site(sigma=None).lsmc.fit_transformation(noisy)
    near, far = (fit.lsmc.transform(one("P", (east, 0), sigma=0)) for east in (10, 300))
    assert_allclose(far.lsmc.difference(near).effective_dof, 2 * 5 - 4)


def test_displacements_do_not_pass_for_coordinates():
    after = on_map("A", east=500_000.25)
    moved = after.lsmc.difference(on_map("A"))
    with pytest.raises(ValueError, match="CRS"):
        moved.lsmc.to_geographic()
    with pytest.raises(ValueError, match="displacements"):
        fit_to(5).lsmc.transform(one("A").lsmc.difference(one("A")))
    with pytest.raises(ValueError, match="one CRS"):
        moved.lsmc.difference(on_map("A", "EPSG:25833").lsmc.difference(on_map("A", "EPSG:25833")))
    back = after.lsmc.difference(moved.lsmc.to_units("mm"))
    assert back.position.crs == "EPSG:25832"
    assert_allclose(back.position, [[5e5, 5.5e6]], rtol=1e-15)


def test_difference_names_what_it_leaves_out():
    spatial = lx.points([[1, 2, 3], [np.nan, 5, 6]], names=["A", "B"], sigma=0.004)
    moved = spatial.lsmc.difference(site())
    assert_array_equal(moved.position, [[1, 2], [np.nan, 5]])
    assert_allclose(sigmas(moved), [[0.005, 0.005], [np.nan, 0.005]])
    assert codes(moved) == ["unmatched_points", "axis_left_out", "unknown_difference"]
    with pytest.raises(ValueError, match="no coordinate in common"):
        one("A").lsmc.difference(one("B"))


# average


def least_squares(design, values, covariance):
    """Rao's unified least squares, which holds for a singular covariance too."""
    weight = np.linalg.pinv(covariance + design @ design.T * covariance.max(), rcond=1e-11, hermitian=True)
    gain = np.linalg.solve(design.T @ weight @ design, design.T @ weight)
    residual = values - design @ gain @ values
    dof = np.linalg.matrix_rank(weight, rtol=1e-11, hermitian=True) - design.shape[1]
    return gain @ values, gain @ covariance @ gain.T, residual @ weight @ residual, dof


def assert_least_squares(mean, design, values, covariance, tolerance=1e-8):
    position, expected, chi_square, dof = least_squares(design, values, covariance)
    scale = covariance.max()
    assert_allclose(mean.position.values.ravel(), position, rtol=0, atol=100 * tolerance * np.sqrt(scale))
    assert_allclose(joint(mean), expected, rtol=0, atol=tolerance * scale)
    assert mean.dof == dof
    assert_allclose(mean.chi_square, chi_square, rtol=100 * tolerance, atol=tolerance)
    assert_allclose(mean.p_value, stats.chi2.sf(chi_square, dof), rtol=1e-3, atol=1e-12)


@quick
@given(seed=SEEDS, forms=FORMS, is_dense=st.booleans())
def test_average_equals_dense_least_squares(seed, forms, is_dense):
    names = [list("AB"), list("BCA"), list("CA"), list("ABC")]
    sets, values, covariance = random_sets(seed, names, forms)
    sets[2]["position"][0, 1] = np.nan
    kept = np.arange(20) != 11
    design = np.kron(np.eye(3)[["ABC".index(name) for part in names for name in part]], np.eye(2))
    with pytest.MonkeyPatch.context() as patch:
        if is_dense:
            patch.setattr(average, "_MOST_PRIVATE_COLUMNS", 0)
        mean = average_of(sets)
    assert_least_squares(mean, design[kept], values[kept], covariance[np.ix_(kept, kept)])


@quick
@given(seed=SEEDS, ranks=st.lists(st.integers(0, 2), min_size=6, max_size=6))
def test_average_of_singular_and_exact_repeats(seed, ranks):
    rng = np.random.default_rng(seed)
    roots = rng.integers(-2, 3, (3, 2, 2, 2)) * (np.arange(2) < np.reshape(ranks, (3, 2, 1, 1))) * 1.0
    factors = rng.integers(-1, 2, (3, 2, 2, 2)) * 1.0
    position = PLACES[1:3] + (roots @ rng.normal(0, 1, (3, 2, 2, 1)))[..., 0] + factors @ rng.normal(0, 1, 2)
    own = roots @ roots.mT
    repeats = [
        with_columns(["A", "B"], *parts, ["p", "q"]) for parts in zip(position, own, factors, strict=True)
    ]
    covariance = block_diag(*own.reshape(-1, 2, 2)) + factors.reshape(-1, 2) @ factors.reshape(-1, 2).T
    mean = stacked(repeats).lsmc.average("epoch")
    assert_least_squares(mean, np.tile(np.eye(4), (3, 1)), position.ravel(), covariance)


@pytest.mark.parametrize("datum", [{"datum": "free"}, {"fixed": ["A", "B"]}], ids=["free", "fixed"])
@pytest.mark.parametrize("most", [0, 600])
def test_average_of_adjusted_networks(datum, most, monkeypatch):
    monkeypatch.setattr(average, "_MOST_PRIVATE_COLUMNS", most)
    epochs = [surveyed(seed, **datum) for seed in range(3)]
    mean = stacked(epochs).lsmc.average("epoch")
    assert mean.dof == 2 * (7 if "datum" in datum else 6)
    assert_allclose(mean.position, np.mean([epoch.position for epoch in epochs], axis=0), rtol=0, atol=1e-6)
    assert_allclose(joint(mean), joint(epochs[0]) / 3, rtol=0, atol=1e-9)


@pytest.mark.parametrize("through_a_fit", [False, True])
def test_free_networks_from_rough_approximations_average_plainly(through_a_fit):
    start = PLACES + np.random.default_rng(0).normal(0, 0.3, PLACES.shape)
    epochs = [surveyed(seed, start) for seed in (0, 0, 1, 2)]
    plain = epochs[0].assign(position=sum(epoch.position for epoch in epochs[1:]) / 3)
    expected = lx.points(plain.position, covariance=joint(plain) / 3)
    if through_a_fit:
        *epochs, expected = map(fit_to(5).lsmc.transform, [*epochs, expected])
    mean = average_of(epochs)
    assert mean.dof == 14 and codes(mean) == ["same_measurement"]
    assert_allclose(mean.position, expected.position, rtol=0, atol=2e-5)
    assert_covariance(joint(mean), joint(expected), 1e-3)


def test_free_networks_on_different_datums_are_noted():
    assert "defects_differ" in codes(average_of([surveyed(1), surveyed(2, datum=["A", "B", "C"])]))


def test_exact_points_through_two_fits_get_half_the_variance():
    rng = np.random.default_rng(3)
    targets = [site(PLACES + rng.normal(0, 0.003, PLACES.shape)) for _ in range(2)]
    fits = [site().lsmc.fit_transformation(target, model="rigid") for target in targets]
    repeats = [fit.lsmc.transform(site(PLACES * 2, sigma=0)) for fit in fits]
    mean = average_of(repeats)
    assert mean.dof == 3
    assert_covariance(joint(mean), joint(repeats[0]) / 2, 1e-3)


def test_the_errors_of_one_fit_do_not_average_down():
    fit = fit_to(5, model="translation")
    repeats = [fit.lsmc.transform(one("P", (50 + 0.001 * day, 9))) for day in range(4)]
    assert_allclose(
        sigmas(stacked(repeats).lsmc.average("epoch")) ** 2, 0.003**2 / 4 + (0.003**2 + 0.02**2) / 5
    )


def test_an_exact_axis_that_two_fits_have_turned_apart():
    rng = np.random.default_rng(4)
    solid = np.column_stack([PLACES, [0, 5, 0, 9, 30]])
    repeats = []
    for _ in range(2):
        fit = site(solid).lsmc.fit_transformation(site(solid + rng.normal(0, 0.003, solid.shape)))
        measured = np.mgrid[:3, :3, :1].reshape(3, -1).T * 40 + rng.normal(0, [0.003, 0.003, 0], (9, 3))
        repeats.append(fit.lsmc.transform(lx.points(measured, sigma=[0.003, 0.003, 0])))
    assert_covariance(joint(average_of(repeats)), joint(repeats[0]) / 2, 1e-2)


def test_a_result_that_is_repeated_counts_once():
    for kind in ("transformed", "adjusted", "mean"):
        mean = average_of([sample(kind)] * 3)
        assert_covariance(joint(mean), joint(sample(kind)), 1e-10)
        assert mean.dof == 0 and codes(mean) == ["same_measurement"]


def test_a_stack_of_different_kinds_and_points():
    repeats = [site().sel(point=["A", "C"]), fit_to(0).lsmc.transform(one("B", (100, 0))), site(sigma=0.01)]
    expected = average_of(repeats).sortby("point")
    mean = stacked(repeats).lsmc.average("epoch")
    assert_allclose(joint(mean), joint(expected), rtol=0, atol=1e-18)
    assert mean.dof == 6


def test_weights_of_very_different_sizes():
    repeats = [one("A", (5e6 + east, 0), sigma=sigma) for east, sigma in ((30, 100), (0, 1e-5), (2e-5, 1e-5))]
    mean = average_of(repeats)
    assert_allclose(mean.position[0, 0] - 5e6, 1e-5, rtol=1e-3)
    assert_allclose([*sigmas(mean)[0], mean.chi_square], [1e-5 / 2**0.5] * 2 + [2.09], rtol=1e-3)


def test_degrees_of_freedom_of_an_average():
    repeats = [one("A", (east, 0), sigma=1).assign(effective_dof=5.0) for east in range(3)]
    assert_allclose(stacked(repeats).lsmc.average("epoch").effective_dof, 15)


def test_scatter_beyond_the_stated_uncertainty_is_noted():
    with pytest.warns(lx.LsmcWarning, match="scatter 5 times"):
        average_of([one("A", (0, 0), sigma=1), one("A", (10, 0), sigma=1)])


def test_a_repeat_against_its_own_average():
    repeats = [site(), site(PLACES + 0.001)]
    assert codes(repeats[0].lsmc.difference(average_of(repeats))) == ["taken_as_independent"]
    epochs = [surveyed(seed, fixed=["A", "B"]) for seed in range(2)]
    residual = epochs[0].lsmc.difference(average_of(epochs))
    assert_allclose(joint(residual), joint(epochs[0]) / 2, rtol=0, atol=1e-9)
    assert codes(residual) == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: site().lsmc.average("epoch"), "dimension of repeats.*xr.concat"),
        (lambda: stacked([site(), site()]).lsmc.average("point"), "only 'epoch'"),
        (lambda: stacked([site(), site()]).isel(epoch=[]).lsmc.average("epoch"), "at least one"),
        (lambda: average_of([site(), site(sigma=None)]), "needs uncertainties"),
        (lambda: average_of([site(sigma=0), one("C", (100.001, 80), sigma=0)]), "differ at point 'C' in"),
        (lambda: average_of([surveyed(1), surveyed(2, PLACES + 0.05)]), "datum of a free network"),
    ],
)
def test_average_refuses(call, message):
    with pytest.raises(ValueError, match=message):
        call()


# All three


@pytest.mark.slow
def test_covariances_and_chi_square_match_simulated_surveys():
    """Two days of points through one fit and a third through another, all drawn anew for each trial."""
    rng = np.random.default_rng(5)
    far = np.array([[150, 20], [160, 90.0]])

    def drawn(position, sigma, names=NAMES):
        return lx.points(position + rng.normal(0, sigma, position.shape), names=names, sigma=sigma)

    outcomes = []
    for _ in range(60):
        fits = [drawn(PLACES, 0.003).lsmc.fit_transformation(drawn(PLACES + 5, 0.01)) for _ in range(2)]
        days = [fits[index].lsmc.transform(drawn(far, 0.004, ["P", "Q"])) for index in (0, 0, 1)]
        mean = average_of(days)
        moved = days[0].lsmc.difference(days[1])
        joined = lx.join([days[0].sel(point=["P"]), days[1].sel(point=["Q"])])
        errors = [(result.position.values - true).ravel() for result, true in ((mean, far + 5), (moved, 0))]
        errors.append((joined.position.values - far - 5).ravel())
        pairs = zip(errors, (mean, moved, joined), strict=True)
        outcomes.append([*(e @ np.linalg.solve(joint(result), e) for e, result in pairs), mean.chi_square])
    for values, dof in zip(np.array(outcomes).T, (4, 4, 4, 8), strict=True):
        assert stats.kstest(values, stats.chi2(dof).cdf).pvalue > 0.01


@pytest.mark.parametrize("verb", ["join", "difference", "average"])
def test_later_verbs_take_the_result(verb, tmp_path):
    adjusted = sample("adjusted").assign(effective_dof=30.0)
    plain = lx.points(SQUARE * 2, names=LABELS, sigma=0.002, axes=["east", "north"])
    result = {
        "join": lambda: lx.join([adjusted.sel(point=LABELS[:2]), plain.sel(point=LABELS[2:])]),
        "difference": lambda: plain.lsmc.difference(adjusted),
        "average": lambda: average_of([adjusted, sample("points")]),
    }[verb]()
    result.lsmc.save(tmp_path / "result.zarr")
    opened = lx.open(tmp_path / "result.zarr")
    xr.testing.assert_equal(opened, result)
    run = opened.lsmc.simulate(20_000, seed=1)
    # Student's trials have ν/(ν − 2) times the variance.
    wider = 1 / np.sqrt(1 - 2 / result.effective_dof.values.ravel())
    assert_covariance(run.covariance.values.reshape(8, 8), joint(result) * np.outer(wider, wider), 0.04)
    assert run.lsmc.report() and result.lsmc.report()
    assert result.lsmc.fit_transformation(plain).dof == 4
    with warnings.catch_warnings(action="ignore"):
        assert not sigmas(result.lsmc.difference(opened)).any()
