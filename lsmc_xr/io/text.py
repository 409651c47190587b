"""From a file to its lines, however it was compressed, encoded and ended."""

import codecs
import contextlib
import gzip
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

MAX_BYTES = 1 << 30
MAX_LINE = 1 << 20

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


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content, decompressed if it is gzip."""
    file = Path(path).expanduser()
    too_large = ValueError(f"{path} is larger than the limit of {MAX_BYTES >> 30} GiB. Split it.")
    if file.stat().st_size > MAX_BYTES:
        raise too_large
    with file.open("rb") as stream:
        packed = stream.peek(2)[:2] == b"\x1f\x8b"
        try:
            source = gzip.GzipFile(fileobj=stream) if packed else stream
            parts, size = [], 0
            while size <= MAX_BYTES and (part := source.read(1 << 24)):
                parts.append(part)
                size += len(part)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is a damaged gzip file ({error}). Fetch it again.") from None
    if size > MAX_BYTES:
        raise too_large
    return b"".join(parts)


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
