"""Inputs and checks that several test files use. Points are simulated unless a paper is named."""

import hashlib
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import lsmc_xr as lx

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
ARC_SECOND = np.pi / 180 / 3600
MODELS = [
    (model, d) for model in ("translation", "rigid", "similarity", "orthogonal", "affine") for d in (2, 3)
]
MODELS += [("projective", 2), ("polynomial", 2)]


def edits(alphabet):
    """A few changes to a text: where, how many characters go, and what comes instead."""
    return st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.text(alphabet, max_size=4)), max_size=4)


def damaged(content, changes):
    for place, removed, inserted in changes:
        at = int(place * len(content))
        content = content[:at] + inserted + content[at + removed :]
    return content


def rofatto(**options):
    """Scenario 4 of Rofatto et al. (2019)."""
    source, target = (lx.read_points(EXAMPLES / f"rofatto_{name}.csv") for name in ("source", "target"))
    return source.lsmc.fit_transformation(target, **options)


def rotation_matrix(vector):
    vector = np.atleast_1d(vector)
    d = 2 if len(vector) == 1 else 3
    return Rotation.from_rotvec(np.pad(vector, (3 - len(vector), 0))).as_matrix()[:d, :d]


def random_covariance(rng, form, n, d, sigma):
    """A joint matrix of the given form."""
    if form == "joint":
        root = np.eye(n * d) + 0.5 * rng.normal(size=(n * d, n * d)) / np.sqrt(n * d)
        return sigma**2 * root @ root.T
    roots = np.eye(d) * rng.uniform(0.6, 1.4, (n, 1, d)) + (form == "blocks") * 0.25 * rng.normal(
        size=(n, d, d)
    )
    return sigma**2 * np.einsum("iab,ij->iajb", roots @ roots.mT, np.eye(n)).reshape(n * d, n * d)


def frames(d=3, n=8, sigma=0.01, form="blocks", scale=1.0, seed=0, offset=0.0):
    """Source and target point sets about 10 m across, related by a large rotation."""
    rng = np.random.default_rng(seed)
    true = rng.uniform(-5, 5, (n, d)) + offset
    moved = scale * true @ rotation_matrix([0.4, -1.1, 1.9] if d == 3 else 1.9).T + [100, 200, 30][:d]
    result = []
    for position in (true, moved):
        covariance = random_covariance(rng, form, n, d, sigma)
        noise = np.linalg.cholesky(covariance) @ rng.normal(size=n * d)
        result.append(lx.points(position + noise.reshape(n, d), covariance=covariance))
    return result


def fitted(model="similarity", method="wtls", **options):
    source, target = frames(**options)
    return source.lsmc.fit_transformation(target, model=model, method=method)


def joint(points, prefix=""):
    """The dense covariance, assembled from the documented variables alone."""
    blocks = points[f"{prefix}position_covariance"].values
    n, d, _ = blocks.shape
    if f"{prefix}joint_covariance" in points:
        return points[f"{prefix}joint_covariance"].values.reshape(n * d, n * d)
    factor = (
        points[f"{prefix}shared_error"].values if f"{prefix}shared_error" in points else np.zeros((n, d, 1))
    )
    dense = np.einsum("iak,jbk->iajb", factor, factor)
    dense[np.arange(n), :, np.arange(n), :] = blocks
    return dense.reshape(n * d, n * d)


def assert_covariance(actual, expected, tolerance):
    """Differences are measured against √(Cᵢᵢ·Cⱼⱼ)."""
    sigma = np.sqrt(np.diag(expected))
    assert np.abs((np.asarray(actual) - expected) / np.outer(sigma, sigma)).max() < tolerance


def assert_same_bits(first, second):
    assert set(first.data_vars) == set(second.data_vars)
    for name in first.data_vars:
        np.testing.assert_array_equal(first[name].values, second[name].values, err_msg=str(name))


def snapshot(folder):
    return {
        str(path): hashlib.md5(path.read_bytes()).hexdigest()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }
