"""Notes: what a user should know of a result, passed on to every result that is derived from it.

The attribute `notes` holds their texts, one per line, and is what counts: a line that the user deletes is
gone. ``lsmc_notes`` holds each line's code and origin as JSON. Logic reads the code, never the text.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import xarray as xr

from .codes import migrated_code
from .errors import LsmcWarning, emit_warning
from .kinds import kind_of
from .schema import Labelled

TEXTS = "notes"
RECORDS = "lsmc_notes"

INPUT = "input"
"""The origin of a note that came with input data."""


@dataclass(frozen=True)
class Note:
    """One line on a result.

    Attributes
    ----------
    code
        What it is about, in snake case. `lsmc_xr.core.codes` has those that logic reads.
    statement
        What is the case.
    remedy, command_remedy
        What to do about it in Python, and on the command line where that differs.
    origin
        Blank on the result that raised the note. On later ones it is that result's `Kind.step`, or `INPUT`.
    stations
        The labels of those that it is about, as a JSON list. It ends when they are all selected away.
    """

    code: str
    statement: str
    remedy: str = ""
    command_remedy: str = ""
    origin: str = ""
    stations: str = ""

    @property
    def text(self) -> str:
        """Always one line, whatever labels or messages it quotes."""
        whole = f"{self.statement} {self.remedy}" if self.remedy else self.statement
        return " ".join(whole.splitlines())

    def applies_to(self, data: xr.Dataset | xr.DataArray) -> bool:
        if not self.stations or "station" not in data.coords:
            return True
        return not set(json.loads(self.stations)).isdisjoint(map(str, data["station"].values.flat))

    def for_commands(self) -> Note:
        """Worded for the command line."""
        return replace(self, remedy=self.command_remedy or self.remedy)

    def prefixed(self, words: str) -> Note:
        """With the words that say where it applies, such as a file's name."""
        return replace(self, statement=words + self.statement)

    def warn(self) -> Note:
        """Tell the user at once, and hand the note back for the result."""
        warning = LsmcWarning(self.text)
        warning.note = self
        emit_warning(warning)
        return self


def warn(code: str, statement: str, remedy: str = "", command_remedy: str = "") -> Note:
    """Make a note that the user is told at once."""
    return Note(code, statement, remedy, command_remedy).warn()


def _recorded_notes(attrs: Mapping[Any, Any], texts: Iterable[str]) -> list[Note]:
    known_fields = {field.name for field in fields(Note)}
    recorded: dict[str, list[Note]] = {}
    for record in json.loads(attrs.get(RECORDS, "[]")):
        note = Note(**{name: value for name, value in record.items() if name in known_fields})
        recorded.setdefault(note.text, []).append(note)
    notes = []
    for text in dict.fromkeys(texts):
        notes += recorded.get(text, [Note(migrated_code(text), text)])
    return notes


def notes_from_texts(data: xr.Dataset | xr.DataArray, texts: Iterable[str]) -> list[Note]:
    """The notes with these texts, as the dataset has recorded them."""
    return _recorded_notes(data.attrs, texts)


def notes_in(attrs: Mapping[Any, Any]) -> list[Note]:
    lines = str(attrs.get(TEXTS, "")).splitlines()
    return _recorded_notes(attrs, filter(None, lines)) if lines else []


def notes_of(data: xr.Dataset | xr.DataArray) -> list[Note]:
    return [note for note in notes_in(data.attrs) if note.applies_to(data)]


def own_notes(data: xr.Dataset, *codes: str) -> list[Note]:
    """The notes with these codes that the result raised itself."""
    return [note for note in notes_of(data) if note.code in codes and not note.origin]


def texts_of(notes: Iterable[Note]) -> list[str]:
    return list(dict.fromkeys(note.text for note in notes))


def attributes_with_notes(attrs: Mapping[Any, Any], notes: Iterable[Note]) -> dict[Any, Any]:
    """With just these notes. Without any, `notes` is among the attributes only if it was before."""
    distinct = list(dict.fromkeys(notes))
    noted = {name: value for name, value in attrs.items() if name != RECORDS}
    if distinct or TEXTS in noted:
        noted[TEXTS] = "\n".join(texts_of(distinct))
    if distinct:
        records = [{name: value for name, value in asdict(note).items() if value} for note in distinct]
        noted[RECORDS] = json.dumps(records)
    return noted


def with_notes(data: Labelled, notes: Iterable[Note]) -> Labelled:
    """A copy with just these notes."""
    noted = data.copy(deep=False)
    noted.attrs = attributes_with_notes(data.attrs, notes)
    return noted


def derived(
    result: Labelled,
    *parents: object,
    notes: Iterable[Note] = (),
    same_step: bool = False,
    superseded: Collection[str] = (),
) -> Labelled:
    """The result with the notes of its parents, and then its new `notes`. Every verb ends with this.

    Parameters
    ----------
    parents
        What the result was made from. Arguments that are no xarray objects have no notes.
    same_step
        The result is its parent in another form: selected, simulated, fitted again or asked a question.
        So the parent's own notes stay its own, instead of being marked as those of an earlier step.
    superseded
        The codes of the parents' own notes that no longer hold. What the parents inherited always stays.
    """
    inherited: list[Note] = inherited_notes(*parents, same_step=same_step, superseded=superseded)
    return with_notes(result, [*inherited, *notes])


def inherited_notes(
    *parents: object, same_step: bool = False, superseded: Collection[str] = ()
) -> list[Note]:
    """Those that `derived` passes on."""
    inherited: list[Note] = []
    for parent in parents:
        if not isinstance(parent, xr.Dataset | xr.DataArray):
            continue
        for note in notes_of(parent):
            if note.origin:
                inherited.append(note)
            elif note.code not in superseded:
                inherited.append(note if same_step else replace(note, origin=_step_of(parent)))
    return inherited


def _step_of(parent: object) -> str:
    kind = kind_of(parent)
    return kind.step if kind is not None and kind.step else INPUT
