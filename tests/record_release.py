"""Add what is new to the records in `released`: ``python tests/record_release.py``. It changes none."""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

from kinds import KINDS, sample
from test_release import RELEASED, fingerprint, surface

from lsmc_xr.store.location import FORMAT

warnings.simplefilter("ignore")
names, stores = RELEASED / "names.txt", RELEASED / f"format_{FORMAT}"
stores.mkdir(parents=True, exist_ok=True)
old = names.read_text("utf-8").splitlines() if names.exists() else []
names.write_text("".join(f"{line}\n" for line in dict.fromkeys([*old, *surface()])), "utf-8")
for kind in (kind for kind in KINDS if not (stores / f"{kind}.zip").exists()):
    with tempfile.TemporaryDirectory() as folder:
        ds, store = sample(kind), Path(folder) / "store.zarr"
        if kind == "transformation_run":  # With kept draws.
            ds = ds.lsmc.simulate(500, seed=1, store=store, keep_draws=True, residuals=False)
        elif kind == "linear_run":  # With a checkpoint, which takes a whole block.
            ds = ds.lsmc.simulate(17_000, seed=1, store=store)
        else:
            ds.lsmc.save(store)
        (Path(folder) / "expected.json").write_text(json.dumps(fingerprint(ds)), "utf-8")
        shutil.make_archive(str(stores / kind), "zip", folder)
