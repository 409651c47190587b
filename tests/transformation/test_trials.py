"""Transformation trials: the tuned solvers against a plain one, and what a run reports."""

import dask
import numpy as np
import plain_solver
import pytest
from cases import MODELS, assert_covariance, assert_same_bits, fitted, frames, rofatto
from numpy.testing import assert_allclose
from scipy import stats

import lsmc_xr as lx
from lsmc_xr.adjustment.trials import refine
from lsmc_xr.random.normals import fill_normal


def assert_draws_are_solutions(fit, extremes=2):
    """Compares the first trial and those farthest from the estimate."""
    run = fit.lsmc.simulate(2000, seed=2)
    draws = run.lsmc.draws(inputs=True).compute()
    distance = abs((draws.estimate - fit.estimate) / fit.standard_uncertainty).max("parameter").values
    assert run.failed_trials == 0
    for trial in (draws.isel(trial=i) for i in (0, *np.argsort(distance)[-extremes:])):
        source, target = trial.source_position.values, trial.target_position.values
        estimate = plain_solver.solve(
            fit, source, target, trial.estimate.values + 0.1 * fit.standard_uncertainty.values
        )[0]
        assert (
            abs(trial.estimate[: len(estimate)] - estimate) < 1e-4 * fit.standard_uncertainty[: len(estimate)]
        ).all()
        assert_allclose(
            trial.residual,
            target - plain_solver.mapping(fit, trial.estimate.values)(source),
            rtol=0,
            atol=1e-9,
        )


@pytest.mark.slow
@pytest.mark.parametrize(("model", "d"), MODELS)
@pytest.mark.parametrize("form", ["blocks", "joint"])
@pytest.mark.parametrize("method", ["wtls", "wls"])
def test_draws_equal_a_plain_solver(model, d, form, method):
    assert_draws_are_solutions(fitted(model, method, d=d, form=form, n=10), extremes=1)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["rigid", "similarity", "affine"])
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(("method", "form"), [("wtls", "blocks"), ("wls", "diagonal"), ("wtls", "joint")])
def test_draws_equal_a_plain_solver_when_errors_are_a_tenth_of_the_spread(model, d, method, form):
    assert_draws_are_solutions(fitted(model, method, d=d, form=form, n=9, sigma=0.4), extremes=3)


def test_trials_too_far_for_the_nominal_factorisation_get_a_full_solve(monkeypatch):
    monkeypatch.setattr("lsmc_xr.montecarlo.model.MAX_BLOCK", 512)
    source = lx.points([[0, 0, 0], [10, 0, 0], [5, 0.5, 0], [2, 0, 0.5]], sigma=0.11)
    fit = source.lsmc.fit_transformation(source, model="rigid")
    draws = fit.lsmc.simulate(2000, seed=1).lsmc.draws(inputs=True).compute()
    for x, y, residual in zip(
        *(draws[name].values for name in ("source_position", "target_position", "residual")), strict=True
    ):
        x, y = x - x.mean(axis=0), y - y.mean(axis=0)
        sizes = np.linalg.svd(y.T @ x, compute_uv=False) * [1, 1, np.sign(np.linalg.det(y.T @ x))]
        assert_allclose((residual**2).sum(), (x**2).sum() + (y**2).sum() - 2 * sizes.sum(), rtol=1e-6)


def test_a_plateau_is_not_taken_for_convergence():
    curvature, state = np.array([[1.0, 1e-2, 2.5, 1e-4]]), np.zeros((1, 4))

    def step(state, draws):
        return (draws * (5e-5 - state),) * 2

    unsolved = refine(step, state, curvature, 0.0)
    solved = np.setdiff1d(np.arange(4), unsolved)
    assert {0, 2} <= set(solved)
    assert_allclose(state[0, solved], 5e-5, rtol=0, atol=2e-6)


def test_normal_draws_are_numpys():
    ours, theirs, out = np.random.default_rng(5), np.random.default_rng(5), np.empty((2, 500_000))
    fill_normal(ours, out, np.array([1.0, 3.0]))
    assert_allclose(out, theirs.standard_normal(out.shape) * [[1], [3]], rtol=0, atol=1e-13)
    assert ours.random() == theirs.random()


@pytest.mark.slow
@pytest.mark.parametrize(("model", "d"), MODELS)
@pytest.mark.parametrize("method", ["wtls", "wls", "unweighted"])
def test_small_errors_give_the_first_order_covariance(model, d, method):
    source, target = frames(d=d, n=10, sigma=1e-3)
    target = (
        source.lsmc.attach_covariance(covariance=target.position_covariance)
        if model == "translation"
        else target
    )
    fit = source.lsmc.fit_transformation(target, model=model, method=method)
    run = fit.lsmc.simulate(16_000, seed=1)
    assert_covariance(run.covariance, fit.covariance.values, 0.045)
    assert_allclose(run.residual_standard_uncertainty, fit.residual_standard_uncertainty, rtol=0.03)


