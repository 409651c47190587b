"""Stores that are written once and whole: zip files, and Zarr Stores that cannot delete. This loads zarr."""

from __future__ import annotations

import contextlib
import copy
import os
import shutil
import tempfile
import threading
import zipfile
import zlib
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import replace
from typing import IO, Literal, TypeGuard

import xarray as xr
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import MemoryStore, ZipStore

from ..core.errors import StoreError, StoreExistsError, listing
from .files import LocalFiles, UrlFiles, partial_name
from .location import METADATA, Location
from .objects import StoreFiles, innermost
from .ownership import check_free, check_no_clash, own_files, own_variables, remove_group
from .staging import stage, verified_attributes, with_foreign
from .verifying import IncompleteError


def _opened(file: Location, mode: Literal["rb", "wb"]) -> IO[bytes]:
    assert isinstance(file.files, LocalFiles | UrlFiles)
    return file.files.open(file.path, mode)


class _ZipReader(Store):
    """A zip file at any path or URL, read in place. Zarr's own ZipStore takes local paths only."""

    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, file: Location) -> None:
        super().__init__(read_only=True)
        self._file = file
        self._lock = threading.Lock()
        self._archive: zipfile.ZipFile | None = None

    def __reduce__(self) -> tuple[type[_ZipReader], tuple[Location]]:
        return _ZipReader, (self._file,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ZipReader) and self._file == other._file

    def __str__(self) -> str:
        return str(self._file)

    @property
    def archive(self) -> zipfile.ZipFile:
        with self._lock:
            if self._archive is None:
                source = self._file.path if self._file.local else _opened(self._file, "rb")
                self._archive = zipfile.ZipFile(source)
            return self._archive

    def close(self) -> None:
        super().close()
        if self._archive is not None:
            self._archive.close()

    def _read(self, key: str) -> bytes | None:
        try:
            return self.archive.read(key)
        except KeyError:
            return None
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise StoreError(f"{self} is damaged: {error}. Restore it from a copy.") from error

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = self._read(key)
        if content is None:
            return None
        whole = MemoryStore({key: prototype.buffer.from_bytes(content)})
        return await whole.get(key, prototype, byte_range)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def getsize(self, key: str) -> int:
        return self.archive.getinfo(key).file_size

    async def exists(self, key: str) -> bool:
        try:
            self.archive.getinfo(key)
        except KeyError:
            return False
        return True

    async def set(self, key: str, value: Buffer) -> None:
        raise NotImplementedError

    async def delete(self, key: str) -> None:
        raise NotImplementedError

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        # A name may be in a zip twice, and then the last counts.
        for key in dict.fromkeys(self.archive.namelist()):
            if key.startswith(prefix) and not key.endswith("/"):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = f"{prefix.rstrip('/')}/".lstrip("/")
        names = {key.removeprefix(folder).partition("/")[0] async for key in self.list_prefix(folder)}
        for name in sorted(names):
            yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


def is_zip(location: Location) -> bool:
    """Whether this is a zip file, or will be. A folder that is named like one is still a folder."""
    if isinstance(location.files, StoreFiles) or not location.path.lower().endswith(".zip"):
        return False
    return location.is_file() or not location.exists()


def is_zip_store(store: object) -> TypeGuard[Store]:
    return isinstance(store, Store) and isinstance(innermost(store), ZipStore)


def _root(reader: _ZipReader) -> Location:
    """The store in a zip: at its top, or in the one top folder that holds a store."""
    top = Location("", StoreFiles(reader))
    try:
        names = top.names()
    except zipfile.BadZipFile as error:
        raise StoreExistsError(
            f"{reader} is not an lsmc store, or is damaged: it cannot be read as a zip. It is left alone."
        ) from error
    if METADATA in names:
        return top
    folders = [name for name in names if (top / name / METADATA).is_file()]
    if len(folders) > 1:
        raise StoreExistsError(f"{reader} holds several stores, {listing(folders)}. Unpack it, and name one.")
    return top / folders[0] if folders else top


def inside_zip(file: Location) -> Location:
    if not file.is_file():
        raise FileNotFoundError(f"There is no store at {file}.")
    return _root(_ZipReader(file))


def _file_of(store: Store) -> Location:
    zip_store = innermost(store)
    assert isinstance(zip_store, ZipStore)
    return Location.of(zip_store.path)


def _would_be_emptied(store: Store) -> bool:
    """Whether this is a closed ZipStore of mode "w", which empties its file whenever it is opened."""
    zip_store = innermost(store)
    return not zip_store._is_open and getattr(zip_store, "_zmode", "w") == "w"


def inside_zip_store(store: Store) -> Location:
    """The result holds no reference to the ZipStore, since each pickled copy of one opens its file anew."""
    file = _file_of(store)
    if _would_be_emptied(store) or not file.is_file():
        return inside_zip(file)
    source = Location.of(store)  # This opens it, without which it could not be closed.
    if store.read_only:
        return inside_zip(file)
    # The file is no zip until its writer closes it.
    with contextlib.suppress(StoreExistsError):
        return inside_zip(file)
    snapshot = Location.of(MemoryStore())
    _copy_store(source, snapshot)
    return snapshot


