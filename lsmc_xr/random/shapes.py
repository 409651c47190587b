"""Error shapes: draws with mean 0 and variance 1, whose size a covariance then sets."""

import json
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import check_choice
from . import distributions

NAMES = ("normal", "laplace", "multivariate_laplace", "uniform", "rectangular", "triangular")


def shape_text(distribution: Any) -> str:
    """The attribute that records a shape: its name, or a scipy distribution as JSON."""
    if not distributions.is_frozen(distribution):
        check_choice("distribution", distribution, NAMES)
        return "uniform" if distribution == "rectangular" else str(distribution)
    arguments = distributions.arguments_of(distribution)
    if not distributions.has_name(distribution) or any(np.ndim(value) for value in arguments.values()):
        raise ValueError("distribution must be one of scipy.stats' own, with scalar arguments.")
    if not 0 < distribution.std() < np.inf:
        raise ValueError(
            f"This {distribution.dist.name} distribution has no finite variance, so a covariance cannot "
            "set its size. Choose lighter tails."
        )
    return json.dumps({"name": distribution.dist.name, **{k: float(v) for k, v in arguments.items()}})


class Shape:
    """Draws standardised errors of the shape that `shape_text` recorded."""

    def __init__(self, text: str) -> None:
        self.name = text
        if text.startswith("{"):
            arguments = json.loads(text)
            self.name = arguments.pop("name")
            self._frozen = distributions.family(self.name)(**arguments)
            self._mean, self._sigma = self._frozen.mean(), self._frozen.std()
        else:
            self.name, self._frozen = shape_text(text), None

    def fill(self, rng: np.random.Generator, out: Array, scales: Array | None = None) -> None:
        """Fill (quantities, trials), each quantity times its scale."""
        scales = np.ones(len(out)) if scales is None else scales
        if self.name not in ("normal", "multivariate_laplace"):
            np.multiply(self._other(rng, out.shape), scales[:, None], out=out)
            return
        from .normals import fill_normal

        fill_normal(rng, out, scales)
        if self.name == "multivariate_laplace":
            out *= np.sqrt(rng.standard_exponential(out.shape[-1]))

    def _other(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        if self._frozen is not None:
            return (self._frozen.rvs(shape, random_state=rng) - self._mean) / self._sigma
        if self.name == "laplace":
            return rng.laplace(0.0, np.sqrt(0.5), shape)
        if self.name == "uniform":
            return rng.uniform(-np.sqrt(3), np.sqrt(3), shape)
        return rng.triangular(-np.sqrt(6), 0.0, np.sqrt(6), shape)