def test_summary_is_that_of_the_draws():
    fit = rofatto()
    run = fit.lsmc.simulate(50_001, seed=3)
    draws = run.lsmc.draws().compute()
    assert draws.sizes["trial"] == run.trials == 50_001
    assert_allclose((run.trial_mean - draws.estimate.mean("trial")) / run.standard_uncertainty, 0, atol=1e-5)
    assert_covariance(run.covariance, np.cov((draws.estimate - fit.estimate).values.T), 1e-10)
    assert_covariance(
        run.residual_covariance.values.reshape(6, 6), np.cov(draws.residual.values.reshape(-1, 6).T), 1e-10
    )
    for of, name in ((None, "estimate"), ("residual", "residual")):
        interval = run.lsmc.interval(of=of)
        quantiles = draws[name].quantile([0.025, 0.975], "trial").transpose(..., "quantile")
        assert (abs(interval.values - quantiles.values) < 0.25 * interval.monte_carlo_error).all()
    for name in ("estimate", "matrix", "translation", "residual"):
        assert run[name].equals(fit[name])
    assert run.lsmc.first_order().identical(fit)


def test_distribution_function():
    run = rofatto().lsmc.simulate(200_000, seed=1)
    values = (run.estimate.values + np.outer([-1, 0, 2], run.first_order_uncertainty)).T
    function = run.lsmc.distribution_function(values)
    assert (abs(function.probability - stats.norm.cdf([-1, 0, 2])) < 4 * function.monte_carlo_error).all()
    residuals = run.lsmc.distribution_function(of="residual")
    assert_allclose(residuals.probability.sel(point="A", axis="x"), np.linspace(0, 1, 1001), atol=2e-5)


@pytest.mark.slow
def test_same_bits_for_any_chunks_and_local_scheduler():
    fit = fitted(n=10)
    expected = fit.lsmc.simulate(70_001, seed=7)
    for scheduler, chunks in (
        ("synchronous", 1),
        ("synchronous", 10**9),
        ("threads", 20_000),
        ("threads", 33_000),
    ):
        with dask.config.set(scheduler=scheduler):
            assert_same_bits(fit.lsmc.simulate(70_001, seed=7, chunks=chunks), expected)
    assert not expected.trial_mean.equals(fit.lsmc.simulate(70_001, seed=8).trial_mean)


def test_a_fresh_seed_is_recorded_and_repeats_the_run():
    run = rofatto().lsmc.simulate(1000)
    assert_same_bits(run.lsmc.simulate(1000, seed=int(run.seed)), run)


def test_draws_are_lazy_and_do_not_depend_on_the_length():
    short, long = (rofatto().lsmc.simulate(trials, seed=1) for trials in (100, 40_000))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        draws = long.lsmc.draws(chunks=1)
    assert len(draws.estimate.chunks[0]) > 1
    assert draws.isel(trial=slice(100)).equals(short.lsmc.draws())


def test_selection_keeps_the_answers():
    run = rofatto().lsmc.simulate(5000, seed=1)
    for chosen in (["scale", "tx"], "ty"):
        part, names = run.sel(parameter=chosen), np.atleast_1d(chosen)
        assert_allclose(
            part.lsmc.interval(exact=True), run.lsmc.interval(exact=True).sel(parameter=names), rtol=0
        )
        assert list(part.lsmc.draws().parameter.values) == list(names)
        assert names[0] in part.lsmc.report()


def test_residuals_of_a_large_problem_are_summarised_on_request():
    fit = fitted(n=30)
    with pytest.raises(ValueError, match="residuals=True"):
        fit.lsmc.simulate(500, seed=1).lsmc.interval(of="residual")
    assert fit.lsmc.simulate(500, seed=1, residuals=True).lsmc.interval(of="residual", exact=True).shape == (
        30,
        3,
        2,
    )


def test_budget_by_frame_and_point():
    run = rofatto(method="wls").lsmc.simulate(100_000, seed=1)
    target_alone = rofatto(method="wls", errors="target").standard_uncertainty
    assert_allclose(
        run.lsmc.budget().share.sel(frame="target"), (target_alone / run.first_order_uncertainty) ** 2
    )
    by_point = run.lsmc.budget(by="point", trials=30_000)
    assert_allclose(by_point.first_order_share.sum(["frame", "point"]), 1)
    assert (abs(by_point.share - by_point.first_order_share) < 4.5 * by_point.share_error + 1e-4).all()


def test_progress_bar(capsys):
    rofatto().lsmc.simulate(1000, progress=True)
    assert "100%" in capsys.readouterr().err
    rofatto().lsmc.simulate(1000)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 0}, "trials"),
        ({"trials": 1e15}, "trials"),
        ({"trials": "many"}, "auto"),
        ({"seed": -1}, "seed"),
        ({"chunks": 0}, "chunks"),
        ({"keep_draws": True}, "needs a store"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        rofatto().lsmc.simulate(**options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_swapped_labels_do_not_send_trials_to_the_plain_solver(seed, monkeypatch):
    source, target = frames(n=6, seed=seed)
    fit = source.lsmc.fit_transformation(target.lsmc.relabel(point={"1": "2", "2": "1"}), model="rigid")
    monkeypatch.setattr(
        "lsmc_xr.transformation.solvers.GeneralSolver.solve", lambda *_: pytest.fail("slow path")
    )
    assert fit.lsmc.simulate(100, seed=1).failed_trials == 0


def test_one_selected_parameter_is_simulated_alone():
    assert rofatto().sel(parameter="tx").lsmc.simulate(100).standard_uncertainty.size == 1
