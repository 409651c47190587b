"""A damaged cache of compiled kernels costs a compilation, and nothing else."""

import errno
import os
import runpy
import sys
import types
from pathlib import Path

import numba
import numpy as np
import pytest

import lsmc_xr as lx
from lsmc_xr.core import jit
from lsmc_xr.core.jit_cache import guard_cache

pytestmark = pytest.mark.skipif(not jit.ENABLED, reason="nothing is compiled")

SOURCE = """
from lsmc_xr.core.jit import kernel

@kernel
def thrice(x):
    return 3 * x
"""


def zeroed_code(content):
    """The pickle stays sound, while the machine code in it does not."""
    start = content.find(b"\x7fELF") + 64
    return content[:start] + bytes(256) + content[start + 256 :]


DAMAGES = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: np.random.default_rng(1).bytes(len(content)),
    "zeroed": zeroed_code,
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setitem(sys.modules, "toy_kernels", types.ModuleType("toy_kernels"))
    file = tmp_path / "toy_kernels.py"
    file.write_text(SOURCE)
    return lambda: runpy.run_path(str(file), run_name="toy_kernels")["thrice"]


def cached_files(kernel, suffix):
    files = sorted(Path(kernel.stats.cache_path).glob(f"*.{suffix}"))
    assert files
    return files


def is_read_from_cache(kernel):
    assert kernel(2.5) == 7.5
    return bool(kernel.stats.cache_hits)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_file_is_compiled_again_and_replaced(load, suffix, damage):
    first = load()
    first(2.5)
    for file in cached_files(first, suffix):
        file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert not is_read_from_cache(load())
    assert is_read_from_cache(load())


def test_code_for_other_types_is_not_run(load):
    first = load()
    first(2.5)
    first(2)
    for_floats, for_integers = cached_files(first, "nbc")
    for_floats.write_bytes(for_integers.read_bytes())
    assert not is_read_from_cache(load())


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_can_be_neither_read_nor_replaced(load, suffix):
    first = load()
    first(2.5)
    for file in cached_files(first, suffix):
        file.unlink()
        file.mkdir()
    assert not is_read_from_cache(load())


def test_a_full_disk(load, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        assert not is_read_from_cache(load())
    assert not is_read_from_cache(load())
    assert is_read_from_cache(load())


def test_a_numba_with_other_internals_is_left_alone():
    cache = object()
    dispatcher = types.SimpleNamespace(_cache=cache)
    guard_cache(dispatcher)
    guard_cache(object())
    assert dispatcher._cache is cache


@pytest.mark.slow
def test_the_packages_own_kernels_are_cached():
    """A failure to save is silent, so it would show only as a slow start."""
    from lsmc_xr.montecarlo import kernels

    lx.points([[0, 0]], sigma=1).lsmc.simulate(2000, seed=1)
    anew = jit.summing_kernel(kernels.sum_powers.py_func)
    anew.compile(kernels.sum_powers.signatures[0])
    assert anew.stats.cache_hits
