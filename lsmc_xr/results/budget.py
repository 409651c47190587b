"""Where the variance of any result comes from."""

from typing import Literal

import xarray as xr

from ..core.kinds import offer_of, offered
from ..core.notes import derived, warn
from ..core.runs import DRAWS_ANCESTORS, run_settings
from ..core.schema import Schema, Variable
from ..core.selection import realigned, schema_of
from .offers import Shares
from .sources import shares_by_source

_BUDGET = Schema(
    Variable("dominant", (), "influence with the largest share"),
)


def budget(
    ds: xr.Dataset,
    *,
    by: Literal["frame", "point", "influence", "input", "source"] | None = None,
    trials: int | None = None,
) -> xr.Dataset:
    """Each input's `share` of each parameter's variance.

    A transformation's budget is by "frame" (the default) or by "point" within each frame, to first order.
    That of an adjusted network, or of a vector in it, is by `influence`, and names the `dominant` one.
    That of a linear fit or a conditioned point set is by stage, also along `influence`.
    That of a trajectory's parameters, or of the mean of a noise model or a mean position, is of white and
    correlated noise, for each axis of the series.
    A propagated model's is by input, from the trials, with `first_order_share` beside it.

    That of a run which takes errors from earlier runs is by "source", from the trials: its lines are the
    original inputs of all the steps. The other choices of `by` stop at the run's own inputs.

    First-order shares sum to 1; with correlated inputs one can be negative. Simulated shares are Sobol's
    total effects, with their `share_error`: an interaction counts for each input in it.

    Parameters
    ----------
    trials
        For a simulated transformation or network: estimate the shares from this many trials per line instead.
    """
    notes = []
    shares = None
    if by == "source":
        shares = shares_by_source(ds, trials)
    elif by is None and run_settings(ds).get(DRAWS_ANCESTORS):
        try:
            shares = shares_by_source(ds, trials)
        except ValueError as error:
            if trials is not None or offered(ds, Shares) is None:
                raise
            notes.append(warn("sources_unknown", f"The budget stops at the run's own inputs. {error}"))
    if shares is None:
        shares = offer_of(ds, "budget", Shares).budget(ds, by, trials)
    return derived(Schema(schema_of(ds), _BUDGET).describe(shares), ds, notes=notes, same_step=True)


def check_by_influence(by: str | None, trials: int | None) -> None:
    if by not in (None, "influence") or trials is not None:
        raise ValueError("This budget is by influence, to first order. Leave the options out.")


def stored_shares(ds: xr.Dataset, by: str | None, trials: int | None) -> xr.Dataset:
    """The budget of a kind that holds it, to first order, in the variable `share`."""
    check_by_influence(by, trials)
    return realigned(ds, leave=["influence"])["share"].to_dataset()
