"""The variables of a propagated model."""

from ..core.schema import Schema, label
from ..core.variables import ESTIMATES, budget_variables, first_order_of

PROPAGATION = Schema(
    ESTIMATES,
    first_order_of(ESTIMATES["estimate"]),
    label("input", "uncertain input"),
    budget_variables(("input",), ("parameter",)),
)
