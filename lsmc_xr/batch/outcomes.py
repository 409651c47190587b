"""What a verb gives for one member, and the one result that all these outcomes make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from ..core import carriers, codes
from ..core.arrays import labels
from ..core.contents import Contents, Plain
from ..core.errors import LsmcWarning, emit, listing
from ..core.kinds import MARK, Kind, kind_named, kind_of
from ..core.notes import RECORDS, TEXTS, Note, notes_in, notes_of, texts_of, with_notes
from ..core.recording import carrier_of, record_of, recorded
from ..core.records import Record
from ..montecarlo.isolation import Caught
from ..pointsets.fitted_points import FITTED
from .attributes import MEMBER_ENCODINGS, STACK, varying
from .members import Batch
from .stacking import stacked

Form = Literal["dataset", "array", "table"]

STATUS_MEANINGS = {
    "status": "whether the member has a result: ok or failed",
    "reason": "why the member has no result, or what to know of it",
}

_MOST_NOTES = 12
_MOST_NAMED = 4
_UNNAMED = "value"


@dataclass(frozen=True)
class Outcome:
    """A member's result without its bookkeeping, or the `error` that it had instead.

    `record` is None for an answer that is of no kind. A DataArray is the one variable of its `contents`, and
    a DataFrame has its columns there.
    """

    contents: Contents = field(default_factory=lambda: Contents({}, {}))
    record: Record | None = None
    kind: str = ""
    form: Form = "dataset"
    caught: Caught = field(default_factory=dict)
    error: str = ""

    @classmethod
    def of(cls, result: Any, caught: Caught) -> Outcome:
        if isinstance(result, pd.DataFrame):
            table = Contents.of(result.to_xarray().assign_attrs(result.attrs))
            return cls(table, form="table", caught=caught)
        if not isinstance(result, xr.Dataset | Contents):
            return cls(_of_array(result), form="array", caught=caught)
        if isinstance(result, Contents):
            kind = kind_named(result.attrs[MARK])
            contents = result
        else:
            kind = kind_of(result)
            contents = Contents.of(carriers.without_bookkeeping(result))
        if kind is None:
            return cls(contents, caught=caught)
        return cls(contents, _record_of_member(contents, kind), kind.name, caught=caught)

    @property
    def notes(self) -> list[Note]:
        return notes_in(self.contents.attrs)


def _record_of_member(contents: Contents, kind: Kind) -> Record:
    """With the raw points of a point set's fits. Alone it leaves those out, to need no mark."""
    record = record_of(contents, kind)
    if record.kind or FITTED not in contents.attrs:
        return record
    return replace(record, attrs={**record.attrs, FITTED: contents.attrs[FITTED]})


def _of_array(result: Any) -> Contents:
    """Its notes go where those of a dataset are."""
    array = result if isinstance(result, xr.DataArray) else xr.DataArray(np.array(result, dtype=object))
    of_notes = {name: value for name, value in array.attrs.items() if name in (TEXTS, RECORDS)}
    others = {name: value for name, value in array.attrs.items() if name not in of_notes}
    bare = array.drop_attrs(deep=False).assign_attrs(others)
    return Contents.of(bare.to_dataset(name=array.name or _UNNAMED).assign_attrs(of_notes))


def assembled(outcomes: Sequence[Outcome], batch: Batch, **attributes: Any) -> Any:
    """The batch's result, in the form of its members'. It warns of what they warned of."""
    first = next((outcome for outcome in outcomes if not outcome.error), None)
    if first is None:
        raise ValueError(outcomes[0].error)
    if not batch.sizes:
        _warn_again(outcomes, batch)
        return recorded(first.contents.dataset())
    contents = stacked(_with_carriers(outcomes), batch.sizes, _label_orders(batch))
    contents.attrs |= attributes
    is_result = first.record is not None and bool(first.record.kind)
    if is_result or any(outcome.error for outcome in outcomes):
        _add_status(contents, outcomes, batch, as_coords=first.form == "array")
    if first.record is not None:
        _add_bookkeeping(contents, outcomes)
    notes = [
        *_inherited_by_batch(batch),
        *_notes_of_batch(contents, outcomes, batch),
        *_notes_of_members(outcomes, batch),
    ]
    _warn_again(outcomes, batch)
    stack = contents.dataset()
    stack = stack.assign_coords(batch.coords.drop_vars(list(stack.variables), errors="ignore"))
    return _in_form(with_notes(stack, notes), first, batch)


def _label_orders(batch: Batch) -> dict[str, Any]:
    """The labels of the first argument that has batch dimensions."""
    for (_, value), dims in zip(batch.call.labelled(), batch.split_dims, strict=True):
        if dims:
            return {str(dim): index.values for dim, index in value.indexes.items()}
    return {}


def _share_one_record(outcomes: Sequence[Outcome]) -> bool:
    return len({None if outcome.record is None else outcome.record.key for outcome in outcomes}) == 1


def _with_carriers(outcomes: Sequence[Outcome]) -> list[Contents]:
    """Each member with its record. Point sets that differ in theirs take words, or each would need a mark."""
    share_one = _share_one_record(outcomes)
    members = []
    for outcome in outcomes:
        contents = outcome.contents
        kind = kind_named(outcome.kind)
        if kind is not None and outcome.record is not None:
            contents = contents | carrier_of(contents, kind, outcome.record, marks=share_one)
        members.append(contents)
    are_packed = any(carriers.WORDS in contents.data_vars for contents in members)
    are_recorded = any(outcome.record is not None for outcome in outcomes)
    for place, outcome in enumerate(outcomes):
        if outcome.error and are_recorded:
            failure = Record(failure=outcome.error)
            members[place] = carriers.as_words(failure) if are_packed else carriers.as_text(failure, {})
    return members


