"""Where a store lives: a local path or an fsspec URL, behind one small interface."""

from __future__ import annotations

import contextlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..core.errors import StoreError, StoreExistsError

FORMAT = 1
METADATA = "zarr.json"
WORK = "checkpoint"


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
        location = cls(url.rstrip("/"), {"use_listings_cache": False, **(storage_options or {})})
        try:
            location.fs  # noqa: B018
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

    @property
    def fs(self) -> Any:
        import fsspec

        return fsspec.filesystem("file") if self.local else fsspec.url_to_fs(self.url, **self.options)[0]

    def beside(self, ending: str) -> Location:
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
        root = self.fs._strip_protocol(self.url)
        for path in self.fs.find(self.url):
            self.fs.cp_file(path, other.url + path.removeprefix(root))
        self.remove()

    def attributes(self) -> dict[str, Any] | None:
        """The attributes of the Zarr group here, if there is one."""
        content = (self / METADATA).read()
        try:
            return None if content is None else dict(json.loads(content).get("attributes", {}))
        except (ValueError, TypeError, AttributeError):
            raise StoreError(f"{self / METADATA} is damaged: it is not Zarr metadata.") from None

    def set_attributes(self, attributes: Mapping[str, Any]) -> None:
        group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        (self / METADATA).write(json.dumps(group, indent=1).encode())

    def inspect(self) -> dict[str, Any] | None:
        """The root attributes of our store, or None if the place is free. Anything else is refused."""
        attributes = self.attributes()
        if attributes is None and not self.fs.isfile(self.url):
            names = [name for name in self.names() if not name.startswith(f"{METADATA}.")]
            starting = names == [WORK] and all(name.startswith("lease-") for name in (self / WORK).names())
            if not names or starting:
                return None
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
