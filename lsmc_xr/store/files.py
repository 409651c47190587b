"""Files on a local disk or behind a URL. Every path is taken literally.

fsspec's `rm`, `cp`, `cat` and `glob` expand patterns, so only its calls for one file or folder are used.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import IO, TYPE_CHECKING, Any, Literal, Protocol

from ..core.errors import StoreError, listing

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)

_SPECIAL_CHARACTERS = "*?[#"
# The file systems known to take those characters as any other.
_LITERAL_PROTOCOLS = {"file", "memory", "s3"}
_S3_VERSION = "?versionId="
_REQUESTS_AT_ONCE = 16


class Files(Protocol):
    """What a store needs of the place where it lives. Nothing here removes a folder with its content."""

    def describe(self, path: str) -> str: ...

    def is_file(self, path: str) -> bool: ...

    def names(self, folder: str) -> list[str]:
        """What is directly inside."""

    def sizes(self, folder: str) -> Iterator[tuple[str, int]]:
        """Each file at any depth: its path from the folder on, and its bytes."""

    def modified(self, path: str) -> float | None:
        """Seconds since 1970, or None where no times are kept."""

    def read(self, path: str) -> bytes | None: ...

    def write(self, path: str, content: bytes) -> None:
        """Readers see the old content or the new, never a part."""

    def create(self, path: str, content: bytes) -> None:
        """Write a new file, or raise FileExistsError."""

    def copy(self, source: str, target: str) -> None: ...

    def delete(self, paths: Iterable[str]) -> None:
        """Delete those of these files that are there."""

    def prune(self, folder: str) -> None:
        """Remove the folder if it is empty."""


def partial_name(path: str) -> str:
    """A free name beside this one, for what is not whole yet."""
    return f"{path}.{uuid.uuid4().hex[:8]}.partial"


@dataclass(frozen=True)
class LocalFiles:
    """`Files` by absolute path."""

    def describe(self, path: str) -> str:
        return path

    def is_file(self, path: str) -> bool:
        return os.path.isfile(path)

    def names(self, folder: str) -> list[str]:
        try:
            return os.listdir(folder)
        except ABSENT:
            return []

    def sizes(self, folder: str) -> Iterator[tuple[str, int]]:
        with contextlib.suppress(*ABSENT), os.scandir(folder) as entries:
            for entry in entries:
                if entry.is_dir(follow_symlinks=False):
                    for name, size in self.sizes(entry.path):
                        yield f"{entry.name}/{name}", size
                else:
                    # Another writer's half-written file may be gone by now.
                    with contextlib.suppress(FileNotFoundError):
                        yield entry.name, entry.stat().st_size

    def modified(self, path: str) -> float | None:
        return os.path.getmtime(path)

    def read(self, path: str) -> bytes | None:
        try:
            with open(path, "rb") as file:
                return file.read()
        except ABSENT:
            return None

    def open(self, path: str, mode: Literal["rb", "wb"]) -> IO[bytes]:
        return open(path, mode)

    @contextlib.contextmanager
    def _replacing(self, path: str) -> Iterator[str]:
        """Gives a name to write to, which then takes the place of `path`."""
        os.makedirs(os.path.dirname(path), exist_ok=True)
        partial = partial_name(path)
        try:
            yield partial
            os.replace(partial, path)
        finally:
            self.delete([partial])

    def write(self, path: str, content: bytes) -> None:
        with self._replacing(path) as partial, open(partial, "wb") as file:
            file.write(content)

    def create(self, path: str, content: bytes) -> None:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        with open(path, "xb") as file:
            file.write(content)

    def copy(self, source: str, target: str) -> None:
        with self._replacing(target) as partial:
            try:
                os.link(source, partial)  # It takes no room and no time, but not every disk has links.
            except OSError:
                shutil.copyfile(source, partial)

    def delete(self, paths: Iterable[str]) -> None:
        for path in paths:
            with contextlib.suppress(*ABSENT):
                os.unlink(path)

    def prune(self, folder: str) -> None:
        with contextlib.suppress(OSError):
            os.rmdir(folder)


@dataclass(frozen=True)
class UrlFiles:
    """`Files` by fsspec URL."""

    options: Mapping[str, Any] = field(repr=False)

    def resolved(self, url: str) -> tuple[AbstractFileSystem, str]:
        """The file system, and this place as its listings write it."""
        import fsspec

        return fsspec.url_to_fs(url, **self.options)

    def describe(self, path: str) -> str:
        return path

    def is_file(self, path: str) -> bool:
        file_system, inner = self.resolved(path)
        return bool(file_system.isfile(inner))

    def names(self, folder: str) -> list[str]:
        file_system, inner = self.resolved(folder)
        try:
            entries = [entry.rstrip("/") for entry in file_system.ls(inner, detail=False)]
        except ABSENT:
            return []
        # A file lists itself, and so does a folder that an object store marks with an empty object.
        return [entry.rsplit("/", 1)[-1] for entry in entries if entry != inner]

    def sizes(self, folder: str) -> Iterator[tuple[str, int]]:
        file_system, inner = self.resolved(folder)
        return sizes_in(file_system.find(inner, detail=True), inner)

    def modified(self, path: str) -> float | None:
        file_system, inner = self.resolved(path)
        try:
            return float(file_system.modified(inner).timestamp())
        except NotImplementedError:
            return None

    def read(self, path: str) -> bytes | None:
        file_system, inner = self.resolved(path)
        try:
            return file_system.cat_file(inner)
        except ABSENT:
            return None

    def open(self, path: str, mode: Literal["rb", "wb"]) -> IO[bytes]:
        file_system, inner = self.resolved(path)
        return file_system.open(inner, mode)

    def write(self, path: str, content: bytes) -> None:
        file_system, inner = self.resolved(path)
        file_system.pipe_file(inner, content)

    def create(self, path: str, content: bytes) -> None:
        file_system, inner = self.resolved(path)
        with file_system.open(inner, "xb") as file:
            file.write(content)

    def copy(self, source: str, target: str) -> None:
        file_system, inner_source = self.resolved(source)
        _, inner_target = self.resolved(target)
        file_system.cp_file(inner_source, inner_target)

    def delete(self, paths: Iterable[str]) -> None:
        files = [self.resolved(path) for path in paths]
        if len(files) < _REQUESTS_AT_ONCE or not files[0][0].async_impl:
            for file in files:
                _delete(file)
            return
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            list(pool.map(_delete, files))

    def prune(self, folder: str) -> None:
        """An object store has no empty folders, and its `rmdir` is for buckets."""


def _delete(file: tuple[AbstractFileSystem, str]) -> None:
    file_system, path = file
    with contextlib.suppress(*ABSENT):
        file_system.rm_file(path)


def sizes_in(entries: Mapping[str, Mapping[str, Any]], folder: str) -> Iterator[tuple[str, int]]:
    """`Files.sizes` from what fsspec's `find` gives for the folder."""
    prefix = f"{folder.rstrip('/')}/"
    for path, details in entries.items():
        if path.startswith(prefix) and not path.endswith("/"):
            yield path.removeprefix(prefix), int(details["size"])


def check_literal(file_system: AbstractFileSystem, path: str) -> None:
    """Refuse a path in which this file system might read a pattern, a query or a version."""
    protocols = file_system.protocol
    if isinstance(protocols, str):
        protocols = [protocols]
    special = [character for character in _SPECIAL_CHARACTERS if character in path]
    if "s3" in protocols and _S3_VERSION in path:
        special = [_S3_VERSION]
    elif _LITERAL_PROTOCOLS.intersection(protocols):
        return
    if special:
        raise StoreError(
            f"The file system {protocols[0]!r} may not take {listing(special)} in {path!r} literally. "
            "Choose a name without it."
        )