def _add_bookkeeping(contents: Contents, outcomes: Sequence[Outcome]) -> None:
    records = [outcome.record for outcome in outcomes if outcome.record is not None]
    if _share_one_record(outcomes):
        contents.attrs |= carriers.owned_by(records[0].key, records[0].attrs)
        contents.encoding = outcomes[0].contents.encoding | {carriers.OWNER: records[0].key}
        return
    contents.attrs |= carriers.owned_by(STACK, {name for record in records for name in record.attrs})
    encodings = {
        outcome.record.key: outcome.contents.encoding
        for outcome in outcomes
        if outcome.record is not None and outcome.contents.encoding
    }
    if encodings:
        contents.encoding = {MEMBER_ENCODINGS: encodings}


def _add_status(contents: Contents, outcomes: Sequence[Outcome], batch: Batch, *, as_coords: bool) -> None:
    """A result that has these variables itself, as a station's has, gets them filled for failed members."""
    texts = {
        "status": ["failed" if outcome.error else "ok" for outcome in outcomes],
        "reason": [outcome.error or " ".join(texts_of(outcome.notes)) for outcome in outcomes],
    }
    shape = tuple(batch.sizes.values())
    has_failed = np.reshape([bool(outcome.error) for outcome in outcomes], shape)
    for name, of_members in texts.items():
        values = labels(of_members).reshape(shape)
        own = contents.data_vars.get(name)
        if own is None and name not in contents.coords:
            variables = contents.coords if as_coords else contents.data_vars
            variables[name] = Plain(tuple(batch.sizes), values, {"long_name": STATUS_MEANINGS[name]})
        elif own is not None and own.values.dtype.kind == "O":
            along_own_dims = (..., *[None] * (own.values.ndim - len(shape)))
            filled = np.where(has_failed[along_own_dims], values[along_own_dims], own.values)
            contents.data_vars[name] = own._replace(values=filled)


def _named(members: Sequence[int], batch: Batch) -> str:
    shown = "; ".join(batch.name_of(member) for member in members[:_MOST_NAMED])
    return shown if len(members) <= _MOST_NAMED else f"{shown} and {len(members) - _MOST_NAMED} more"


def _inherited_by_batch(batch: Batch) -> list[Note]:
    """The notes of a given stack that are in no member's record: the user's, and its alignment's."""
    stacks = [value for _, value in batch.call.labelled() if isinstance(value, xr.Dataset)]
    notes = [note for ds in stacks if carriers.owner_of(ds)[0] == STACK for note in notes_of(ds)]
    return [note for note in notes if note.code in (codes.UNKNOWN, codes.MEMBERS_LEFT_OUT)]


def _notes_of_batch(contents: Contents, outcomes: Sequence[Outcome], batch: Batch) -> list[Note]:
    notes = list(batch.notes)
    failed = [member for member, outcome in enumerate(outcomes) if outcome.error]
    if failed:
        statement = (
            f"There is no result for {_named(failed, batch)}. The first reason: {outcomes[failed[0]].error}"
        )
        notes.append(Note("member_failed", statement))
    mixed = [
        name
        for name, variable in contents.data_vars.items()
        if variable.attrs.get("units") == varying("units")
    ]
    if mixed:
        statement = f"The members differ in their units, so {listing(mixed)} holds each one's in its own."
        notes.append(Note("mixed_units", statement, "Convert them first with lsmc.to_units."))
    return [note.warn() for note in notes]


def _summarised(members_by_note: dict[Note, list[int]], count: int, batch: Batch) -> list[Note]:
    """Each note once, with the members that have it unless all do, and not too many."""
    notes = []
    for note, members in list(members_by_note.items())[:_MOST_NOTES]:
        notes.append(note if len(members) == count else note.prefixed(f"For {_named(members, batch)}: "))
    if len(members_by_note) > _MOST_NOTES:
        statement = f"The members have {len(members_by_note) - _MOST_NOTES} more such notes."
        notes.append(Note("more_member_notes", statement, "Each member's are in its own answer or report."))
    return notes


def _notes_of_members(outcomes: Sequence[Outcome], batch: Batch) -> list[Note]:
    members_by_note: dict[Note, list[int]] = {}
    for member, outcome in enumerate(outcomes):
        for note in outcome.notes:
            members_by_note.setdefault(note, []).append(member)
    return _summarised(members_by_note, sum(not outcome.error for outcome in outcomes), batch)


def _warn_again(outcomes: Sequence[Outcome], batch: Batch) -> None:
    members_by_note: dict[Note, list[int]] = {}
    others: Caught = {}
    for member, outcome in enumerate(outcomes):
        known = {note.text: replace(note, origin="") for note in outcome.notes}
        for text, category in outcome.caught.items():
            if issubclass(category, LsmcWarning):
                members_by_note.setdefault(known.get(text, Note("member_warning", text)), []).append(member)
            elif len(others) < _MOST_NOTES:
                others[text] = category
    for note in _summarised(members_by_note, sum(not outcome.error for outcome in outcomes), batch):
        note.warn()
    for text, category in others.items():
        emit(text, category)


def _in_form(stack: xr.Dataset, first: Outcome, batch: Batch) -> Any:
    if first.form == "dataset":
        return stack
    if first.form == "table":
        table = stack.to_dataframe([*batch.sizes, *first.contents.sizes()])
        table.attrs[TEXTS] = stack.attrs.get(TEXTS, "")
        return table
    (name,) = first.contents.data_vars
    return stack[name].assign_attrs(stack.attrs).rename(None if name == _UNNAMED else name)
