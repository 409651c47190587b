"""Input distributions in the GUM's terms, and their description by name and arguments.

The constructors return frozen `scipy.stats` distributions. Their arguments may be arrays or labelled
DataArrays, which gives that many independent quantities. NaN in an array is a mask for an elementwise
propagation, and a Dask-backed array stays lazy: `propagate` checks both when it reads them.

Arguments that carry units are brought to one, which the distribution remembers: the first attribute
``units``, or for pint quantities the SI unit or radians.
"""

from collections.abc import Mapping
from numbers import Real
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..core.alignment import aligned, keys_along
from ..core.arrays import floats, is_lazy
from ..core.entry import common_units, has_quantity, is_plain_in, lazy_numbers, numbers, own_units, relabelled
from ..core.notes import warn
from ..core.units import standard_units

Frozen: TypeAlias = Any
"""A scipy distribution with its arguments. scipy has no public type for it."""

_CURVILINEAR = "curvilinear_trapezoid"
# The attribute of a frozen distribution that holds the unit of its arguments.
_UNITS = "lsmc_units"
_DOF = "lsmc_dof"


def _stats() -> ModuleType:
    """scipy.stats, which is slow to import."""
    from scipy import stats

    return stats


def _anywhere(condition: Any) -> bool:
    """Whether it holds for some element. A lazy condition is not computed."""
    return not is_lazy(condition) and bool(np.any(condition))


def _checked(mean: ArrayLike, **widths: ArrayLike) -> tuple[str | None, list[Any]]:
    """The arguments' common unit, and them in their order, each as a float, an array or a DataArray."""
    given = {"mean": mean, **widths}
    units = common_units({name: value for name, value in given.items() if name != "dof"})
    arguments = {}
    for name, value in given.items():
        wanted = "" if units is None or name == "dof" else units
        arguments[name] = _argument(name, value, wanted, is_width=name in widths)
    _warn_of_converted_attributes(given, units)
    arguments = _in_order_of_first_table(given, arguments)
    for name, value in arguments.items():
        if _anywhere(np.isinf(value) if np.ndim(value) else ~np.isfinite(value)):
            raise ValueError(f"{name} holds NaN or infinity.")
        if name in widths and _anywhere(value <= 0):
            raise ValueError(f"{name} must be positive. For an exact input, pass the plain number instead.")
    labelled = [value for value in arguments.values() if isinstance(value, xr.DataArray)]
    xr.align(*labelled, join="exact")
    return units, list(arguments.values())


def _warn_of_converted_attributes(given: Mapping[str, ArrayLike], units: str | None) -> None:
    """xarray's arithmetic keeps the attribute `units`, so it is stale on numbers that were scaled by hand."""
    for name, value in given.items():
        stated = own_units(value)
        if units is not None and stated not in (None, standard_units(units)) and not has_quantity(value):
            warn(
                "units_converted",
                f"{name} has the attribute units={stated!r}, so it is converted to {units!r}.",
                "If you have converted it already, correct or drop that attribute.",
            )


def _in_order_of_first_table(given: Mapping[str, ArrayLike], arguments: dict[str, Any]) -> dict[str, Any]:
    """pandas objects are matched by their labels, as DataArrays are."""
    tables = {name: value for name, value in given.items() if isinstance(value, pd.Series | pd.DataFrame)}
    if not tables:
        return arguments
    first = next(iter(tables.values()))
    keys = [keys_along(first, axis) for axis in range(first.ndim)]
    alike = {name: table for name, table in tables.items() if table.ndim == first.ndim}
    return arguments | {name: aligned(name, arguments[name], table, *keys) for name, table in alike.items()}


def _argument(name: str, given: ArrayLike, units: str, is_width: bool) -> Any:
    """A DataArray stays the user's own, unless it has to be decoded or converted."""
    if isinstance(given, xr.DataArray) and is_plain_in(given.variable, standard_units(units)):
        # In a narrower type, mean ± width would be rounded or wrap around.
        return given.astype(float) if given.dtype.kind in "iuf" and given.dtype != float else given
    values = lazy_numbers(name, given, units, difference=is_width)
    if isinstance(given, xr.DataArray):
        return relabelled(values, given).assign_attrs({"units": units} if units else {})
    return values if is_lazy(values) else values[()]


def _with_units(frozen: Frozen, units: str | None) -> Frozen:
    if units is not None:
        setattr(frozen, _UNITS, units)
    return frozen


def with_dof(frozen: Frozen, dof: float | None) -> Frozen:
    """Give a new distribution the degrees of freedom of its size."""
    if dof is not None:
        setattr(frozen, _DOF, checked_dof(dof))
    return frozen


def checked_dof(dof: object) -> float:
    if isinstance(dof, bool) or not isinstance(dof, Real) or not float(dof) > 0:
        raise ValueError(f"dof must be one positive number of degrees of freedom; got {dof!r}.")
    return float(dof)


def dof_of(frozen: Frozen) -> float:
    return getattr(frozen, _DOF, np.inf)


def carries_units(frozen: Frozen) -> bool:
    return hasattr(frozen, _UNITS) or own_units(list(arguments_of(frozen).values())) is not None


