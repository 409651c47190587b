"""A whole subject in one module: the height difference of a levelling line, from independent sections."""

import numpy as np

from lsmc_xr.core.kinds import Kind, marked, register
from lsmc_xr.core.notes import derived, warn
from lsmc_xr.core.schema import Schema, Variable
from lsmc_xr.core.settings import digest
from lsmc_xr.core.variables import ESTIMATES, budget_variables, estimates
from lsmc_xr.montecarlo.model import Output
from lsmc_xr.results.budget import stored_shares
from lsmc_xr.results.offers import Estimates, Regions, Shares, Simulation

VARIABLES = Schema(
    ESTIMATES,
    budget_variables(("influence",), ("parameter",)),
    Variable("rise", ("influence",), "height difference of a section", "m"),
    Variable("half_width", ("influence",), "bound of the section's rectangular error", "m"),
)


def level_line(rises, half_widths):
    variances = np.square(half_widths) / 3
    total = estimates({"rise": "m"}, [np.sum(rises)], np.array([[variances.sum()]]))
    values = {"rise": rises, "half_width": half_widths, "share": (variances / variances.sum())[:, None]}
    sections = VARIABLES.dataset(values, {"influence": [f"section {i + 1}" for i in range(len(rises))]})
    notes = [warn("one_way", "The line was levelled one way only.")]
    return derived(marked(total.merge(sections), "line"), notes=notes)


class LineTrials:
    outputs = (Output("estimate", {"parameter": np.array(["rise"], dtype=object)}),)

    def __init__(self, ds, residuals):
        self.rises = VARIABLES.read(ds, "rise")
        self.half_widths = VARIABLES.read(ds, "half_width")
        self.cost = len(self.rises)
        self.identity = digest(self.rises, self.half_widths)

    def draw(self, rng, trials):
        return self.rises[:, None] + self.half_widths[:, None] * rng.uniform(-1, 1, (self.cost, trials))

    def evaluate(self, draws, names):
        return {"estimate": draws.sum(axis=0, keepdims=True)}


LINE = register(
    Kind(
        name="line",
        title="a levelling line",
        made_by="level_line",
        step="levelling",
        schema=VARIABLES,
        offers=(Estimates(), Regions(), Simulation(model=LineTrials), Shares(stored_shares)),
    )
)
