"""The covariance of a network's results, and each influence's part in it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..adjustment.sparse import Sparse, matrix
from ..core.arrays import Array, symmetrised
from ..results.coverage import effective_dof
from .solution import Solution


def families(solution: Solution) -> tuple[Array, Array]:
    """Each observation's Type A line in the budget, and the names of those lines."""
    return pd.factorize(solution.network.by_kind("family").astype(object))


@dataclass(frozen=True)
class Variances:
    """Of k linear functions of the unknowns."""

    classical: Array
    """The variances (k,) from Type A alone."""
    covariance: Array
    lines: list[str]
    parts: Array
    """(lines, k), summing to the variances."""
    dof: Array

    @classmethod
    def of(cls, solution: Solution, gradients: Sparse) -> "Variances":
        system, scale, (family, names) = solution.system, solution.variance_scale, families(solution)
        spread = np.ascontiguousarray((gradients @ system.cofactor).T)
        covariance = symmetrised(gradients @ spread) * scale
        of_control = np.zeros(len(covariance))
        if solution.control.any():
            design, weighted = (
                own[solution.control] @ spread for own in (system.design, system.weighted_design)
            )
            of_control = (design * weighted).sum(axis=0)
            covariance += (1 - scale) * symmetrised(design.T @ weighted) if scale != 1 else 0.0
        classical = np.maximum(np.diag(covariance), 0.0)
        groups = matrix(solution.variance_scales, family, np.arange(len(family)), (len(names), len(family)))
        parts = list(system.contributions(spread, groups))
        for root in solution.effects.roots:
            factor = (root.T @ system.weighted_design) @ spread
            covariance += factor.T @ factor
            parts.append((factor**2).sum(axis=0))
        own_dof = solution.own_variance_factor[1] if solution.rescaled else np.inf
        freedom = effective_dof(
            np.stack([of_control, classical - of_control, np.diag(covariance) - classical]),
            np.array([solution.network.settings["control_dof"] or np.inf, own_dof, np.inf]),
        )
        return cls(classical, covariance, [*names, *solution.effects.names], np.array(parts), freedom)
