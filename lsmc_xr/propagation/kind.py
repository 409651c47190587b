"""The kind of this subject, and what it offers to the shared verbs."""

from ..core.kinds import Kind, register
from ..results.offers import Estimates, Regions, Shares, Simulation
from . import propagate, variables

PROPAGATION = register(
    Kind(
        name="propagation",
        title="a propagated model",
        made_by="lx.propagate",
        step="propagation",
        schema=variables.PROPAGATION,
        offers=(
            Estimates(),
            Regions(),
            Simulation(model=propagate.trial_model, finish=propagate.with_shares, draws_variances=True),
            Shares(propagate.budget),
        ),
    )
)
