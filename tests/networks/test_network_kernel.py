"""The programs of the network kernel against scipy's sparse products."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from lsmc_xr.networks import programs
from lsmc_xr.networks.response import Response


def random_sparse(rng, rows, columns):
    """Its rows go from empty to full, so that sums take from none to several operations."""
    is_kept = rng.random((rows, columns)) < np.linspace(0, 1, rows)[:, None]
    return csr_array(np.where(is_kept, rng.normal(size=(rows, columns)), 0.0))


# The larger inputs turn the sights by more than the series of the arctangent covers.
@pytest.mark.parametrize("size", [1e-3, 3.0])
def test_a_program_gives_the_changes_of_its_response(size):
    rng = np.random.default_rng(0)
    sights = rng.uniform(20, 50, (3, 3))
    response = Response(
        sights, random_sparse(rng, 9, 11), random_sparse(rng, 7, 12), random_sparse(rng, 7, 11)
    )
    trials = 37  # One full tile, and a part of one.
    inputs = size * rng.normal(size=(11, trials))
    errors = rng.normal(size=(7, trials))
    expected = errors - np.column_stack([response.at(column)[0] for column in inputs.T])
    np.testing.assert_allclose(programs.changes(response, -1.0)(inputs, errors), expected, rtol=0, atol=1e-12)
