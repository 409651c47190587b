"""Input distributions in the GUM's terms, and their description by name and arguments.

The constructors return frozen `scipy.stats` distributions. Their arguments may be arrays or labelled
DataArrays, which gives that many independent quantities. NaN in an array is a mask for an elementwise
propagation, and a Dask-backed array stays lazy: `propagate` checks both when it reads them.
"""

from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core.arrays import floats

Frozen: TypeAlias = Any
"""A scipy distribution with its arguments. scipy has no public type for it."""

_CURVILINEAR = "curvilinear_trapezoid"


def _stats() -> ModuleType:
    """scipy.stats, which is slow to import."""
    from scipy import stats

    return stats


def is_lazy(value: object) -> bool:
    """Whether this is a Dask array, or an xarray object that holds one."""
    return getattr(value, "chunks", None) is not None and hasattr(value, "compute")


def _anywhere(condition: Any) -> bool:
    """Whether it holds for some element. A lazy condition is not computed."""
    return not is_lazy(condition) and bool(np.any(condition))


def _checked(mean: ArrayLike, **widths: ArrayLike) -> list[Any]:
    """The arguments in their order, each as a float, an array or the DataArray that it was."""
    arguments: dict[str, Any] = {}
    for name, given in {"mean": mean, **widths}.items():
        is_kept = isinstance(given, xr.DataArray) or is_lazy(given)
        arguments[name] = given if is_kept else floats(name, given)[()]
    for name, value in arguments.items():
        if _anywhere(np.isinf(value) if np.ndim(value) else ~np.isfinite(value)):
            raise ValueError(f"{name} holds NaN or infinity.")
        if name in widths and _anywhere(value <= 0):
            raise ValueError(f"{name} must be positive. For an exact input, pass the plain number instead.")
    labelled = [value for value in arguments.values() if isinstance(value, xr.DataArray)]
    xr.align(*labelled, join="exact")
    return list(arguments.values())


def normal(mean: ArrayLike, sigma: ArrayLike) -> Frozen:
    """Normal, with the standard uncertainty `sigma`."""
    centre, scale = _checked(mean, sigma=sigma)
    return _stats().norm(centre, scale)


def laplace(mean: ArrayLike, sigma: ArrayLike) -> Frozen:
    """Laplace, with the standard uncertainty `sigma`."""
    centre, uncertainty = _checked(mean, sigma=sigma)
    return _stats().laplace(centre, uncertainty / np.sqrt(2))


def rectangular(mean: ArrayLike, half_width: ArrayLike) -> Frozen:
    """Uniform on mean ± half_width; u = half_width/√3."""
    centre, reach = _checked(mean, half_width=half_width)
    return _stats().uniform(centre - reach, 2 * reach)


def triangular(mean: ArrayLike, half_width: ArrayLike) -> Frozen:
    """Symmetric triangle on mean ± half_width; u = half_width/√6."""
    centre, reach = _checked(mean, half_width=half_width)
    return _stats().triang(0.5, centre - reach, 2 * reach)


def arcsine(mean: ArrayLike, half_width: ArrayLike) -> Frozen:
    """U-shaped on mean ± half_width, as of a sine wave read at a random time; u = half_width/√2."""
    centre, reach = _checked(mean, half_width=half_width)
    return _stats().arcsine(centre - reach, 2 * reach)


def trapezoidal(mean: ArrayLike, half_width: ArrayLike, top_half_width: ArrayLike) -> Frozen:
    """Symmetric trapezoid with these half-widths of base and top; u² = (base² + top²)/6."""
    centre, base, top = _checked(mean, half_width=half_width, top_half_width=top_half_width)
    if _anywhere(top > base):
        raise ValueError("top_half_width must not exceed half_width.")
    # The share of the base that lies under each slope.
    shoulder = (1 - top / base) / 2
    return _stats().trapezoid(shoulder, 1 - shoulder, centre - base, 2 * base)


def curvilinear_trapezoidal(mean: ArrayLike, half_width: ArrayLike, inexactness: ArrayLike) -> Frozen:
    """Rectangular, with a half-width that is itself only known to ± inexactness (JCGM 101, 6.4.3).

    u² = half_width²/3 + inexactness²/9.
    """
    centre, reach, leeway = _checked(mean, half_width=half_width, inexactness=inexactness)
    if _anywhere(leeway >= reach):
        raise ValueError("inexactness must be smaller than half_width.")
    return family(_CURVILINEAR)(leeway / reach, centre, reach)


def student(mean: ArrayLike, scale: ArrayLike, dof: ArrayLike) -> Frozen:
    """mean + scale·t. The GUM's standard uncertainty is `scale`; the trials scatter √(ν/(ν − 2)) wider."""
    centre, spread, degrees = _checked(mean, scale=scale, dof=dof)
    return _stats().t(degrees, centre, spread)


def type_a(readings: ArrayLike) -> Frozen:
    """The distribution of a quantity read repeatedly and independently.

    For n readings it is Student's, with scale s/√n and n − 1 degrees of freedom (JCGM 101, 6.4.9).
    For an (n, k) table of k quantities read together it is the multivariate t with n − k degrees of
    freedom (JCGM 102, 5.3.2); give it to `propagate` under a tuple of k names.
    """
    values = floats("readings", readings)
    count = len(np.atleast_1d(values))
    quantities = values.shape[1] if values.ndim == 2 else 1
    if values.ndim not in (1, 2) or count <= quantities or not np.isfinite(values).all():
        raise ValueError(
            "readings must be finite, as a list or with one column per quantity, and more than there "
            f"are quantities; got the shape {values.shape}."
        )
    if not np.ptp(values, axis=0).all():
        raise ValueError("The readings are all equal. Describe the resolution with lx.rectangular instead.")
    dof = count - quantities
    if values.ndim == 1:
        return student(values.mean(), values.std(ddof=1) / np.sqrt(count), dof)
    # The scale matrix is S/n, where S is the sum of the deviations' products over the degrees of freedom.
    scale_matrix = np.cov(values.T) * (count - 1) / dof / count
    return _stats().multivariate_t(values.mean(axis=0), scale_matrix, df=dof, allow_singular=True)


def is_frozen(value: object) -> bool:
    """Whether this is a frozen one-dimensional scipy distribution."""
    return hasattr(value, "dist") and hasattr(value, "rvs") and hasattr(value, "kwds")


def arguments_of(frozen: Frozen) -> dict[str, Any]:
    """A frozen distribution's arguments by name, however they were passed."""
    shape_names = (frozen.dist.shapes or "").replace(",", " ").split()
    positional = dict(zip([*shape_names, "loc", "scale"], frozen.args, strict=False))
    return positional | frozen.kwds


def family(name: str) -> Any:
    """The scipy distribution family of this name, or None."""
    if name == _CURVILINEAR:
        from .curvilinear import curvilinear_trapezoid

        return curvilinear_trapezoid
    stats = _stats()
    candidate = getattr(stats, name, None)
    return candidate if isinstance(candidate, stats.rv_continuous | stats.rv_discrete) else None


def has_name(frozen: Frozen) -> bool:
    """Whether name and arguments are enough to build this distribution again."""
    return type(family(str(frozen.dist.name))) is type(frozen.dist)
