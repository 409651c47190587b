"""One writer per store, on any file system.

A writer creates ``lease-N`` exclusively; the highest N holds the store. A lease whose process has died,
or that has not been renewed, is taken over by creating the next number. Writers confirm their lease
before each write, so one that was presumed dead stops instead of interfering.
"""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..core.cluster import scheduler
from ..core.errors import StoreError
from .files import LocalFiles, UrlFiles
from .location import LEASE_PREFIX, WORK, Location
from .ownership import check_work_is_ours

EXPIRY_SECONDS = 120.0

_RENEWALS_PER_EXPIRY = 8
# Two readings of one process's start time differ by less than this.
_SAME_START_SECONDS = 2


@dataclass(frozen=True)
class Lease:
    """A writer's hold on a store. `content` is what it wrote into its file, and no other writer would."""

    store: Location
    number: int
    content: bytes

    @property
    def file(self) -> Location:
        return _lease_file(self.store, self.number)

    def confirm(self) -> None:
        """Raise unless this process sees the store, with this lease as its newest."""
        if self.file.read() != self.content:
            raise StoreError(
                f"Host {socket.gethostname()} does not see the store {self.store} as the client left it. "
                "Workers need the same path or URL, on a shared file system or an object store, and no "
                "other run may use it."
            )
        if max(_numbers(self.store)) != self.number:
            raise StoreError(f"Another run has taken over the store {self.store}. This one stops.")

    def check_shared(self, remedy: str) -> None:
        """Refuse a Zarr Store of which workers would get a copy, so that what they write stays with them."""
        import dask.local
        import dask.threaded

        if isinstance(self.store.files, LocalFiles | UrlFiles):
            return
        if scheduler() in (dask.threaded.get, dask.local.get_sync):
            return
        probe = self.store / WORK / f"{LEASE_PREFIX}probe"
        refusal = StoreError(f"A worker does not see {self.store}, but at most a copy of it. {remedy}")
        try:
            as_workers_get_it = pickle.loads(pickle.dumps(probe))
        except (pickle.PickleError, TypeError, AttributeError) as error:
            raise refusal from error
        try:
            probe.write(self.content)
            if as_workers_get_it.read() != self.content:
                raise refusal
        finally:
            probe.delete()


def _lease_file(store: Location, number: int) -> Location:
    return store / WORK / f"{LEASE_PREFIX}{number}"


def _stamp(file: Location) -> Location:
    """Holds the time of a lease's renewal, where files have no times of their own."""
    return replace(file, path=f"{file.path}.renewed")


def _write_stamp(file: Location) -> None:
    if file.files.modified(file.path) is None:
        _stamp(file).write(str(time.time()).encode())


def _renewed(file: Location) -> float:
    """When a lease was last written, in seconds since 1970."""
    modified = file.files.modified(file.path)
    if modified is not None:
        return modified
    try:
        return float(_stamp(file).read() or json.loads(file.read() or b"")["acquired"])
    except (ValueError, KeyError):
        return 0.0


def _delete(file: Location) -> None:
    _stamp(file).delete()
    file.delete()


def _numbers(store: Location) -> list[int]:
    """Of the leases that are in the store."""
    names = [name for name in (store / WORK).names() if name.startswith(LEASE_PREFIX)]
    endings = [name.removeprefix(LEASE_PREFIX) for name in names]
    return [int(ending) for ending in endings if ending.isdigit()]


def _start_time(pid: int) -> float | None:
    """Tells a living process from a dead one whose number was reused."""
    import psutil

    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return process.create_time() - psutil.boot_time()
    except psutil.NoSuchProcess:
        return None


def _is_live(file: Location) -> bool:
    try:
        holder = json.loads(file.read() or b"")
        if holder["host"] == socket.gethostname():
            started = _start_time(holder["pid"])
            return started is not None and abs(started - holder["started"]) < _SAME_START_SECONDS
    except (ValueError, KeyError):
        pass  # Just created, or torn by a crash: its age decides.
    try:
        renewed = _renewed(file)
    except FileNotFoundError:
        return False
    return bool(time.time() - renewed < EXPIRY_SECONDS)


def _signature() -> bytes:
    """Names this process, and tells this lease from any other that it holds."""
    holder = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "started": _start_time(os.getpid()),
        "acquired": time.time(),
        "token": uuid.uuid4().hex,
    }
    return json.dumps(holder).encode()


def _acquire(store: Location) -> Lease:
    busy = StoreError(
        f"Another run is writing to {store}. Wait for it or choose another store. If it crashed on another "
        f"host, its lease ends after {EXPIRY_SECONDS:.0f} s."
    )
    earlier = _numbers(store)
    if earlier and _is_live(_lease_file(store, max(earlier))):
        raise busy
    lease = Lease(store, max(earlier, default=-1) + 1, _signature())
    try:
        store.files.create(lease.file.path, lease.content)
    except FileExistsError:
        raise busy from None
    except OSError:
        lease.file.delete()
        raise
    for number in earlier:
        _delete(_lease_file(store, number))
    return lease


def _renew(lease: Lease, released: threading.Event) -> None:
    while not released.wait(EXPIRY_SECONDS / _RENEWALS_PER_EXPIRY):
        # A lease that cannot be renewed shows at the writer's next `confirm`.
        with contextlib.suppress(OSError):
            lease.confirm()
            lease.file.write(lease.content)
            _write_stamp(lease.file)


@contextlib.contextmanager
def leased(store: Location) -> Iterator[Lease]:
    """Hold the store, and keep renewing the lease, until the block ends."""
    with store.writing():
        check_work_is_ours(store)
        lease = _acquire(store)
    released = threading.Event()
    renewal = threading.Thread(target=_renew, args=(lease, released), daemon=True)
    renewal.start()
    try:
        yield lease
    finally:
        released.set()
        renewal.join()
        if lease.file.read() == lease.content:
            _delete(lease.file)
        (store / WORK).prune()
