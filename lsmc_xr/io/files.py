"""A file's bytes, decompressed. One past a limit is refused without being held in memory."""

import gzip
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MAX_BYTES = 1 << 30
MAX_LINES = 30_000_000
MAX_LINE = 1 << 20

_PIECE = 1 << 24
_HELD_PIECES = 2


def _too_large(path: object) -> ValueError:
    return ValueError(
        f"{path} is larger than the limit of {MAX_BYTES >> 30} GiB, once decompressed. Split it."
    )


def _pieces(path: object, stream: Any) -> Iterator[bytes]:
    source, size, lines = gzip.GzipFile(fileobj=stream) if stream.peek(2)[:2] == b"\x1f\x8b" else stream, 0, 0
    try:
        while piece := source.read(_PIECE):
            ends = max(piece.count(b"\n"), piece.count(b"\r"))
            size, lines = size + len(piece), lines + ends
            if size > MAX_BYTES:
                raise _too_large(path)
            if lines > MAX_LINES:
                raise ValueError(f"{path} has more than the limit of {MAX_LINES:,} lines. Split it.")
            if len(piece) == _PIECE and not ends:
                raise ValueError(
                    f"{path} has a line longer than the limit of {MAX_LINE} characters. Is it a table?"
                )
            yield piece
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is a damaged gzip file ({error}). Fetch it again.") from None


def split_sheet(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file, and the sheet that "book.xlsx#sheet" names."""
    file = Path(path).expanduser()
    book, mark, sheet = str(file).rpartition("#")
    return (Path(book), sheet) if mark and not file.exists() and Path(book).is_file() else (file, None)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    file = split_sheet(path)[0]
    if file.stat().st_size > MAX_BYTES:
        raise _too_large(path)
    with file.open("rb") as stream:
        held, pieces = [], _pieces(path, stream)
        for piece in pieces:
            held.append(piece)
            if len(held) > _HELD_PIECES and stream.seekable():
                # A large file is checked to its end first, and then read again.
                for _ in pieces:
                    pass
                stream.seek(0)
                return b"".join(_pieces(path, stream))
    return b"".join(held)
