"""A file's bytes, decompressed. One past a limit is refused without being held in memory."""

import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path

from .options import FilePath

MAX_BYTES = 1 << 30
MAX_LINES = 30_000_000
MAX_LINE = 1 << 20

_GIB = 1 << 30
_PIECE = 1 << 24
_HELD_PIECES = 2
_GZIP_MARK = b"\x1f\x8b"


def _too_large(path: FilePath) -> ValueError:
    return ValueError(
        f"{path} is larger than the limit of {MAX_BYTES // _GIB} GiB, once decompressed. Split it."
    )


def _pieces(path: FilePath, stream: io.BufferedReader) -> Iterator[bytes]:
    is_compressed = stream.peek(len(_GZIP_MARK)).startswith(_GZIP_MARK)
    source = gzip.GzipFile(fileobj=stream) if is_compressed else stream
    size = 0
    lines = 0
    try:
        while piece := source.read(_PIECE):
            line_ends = max(piece.count(b"\n"), piece.count(b"\r"))
            size += len(piece)
            lines += line_ends
            if size > MAX_BYTES:
                raise _too_large(path)
            if lines > MAX_LINES:
                raise ValueError(f"{path} has more than the limit of {MAX_LINES:,} lines. Split it.")
            if len(piece) == _PIECE and not line_ends:
                raise ValueError(
                    f"{path} has a line longer than the limit of {MAX_LINE} characters. Is it a table?"
                )
            yield piece
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is a damaged gzip file ({error}). Fetch it again.") from None


def split_sheet(path: FilePath) -> tuple[Path, str | None]:
    """The file, and the sheet that "book.xlsx#sheet" names."""
    file = Path(path).expanduser()
    book, mark, sheet = str(file).rpartition("#")
    if mark and not file.exists() and Path(book).is_file():
        return Path(book), sheet
    return file, None


def read_bytes(path: FilePath) -> bytes:
    file, _ = split_sheet(path)
    if file.stat().st_size > MAX_BYTES:
        raise _too_large(path)
    held = []
    with file.open("rb") as stream:
        pieces = _pieces(path, stream)
        for piece in pieces:
            held.append(piece)
            if len(held) > _HELD_PIECES and stream.seekable():
                # A large file is checked to its end first, and then read again.
                for _piece in pieces:
                    pass
                stream.seek(0)
                return b"".join(_pieces(path, stream))
    return b"".join(held)
