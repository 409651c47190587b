"""Correlated inputs of any distributions, through a Gaussian copula."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, floats, square_root
from ..core.errors import listing
from ..pointsets.covariance import check_matrix, faults

Pairs = list[tuple[str, str, float]]


def pairs_of(correlation: Any, names: Sequence[str]) -> Pairs:
    """The non-zero coefficients, from a mapping of pairs or from a matrix."""
    if correlation is None:
        return []
    given = correlation if isinstance(correlation, Mapping) else _matrix_entries(correlation, names)
    pairs: dict[tuple[str, str], float] = {}
    for key, value in given.items():
        pair = tuple(part.strip() for part in key.split(",")) if isinstance(key, str) else tuple(key)
        if len(pair) != 2 or pair[0] == pair[1] or not set(pair) <= set(names):
            raise ValueError(f"correlation names {key!r}; it needs two different inputs of {listing(names)}.")
        if not -1 <= value <= 1:
            raise ValueError(f"The correlation of {key!r} is {value!r}; it must lie from -1 to 1.")
        first, second = sorted(pair, key=list(names).index)
        if pairs.setdefault((first, second), float(value)) != value:
            raise ValueError(f"correlation gives two values for {first!r} and {second!r}.")
    return sorted((*pair, value) for pair, value in pairs.items() if value)


def _matrix_entries(correlation: Any, names: Sequence[str]) -> dict[tuple[str, str], float]:
    if hasattr(correlation, "columns") or (
        isinstance(correlation, xr.DataArray) and len(correlation.indexes) == 2
    ):
        labelled = xr.DataArray(correlation)
        names = list(labelled[labelled.dims[0]].values)
        correlation = labelled.sel({labelled.dims[1]: names})
    matrix = floats("correlation", correlation)
    if matrix.shape != (len(names),) * 2 or not np.allclose(np.diag(matrix), 1):
        raise ValueError(
            f"correlation must be a mapping such as {{('a', 'b'): 0.9}}, or a {len(names)}×{len(names)} "
            "matrix with ones on its diagonal, in the order of the inputs."
        )
    check_matrix("correlation", matrix)
    return {(names[i], names[j]): matrix[i, j] for i, j in itertools.combinations(range(len(names)), 2)}


def _from_normal(frozen: Any, z: Array) -> Array:
    from scipy.special import ndtr

    if frozen.dist.name == "norm":
        return np.ravel(frozen.mean())[0] + np.ravel(frozen.std())[0] * z
    return np.reshape(frozen.ppf(np.clip(ndtr(z.ravel()), 1e-16, 1 - 1e-16)), z.shape)


def _normal_correlation(names: tuple[str, str], first: Any, second: Any, wanted: float) -> float:
    """The correlation that two normals need for the inputs made from them to have the wanted one."""
    from scipy.optimize import brentq

    if first.dist.name == second.dist.name == "norm":
        return wanted
    nodes, weights = np.polynomial.hermite_e.hermegauss(96)
    weights = weights / weights.sum()

    def standard(frozen: Any, z: Array) -> Array:
        at_nodes = _from_normal(frozen, nodes)
        mean = weights @ at_nodes
        return (_from_normal(frozen, z) - mean) / np.sqrt(weights @ (at_nodes - mean) ** 2)

    left = weights * standard(first, nodes)

    def reached(rho: float) -> float:
        return float(left @ standard(second, rho * nodes[:, None] + np.sqrt(1 - rho**2) * nodes) @ weights)

    low, high = reached(-1.0), reached(1.0)
    if not low - 1e-6 <= wanted <= high + 1e-6:
        raise ValueError(
            f"The distributions of {listing(names)} cannot have the correlation {wanted}; "
            f"theirs lies from {low:.3f} to {high:.3f}."
        )
    if not low < wanted < high:
        return float(np.sign(wanted))
    return float(brentq(lambda rho: reached(rho) - wanted, -1, 1, xtol=1e-10))


class Copula:
    """Draws scalar inputs with their own distributions and the stated (Pearson) correlations."""

    def __init__(self, pairs: Pairs, frozen: Mapping[str, Any]) -> None:
        self.names = sorted({name for pair in pairs for name in pair[:2]})
        for name in self.names:
            if (
                name not in frozen
                or not hasattr(frozen[name].dist, "pdf")
                or not np.isfinite(frozen[name].std())
            ):
                raise ValueError(
                    f"Input {name!r} cannot take a correlation: that needs one continuous quantity with a "
                    "finite variance. For arrays, use scipy's multivariate_normal or a point set."
                )
        self._frozen = [frozen[name] for name in self.names]
        self.matrix, normal = np.eye(len(self.names)), np.eye(len(self.names))
        for first, second, value in pairs:
            i, j = self.names.index(first), self.names.index(second)
            self.matrix[i, j] = self.matrix[j, i] = value
            normal[i, j] = normal[j, i] = _normal_correlation(
                (first, second), frozen[first], frozen[second], value
            )
        if faults(self.matrix)[0] or faults(normal)[0]:
            raise ValueError(
                f"The correlations of {listing(self.names)} contradict each other: their matrix is not "
                "positive semi-definite for these distributions."
            )
        self._root = square_root(normal)

    def draw(self, rng: np.random.Generator, trials: int) -> dict[str, Array]:
        normals = self._root @ rng.standard_normal((len(self.names), trials))
        return {
            name: _from_normal(frozen, z)
            for name, frozen, z in zip(self.names, self._frozen, normals, strict=True)
        }
