"""What every adjustment reports about itself: the global test and the choice of variance."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from ..core import codes
from ..core.errors import check_choice
from ..core.notes import Note, warn

Variance = Literal["apriori", "aposteriori"]

SIGNIFICANCE = 0.05

# Of a square sum's variance, beside that for normal errors. Errors of a fixed size would leave it none.
_LEAST_SCATTER = 0.1


@dataclass(frozen=True)
class GlobalTest:
    """The weighted square sum of the residuals, which is χ² with `dof` if the stated uncertainties hold.

    Errors that are not normal leave its mean alone, but add `excess_variance` to its variance of 2·dof. Where
    that does not describe it, its probability comes from trials, as `simulated_p_value`.
    """

    chi_square: float
    dof: int
    excess_variance: float = 0.0
    simulated_p_value: float | None = None

    @property
    def variance_factor(self) -> float:
        return self.chi_square / self.dof if self.dof else np.nan

    @property
    def p_value(self) -> float:
        from scipy.special import chdtrc

        if not self.dof:
            return np.nan
        if self.simulated_p_value is not None:
            return self.simulated_p_value
        # Satterthwaite: the multiple of a χ² that has the same mean and variance.
        multiple = max(1 + self.excess_variance / (2 * self.dof), _LEAST_SCATTER)
        return float(chdtrc(self.dof / multiple, self.chi_square / multiple))

    def variables(self, stated: bool) -> dict[str, float]:
        """Without stated uncertainties there is nothing to test against."""
        return {
            "chi_square": self.chi_square,
            "dof": self.dof,
            "variance_factor": self.variance_factor,
            "p_value": self.p_value if stated else np.nan,
        }

    def choose_variance(
        self,
        variance: str | None,
        stated: bool,
        units: str,
        asked: str = "As asked",
        observation: str = "coordinate",
        deciding: "GlobalTest | None" = None,
    ) -> tuple[Variance, list[Note]]:
        """Which variance applies, and the notes that say so. Another test may be the `deciding` one."""
        check_choice("variance", variance, (None, *get_args(Variance)))
        per_observation = f" {units}".rstrip() + f" per {observation}"
        if not self.dof:
            arbitrary = f"an arbitrary 1{per_observation}, as none were given"
            basis = "the stated uncertainties" if stated else arbitrary
            note = warn(
                codes.NO_REDUNDANCY,
                "There is no redundancy, so nothing checks the fit and there is no variance factor. "
                f"Its uncertainties are a priori, from {basis}.",
            )
            return "apriori", [note]
        sigma0 = np.sqrt(self.variance_factor)
        if not stated:
            if variance == "apriori":
                raise ValueError(
                    "variance='apriori' needs stated uncertainties. Attach them with lsmc.attach_covariance."
                )
            note = warn(
                codes.NO_UNCERTAINTIES,
                f"No uncertainties were given, so all {observation}s weigh the same, the uncertainty is a "
                f"posteriori ({sigma0:.3g}{per_observation}, from the residuals) and there is no global "
                "test.",
            )
            return "aposteriori", [note]
        is_rescaled = variance == "aposteriori"
        test = deciding or self
        notes = [test._failure(is_rescaled)] if test.p_value < SIGNIFICANCE else []
        if not is_rescaled:
            return "apriori", notes
        statement = f"{asked}, the stated uncertainties were rescaled a posteriori, by {sigma0:.3g}."
        return "aposteriori", [*notes, Note(codes.RESCALED, statement)]

    def _failure(self, is_rescaled: bool) -> Note:
        statement = (
            f"The global test fails: the residuals are {np.sqrt(self.variance_factor):.3g} times as large as "
            f"the stated uncertainties allow (chi-square {self.chi_square:.5g}, {self.dof} degrees of "
            "freedom). Look for a blunder, a wrong model or optimistic uncertainties."
        )
        if not is_rescaled:
            statement += " Nothing was rescaled, so the results' uncertainties are probably too small."
        return warn(codes.GLOBAL_TEST_FAILED, statement)
