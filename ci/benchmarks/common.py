"""Cases and measuring tools that the benchmarks share. Data not from a paper are simulated."""

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.transform import Rotation

import lsmc_xr as lx

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"

warnings.simplefilter("ignore", lx.LsmcWarning)


def scenario_4(method: str = "wls") -> xr.Dataset:
    source, target = (lx.read_points(EXAMPLES / f"rofatto_{name}.csv") for name in ("source", "target"))
    return source.lsmc.fit_transformation(target, method=method)


def spatial(count: int = 10) -> xr.Dataset:
    """A 3D similarity over 20 m, with a full covariance of about 1 mm for each point in both frames."""
    rng = np.random.default_rng(1)
    true = rng.uniform(-10, 10, (count, 3))
    moved = 1.0002 * Rotation.from_rotvec([0.4, -1.1, 1.9]).apply(true) + [100, 200, 30]
    frames = []
    for position in (true, moved):
        root = 1e-3 * (np.eye(3) + 0.3 * rng.normal(size=(count, 3, 3)))
        errors = (root @ rng.normal(size=(count, 3, 1)))[..., 0]
        frames.append(lx.points(position + errors, covariance=root @ root.mT))
    return frames[0].lsmc.fit_transformation(frames[1])


def seconds(call: Callable[[], Any]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def best_times(*calls: Callable[[], Any], repeats: int = 3) -> list[float]:
    """The shortest time of each call. They take turns, so that a busy moment is shared."""
    return np.min([[seconds(call) for call in calls] for _ in range(repeats)], axis=0).tolist()


def draw_normals(width: int, trials: int) -> None:
    """The yardstick: numpy's default generator filling a reused, cache-sized block."""
    rng, block = np.random.default_rng(0), np.empty((width, 2048))
    for _ in range(trials // 2048):
        rng.standard_normal(out=block)


def in_new_process(code: str, **options: Any) -> dict[str, Any]:
    """Run code that may fill the dict `out`; `peak` is the process's peak memory in MiB."""
    script = (
        f"import sys; sys.path.insert(0, {str(HERE)!r})\nfrom common import *\nout = {{}}\n{code}\n"
        "print(json.dumps({**out, 'peak': peak_memory()}))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, check=True, **options
    )
    return json.loads(done.stdout.splitlines()[-1])


def peak_memory(client: Any = None) -> float:
    """Of this process or the client's largest worker, in MiB. Unlike getrusage, /proc forgets the parent."""
    read = Path("/proc/self/status").read_text
    statuses = client.run(read).values() if client else [read()]
    return max(int(status.split("VmHWM:")[1].split()[0]) for status in statuses) / 1024


def show(name: str, value: float, target: str = "", detail: str = "") -> None:
    print(f"{name:<62}{value:>10.3g}  {target:<10}{detail}", flush=True)
