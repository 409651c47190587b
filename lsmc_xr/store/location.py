"""Where a store lives: a local path or an fsspec URL, behind one small interface."""

from __future__ import annotations

import contextlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from ..core.errors import StoreError, StoreExistsError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

FORMAT = 1
METADATA = "zarr.json"
WORK = "checkpoint"
LEASE_PREFIX = "lease-"


@dataclass(frozen=True)
class Location:
    """An absolute path or URL. It pickles, so workers can reach the same place."""

    url: str
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, store: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None) -> Location:
        if not isinstance(store, str | os.PathLike) or not os.fspath(store):
            raise ValueError(f"store must be a path or a URL; got {store!r}.")
        url = os.fspath(store).removeprefix("file://")
        if "://" not in url:
            return cls(os.path.realpath(os.path.expanduser(url)))
        # Other processes write to a store too, so a remembered listing would be stale.
        options = {"use_listings_cache": False, **(storage_options or {})}
        location = cls(url.rstrip("/"), options)
        try:
            location._resolved()
        except (ImportError, ValueError) as error:
            raise StoreError(f"Cannot reach {url}: {error}") from error
        return location

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> Location:
        return replace(self, url=f"{self.url}/{name}")

    @property
    def local(self) -> bool:
        return "://" not in self.url

    def _resolved(self) -> tuple[AbstractFileSystem, str]:
        """The file system, and this place as its listings write it."""
        import fsspec

        if self.local:
            return fsspec.filesystem("file"), self.url
        return fsspec.url_to_fs(self.url, **self.options)

    @property
    def fs(self) -> AbstractFileSystem:
        file_system, _ = self._resolved()
        return file_system

    def beside(self, ending: str) -> Location:
        """A free place in the same folder."""
        return replace(self, url=f"{self.url}.{uuid.uuid4().hex[:8]}.{ending}")

    def exists(self) -> bool:
        return bool(self.fs.exists(self.url))

    def names(self) -> list[str]:
        """What is directly inside."""
        try:
            entries = self.fs.ls(self.url, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(entry.rstrip("/").rsplit("/", 1)[-1] for entry in entries)

    def read(self) -> bytes | None:
        try:
            return self.fs.cat_file(self.url)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, content: bytes) -> None:
        """Readers see the old content or the new, never a part."""
        if not self.local:
            self.fs.pipe_file(self.url, content)
            return
        os.makedirs(os.path.dirname(self.url), exist_ok=True)
        partial = self.beside("partial")
        try:
            with open(partial.url, "wb") as file:
                file.write(content)
            os.replace(partial.url, self.url)
        finally:
            partial.remove()

    def remove(self) -> None:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            self.fs.rm(self.url, recursive=True)

    def move_to(self, other: Location) -> None:
        if self.local:
            os.rename(self.url, other.url)
            return
        file_system, root = self._resolved()
        for path in file_system.find(self.url):
            file_system.cp_file(path, other.url + path.removeprefix(root))
        self.remove()

    def attributes(self) -> dict[str, Any] | None:
        """The attributes of the Zarr group here, if there is one."""
        content = (self / METADATA).read()
        if content is None:
            return None
        try:
            return dict(json.loads(content).get("attributes", {}))
        except (ValueError, TypeError, AttributeError):
            raise StoreError(f"{self / METADATA} is damaged: it is not Zarr metadata.") from None

    def set_attributes(self, attributes: Mapping[str, Any]) -> None:
        group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        (self / METADATA).write(json.dumps(group, indent=1).encode())

    def inspect(self) -> dict[str, Any] | None:
        """The root attributes of our store, or None if the place is free. Anything else is refused."""
        attributes = self.attributes()
        if attributes is None and not self.fs.isfile(self.url):
            if self._is_unused():
                return None
            # A writer may have begun since the first look.
            attributes = self.attributes()
        if attributes is None or not isinstance(attributes.get("lsmc_format"), int):
            raise StoreExistsError(
                f"{self} exists and is not an lsmc store, so it is left alone. Choose another path."
            )
        if attributes["lsmc_format"] > FORMAT:
            raise StoreError(
                f"{self} has the store format {attributes['lsmc_format']}, newer than the format {FORMAT} "
                "that this version reads. Upgrade lsmc-xr."
            )
        return attributes

    def _is_unused(self) -> bool:
        """Whether nothing is here but what a writer makes first: its lease, and half-written metadata."""
        names = [name for name in self.names() if not name.startswith(f"{METADATA}.")]
        if names == [WORK]:
            return all(name.startswith(LEASE_PREFIX) for name in (self / WORK).names())
        return not names

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Turn the file system's errors into ours."""
        try:
            yield
        except StoreError:
            raise
        except OSError as error:
            raise StoreError(
                f"Cannot write to {self}: {error.strerror or error}. What was stored before is intact; "
                "make room or mend the access, and call again."
            ) from error


def write_file(path: str | os.PathLike[str], content: bytes, overwrite: bool) -> None:
    """Whole or not at all."""
    file = Location.of(path)
    if file.exists() and not overwrite:
        raise FileExistsError(
            f"{path} already exists. Pass overwrite=True to replace it, or choose another path."
        )
    file.write(content)
