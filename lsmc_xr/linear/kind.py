"""The kinds of this subject, and what they offer to the shared verbs."""

from ..core.kinds import Kind, register
from ..pointsets.carried import CarriedFit
from ..results.budget import stored_shares
from ..results.offers import Estimates, Regions, Shares, Simulation, VarianceGroups, Vectors
from ..results.points import POINTS, heritable_fit, simulation_of_fit
from ..results.steps import heritable_estimates
from ..results.vector import VECTOR, simulation_in_fit
from . import variables
from .conditioning import first_order_vector, is_conditioned
from .length_trials import LengthTrials
from .model import groups_of
from .trials import LinearTrials, with_first_stage_dof

LINEAR = register(
    Kind(
        name="linear",
        title="a linear fit",
        made_by="lx.fit_linear",
        step="linear fit",
        schema=variables.LINEAR,
        offers=(
            Estimates(),
            Regions(),
            Simulation(model=LinearTrials, has_residuals=True),
            heritable_estimates(LinearTrials, whole=with_first_stage_dof),
            Shares(stored_shares),
            VarianceGroups(groups_of),
        ),
    )
)

CONDITIONED = register(
    Kind(
        name="conditioned",
        title="a conditioned point set",
        made_by="lsmc.condition",
        step="conditioning on lengths",
        schema=variables.CONDITIONED,
        extends=POINTS,
        recognises=is_conditioned,
        offers=(
            CarriedFit(variables.METHOD),
            simulation_of_fit(LengthTrials),
            heritable_fit(LengthTrials),
            Shares(stored_shares),
            Vectors(first_order=first_order_vector),
        ),
    )
)

CONDITIONED_VECTOR = register(
    Kind(
        name="conditioned_vector",
        title="a vector in a conditioned point set",
        made_by="lsmc.vector",
        step="vector",
        schema=variables.CONDITIONED_VECTOR,
        extends=VECTOR,
        recognises=is_conditioned,
        offers=simulation_in_fit(LengthTrials),
    )
)

COMPONENTS = register(
    Kind(
        name="components",
        title="an estimate of variances",
        made_by="lsmc.dispersion or lsmc.variance_components",
        step="estimate of variances",
        schema=variables.COMPONENTS,
        offers=(Estimates(interval_prefix=variables.CONFIDENCE),),
    )
)
