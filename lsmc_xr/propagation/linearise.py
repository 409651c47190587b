"""The GUM's law of propagation for a user's function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import EPSILON, Array, symmetrised
from ..results.coverage import effective_dof
from .function_trials import FunctionTrials

MAX_LINEARISED = 3000

_STEPS = 4.0 ** -np.arange(9)


def derivative(function: Callable[[Array], Array], centre: Array, row: int, scale: float) -> Array:
    """∂function/∂centre[row] by extrapolated central differences.

    Steps shrink from `scale`. Each output takes the largest at which it has settled: smaller ones only add
    rounding, much of it hidden inside the function.
    """
    steps = np.maximum(scale * _STEPS, 64 * EPSILON * abs(centre[row]) * _STEPS / _STEPS[-1])
    at = np.repeat(centre[:, None], 2 * len(steps), axis=1)
    at[row] += np.concatenate([steps, -steps])
    above, below = np.split(function(at), 2, axis=1)
    slopes = (above - below) / np.subtract(*np.split(at[row], 2))
    better = slopes[:, 1:] + (slopes[:, 1:] - slopes[:, :-1]) / 15
    change = np.abs(np.diff(better, axis=1))
    size = np.abs(better[:, :-1]) + 1e-3 * np.abs(above - below)[:, :-2] / scale
    change = np.where(np.isfinite(change), np.maximum(change / np.where(size > 0, size, 1.0), 1e-7), np.inf)
    # A function that rounds its result has no slope at all on small steps, which is no sign of settling.
    change = np.where((better[:, :-1] == 0) & (np.abs(better[:, :1]) > 0), np.maximum(change, 0.5), change)
    return np.take_along_axis(better, change.argmin(axis=1)[:, None], axis=1)[:, 0]


@dataclass(frozen=True)
class FirstOrder:
    """NaN marks what first order cannot give; `reason` then says why."""

    estimate: Array
    covariance: Array
    contributions: Array
    """Each flat input's part of each output's variance, (inputs, outputs)."""
    dof: Array
    reason: str | None

    @classmethod
    def of(cls, model: FunctionTrials) -> "FirstOrder":
        centre = np.concatenate([entry.estimate for entry in model.inputs])
        sigma = np.concatenate([entry.uncertainty for entry in model.inputs])
        size = model.outputs[0].size
        estimate, slopes = np.full(size, np.nan), np.full((model.width, size), np.nan)
        reason = "the function or its slope is not finite at the inputs' estimates"
        with np.errstate(all="ignore"):
            try:
                estimate = model.values(np.repeat(centre[:, None], 2, axis=1))[:, 0]
                if not np.isfinite(sigma).all():
                    reason = "an input has no finite variance"
                elif model.width > MAX_LINEARISED:
                    reason = f"there are more than {MAX_LINEARISED} input values"
                else:
                    slopes = np.array(
                        [
                            derivative(model.values, centre, i, s) if s else np.zeros(size)
                            for i, s in enumerate(sigma)
                        ]
                    )
            except (ArithmeticError, ValueError) as error:
                reason = f"the function fails near the inputs' estimates ({error})"
        usable = np.isfinite(slopes).all(axis=0) & np.isfinite(estimate)
        estimate = np.where(np.isfinite(estimate), estimate, np.nan)
        if not usable.any():
            return cls(
                estimate, np.full((size, size), np.nan), slopes * np.nan, np.full(size, np.inf), reason
            )
        slopes = np.where(usable, slopes, np.nan)
        covariance, component = _input_covariance(model, sigma)
        weighted = covariance @ slopes
        parts = np.zeros_like(slopes)
        np.add.at(parts, component, slopes * weighted)
        dof = np.full(model.width, np.inf)
        np.minimum.at(dof, component, np.concatenate([entry.dof for entry in model.inputs]))
        freedom = np.where(usable, effective_dof(np.nan_to_num(parts), dof), np.inf)
        return cls(
            estimate,
            symmetrised(slopes.T @ weighted),
            slopes * weighted,
            freedom,
            None if usable.all() else reason,
        )


def _input_covariance(model: FunctionTrials, sigma: Array) -> tuple[Array, Array]:
    """The covariance of the flat inputs, and for each the first row of those it is correlated with."""
    covariance, component, rows, start = np.diag(sigma**2), np.arange(model.width), {}, 0
    for entry in model.inputs:
        rows[entry.names[0]], span = start, slice(start, start + entry.size)
        if (own := entry.covariance()) is not None:
            covariance[span, span], component[span] = own, start
        start += entry.size
    if model.copula is not None:
        joined = [rows[name] for name in model.copula.names]
        covariance[np.ix_(joined, joined)] = model.copula.matrix * np.outer(sigma[joined], sigma[joined])
        component[joined] = min(joined)
    return covariance, component
