"""Reports as text and HTML, and plots.

A kind's report is declared once, as a `Report`, and given to `register_report`. A kind that registers none
but offers `Estimates` gets `DEFAULT_REPORT`.
"""

# These register their reports. Messages list reports and kinds in the order in which they are first
# imported, so the subjects follow the order of `lsmc_xr.subjects`.
# isort: off
from . import vector, points, transformation, field, network, adjusted  # noqa: F401
from . import linear, conditioned, propagation, series, trajectory  # noqa: F401

# isort: on
from .default import DEFAULT_REPORT
from .document import ReportTable, Section
from .registry import Plot, Report, register_report

__all__ = ["DEFAULT_REPORT", "Plot", "Report", "ReportTable", "Section", "register_report"]
