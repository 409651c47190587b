"""What every adjustment reports about itself: the global test and the choice of variance."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import check_choice
from ..core.outgoing import warn

SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class GlobalTest:
    chi_square: float
    dof: int

    @property
    def variance_factor(self) -> float:
        return self.chi_square / self.dof if self.dof else np.nan

    @property
    def p_value(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.dof, self.chi_square)) if self.dof else np.nan

    def variables(self, stated: bool) -> dict[str, float]:
        """Without stated uncertainties there is nothing to test against."""
        figures = {"chi_square": self.chi_square, "dof": self.dof, "variance_factor": self.variance_factor}
        return {**figures, "p_value": self.p_value if stated else np.nan}

    def choose_variance(
        self,
        variance: str | None,
        stated: bool,
        units: str,
        asked: str = "As asked",
        each: str = "coordinate",
    ) -> tuple[str, list[str]]:
        """Which variance applies, and the notes that say so."""
        check_choice("variance", variance, (None, "apriori", "aposteriori"))
        per = f" {units}".rstrip() + f" per {each}"
        if not self.dof:
            basis = "the stated uncertainties" if stated else f"an arbitrary 1{per}, as none were given"
            note = (
                "There is no redundancy, so nothing checks the fit and there is no variance "
                f"factor. Its uncertainties are a priori, from {basis}."
            )
            return "apriori", [warn(note)]
        sigma0 = np.sqrt(self.variance_factor)
        if not stated:
            if variance == "apriori":
                raise ValueError(
                    "variance='apriori' needs stated uncertainties. Attach them with lsmc.attach_covariance."
                )
            note = (
                f"No uncertainties were given, so all {each}s weigh the same, the uncertainty is a "
                f"posteriori ({sigma0:.3g}{per}, from the residuals) and there is no "
                "global test."
            )
            return "aposteriori", [warn(note)]
        notes = []
        if self.p_value < SIGNIFICANCE:
            applied = variance == "aposteriori"
            notes.append(
                warn(
                    f"The global test fails: the residuals are {sigma0:.3g} times as large as the stated "
                    "uncertainties "
                    f"allow (chi-square {self.chi_square:.5g}, {self.dof} degrees of freedom). Look for a "
                    "blunder, a wrong model or optimistic uncertainties."
                    + (
                        ""
                        if applied
                        else " Nothing was rescaled, so the results' uncertainties are probably too small."
                    )
                )
            )
        if variance == "aposteriori":
            notes.append(f"{asked}, the stated uncertainties were rescaled a posteriori, by {sigma0:.3g}.")
        return variance or "apriori", notes
