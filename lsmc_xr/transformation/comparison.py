"""Choosing between transformation models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import labels
from ..core.errors import check_choice
from ..core.outgoing import described, notes_of, warn
from ..montecarlo.isolation import collecting
from .fit import fit_transformation
from .models import NAMES


def _simpler(name: str, fitted: Sequence[str]) -> str:
    """The largest fitted model that is a special case of this one."""
    nested = [other for other in NAMES[: NAMES.index(name)] if other in fitted and other != "projective"]
    return nested[-1] if nested else ""


def compare_models(
    source: xr.Dataset,
    target: xr.Dataset,
    models: Sequence[str] | None = None,
    *,
    errors: str = "both",
    variance: str | None = None,
    degree: int | None = None,
) -> xr.Dataset:
    """Fit several models by weighted total least squares, and compare them along `model`.

    Parameters
    ----------
    models
        By default all that suit the dimension; those that the points cannot carry are left out, with a
        warning.
    errors, variance, degree
        As in `fit_transformation`.

    Returns
    -------
    Each model's `parameters` (their count), `chi_square`, `dof`, `variance_factor` and `p_value`; the
    information criteria `aic` and `bic`, where lower is better; and `improvement_p_value`, the test against
    the simpler model named in `simpler`, where a small value favours the larger. A priori the criteria are
    χ² + penalty and the test is χ²; a posteriori they use N·ln(χ²/N) and F. The attribute `best` names the
    model of lowest `bic`.
    """
    models = [] if models is None else list(np.atleast_1d(np.asarray(models, dtype=object)))
    for name in models:
        check_choice("models", name, NAMES)
    plane = isinstance(source, xr.Dataset) and source.sizes.get("axis") == 2
    fits, faults = {}, {}
    for name in (name for name in NAMES if name in (models or NAMES[: None if plane else -2])):
        options: dict[str, Any] = {
            "errors": errors,
            "variance": variance,
            "degree": degree if name == "polynomial" else None,
        }
        try:
            with collecting():
                fits[name] = fit_transformation(source, target, model=name, **options)
        except ValueError as error:
            faults[name] = error
    if not fits or (models and faults):
        raise next(iter(faults.values()))
    first = next(iter(fits.values()))
    notes = [
        warn(note) for note in notes_of(first) if note.startswith(("Only the", "The source", "The target"))
    ]
    notes += [warn(f"The {name} model is left out: {error}") for name, error in faults.items()]
    return _compared(fits).assign_attrs(notes="\n".join(notes))


def _compared(fits: dict[str, xr.Dataset]) -> xr.Dataset:
    from scipy.special import chdtrc, fdtrc

    first = next(iter(fits.values()))
    table = xr.concat(
        [
            fit[["chi_square", "dof", "variance_factor", "p_value"]].drop_vars(
                list(fit.coords), errors="ignore"
            )
            for fit in fits.values()
        ],
        "model",
    )
    chi_square, dof, count = table["chi_square"].values, table["dof"].values, first["residual"].size
    size = np.array([fit.sizes["parameter"] - len(fit.attrs["derived"].split()) for fit in fits.values()])
    simpler = [_simpler(name, list(fits)) for name in fits]
    rows = [list(fits).index(other or name) for name, other in zip(fits, simpler, strict=True)]
    gain, added = (
        np.maximum(chi_square[rows] - chi_square, 0),
        np.where(dof[rows] > dof, dof[rows] - dof, np.nan),
    )
    estimated = any(fit.attrs["variance"] == "aposteriori" for fit in fits.values())
    with np.errstate(divide="ignore", invalid="ignore"):
        # With an estimated variance, a model without redundancy cannot be judged.
        misfit = np.where(dof > 0, count * np.log(chi_square / count), np.inf) if estimated else chi_square
        improvement = (
            fdtrc(added, dof, gain / added / (chi_square / dof)) if estimated else chdtrc(added, gain)
        )
    bic = misfit + np.log(count) * (size + estimated)
    figures = {
        "parameters": size,
        "aic": misfit + 2 * (size + estimated),
        "bic": bic,
        "simpler": labels(simpler),
        "improvement_p_value": improvement,
    }
    table = table.assign({name: ("model", values) for name, values in figures.items()}).assign_coords(
        model=labels(fits)
    )
    table.attrs = {
        "best": list(fits)[int(bic.argmin())],
        "variance": "aposteriori" if estimated else "apriori",
    }
    return described(table)
