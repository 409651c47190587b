"""Shared errors as unknowns with priors, against dense least squares under the whole covariance."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.sparse import csr_array

from lsmc_xr.adjustment.priors import PriorSystem, Rescaling
from lsmc_xr.adjustment.sparse import Conditions, SparseSystem, Weights

SIZE = 30


def problem(seed, defect=0):
    """A system with one correlated pair, the root of its shared errors, and errors drawn from both."""
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(SIZE, 6)) * (rng.random((SIZE, 6)) < 0.6)
    if defect:
        design -= design.mean(axis=1, keepdims=True)
    correlation = np.eye(SIZE)
    correlation[0, 1] = correlation[1, 0] = 0.7
    weights = Weights(rng.uniform(0.5, 2, SIZE), csr_array(correlation))
    conditions = Conditions(rng.uniform(1, 2, (defect, 6)), np.arange(defect))
    root = 3 * rng.normal(size=(SIZE, 8)) * (rng.random((SIZE, 8)) < 0.3)
    errors = weights.mixing @ rng.normal(0, weights.sigma) + root @ rng.normal(size=8)
    return SparseSystem(csr_array(design), weights, conditions), root, errors


def contrasts(plain):
    """Orthonormal combinations of the observations that no unknown enters."""
    return np.linalg.svd(plain.design.toarray())[0][:, -plain.dof :]


def projector(plain, covariance):
    basis = contrasts(plain)
    return basis @ np.linalg.solve(basis.T @ covariance @ basis, basis.T)


@given(st.integers(0, 10_000), st.integers(0, 1), st.floats(0.1, 10))
def test_the_sparse_system_gives_what_the_whole_covariance_gives(seed, defect, scale):
    plain, root, errors = problem(seed, defect)
    own = scale * plain.weights.covariance.toarray()
    expected = projector(plain, own + root @ root.T)
    system = PriorSystem(plain, csr_array(root), np.full(SIZE, scale))
    weighted, square_sums = system.weighted_residuals(errors[:, None])
    assert_allclose(weighted[:, 0], expected @ errors, atol=1e-9)
    assert_allclose(square_sums, errors @ expected @ errors)
    assert_allclose(system.weighted_residual_covariance().ravel(), np.diag(expected))
    assert_allclose(system.prior_redundancy(np.arange(8)), np.diag(root.T @ expected @ root), atol=1e-10)
    assert system.own_redundancy(np.arange(SIZE)) == pytest.approx(np.trace(expected @ own))


@pytest.mark.kernels
@pytest.mark.parametrize("defect", [0, 1])
def test_the_compiled_variances_are_those_of_the_cofactor(defect, monkeypatch):
    monkeypatch.setattr("lsmc_xr.adjustment.sparse._MOST_DENSE_ENTRIES", 0)
    plain, root, _ = problem(1, defect)
    gradients = root[:, :6]
    assert_allclose(plain.variances(csr_array(gradients)), np.diag(gradients @ plain.cofactor @ gradients.T))


@pytest.mark.parametrize("rescaled", [SIZE, 20])
def test_the_variance_factor_is_that_of_restricted_maximum_likelihood(rescaled):
    plain, root, errors = problem(2)
    is_own = np.arange(SIZE) < rescaled
    basis = contrasts(plain)

    def deviance(scale):
        own = np.where(is_own, scale, 1.0)[:, None] * plain.weights.covariance.toarray()
        covariance = own + root @ root.T
        _, log_determinant = np.linalg.slogdet(basis.T @ covariance @ basis)
        return log_determinant + errors @ projector(plain, covariance) @ errors

    best = minimize_scalar(deviance, bounds=(0.01, 100)).x
    system = Rescaling(plain, csr_array(root), errors, is_own, start=50.0).system
    scales = (system.observation_sigma()[:, 0] / plain.weights.sigma) ** 2
    assert_allclose(scales, np.where(is_own, best, 1.0), rtol=0.02)


def test_a_factorised_system_can_be_sent_to_a_worker():
    plain, root, errors = problem(3)
    system = PriorSystem(plain, csr_array(root), np.ones(SIZE))
    _, expected = system.weighted_residuals(errors[:, None])
    assert pickle.loads(pickle.dumps(system)).weighted_residuals(errors[:, None])[1] == expected
