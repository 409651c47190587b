"""Input distributions in the GUM's terms, and their description by name and arguments.

The constructors return frozen `scipy.stats` distributions. Their arguments may be arrays or labelled
DataArrays, which gives that many independent quantities.
"""

import functools
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, floats


def _stats() -> Any:
    from scipy import stats

    return stats


def _checked(mean: Any, **widths: Any) -> list[Any]:
    values = {"mean": mean, **widths}
    values = {k: v if isinstance(v, xr.DataArray) else floats(k, v)[()] for k, v in values.items()}
    for name, value in values.items():
        if not np.all(np.isfinite(value)):
            raise ValueError(f"{name} holds NaN or infinity.")
        if name != "mean" and not np.all(value > 0):
            raise ValueError(f"{name} must be positive. For an exact input, pass the plain number instead.")
    labelled = [value for value in values.values() if isinstance(value, xr.DataArray)]
    xr.align(*labelled, join="exact")
    return list(values.values())


def normal(mean: Any, sigma: Any) -> Any:
    """Normal, with the standard uncertainty `sigma`."""
    return _stats().norm(*_checked(mean, sigma=sigma))


def laplace(mean: Any, sigma: Any) -> Any:
    """Laplace, with the standard uncertainty `sigma`."""
    mean, sigma = _checked(mean, sigma=sigma)
    return _stats().laplace(mean, sigma / np.sqrt(2))


def rectangular(mean: Any, half_width: Any) -> Any:
    """Uniform on mean ± half_width; u = half_width/√3."""
    mean, half_width = _checked(mean, half_width=half_width)
    return _stats().uniform(mean - half_width, 2 * half_width)


def triangular(mean: Any, half_width: Any) -> Any:
    """Symmetric triangle on mean ± half_width; u = half_width/√6."""
    mean, half_width = _checked(mean, half_width=half_width)
    return _stats().triang(0.5, mean - half_width, 2 * half_width)


def arcsine(mean: Any, half_width: Any) -> Any:
    """U-shaped on mean ± half_width, as of a sine wave read at a random time; u = half_width/√2."""
    mean, half_width = _checked(mean, half_width=half_width)
    return _stats().arcsine(mean - half_width, 2 * half_width)


def trapezoidal(mean: Any, half_width: Any, top_half_width: Any) -> Any:
    """Symmetric trapezoid with these half-widths of base and top; u² = (base² + top²)/6."""
    mean, half_width, top = _checked(mean, half_width=half_width, top_half_width=top_half_width)
    if np.any(top > half_width):
        raise ValueError("top_half_width must not exceed half_width.")
    shoulder = (1 - top / half_width) / 2
    return _stats().trapezoid(shoulder, 1 - shoulder, mean - half_width, 2 * half_width)


def curvilinear_trapezoidal(mean: Any, half_width: Any, inexactness: Any) -> Any:
    """Rectangular, with a half-width that is itself only known to ± inexactness (JCGM 101, 6.4.3).

    u² = half_width²/3 + inexactness²/9.
    """
    mean, half_width, inexactness = _checked(mean, half_width=half_width, inexactness=inexactness)
    if np.any(inexactness >= half_width):
        raise ValueError("inexactness must be smaller than half_width.")
    return _curvilinear()(inexactness / half_width, mean, half_width)


def student(mean: Any, scale: Any, dof: Any) -> Any:
    """mean + scale·t. The GUM's standard uncertainty is `scale`; the trials scatter √(ν/(ν − 2)) wider."""
    mean, scale, dof = _checked(mean, scale=scale, dof=dof)
    return _stats().t(dof, mean, scale)


def type_a(readings: Any) -> Any:
    """The distribution of a quantity read repeatedly and independently.

    For n readings it is Student's, with scale s/√n and n − 1 degrees of freedom (JCGM 101, 6.4.9).
    For an (n, k) table of k quantities read together it is the multivariate t with n − k degrees of
    freedom (JCGM 102, 5.3.2); give it to `propagate` under a tuple of k names.
    """
    values = floats("readings", readings)
    n, k = len(np.atleast_1d(values)), values.shape[1] if values.ndim == 2 else 1
    if values.ndim not in (1, 2) or n <= k or not np.isfinite(values).all():
        raise ValueError(
            "readings must be finite, as a list or with one column per quantity, and more than there "
            f"are quantities; got the shape {values.shape}."
        )
    if not np.ptp(values, axis=0).all():
        raise ValueError("The readings are all equal. Describe the resolution with lx.rectangular instead.")
    if values.ndim == 1:
        return student(values.mean(), values.std(ddof=1) / np.sqrt(n), n - 1)
    shape = np.cov(values.T) * (n - 1) / (n - k) / n
    return _stats().multivariate_t(values.mean(axis=0), shape, df=n - k, allow_singular=True)


@functools.cache
def _curvilinear() -> Any:
    from scipy.special import xlogy

    class Curvilinear(_stats().rv_continuous):  # type: ignore[misc]
        """Uniform on ±w, with w uniform on 1 ± d."""

        def _argcheck(self, d: Array) -> Array:
            return (d > 0) & (d < 1)

        def _get_support(self, d: Array) -> tuple[Array, Array]:
            return -1 - d, 1 + d

        def _pdf(self, x: Array, d: Array) -> Array:
            return np.log((1 + d) / np.maximum(np.abs(x), 1 - d)) / (4 * d)

        def _cdf(self, x: Array, d: Array) -> Array:
            edge = np.maximum(np.abs(x), 1 - d)
            return 0.5 + (xlogy(x, (1 + d) / edge) + np.sign(x) * (edge - 1 + d)) / (4 * d)

        def _ppf(self, q: Array, d: Array) -> Array:
            low, high = np.broadcast_arrays(-1 - d + 0 * q, 1 + d)
            for _ in range(54):
                middle = (low + high) / 2
                below = self._cdf(middle, d) < q
                low, high = np.where(below, middle, low), np.where(below, high, middle)
            return (low + high) / 2

        def _rvs(self, d: Array, size: Any = None, random_state: Any = None) -> Array:
            return random_state.uniform(-1, 1, size) * (1 + d * random_state.uniform(-1, 1, size))

        def _stats(self, d: Array) -> tuple[Any, ...]:
            return 0.0, 1 / 3 + d**2 / 9, 0.0, None

    return Curvilinear(name="curvilinear_trapezoid")


def is_frozen(value: Any) -> bool:
    """Whether this is a frozen one-dimensional scipy distribution."""
    return hasattr(value, "dist") and hasattr(value, "rvs") and hasattr(value, "kwds")


def arguments_of(frozen: Any) -> dict[str, Any]:
    """A frozen distribution's arguments by name, however they were passed."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return {**dict(zip(names, frozen.args, strict=False)), **frozen.kwds}


def family(name: str) -> Any:
    """The scipy distribution family of this name, or None."""
    stats = _stats()
    found = _curvilinear() if name == "curvilinear_trapezoid" else getattr(stats, name, None)
    return found if isinstance(found, stats.rv_continuous | stats.rv_discrete) else None


def has_name(frozen: Any) -> bool:
    """Whether name and arguments are enough to build this distribution again."""
    return type(family(str(frozen.dist.name))) is type(frozen.dist)
