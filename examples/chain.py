"""From GNSS logs to a field in a site frame, with the covariance carried along. All data are simulated.

Three antennas log at the same time, and share half their errors' variance. Their means are the control of a
network, which is transformed into the site frame by four marks that are known in both.

Run it as ``python examples/chain.py``. It writes site_field.zarr, and figures to ./figures.
"""

import itertools
from pathlib import Path

import numpy as np
import pyproj
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

import lsmc_xr as lx

NAMES, AXES = ["G1", "G2", "G3", "M1", "M2", "M3", "M4", "P", "Q"], ["east", "north", "up"]
ORIGIN = (49.6, 17.4, 300.0)
EAST, NORTH = [0, 310, 140, 90, 220, 200, 100, 150, 330], [0, 40, 280, 60, 70, 170, 160, 110, 230]
TRUE = np.column_stack([EAST, NORTH, [0.0, 4, -3, 2, 9, 5, 1, 12, 7]])
SIGHTS = [(a, b) for a, b in itertools.combinations(range(9), 2) if np.linalg.norm(TRUE[a] - TRUE[b]) < 215]
LOCAL = "+proj=topocentric +lat_0={} +lon_0={} +h_0={}".format(*ORIGIN)
TO_GEODETIC = f"+proj=pipeline +ellps=WGS84 +step +inv {LOCAL} +step +inv +proj=cart"
LONGITUDE, LATITUDE, HEIGHT = pyproj.Transformer.from_pipeline(TO_GEODETIC).transform(*TRUE.T)
EPOCHS = 600


def in_site(position):
    """The true site frame is turned by 30° and shifted."""
    return Rotation.from_euler("z", 30, degrees=True).apply(position) + np.array([1000, 5000, 100])


def logs(rng):
    noise = rng.normal(size=(4, EPOCHS + 200, 3)) * [0.004, 0.005, 0.009]
    errors = lfilter([1], [1, -0.9], noise[:3] + noise[3], axis=1)[:, 200:]
    origins = np.column_stack([LATITUDE, LONGITUDE, HEIGHT])[:3]
    return lx.series(30 * np.arange(EPOCHS), errors, stations=NAMES[:3], origin=origins)


def readings(rng):
    start, end = np.transpose(SIGHTS)
    return {
        "from": np.take(NAMES, start),
        "to": np.take(NAMES, end),
        "slope_distance": np.linalg.norm(TRUE[end] - TRUE[start], axis=1) + rng.normal(0, 0.003, len(SIGHTS)),
        "height_difference": HEIGHT[end] - HEIGHT[start] + rng.normal(0, 0.002, len(SIGHTS)),
    }


def chain(seed):
    """The mean positions, the adjusted network and the transformation."""
    rng = np.random.default_rng(seed)
    means = logs(rng).lsmc.mean_position(correlated=True, origin=ORIGIN)
    sketch = lx.points(TRUE.round(), names=NAMES, axes=AXES)
    sigma = {"distance": "3 mm", "height_difference": "2 mm"}
    network = lx.network(sketch, readings(rng), control=means, sigma=sigma).lsmc.adjust()
    site = lx.points(in_site(TRUE[3:7]) + rng.normal(0, 0.002, (4, 3)), names=NAMES[3:7], sigma=0.002)
    return means, network, network.sel(point=NAMES[3:7]).lsmc.fit_transformation(site, model="rigid")


def covered(seed):
    """Whether each 95 % ellipsoid in the site frame holds the truth.

    The first row is of the network's points, whose GNSS errors largely cancel in the fit. The second is of
    points measured independently, as the field assumes.
    """
    _, network, fit = chain(seed)
    others = lx.points(
        TRUE + np.random.default_rng([1, seed]).normal(0, 0.003, TRUE.shape), sigma=0.003, axes=AXES
    )
    regions = [fit.lsmc.transform(points).lsmc.region(0.95) for points in (network, others)]
    along = [(own.direction * (own.centre - in_site(TRUE))).sum("axis") / own.semi_axis for own in regions]
    return np.array([(own**2).sum("principal") <= 1 for own in along])


def main():
    means, network, fit = chain(seed=1)
    print(means.lsmc.report(), fit.lsmc.report(), fit.lsmc.transform(network).lsmc.report(), sep="\n\n")
    field = fit.lsmc.field(x=np.arange(900, 1320, 5), y=np.arange(4950, 5400, 5), z=105, sigma=0.003)
    field.lsmc.save("site_field.zarr", overwrite=True)

    Path("figures").mkdir(exist_ok=True)
    plots = {"network": network.lsmc.plot.network(), "field": lx.open("site_field.zarr").lsmc.plot.contour()}
    for name, ax in plots.items():
        ax.figure.supxlabel("Simulated data", fontsize=8)
        ax.figure.savefig(f"figures/chain_{name}.png", dpi=130)


if __name__ == "__main__":
    main()
