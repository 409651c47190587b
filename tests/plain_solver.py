"""An independent reference: scipy minimises the whitened corrections over the reported parameters."""

import numpy as np
from cases import joint, rotation_matrix
from scipy.optimize import least_squares


def mapping(fit, values):
    """The transformation that the documented parameters describe, as a function of (n, d) points."""
    p = dict(zip(fit.parameter.values, values, strict=False))
    model, d = fit.attrs["model"], fit.sizes["axis"]
    if model == "projective":
        h = np.append(values, 1).reshape(3, 3)
        return lambda x: (x @ h[:2, :2].T + h[:2, 2]) / (x @ h[2, :2] + 1)[:, None]
    if model == "polynomial":
        return lambda x: np.column_stack(
            [
                sum(
                    v * np.prod((x - fit.source_centre.values) ** [int(k[1]), int(k[2])], axis=1)
                    for k, v in p.items()
                    if k[0] == row
                )
                for row in "ab"
            ]
        )
    matrix = np.eye(d)
    if model == "affine":
        matrix = np.reshape(values[d:], (d, d))
    elif model != "translation":
        scales = [p.get("scale", p.get(f"scale_{axis}", 1.0)) for axis in "xyz"[:d]]
        matrix = rotation_matrix(values[d : 3 if d == 2 else 6]) * scales
    return lambda x: x @ matrix.T + values[:d]


def solve(fit, source, target, start):
    """The parameters that minimise the fit's criterion for these coordinates, and their covariance."""
    count = fit.sizes["parameter"] - len(fit.attrs["derived"].split())
    scale, start = fit.standard_uncertainty.values[:count], np.asarray(start)[:count]
    total = fit.attrs["method"] == "wtls"
    source_root = np.linalg.cholesky(joint(fit, "source_"))
    whiten = (
        np.linalg.inv(np.linalg.cholesky(joint(fit, "target_")))
        if fit.attrs["method"] != "unweighted"
        else np.eye(target.size)
    )

    def misfit(unknowns):
        corrections = unknowns[count:]
        x = source + (source_root @ corrections).reshape(source.shape) if total else source
        return np.concatenate(
            [whiten @ (target - mapping(fit, start + scale * unknowns[:count])(x)).ravel(), corrections]
        )

    def jacobian(unknowns):
        return np.column_stack(
            [
                (misfit(unknowns + step) - misfit(unknowns - step)) / 2e-3
                for step in 1e-3 * np.eye(len(unknowns))
            ]
        )

    found = least_squares(
        misfit,
        np.zeros(count + total * source.size),
        jacobian,
        method="lm",
        xtol=1e-15,
        ftol=1e-15,
        gtol=1e-15,
    )
    covariance = np.linalg.inv(found.jac.T @ found.jac)[:count, :count] * np.outer(scale, scale)
    return start + scale * found.x[:count], covariance, 2 * found.cost
