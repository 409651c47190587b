"""The kernels of the tally as plain Python: the same figures as numpy's, and no warnings."""

import os
import subprocess
import sys

import pytest

CODE = """
import numpy as np
from lsmc_xr.montecarlo.figures import Figures
from lsmc_xr.montecarlo.tally import Ruler, Tally

rng = np.random.default_rng(1)
good = np.stack([rng.normal(size=600), rng.standard_cauchy(600), rng.integers(0, 3, 600), np.ones(600)])
failed = np.tile([np.nan, np.inf, -np.inf], (4, 1))
rulers = {"y": Ruler.from_pilot(good[:, :300], histogram=True)}
tally = Tally.empty(rulers)
tally.add_block({"y": np.hstack([failed, good])}, rulers, 1024)
figures = Figures.of(tally, rulers, "y")
assert tally.failed == 3
np.testing.assert_allclose(figures.mean, good.mean(axis=1))
np.testing.assert_allclose(figures.covariance, np.cov(good))
for row, histogram in zip(good, figures.histograms):
    assert (histogram.edges[0], histogram.edges[-1], histogram.trials) == (row.min(), row.max(), 600)
    assert np.abs(histogram.share_below(np.median(row)) - np.mean(row <= np.median(row))) < 0.005

# Sums that overflow are no reason for a warning either.
tally.add_block({"y": np.full((4, 2), 1e308)}, rulers, 1024)
assert tally.counts["y"][:, -1].tolist() == [2, 2, 2, 2]
"""


@pytest.mark.slow
def test_the_tally_needs_no_compiler():
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", CODE]
    ended = subprocess.run(
        command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
