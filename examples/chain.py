"""From GNSS logs to a field in a site frame, with the covariance carried along. All data are simulated.

Three antennas log at the same time, and share half their errors' variance. Their means are the control of a
total-station network, which is transformed into the site frame by four marks that are known in both.

Run it as ``python examples/chain.py``. It writes site_field.zarr, and figures to ./figures.
"""

import itertools
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import lsmc_xr as lx

NAMES = ["G1", "G2", "G3", "M1", "M2", "M3", "M4", "P", "Q"]
ANTENNAS, MARKS = NAMES[:3], NAMES[3:7]
TRUE = np.array(
    [[0, 0], [310, 40], [140, 280], [90, 60], [220, 70], [200, 170], [100, 160], [150, 110], [330, 230.0]]
)
# The site frame is turned by 30° and shifted.
TRUE_IN_SITE = TRUE @ np.array([[3**0.5, 1], [-1, 3**0.5]]) / 2 + [1000, 5000]
SIGHTS = [(a, b) for a, b in itertools.combinations(range(9), 2) if np.hypot(*(TRUE[a] - TRUE[b])) < 215]
EPOCHS = 600


def logs(rng):
    noise = rng.normal(size=(4, EPOCHS + 200, 2))
    slow = lfilter([0.006], [1, -0.9], noise[:3] + noise[3], axis=1)[:, 200:]
    return lx.series(30 * np.arange(EPOCHS), TRUE[:3, None] + slow, stations=ANTENNAS, axes=["east", "north"])


def distances(rng):
    start, end = np.transpose(SIGHTS)
    measured = np.linalg.norm(TRUE[end] - TRUE[start], axis=1) + rng.normal(0, 0.003, len(SIGHTS))
    return {"from": np.take(NAMES, start), "to": np.take(NAMES, end), "horizontal_distance": measured}


def chain(seed):
    """The result of every step."""
    rng = np.random.default_rng(seed)
    means = logs(rng).lsmc.mean_position(correlated=True, origin=None)
    sketch = lx.points(TRUE.round(-1), names=NAMES, axes=["east", "north"])
    network = lx.network(sketch, distances(rng), control=means, sigma={"distance": "3 mm"}).lsmc.adjust()
    site = lx.points(TRUE_IN_SITE[3:7] + rng.normal(0, 0.002, (4, 2)), names=MARKS, sigma=0.002)
    fit = network.sel(point=MARKS).lsmc.fit_transformation(site, model="rigid")
    return means, network, fit, fit.lsmc.transform(network)


def covered(points, truth):
    """Whether each point's 95 % ellipse holds the truth."""
    region = points.lsmc.region(0.95)
    along = (region.direction * (truth - region.centre)).sum("axis")
    return ((along / region.semi_axis) ** 2).sum("principal").values <= 1


def main():
    means, network, fit, moved = chain(seed=1)
    print(means.lsmc.report(), fit.lsmc.report(), moved.lsmc.report(), sep="\n\n")
    field = fit.lsmc.field(x=np.arange(900, 1320, 5), y=np.arange(4950, 5400, 5), sigma=0.003)
    field.lsmc.save("site_field.zarr", overwrite=True)

    Path("figures").mkdir(exist_ok=True)
    for name, ax in (
        ("network", network.lsmc.plot.network()),
        ("field", lx.open("site_field.zarr").lsmc.plot.contour()),
    ):
        ax.figure.supxlabel("Simulated data", fontsize=8)
        ax.figure.savefig(f"figures/chain_{name}.png", dpi=130)


if __name__ == "__main__":
    main()
