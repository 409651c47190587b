"""A fit in other programs' terms: Euler angles and PROJ strings."""

from typing import Any

import numpy as np
import xarray as xr

from ..core.arrays import Array, deviations, labels
from ..core.errors import check_choice
from ..core.outgoing import described, warn
from ..core.schema import both_copies, values_of
from ..core.selection import realigned
from .rotations import GENERATORS, about_axis, euler_angles, rotation_vectors
from .transform import Mapping

_ARC_SECONDS = 180 * 3600 / np.pi


def _rotation(mapping: Mapping) -> Array:
    matrix = mapping.coefficients[:, 1:]
    return matrix / np.linalg.norm(matrix, axis=0)


def _turn_by_vector(vector: Array) -> Array:
    """∂ω/∂vector: the small rotation about the target axes that a change of the rotation vector makes."""
    angle, cross = np.linalg.norm(vector), np.tensordot(vector, GENERATORS[3], axes=1)
    cubic = (angle - np.sin(angle)) / angle**3 if angle > 1e-4 else 1 / 6
    return np.eye(3) + np.sinc(angle / (2 * np.pi)) ** 2 / 2 * cross + cubic * cross @ cross


def euler(fit: xr.Dataset, *, definition: str = "proj") -> xr.Dataset:
    """A 3D fit's parameters and their covariance, with Euler angles in place of the rotation vector.

    With Rx, Ry, Rz right-handed rotations of points, and R the fit's rotation:

    - "proj" gives the `rx`, `ry`, `rz` of PROJ's exact Helmert transformation in the fit's convention.
      R = Rx·Ry·Rz for position vectors, and the transpose of that for coordinate frames.
    - "ren" gives `alpha`, `beta`, `gamma` of Ren et al.: R = (Rz(α)·Ry(β)·Rx(γ))ᵀ.

    The covariance, simulated or not, is carried to the angles to first order. In gimbal lock, where the
    middle angle is ±90°, the other two are not defined, and this is an error.
    """
    check_choice("definition", definition, ("proj", "ren"))
    mapping, fit = Mapping(fit, "euler_angles"), realigned(fit)
    names = list(fit["parameter"].values)
    if not {"rx", "ry", "rz"} <= set(names):
        raise ValueError("euler_angles needs a 3D rigid, similarity or orthogonal fit, with rx, ry and rz.")
    rows, rotation, sign = (
        [names.index(name) for name in ("rx", "ry", "rz")],
        _rotation(mapping),
        mapping.problem.frames.sign,
    )
    flip = sign if definition == "proj" else 1.0
    rotation = rotation if flip > 0 else rotation.T
    angles, estimate = euler_angles(rotation), fit["estimate"].values.copy()
    covariance = values_of(fit, "covariance", "parameter", "parameter_2")
    closeness, notes = abs(np.cos(angles[1])), []
    if closeness < max(deviations(covariance)[rows].max(), 1e-9):
        raise ValueError(
            "The rotation is in gimbal lock, so its Euler angles are "
            "not defined. Use the fit's rotation vector."
        )
    if closeness < 20 * deviations(covariance)[rows].max():
        notes.append(warn("The rotation is near gimbal lock, so the Euler angles' uncertainties are rough."))
    first = about_axis(0, angles[0])
    turn_by_angles = np.column_stack([[1, 0, 0], first[:, 1], first @ about_axis(1, angles[1])[:, 2]])
    block = np.linalg.solve(turn_by_angles, _turn_by_vector(sign * flip * estimate[rows])) * sign * flip
    if definition == "ren":
        angles, block = -angles[::-1], -block[::-1]
        names = [{"rx": "alpha", "ry": "beta", "rz": "gamma"}.get(name, name) for name in names]
    jacobian = np.eye(len(names))
    estimate[rows], jacobian[np.ix_(rows, rows)] = angles, block
    covariance = jacobian @ covariance @ jacobian.T
    data = {
        "estimate": ("parameter", estimate),
        "standard_uncertainty": ("parameter", deviations(covariance)),
        "covariance": (("parameter", "parameter_2"), covariance),
    }
    coords = {
        **both_copies(parameter=names),
        "parameter_units": ("parameter", labels(fit["parameter_units"].values)),
    }
    result = xr.Dataset(data, coords, {"lsmc_kind": "estimates", "notes": "\n".join(notes)})
    return described(result.assign({"effective_dof": mapping.dof} if np.isfinite(mapping.dof) else {}))


def _helmert(mapping: Mapping, translation: Array) -> dict[str, Any]:
    rotation, settings = _rotation(mapping), mapping.problem.settings
    scale = float(np.linalg.norm(mapping.coefficients[:, 1]))
    shifts: dict[str, Any] = {"proj": "helmert", **dict(zip("xyz", translation, strict=False))}
    if (
        len(rotation) == 2
    ):  # PROJ's theta turns the axes, whatever the convention, and its s is then a factor.
        return shifts | {
            "theta": -rotation_vectors(rotation, rotation[..., None]).item() * _ARC_SECONDS,
            "s": scale,
        }
    angles = euler_angles(rotation if settings.convention == "position_vector" else rotation.T) * _ARC_SECONDS
    turns = dict(zip(("rx", "ry", "rz"), angles, strict=True))
    return (
        shifts
        | turns
        | {
            "s": (scale - 1) * 1e6 * (settings.model != "rigid"),
            "convention": settings.convention,
            "exact": None,
        }
    )


def _horner(mapping: Mapping) -> dict[str, Any]:
    problem, powers = mapping.problem, mapping.model.powers
    first, second = mapping.model.constants(mapping.coefficients, problem.frames).reshape(2, -1)
    # PROJ lists the terms of u by the power of y and then of x, and those of v the other way round.
    return {
        "proj": "horner",
        "deg": problem.settings.degree,
        "range": 100 * float(np.abs(problem.x).max()),
        "fwd_origin": problem.frames.source_centre,
        "fwd_u": first[np.lexsort(powers.T)],
        "fwd_v": second[np.lexsort(powers.T[::-1])],
    }


def to_proj(fit: xr.Dataset) -> str:
    """The transformation as a PROJ string, for ``pyproj.Transformer.from_pipeline`` or ``cct``.

    It takes the source's axes in the order of `source_axis`, in their own units. Rigid and similarity fits
    become +proj=helmert (exact, in the fit's convention), polynomials +proj=horner, and the others
    +proj=affine. PROJ has no projective transformation.
    """
    mapping = Mapping(fit, "to_proj")
    model, name = mapping.model, mapping.problem.settings.model
    if name == "projective":
        raise ValueError(
            "PROJ has no projective transformation. Use lsmc.transform, or the parameters h11 to h32."
        )
    translation = model.constants(mapping.coefficients, mapping.problem.frames)[: model.dimension]
    if name == "polynomial":
        terms = _horner(mapping)
    elif name in ("rigid", "similarity"):
        terms = _helmert(mapping, translation)
    else:
        entries = {f"s{i + 1}{j + 1}": value for (i, j), value in np.ndenumerate(mapping.coefficients[:, 1:])}
        terms = {
            "proj": "affine",
            **dict(zip(("xoff", "yoff", "zoff"), translation, strict=False)),
            **entries,
        }
    return " ".join(
        f"+{key}" if value is None else f"+{key}={','.join(map(str, np.ravel(value).tolist()))}"
        for key, value in terms.items()
    )
