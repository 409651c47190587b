"""What the commands print. Notes are worded for the command line here, so a store keeps Python's wording."""

import hashlib
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import click
import xarray as xr

from ..core.errors import LsmcWarning
from ..core.notes import Note, notes_of, texts_of, with_notes
from ..io.files import split_sheet
from ..report.page import as_html
from ..store.location import write_file


@dataclass(frozen=True)
class Shown:
    """The notes that a command's reports have `printed`."""

    printed: Sequence[Note] = ()

    def still_to_say(self, warnings: Iterable[Warning | str]) -> list[str]:
        """The warnings that no report has printed, each once and worded for the command line."""
        said = texts_of(note.for_commands() for note in self.printed)
        reworded = dict.fromkeys(map(_worded_for_commands, warnings))
        return [text for text in reworded if text not in said]


def _worded_for_commands(warning: Warning | str) -> str:
    if isinstance(warning, LsmcWarning) and warning.note is not None:
        return str(warning.note.for_commands().text)
    return str(warning)


def _all_notes(datasets: Iterable[xr.Dataset]) -> list[Note]:
    return [note for ds in datasets for note in notes_of(ds)]


def _for_commands(ds: xr.Dataset, already_said: Sequence[str] = ()) -> xr.Dataset:
    new_notes = [note for note in notes_of(ds) if note.text not in already_said]
    return with_notes(ds, [note.for_commands() for note in new_notes])


def _origin(files: Sequence[str | None]) -> list[str]:
    """The command as it was typed, and a hash of each input that is a file."""
    lines = [f"Command: {shlex.join(['lsmc', *click.get_current_context().obj])}"]
    for name in filter(None, files):
        file = split_sheet(name)[0]
        if file.is_file():
            with file.open("rb") as stream:
                lines.append(f"Input {name}, SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()}")
    return lines


def show(
    results: Sequence[xr.Dataset],
    html: str | None,
    files: Sequence[str | None] = (),
    page_only: Sequence[xr.Dataset] = (),
) -> Shown:
    """Print the reports, and write them with those of `page_only` as a page that names its input `files`.

    The first result is the main one, whose notes the other printed reports do not repeat.
    """
    main, *further = results
    main_notes = texts_of(notes_of(main))
    printed = [_for_commands(main), *(_for_commands(result, main_notes) for result in further)]
    click.echo("\n\n".join(str(result.lsmc.report()) for result in printed))
    if html:
        page = as_html([*printed, *map(_for_commands, page_only)], _origin(files))
        write_file(html, page.encode(), overwrite=False)
    return Shown(_all_notes(results))
