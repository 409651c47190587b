"""The variables of a series, of its noise model, of its mean and of its trajectory.

`station` is a batch dimension: where there are several stations, it comes before the declared ones.
"""

from dataclasses import replace

from ..core.schema import OF_PARAMETER, Schema, Variable, label
from ..core.variables import ESTIMATES, LABELS, first_order_of, uncertain
from ..pointsets.variables import POINTS

_BY_AXIS = ("axis",)
_BY_EPOCH = ("time", "axis")
_BY_EVENT = ("event",)

STATION = Schema(
    LABELS,
    Variable("origin_latitude", (), "latitude of the origin", "degrees_north"),
    Variable("origin_longitude", (), "longitude of the origin", "degrees_east"),
    Variable("origin_height", (), "ellipsoidal height of the origin", "m"),
    Variable("origin_position", _BY_AXIS, "position of the origin", "m"),
    Variable("quality_names", (), "names of the quality codes, as JSON"),
    Variable("events", (), "events that the file's header lists, as JSON"),
    Variable("read_error", (), "why the station's file could not be read"),
)
"""The coordinates that describe a station."""

SERIES = Schema(
    STATION,
    Variable("position", _BY_EPOCH, "coordinates", "m"),
    Variable("position_uncertainty", _BY_EPOCH, "standard uncertainty that the file states", "m"),
    label("axis_pair", "pair of axes"),
    Variable("position_correlation", ("time", "axis_pair"), "correlation between axes that the file states"),
    Variable("quality", ("time",), "the file's own quality code"),
)

_OMEGA = Variable("omega", _BY_AXIS, "samples that are worth one independent sample")
_EFFECTIVE_SIZE = Variable("effective_size", _BY_AXIS, "count / omega")
_SIGMA = Variable(
    "sigma", _BY_AXIS, "standard deviation with the divisor count - omega, whose square is unbiased", "m"
)
_CORRELATION_TIME = Variable("correlation_time", _BY_AXIS, "time constant of the correlation", "s")
_REASON = Variable("reason", (), "why the station has no result, or what to know of it")

NOISE = Schema(
    STATION,
    SERIES["position"],
    Variable("count", _BY_AXIS, "epochs present"),
    Variable("mean", _BY_AXIS, "arithmetic mean", "m"),
    Variable("sample_sigma", _BY_AXIS, "standard deviation with the divisor count - 1", "m"),
    _SIGMA,
    Variable("sigma_dof", _BY_AXIS, "degrees of freedom of sigma"),
    _OMEGA,
    _EFFECTIVE_SIZE,
    Variable("variance_uncertainty", _BY_AXIS, "standard uncertainty of sigma squared", "m2"),
    Variable("sill", _BY_AXIS, "variance of the fitted model", "m2"),
    Variable("nugget", _BY_AXIS, "white part of the sill", "m2"),
    Variable("nugget_share", _BY_AXIS, "nugget / sill"),
    Variable("range", _BY_AXIS, "lag at which the correlated part has fallen to 5 %", "s"),
    replace(_CORRELATION_TIME, optional_dims=("term",)),
    Variable("weight", _BY_AXIS, "share of each term in the correlated part", optional_dims=("term",)),
    _REASON,
    ESTIMATES,
)

MEAN = Schema(
    POINTS,
    label("series_axis", "axis of the series"),
    [replace(variable, dims=("point", "series_axis")) for variable in (_OMEGA, _EFFECTIVE_SIZE, _SIGMA)],
    replace(_REASON, dims=("point",)),
)

# Axes are fitted alone, so only a run has a covariance between them.
_COVARIANCE = Variable(
    "covariance", ("parameter", "parameter_2", "axis"), "covariance", optional_dims=("axis_2",)
)

TRAJECTORY = Schema(
    STATION,
    uncertain(Variable("estimate", ("parameter", "axis"), "estimate", OF_PARAMETER), main=True),
    _COVARIANCE,
    first_order_of(_COVARIANCE),
    uncertain(Variable("white_sigma", _BY_AXIS, "standard deviation of the white noise", "m")),
    uncertain(Variable("coloured_sigma", _BY_AXIS, "size of the coloured noise, in m or m/yr^(−κ/4)")),
    uncertain(Variable("spectral_index", _BY_AXIS, "exponent κ of the power-law spectrum")),
    uncertain(_CORRELATION_TIME),
    _OMEGA,
    _EFFECTIVE_SIZE,
    Variable("log_likelihood", _BY_AXIS, "restricted log-likelihood"),
    Variable("residual", _BY_EPOCH, "observed minus fitted", "m"),
    Variable("relative_variance", _BY_EPOCH, "each day's factor on the variance of the white noise"),
    Variable("outlier", _BY_EPOCH, "whether the value is far from the running median"),
    Variable("converged", _BY_AXIS, "whether the estimate of the noise converged"),
    Variable("on_bound", _BY_AXIS, "whether the estimate of the noise lies on a bound"),
    Variable("event_time", _BY_EVENT, "epoch of the event"),
    Variable("event_kind", _BY_EVENT, "offset, logarithmic or exponential"),
    Variable("event_days", _BY_EVENT, "decay time in days"),
    Variable("event_status", _BY_EVENT, "used, or why not"),
    Variable("event_parameter", _BY_EVENT, "parameter that holds the event's size"),
    Variable("suspect_time", ("suspect",), "epoch of a suspected offset"),
    Variable("suspect_statistic", ("suspect",), "size of a suspected offset over its standard uncertainty"),
    Variable("epoch", (), "epoch to which intercept and velocity refer"),
    Variable("count", (), "days used"),
    Variable("status", (), "ok, flagged or failed"),
    Variable("checksum", (), "hash of the station's data"),
    _REASON,
)
