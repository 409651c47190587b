"""From a file to its lines, however it was saved, encoded and ended."""

import codecs
import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass

from . import workbook
from .files import MAX_LINE, read_bytes, split_sheet

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Text:
    name: str
    lines: list[str]
    guessed: bool
    """The file is in some legacy code page, and was read as Windows-1252."""
    delimiter: str | None = None
    """Known for a workbook, whose rows do not end in empty cells."""

    def error(self, line: int | None, message: str) -> ValueError:
        """`line` counts from 1."""
        return ValueError(f"{self.name}{'' if line is None else f', line {line}'}: {message}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Name this file in the errors of checks that do not know it."""
        try:
            yield
        except ValueError as error:
            raise self.error(None, str(error)) from None


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4 > 4 * head[1 - start :: 2].count(0):
            return encoding
    return "utf-8"


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> Text:
    return decoded(path, read_bytes(path), encoding)


def decoded(
    path: str | os.PathLike[str], content: bytes, encoding: str | None, longest_line: int | None = MAX_LINE
) -> Text:
    sheet = split_sheet(path)[1]
    if workbook.is_workbook(content):
        return Text(os.fspath(path), workbook.sheet_lines(path, content, sheet), False, workbook.DELIMITER)
    if sheet is not None:
        raise ValueError(f"{path}: only an .xlsx workbook has sheets to name after #.")
    guessed = False
    chosen = encoding or _encoding_of(content)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        if encoding or chosen != "utf-8":
            raise ValueError(
                f"{path} is not valid {chosen} ({error}). Name its encoding with encoding=."
            ) from None
        text, guessed = content.decode("cp1252", errors="replace"), True
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise ValueError(f"{path} is not a text file. Save it as CSV.")
    result = Text(
        os.fspath(path),
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n"),
        guessed,
    )
    if longest_line and max(map(len, result.lines)) > longest_line:
        line = next(number for number, line in enumerate(result.lines, 1) if len(line) > MAX_LINE)
        raise result.error(
            line, f"the line is longer than the limit of {MAX_LINE} characters. Is this a table?"
        )
    return result
