"""Zarr Store objects as places for our stores. This module loads zarr."""

from __future__ import annotations

import contextlib
from collections.abc import AsyncIterator, Iterable, Iterator
from dataclasses import dataclass

from fsspec.implementations.local import LocalFileSystem
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from .files import ABSENT, LocalFiles, check_literal, sizes_in


def innermost(store: Store) -> Store:
    """The store that holds the data, under any wrappers."""
    while isinstance(store, WrapperStore):
        store = store._store
    return store


def local_folder(store: Store) -> str | None:
    """The path of a store that is no more than a local folder."""
    if type(store) is LocalStore:
        return str(store.root)
    if type(store) is FsspecStore and isinstance(getattr(store.fs, "sync_fs", None), LocalFileSystem):
        return str(store.fs._strip_protocol(store.path))
    return None


async def _collected(keys: AsyncIterator[str]) -> list[str]:
    return [key async for key in keys]


def _as_prefix(folder: str) -> str:
    return f"{folder}/" if folder else ""


@dataclass(frozen=True, eq=False)
class StoreFiles:
    """`Files` by key. The calls run on Zarr's own event loop, to which a store's connections belong."""

    store: Store

    def __post_init__(self) -> None:
        if self._remote is not None:
            check_literal(self._remote.fs, self._remote.path)
        sync(self.store._ensure_open())

    @property
    def _remote(self) -> FsspecStore | None:
        """An FsspecStore remembers listings, and deletes by pattern. So its file system is asked instead."""
        store = innermost(self.store)
        return store if isinstance(store, FsspecStore) else None

    def _forget_listings(self) -> None:
        if self._remote is not None:
            self._remote.fs.invalidate_cache()

    def describe(self, path: str) -> str:
        return f"{self.store}/{path}" if path else str(self.store)

    def is_file(self, path: str) -> bool:
        return bool(path) and self.read(path) is not None

    def names(self, folder: str) -> list[str]:
        self._forget_listings()
        if self.is_file(folder):
            return []
        names = [name.rstrip("/") for name in sync(_collected(self.store.list_dir(folder)))]
        return [name for name in names if name]

    def sizes(self, folder: str) -> Iterator[tuple[str, int]]:
        self._forget_listings()
        remote = self._remote
        if remote is not None:
            path = remote.fs._strip_protocol(f"{remote.path.rstrip('/')}/{folder}")
            yield from sizes_in(sync(remote.fs._find(path, detail=True)), path)
            return
        prefix = _as_prefix(folder)
        for key in sync(_collected(self.store.list_prefix(prefix))):
            # Another writer's half-written file may be gone by now.
            with contextlib.suppress(FileNotFoundError):
                yield key.removeprefix(prefix), sync(self.store.getsize(key))

    def modified(self, path: str) -> float | None:
        return None

    def read(self, path: str) -> bytes | None:
        content = sync(self.store.get(path, default_buffer_prototype()))
        return None if content is None else content.to_bytes()

    def write(self, path: str, content: bytes) -> None:
        sync(self.store.set(path, default_buffer_prototype().buffer.from_bytes(content)))

    def create(self, path: str, content: bytes) -> None:
        self._forget_listings()
        sync(self.store.set_if_not_exists(path, default_buffer_prototype().buffer.from_bytes(content)))
        if self.read(path) != content:
            raise FileExistsError(self.describe(path))

    def copy(self, source: str, target: str) -> None:
        content = self.read(source)
        if content is None:
            raise FileNotFoundError(self.describe(source))
        self.write(target, content)

    def delete(self, paths: Iterable[str]) -> None:
        remote = self._remote
        for path in paths:
            if remote is None:
                sync(self.store.delete(path))
                continue
            with contextlib.suppress(*ABSENT):
                sync(remote.fs._rm_file(f"{remote.path.rstrip('/')}/{path}"))

    def prune(self, folder: str) -> None:
        store = innermost(self.store)
        if isinstance(store, LocalStore) and folder:
            LocalFiles().prune(str(store.root / folder))


class Folder(Store):
    """One folder of a store, as a store through which nothing can be deleted."""

    supports_writes = True
    supports_deletes = False
    supports_listing = True

    def __init__(self, store: Store, folder: str, *, read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self._whole = store
        self._folder = folder
        self._prefix = _as_prefix(folder)

    def with_read_only(self, read_only: bool = False) -> Folder:
        return Folder(self._whole, self._folder, read_only=read_only)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Folder) and self._whole is other._whole and self._folder == other._folder

    def __str__(self) -> str:
        return f"{self._whole}/{self._folder}".rstrip("/")

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        return await self._whole.get(self._prefix + key, prototype, byte_range)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self._whole.exists(self._prefix + key)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await self._whole.set(self._prefix + key, value)

    async def delete(self, key: str) -> None:
        raise NotImplementedError

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for key in self._whole.list_prefix(self._prefix + prefix):
            yield key.removeprefix(self._prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self._whole.list_dir((self._prefix + prefix).rstrip("/"))

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")
