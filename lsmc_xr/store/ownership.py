"""Which files in a store's folder we wrote. Only those are ever removed, one by one.

A store's arrays are those that its attributes list, also while it is unfinished. Where no list is kept, as
in a checkpoint or a half-written group, they are known by their codecs. Of an array's folder only the
metadata and the chunks are ours.
"""

import json
import re
from collections.abc import Iterable
from typing import Any

from ..core.errors import StoreExistsError, listing
from .location import DRAWS, LEASE_PREFIX, METADATA, STAGED_RESULT, STAGED_SAVE, WORK, Location

VARIABLES = "lsmc_variables"
# The attribute of the kept draws that describes their outputs.
OUTPUTS = "lsmc_outputs"
# The attribute that identifies the call on a batch which a store belongs to.
BATCH = "lsmc_batch"

# Zarr and `LocalFiles` write a file under a name with such an ending first.
_PARTIAL = r"\.([0-9a-f]{8}|[0-9a-f]{32})\.partial"
_METADATA_FILE = re.compile(rf"zarr\.json|zarr(\.json)?{_PARTIAL}")
_CHUNK_FILE = re.compile(rf"c(/\d+)*({_PARTIAL})?")
_CHECKPOINT = re.compile(r"trials-\d{16}")
_CHECKSUM = {"name": "crc32c"}
_COMPRESSION = {"name": "zstd", "configuration": {"level": 1, "checksum": False}}
_RUN_ATTRIBUTES = {"lsmc_run", "lsmc_stations", BATCH}


def is_plain_name(name: str) -> bool:
    """Whether a variable of this name has a folder of its own, directly inside the store."""
    is_reserved = name in (WORK, DRAWS, METADATA, "", ".", "..")
    return not is_reserved and "/" not in name and "\\" not in name


def _metadata(place: Location) -> dict[str, Any]:
    """Of the array or group here; empty if it is missing or damaged."""
    try:
        return dict(json.loads((place / METADATA).read() or b"{}"))
    except (ValueError, TypeError):
        return {}


def _attributes(place: Location) -> dict[str, Any]:
    return _metadata(place).get("attributes") or {}


def is_array(place: Location) -> bool:
    return _metadata(place).get("node_type") == "array"


def _array_files(array: Location) -> list[str]:
    """Its chunks, and then its metadata."""
    names = [name for name, _ in array.sizes()]
    chunks = [name for name in names if _CHUNK_FILE.fullmatch(name)]
    return chunks + [name for name in names if _METADATA_FILE.fullmatch(name)]


def _looks_ours(array: Location) -> bool:
    metadata = _metadata(array)
    if metadata:
        return metadata.get("codecs", [])[1:] in ([_COMPRESSION, _CHECKSUM], [_CHECKSUM])
    # Half written or half removed.
    names = [name for name, _ in array.sizes()]
    return bool(names) and len(_array_files(array)) == len(names)


def own_variables(group: Location) -> list[str]:
    """The names of the arrays that we wrote into a group of ours, and may not have finished."""
    attributes = _attributes(group)
    present = [name for name in group.names() if is_plain_name(name)]
    if VARIABLES in attributes:
        listed = set(attributes[VARIABLES])
    elif OUTPUTS in attributes:
        outputs = json.loads(attributes[OUTPUTS])
        listed = {name for output in outputs for name in (output["name"], *output["coords"])}
    else:
        return [name for name in present if _looks_ours(group / name)]
    return [name for name in present if name in listed and not _is_displaced(group / name)]


def _is_displaced(array: Location) -> bool:
    """Whether a file or a group lies where our array did."""
    metadata = _metadata(array)
    return metadata.get("node_type") == "group" if metadata else array.is_file()


def checkpoint_place(store: Location, trials: int) -> Location:
    return store / WORK / f"trials-{trials:016d}"


def checkpoints(store: Location) -> list[Location]:
    """Newest first."""
    names = [name for name in (store / WORK).names() if _CHECKPOINT.fullmatch(name)]
    return [store / WORK / name for name in reversed(names)]


def staged_groups(store: Location) -> list[Location]:
    names = [name for name in (store / WORK).names() if name == STAGED_RESULT or STAGED_SAVE.fullmatch(name)]
    return [store / WORK / name for name in names]


