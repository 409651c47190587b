"""What the one mechanism for batches needs to know of a verb."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from ..core.contents import Contents

OwnDims = Mapping[str, Collection[Hashable]]
"""By the name of an argument, the dimensions that it has in a single call."""


@dataclass(frozen=True, kw_only=True)
class Manner:
    """How a verb takes batches and datasets that xarray has been at. The defaults suit most verbs.

    Attributes
    ----------
    takes
        The batch dimensions of a series, or of its fits, that its function deals with itself on plain arrays.
    of_batch
        Takes the verb's place where its dataset has other batch dimensions. It gets the dataset as it is.
    scenarios
        Given the arguments by name, says which may be DataArrays with batch dimensions of their own.
    reduces
        The argument that names a batch dimension which its function takes apart itself.
    as_contents
        The verb's function without the making of a Dataset, which takes longer than a small fit. It is given
        all options.
    attaches
        It makes input data. Its own dataset is the user's, and a member that is bad input is an error.
    resumes
        It gains `store`, `storage_options` and `progress`, unless it has them.
    draws
        It makes trials, so each member gets its own stream of the one `seed`.
    in_turn
        Members take turns in the calling process, since their results are lazy or hold a function.
    asks_trials
        It answers from a run's trials, so it refuses points that were moved after their run.
    needs_positions
        It cannot do with unknown points, so those that are masked or absent are left out.
    restated_by
        The options that replace a point set's uncertainty, whatever has happened to that.
    """

    takes: Literal["station", "all"] = "station"
    of_batch: Callable[..., Any] | None = None
    scenarios: Callable[[Mapping[str, Any]], OwnDims] | None = None
    reduces: str = ""
    as_contents: Callable[..., Contents] | None = None
    attaches: bool = False
    resumes: bool = False
    draws: bool = False
    in_turn: bool = False
    asks_trials: bool = False
    needs_positions: bool = False
    restated_by: tuple[str, ...] = ()
