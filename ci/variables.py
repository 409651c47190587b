"""Write the manual's page of variables from their declarations: ``python ci/variables.py``."""

import re
import textwrap
from pathlib import Path

import lsmc_xr  # noqa: F401
from lsmc_xr.core.kinds import Kind, all_kinds
from lsmc_xr.core.schema import OF_OBSERVATION, OF_PARAMETER, Variable
from lsmc_xr.core.variables import summary_variables

PAGE = Path(__file__).parents[1] / "docs" / "variables.md"

INTRODUCTION = """# Variables

The variables that each kind of dataset may have. The meaning is the variable's `long_name`. A dimension in
brackets is optional, and one that ends in `_2` is the second copy of another. *Length* is the unit of the
points, and *by row* means that `parameter_units` or the kind of observation gives the unit. Series and their
results may have `station` before these dimensions, and a field has its grid after them.

`ci/variables.py` writes this page from the declarations. Each is explained where it first occurs.
"""

OF_A_RUN = """## What a run adds

These summarise the trials of the main quantity, `estimate` or `position`, and run along its dimensions (…).
Those of another quantity start with its name, as `residual_trial_mean`. A first-order variable that the
trials replace stays beside them, as `first_order_uncertainty` or `joint_first_order_covariance`.
"""

UNIT_WORDS = {
    OF_PARAMETER: "by row",
    OF_OBSERVATION: "by row",
    "{length}": "length",
    "{length}2": "length²",
    "{source_length}": "the source's length",
    "{source_length}2": "the source's length²",
    "{root}": "root of the estimate's",
}
RUN = summary_variables(("…",))
FIRST_ORDER = ("standard_uncertainty", "covariance")


def table(variables: list[Variable]) -> str:
    rows = ["| Variable | Units | Meaning |", "|---|---|---|"]
    for variable in variables:
        dims = [*variable.dims, *(f"[{dim}]" for dim in variable.optional_dims)]
        name = f"{variable.name}({', '.join(dims)})" if dims else variable.name
        rows.append(f"| `{name}` | {UNIT_WORDS.get(variable.units, variable.units)} | {variable.meaning} |")
    return "\n".join(rows) + "\n"


def is_of_a_run(variable: Variable) -> bool:
    if variable.name in (*FIRST_ORDER, "residual_standard_uncertainty", "coefficients_covariance"):
        return False
    is_summary = variable.meaning.split(": ")[-1] in {summary.meaning for summary in RUN}
    return is_summary or "first_order" in variable.name


def section(kind: Kind, listed: set[Variable]) -> str:
    """`listed` holds the variables that earlier sections have explained, and gets this one's."""
    has_parameters = "parameter_2" in kind.schema.dims
    inherited = [] if kind.extends is None else list(kind.extends.schema)
    variables = [
        variable
        for variable in kind.schema
        if not (variable.is_label or variable in inherited or is_of_a_run(variable))
        and (has_parameters or variable.name != "parameter_units")
    ]
    known = [f"`{variable.name}`" for variable in variables if variable in listed]
    new = [variable for variable in variables if variable not in listed]
    listed.update(new)
    sentences = []
    if kind.made_by:
        sentences.append("From " + re.sub(r"(\w+\.\w+)", r"`\1`", kind.made_by) + ".")
    if kind.extends is not None:
        sentences.append(f"It has the variables of {kind.extends.title}.")
    if known:
        sentences.append(f"As above: {', '.join(known)}.")
    paragraphs = [f"## {kind.title.capitalize()}\n", textwrap.fill(" ".join(sentences), 110) + "\n"]
    return "\n".join([*paragraphs, table(new)] if new else paragraphs)


def page() -> str:
    listed: set[Variable] = set()
    sections = [section(kind, listed) for kind in all_kinds()]
    of_a_run = table([variable for variable in RUN if not variable.is_label])
    return "\n".join([INTRODUCTION, *sections, OF_A_RUN, of_a_run])


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
