"""Simulated networks, with readings computed here from first principles."""

import numpy as np
from scipy.optimize import least_squares

import lsmc_xr as lx

NAMES = list("ABCDEF")
TRUE = np.array(
    [[0, 0, 0], [120, 10, 4], [100, 130, -3], [-20, 90, 9], [55, 60, 15], [170, 70, 1]], dtype=float
)
SIGMA = {"direction": 5e-6, "angle": 7e-6, "azimuth": 2e-5, "zenith_angle": 6e-6, "slope_distance": 1e-3}
SIGMA |= {"horizontal_distance": 2e-3, "height_difference": 1e-3, "dx": 3e-3, "dy": 3e-3, "dz": 5e-3}
ANGULAR = ("direction", "angle", "azimuth", "zenith_angle")


def reading(row, position, orientation=0.0):
    """In east, north, up."""
    at = dict(zip(NAMES, position, strict=True))
    east, north, up = at[row["to"]] - at[row["from"]]
    up += row.get("target_height", 0) - row.get("instrument_height", 0)
    bearing, level = np.arctan2(east, north), np.hypot(east, north)
    back = np.arctan2(*(at[row.get("backsight", row["to"])] - at[row["from"]])[:2])
    values = {"direction": bearing - orientation, "angle": bearing - back, "azimuth": bearing}
    values |= {"zenith_angle": np.arctan2(level, up), "slope_distance": np.hypot(level, up)}
    values |= {"horizontal_distance": level, "height_difference": up, "dx": east, "dy": north, "dz": up}
    return values[row["kind"]] % (2 * np.pi) if row["kind"] in ANGULAR else values[row["kind"]]


def rows_of(kinds=tuple(SIGMA), seed=0, noise=1.0, true=TRUE):
    rng, rows = np.random.default_rng(seed), []
    for i, start in enumerate(NAMES):
        for step in (1, 2, 5):
            for kind in kinds:
                row = {
                    "kind": kind,
                    "from": start,
                    "to": NAMES[(i + step) % 6],
                    "sigma": SIGMA[kind] * (noise or 1),
                }
                row |= {"backsight": NAMES[(i + 3) % 6]} if kind == "angle" else {}
                if kind in ("zenith_angle", "slope_distance"):
                    row |= {"instrument_height": 1.5, "target_height": 0.2 * step}
                rows.append(row | {"value": reading(row, true, i) + rng.normal() * SIGMA[kind] * noise})
    return rows


def marks(position=TRUE):
    return lx.points(position, names=NAMES, axes=["east", "north", "up"][: np.shape(position)[1]])


def network(kinds=tuple(SIGMA), noise=1.0, **options):
    return lx.network(marks(), rows_of(kinds, noise=noise), **(options or {"fixed": ["A"]}))


def plain_adjustment(rows, values):
    """scipy's minimiser with A fixed: the coordinates, their covariance and the square sum."""

    def misfit(x):
        position = np.vstack([TRUE[:1], x[:15].reshape(5, 3)])
        own = values - np.array([reading(row, position, x[15 + NAMES.index(row["from"])]) for row in rows])
        own = np.where([row["kind"] in ANGULAR for row in rows], (own + np.pi) % (2 * np.pi) - np.pi, own)
        return own / [row["sigma"] for row in rows]

    start = np.concatenate([TRUE[1:].ravel(), np.arange(6.0)])
    found = least_squares(misfit, start, "3-point", x_scale="jac", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    return found.x[:15].reshape(5, 3), np.linalg.inv(found.jac.T @ found.jac)[:15, :15], 2 * found.cost


def polar(repeats=1, setups=1, distance=1000.0, **columns):
    """B due north of A, read so precisely that a budget dominates."""
    values = {"azimuth": (0.0, 1e-10), "zenith_angle": (np.pi / 2, 1e-10), "slope_distance": (distance, 1e-7)}
    rows = [
        {"kind": kind, "from": "A", "to": "B", "value": value, "sigma": sigma, "setup": setup, **columns}
        for setup in range(setups)
        for kind, (value, sigma) in list(values.items()) * repeats
    ]
    points = lx.points([[0, 0, 0], [np.nan] * 3], names=["A", "B"], axes=["east", "north", "up"])
    return lx.network(points, rows, fixed=["A"])
