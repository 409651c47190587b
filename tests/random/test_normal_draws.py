"""The fast normal generator and its fallback, against numpy's own draws."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

import lsmc_xr as lx
from lsmc_xr.random.normals import fill_normal

SCALES = np.array([1.0, 0.0, 3.0])
# Enough for some thirty draws from the tail, and a thousand from the wedges.
SIZE = (3, 50_000)

INTERPRETED = """
import json
import lsmc_xr as lx
from lsmc_xr.core import jit

run = lx.points([[1.0, 2.0], [3.0, 5.0]], sigma=[[0.1, 0.2]]).lsmc.simulate(200, seed=7)
print(json.dumps([jit.ENABLED, run.lsmc.draws()["position"].values.tolist()]))
"""


def check_draws_are_numpys(bit_generator):
    ours = np.random.Generator(bit_generator(5))
    numpys = np.random.Generator(bit_generator(5))
    # This leaves half a word in the generator's buffer, which must survive.
    ours.integers(10, dtype=np.uint32)
    numpys.integers(10, dtype=np.uint32)
    draws = np.empty(SIZE)
    fill_normal(ours, draws, SCALES)
    assert_allclose(draws, numpys.standard_normal(SIZE) * SCALES[:, None], rtol=0, atol=1e-13)
    assert_equal(ours.bit_generator.state, numpys.bit_generator.state)


@pytest.mark.parametrize("name", ["PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64"])
def test_any_generator_gives_numpys_draws_and_state(name):
    check_draws_are_numpys(getattr(np.random, name))


def test_the_fallback_gives_numpys_draws_and_state(monkeypatch):
    monkeypatch.setattr("lsmc_xr.core.jit.ENABLED", False)
    check_draws_are_numpys(np.random.PCG64)


@pytest.mark.slow
def test_a_seed_gives_the_same_trials_without_the_jit():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    output = subprocess.check_output([sys.executable, "-c", INTERPRETED], env=environment)
    was_compiled, interpreted = json.loads(output)
    run = lx.points([[1.0, 2.0], [3.0, 5.0]], sigma=[[0.1, 0.2]]).lsmc.simulate(200, seed=7)
    assert not was_compiled
    assert_allclose(interpreted, run.lsmc.draws()["position"], rtol=0, atol=1e-13)
