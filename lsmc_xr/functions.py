"""The functions of ``lx`` that make datasets. Like the accessor's verbs, they take batches."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from .batch import scenarios
from .batch.manner import Manner
from .batch.verbs import public
from .io import read
from .io.read_network import read_network as _read_network
from .io.read_series import read_series as _read_series
from .linear import fit
from .networks import build
from .pointsets import combining, conversion, from_arrays
from .propagation.propagate import propagate as _propagate
from .timeseries import noise
from .timeseries.series import series as _series
from .transformation import planning

P = ParamSpec("P")
R = TypeVar("R")


def _function(function: Callable[P, R], **manner: Any) -> Callable[P, R]:
    """The options are those of `Manner`."""
    verb = public(function, Manner(**manner))
    verb.__module__ = __name__  # Here is where pickle finds it.
    return verb


points = _function(from_arrays.points, attaches=True, scenarios=scenarios.of_points)
geographic_points = _function(
    conversion.geographic_points, attaches=True, scenarios=scenarios.of_point_sigmas
)
join = _function(combining.join)
read_points = _function(read.read_points)
read_control_points = _function(read.read_control_points)

ring_layout = _function(planning.ring_layout)
compare_layouts = _function(planning.compare_layouts, in_turn=True, needs_positions=True)

network = _function(build.network, attaches=True, scenarios=scenarios.of_single_sigmas)
read_network = _function(_read_network, attaches=True)

series = _function(_series)
read_series = _function(_read_series)
noise_model = _function(noise.noise_model)

fit_linear: Callable[..., Any] = _function(fit.fit_linear, resumes=True, scenarios=scenarios.of_linear_fit)
propagate = _function(_propagate, draws=True, in_turn=True, needs_positions=True)
