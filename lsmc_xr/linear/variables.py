"""The variables of a linear fit, of a conditioned point set and of estimated variances."""

from ..core.schema import AREA, LENGTH, OF_OBSERVATION, OF_PARAMETER, Schema, Variable, label
from ..core.variables import ESTIMATES, GLOBAL_TEST, budget_variables, uncertain
from ..pointsets.variables import COORDINATES, FITTED_POINTS, TRACES_OF_PARAMETERS, carried_points
from ..results import vector

GIVEN = "given_"
"""The prefix of the inputs that a conditioned point set carries."""
METHOD = "lsmc_conditioned"
"""The attribute with the method of a conditioned point set, and of a vector in one."""
FIRST_STAGE = "first_stage"
GIVEN_COORDINATES = "coordinates"
"""The inputs that earlier runs can feed, as their lines in a budget are named."""
CONFIDENCE = "confidence_"
"""The prefix of the trials that give the intervals of estimated variances."""

_TYPE_A = "part of the first-order covariance that the second stage's observations bring"
_TYPE_B = "part of the first-order covariance that the first stage brings"

MODEL = Schema(
    Variable("design", ("observation", "column"), "design matrix"),
    Variable("value", ("observation",), "observed value", OF_OBSERVATION),
    Variable("group", ("observation",), "group whose variance can be estimated"),
    Variable("value_variance", ("observation",), "variance of each observation"),
    Variable("value_joint_covariance", ("observation", "observation_2"), "covariance of all observations"),
    Variable(
        "design_covariance", ("observation", "column", "column_2"), "covariance of each row of the design"
    ),
    Variable(
        "design_joint_covariance",
        ("observation", "column", "observation_2", "column_2"),
        "covariance of the whole design",
    ),
    Variable("first_stage_estimate", ("first_stage",), "estimate of the first stage"),
    Variable("first_stage_covariance", ("first_stage", "first_stage_2"), "covariance of the first stage"),
    Variable("first_stage_design", ("observation", "first_stage"), "design matrix of the first stage"),
    Variable("constraint_matrix", ("constraint", "column"), "constraints: factors on the parameters"),
    Variable(
        "constraint_first_stage", ("constraint", "first_stage"), "constraints: factors on the first stage"
    ),
    Variable("constraint_constant", ("constraint",), "constraints: constant term"),
)
"""The variables in which a fit carries its model, in the order of its hash. It has only those it needs."""

LINEAR = Schema(
    ESTIMATES,
    GLOBAL_TEST,
    Variable("type_a_covariance", ("parameter", "parameter_2"), _TYPE_A),
    Variable("type_b_covariance", ("parameter", "parameter_2"), _TYPE_B),
    budget_variables(("influence",), ("parameter",)),
    uncertain(Variable("residual", ("observation",), "observed minus fitted", OF_OBSERVATION)),
    TRACES_OF_PARAMETERS,
    label("column", "column of the design"),
    MODEL,
)

GIVEN_POINTS = carried_points(GIVEN, "given", {dim: GIVEN + dim for dim in COORDINATES})
GIVEN_LENGTHS = Schema(
    label("length", "measured length"),
    Variable(f"{GIVEN}from", ("length",), "point at which the length starts"),
    Variable(f"{GIVEN}to", ("length",), "point at which the length ends"),
    Variable(f"{GIVEN}length", ("length",), "measured length", LENGTH),
    Variable(f"{GIVEN}sigma", ("length",), "standard uncertainty of the measured length", LENGTH),
)

CONDITIONED = Schema(
    FITTED_POINTS,
    GLOBAL_TEST,
    Variable("correction", COORDINATES, "adjusted minus given coordinates", LENGTH),
    Variable("type_a_covariance", (*COORDINATES, "point_2", "axis_2"), _TYPE_A, AREA),
    Variable("type_b_covariance", (*COORDINATES, "point_2", "axis_2"), _TYPE_B, AREA),
    Variable("misclosure", ("length",), "measured length minus that of the given coordinates", LENGTH),
    uncertain(Variable("residual", ("length",), "measured minus conditioned length", LENGTH)),
    GIVEN_POINTS,
    GIVEN_LENGTHS,
)

CONDITIONED_VECTOR = Schema(vector.VARIABLES, GIVEN_POINTS, GIVEN_LENGTHS)

COMPONENTS = Schema(
    ESTIMATES,
    GLOBAL_TEST["dof"],
    Variable("sigma", ("parameter",), "root of the estimate", "{root}"),
    Variable("prior", ("parameter",), "variance that the weights assume", OF_PARAMETER),
    Variable(
        "prior_uncertainty", ("parameter",), "standard uncertainty if the prior were true", OF_PARAMETER
    ),
    Variable("redundancy", ("parameter",), "part of the degrees of freedom"),
    uncertain(Variable("confidence", ("parameter",), "generalised pivot of the variance", OF_PARAMETER)),
)