@contextlib.contextmanager
def _staged_beside(file: Location, ds: xr.Dataset) -> Iterator[Location]:
    """The dataset as a verified folder, in a place that workers see if they see the file."""
    staged = replace(file, path=partial_name(file.path))
    try:
        with file.writing():
            stage(staged, ds)
            verified_attributes(staged)
        yield staged
    finally:
        remove_group(staged)


def save_to_zip(ds: xr.Dataset, file: Location, overwrite: bool) -> None:
    """Write a new zip beside the file, with whatever is not ours in the old one, and then replace that."""
    with _earlier_zip(file, ds, overwrite):
        pass
    partial = replace(file, path=partial_name(file.path))
    with _staged_beside(file, ds) as staged, file.writing():
        try:
            # Looked at again, since the dataset may have taken long to compute.
            with _earlier_zip(file, ds, overwrite) as earlier:
                sizes = _pack(staged, earlier, partial)
            _verify_zip(partial, sizes)
            partial.copy_to(file)
        finally:
            partial.delete()


@contextlib.contextmanager
def _earlier_zip(file: Location, ds: xr.Dataset, overwrite: bool) -> Iterator[_ZipReader | None]:
    """The zip that is there, if there is one. It must be one that this dataset may replace."""
    if not file.is_file():
        yield None
        return
    with _ZipReader(file) as reader:
        root = _root(reader)
        check_free(root, overwrite)
        check_no_clash(root, map(str, ds.variables))
        yield reader


def _foreign_members(reader: _ZipReader) -> list[zipfile.ZipInfo]:
    ours = own_files(_root(reader))
    return [
        member for member in reader.archive.infolist() if not (member.is_dir() or member.filename in ours)
    ]


def _pack(staged: Location, earlier: _ZipReader | None, file: Location) -> dict[str, int]:
    """Write the zip member by member, and give the size that each must have."""
    root = replace(staged, path="")
    sizes = {}
    with _opened(file, "wb") as stream, zipfile.ZipFile(stream, "w") as archive:
        if earlier is not None:
            root = _root(earlier)
            others = set(root.names()) - set(own_variables(root))
            staged.set_attributes(with_foreign(staged.attributes() or {}, root, others))
            for member in _foreign_members(earlier):
                sizes[member.filename] = member.file_size
                with earlier.archive.open(member) as source, archive.open(copy.copy(member), "w") as target:
                    shutil.copyfileobj(source, target)
        for name, size in staged.sizes():
            sizes[(root / name).path] = size
            archive.writestr((root / name).path, (staged / name).read() or b"")
    return sizes


def _verify_zip(file: Location, sizes: dict[str, int]) -> None:
    """A zip's directory is at its end, so one that is cut short has none."""
    packed_sizes = None
    with contextlib.suppress(zipfile.BadZipFile), _ZipReader(file) as reader:
        packed_sizes = {member.filename: member.file_size for member in reader.archive.infolist()}
    if packed_sizes != sizes:
        raise IncompleteError(f"{file} arrived damaged. What was stored before is intact; call again.")


def _check_empty(target: Location) -> None:
    if not target.is_empty():
        raise StoreExistsError(
            f"{target} is not empty, and nothing in it can be replaced. Choose an empty store; a zip can be "
            "replaced by its path, with overwrite=True."
        )


def _copy_store(source: Location, target: Location) -> None:
    """The root's metadata go last, since they say that the store is finished."""
    sizes = dict(source.sizes())
    has_metadata = sizes.pop(METADATA, None) is not None
    for name in sizes:
        (target / name).write((source / name).read() or b"")
    if not sizes.items() <= dict(target.sizes()).items():
        raise IncompleteError(f"The dataset arrived damaged in {target}. Save it again, to an empty store.")
    if has_metadata:
        (target / METADATA).write((source / METADATA).read() or b"")


def save_once(ds: xr.Dataset, target: Location) -> None:
    """Write each key of an empty store once, from a temporary folder."""
    _check_empty(target)
    with tempfile.TemporaryDirectory() as folder:
        beside = Location.of(os.path.join(folder, "store"))
        with _staged_beside(beside, ds) as staged, target.writing():
            _copy_store(staged, target)


def save_to_zip_store(ds: xr.Dataset, store: Store, overwrite: bool) -> None:
    """The store stays open, as its maker will close it."""
    file = _file_of(store)
    if not _would_be_emptied(store):
        _check_empty(Location.of(store))
    elif file.is_file() and os.path.getsize(file.path):
        with _earlier_zip(file, ds, overwrite) as earlier:
            if earlier is not None and _foreign_members(earlier):
                raise StoreExistsError(
                    f"{file} holds other files too, which a ZipStore of mode 'w' would drop. Give its path."
                )
    with _staged_beside(file, ds) as staged, file.writing("The zip is incomplete"):
        _copy_store(staged, Location.of(store))