def _draws_are_ours(store: Location) -> bool:
    """True also if nothing is in their place."""
    draws = store / DRAWS
    attributes = _attributes(draws)
    if attributes:
        return OUTPUTS in attributes
    if draws.is_file() or is_array(draws):
        return False
    others = [name for name in draws.names() if not _METADATA_FILE.fullmatch(name)]
    return bool(own_variables(draws)) or all((draws / name).is_empty() for name in others)


def run_groups(store: Location) -> list[Location]:
    """A run's checkpoints and kept draws."""
    groups = checkpoints(store)
    if _draws_are_ours(store):
        groups.append(store / DRAWS)
    return groups


def own_files(store: Location) -> set[str]:
    """The paths of all that we wrote into a store."""
    work = store / WORK
    files = [work / name for name in work.names() if name.startswith(LEASE_PREFIX)]
    if _work_is_ours(store):
        files.append(work / METADATA)
    for group in (store, *run_groups(store), *staged_groups(store)):
        files.append(group / METADATA)
        for name in own_variables(group):
            files += [group / name / file for file in _array_files(group / name)]
    return {file.path for file in files}


def remove_array(array: Location) -> None:
    if array.is_link():
        array.delete()  # What it points to may be part of another store.
        return
    files = _array_files(array)
    array.delete_inside(name for name in files if _CHUNK_FILE.fullmatch(name))
    _prune_chunk_folders(array / "c")
    array.delete_inside(name for name in files if _METADATA_FILE.fullmatch(name))
    array.prune()


def _prune_chunk_folders(folder: Location) -> None:
    for name in folder.names():
        if name.isdigit():
            _prune_chunk_folders(folder / name)
    folder.prune()


def remove_group(group: Location) -> None:
    """Remove a group of ours. Its metadata go first, so that what is half removed never counts as whole."""
    if group.is_link():
        group.delete()
        return
    variables = own_variables(group)
    group.delete_inside(name for name in group.names() if _METADATA_FILE.fullmatch(name))
    for name in variables:
        remove_array(group / name)
    for name in group.names():
        # A writer may have been stopped between making an array's folder and its first file.
        if (group / name).is_empty():
            remove_array(group / name)
    group.prune()


def remove_work_metadata(store: Location) -> None:
    """They make the folder of checkpoints a group, which it stays while any array or group is in it."""
    work = store / WORK
    if not any(_metadata(work / name) for name in work.names()):
        (work / METADATA).delete()


def _clash(store: Location, names: Iterable[str]) -> StoreExistsError:
    return StoreExistsError(
        f"{store} holds {listing(names)}, which is not part of the store and has a name that the store "
        "needs. It is left alone. Move it away, or choose another store."
    )


def check_no_clash(store: Location, variables: Iterable[str]) -> None:
    """Refuse to write variables where something lies that we did not write."""
    # Some disks take no heed of case, so they are asked for each name that may be taken.
    others = {name.casefold() for name in set(store.names()) - set(own_variables(store))}
    taken = [name for name in variables if name.casefold() in others and not (store / name).is_empty()]
    clashing = sorted(set(taken) - set(own_variables(store))) if taken else []
    if clashing:
        raise _clash(store, clashing)


def check_draws_are_ours(store: Location) -> None:
    if not _draws_are_ours(store):
        raise _clash(store, [DRAWS])


def _work_is_ours(store: Location) -> bool:
    work = store / WORK
    return not (work.is_file() or _attributes(work) or is_array(work))


def check_work_is_ours(store: Location) -> None:
    if not _work_is_ours(store):
        raise _clash(store, [WORK])
    result = store / WORK / STAGED_RESULT
    attributes = _attributes(result)
    is_staged = attributes.get("lsmc_state") == "unfinished" or _RUN_ATTRIBUTES & attributes.keys()
    if result.is_file() or (attributes and not is_staged):
        raise _clash(store, [f"{WORK}/{STAGED_RESULT}"])


def check_free(store: Location, overwrite: bool) -> None:
    is_occupied = store.inspect() is not None
    if is_occupied and not overwrite:
        raise StoreExistsError(
            f"{store} already exists. Pass overwrite=True to replace it, or choose another path."
        )
