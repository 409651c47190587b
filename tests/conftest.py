import json
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("LSMC_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("LSMC_REFERENCE_DATA does not name the folder of outside data")
    return Path(folder)


def _reference(data, name):
    path = data.parent / "reference" / name
    if not path.exists():
        pytest.skip(f"there is no reference/{name} beside LSMC_REFERENCE_DATA")
    return json.loads(path.read_text())


@pytest.fixture(scope="session")
def papers(data):
    return _reference(data, "papers.json")


@pytest.fixture(scope="session")
def jcgm(data):
    return _reference(data, "jcgm.json")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