def errors_in(name: str, frozen: Frozen, units: str) -> Frozen:
    """A distribution of errors in `units`. One whose arguments carried no unit is taken to be in those."""
    if not carries_units(frozen):
        return frozen
    carried = getattr(frozen, _UNITS, None)
    arguments = arguments_of(frozen)
    for key in arguments.keys() & {"loc", "scale"}:
        value = arguments[key]
        if carried is not None:
            value = xr.DataArray(floats(name, value), attrs={"units": carried or "1"})
        arguments[key] = numbers(name, value, units, difference=True)[()]
    return with_dof(_with_units(frozen.dist(**arguments), units), dof_of(frozen))


def normal(mean: ArrayLike, sigma: ArrayLike, *, dof: float | None = None) -> Frozen:
    """Normal, with the standard uncertainty `sigma`.

    `dof` gives the degrees of freedom of an uncertainty that is itself uncertain: 1/(2·r²) for a relative
    uncertainty r (GUM, G.4.2). Each trial then scales all the input's errors by one √(ν/χ²_ν).
    """
    units, (centre, scale) = _checked(mean, sigma=sigma)
    return with_dof(_with_units(_stats().norm(centre, scale), units), dof)


def laplace(mean: ArrayLike, sigma: ArrayLike, *, dof: float | None = None) -> Frozen:
    """Laplace, with the standard uncertainty `sigma`. `dof` is as in `normal`."""
    units, (centre, uncertainty) = _checked(mean, sigma=sigma)
    return with_dof(_with_units(_stats().laplace(centre, uncertainty / np.sqrt(2)), units), dof)


def rectangular(mean: ArrayLike, half_width: ArrayLike, *, dof: float | None = None) -> Frozen:
    """Uniform on mean ± half_width; u = half_width/√3. `dof` is as in `normal`."""
    units, (centre, reach) = _checked(mean, half_width=half_width)
    return with_dof(_with_units(_stats().uniform(centre - reach, 2 * reach), units), dof)


def triangular(mean: ArrayLike, half_width: ArrayLike, *, dof: float | None = None) -> Frozen:
    """Symmetric triangle on mean ± half_width; u = half_width/√6. `dof` is as in `normal`."""
    units, (centre, reach) = _checked(mean, half_width=half_width)
    return with_dof(_with_units(_stats().triang(0.5, centre - reach, 2 * reach), units), dof)


def arcsine(mean: ArrayLike, half_width: ArrayLike, *, dof: float | None = None) -> Frozen:
    """U-shaped on mean ± half_width, as of a sine wave read at a random time; u = half_width/√2.

    `dof` is as in `normal`.
    """
    units, (centre, reach) = _checked(mean, half_width=half_width)
    return with_dof(_with_units(_stats().arcsine(centre - reach, 2 * reach), units), dof)


def trapezoidal(
    mean: ArrayLike, half_width: ArrayLike, top_half_width: ArrayLike, *, dof: float | None = None
) -> Frozen:
    """Symmetric trapezoid with these half-widths of base and top; u² = (base² + top²)/6.

    `dof` is as in `normal`.
    """
    units, (centre, base, top) = _checked(mean, half_width=half_width, top_half_width=top_half_width)
    if _anywhere(top > base):
        raise ValueError("top_half_width must not exceed half_width.")
    # The share of the base that lies under each slope.
    shoulder = (1 - top / base) / 2
    return with_dof(
        _with_units(_stats().trapezoid(shoulder, 1 - shoulder, centre - base, 2 * base), units), dof
    )


def curvilinear_trapezoidal(
    mean: ArrayLike, half_width: ArrayLike, inexactness: ArrayLike, *, dof: float | None = None
) -> Frozen:
    """Rectangular, with a half-width that is itself only known to ± inexactness (JCGM 101, 6.4.3).

    u² = half_width²/3 + inexactness²/9. `dof` is as in `normal`.
    """
    units, (centre, reach, leeway) = _checked(mean, half_width=half_width, inexactness=inexactness)
    if _anywhere(leeway >= reach):
        raise ValueError("inexactness must be smaller than half_width.")
    return with_dof(_with_units(family(_CURVILINEAR)(leeway / reach, centre, reach), units), dof)


def student(mean: ArrayLike, scale: ArrayLike, dof: ArrayLike) -> Frozen:
    """mean + scale·t. The GUM's standard uncertainty is `scale`; the trials scatter √(ν/(ν − 2)) wider."""
    units, (centre, spread, degrees) = _checked(mean, scale=scale, dof=dof)
    return _with_units(_stats().t(degrees, centre, spread), units)


def type_a(readings: ArrayLike) -> Frozen:
    """The distribution of a quantity read repeatedly and independently.

    For n readings it is Student's, with scale s/√n and n − 1 degrees of freedom (JCGM 101, 6.4.9).
    For an (n, k) table of k quantities read together it is the multivariate t with n − k degrees of
    freedom (JCGM 102, 5.3.2); give it to `propagate` under a tuple of k names.
    """
    units = common_units({"readings": readings})
    values = numbers("readings", readings, units or "")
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
        return _with_units(student(values.mean(), values.std(ddof=1) / np.sqrt(count), dof), units)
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
