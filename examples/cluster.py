"""A run on a Dask cluster, extended in its store. The points are those of Rofatto et al. (2019).

Run it as ``python examples/cluster.py [SCHEDULER]``. Without an address it starts two workers here.
"""

import sys
import tempfile
from pathlib import Path

from distributed import Client

import lsmc_xr as lx


def main(address=None):
    source, target = (
        lx.read_points(Path(__file__).parent / f"rofatto_{name}.csv") for name in ("source", "target")
    )
    fit = source.lsmc.fit_transformation(target)
    here = (
        {}
        if address
        else {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    )
    with Client(address, **here), tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/run.zarr"
        fit.lsmc.simulate(1_000_000, seed=1, store=store)
        fit.lsmc.simulate(3_000_000, store=store)  # Makes only the trials that are missing.
        run = lx.open(store)
    print(run.lsmc.report())
    alone = fit.lsmc.simulate(3_000_000, seed=1)
    print("Equal to a run without the cluster, to the last bit:", run.covariance.equals(alone.covariance))


if __name__ == "__main__":  # The workers import this file.
    main(*sys.argv[1:])
