"""The cost of importing, and of a second process."""

import os
import subprocess
import sys

import pytest
from cases import EXAMPLES, rofatto

FILES = [str(EXAMPLES / f"rofatto_{name}.csv") for name in ("source", "target")]


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        check=True,
        env={**os.environ, **environment},
    )


@pytest.mark.slow
def test_import_is_light():
    heavy = "{'dask', 'distributed', 'zarr', 'scipy', 'numba', 'matplotlib', 'pyproj', 'click', 'tqdm'}"
    assert python(f"import sys, lsmc_xr; print({heavy} & set(sys.modules))").stdout == "set()\n"


@pytest.mark.slow
def test_a_second_process_reuses_the_compiled_kernels():
    rofatto().lsmc.simulate(100)
    code = f"""
import lsmc_xr as lx
source, target = map(lx.read_points, {FILES!r})
source.lsmc.fit_transformation(target).lsmc.simulate(100)
from lsmc_xr.transformation.kernels import solve
from lsmc_xr.montecarlo.kernels import count_rows
print([(len(k.stats.cache_hits), len(k.stats.cache_misses)) for k in (solve, count_rows)])
"""
    assert python(code).stdout == "[(1, 0), (1, 0)]\n"
