"""The variables that only readers make."""

from ..core.schema import Schema, Variable

SINEX_POINTS = Schema(
    Variable("reference_epoch", ("point",), "epoch of the coordinates, as SINEX's year:day:second"),
)

STEPS = Schema(
    Variable("station", ("step",), "station"),
    Variable("time", ("step",), "date of the step"),
    Variable("kind", ("step",), "equipment, earthquake or processing"),
)
