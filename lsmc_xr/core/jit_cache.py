"""Making numba's disk cache harmless: what cannot be read is compiled again, and written anew if it can be.

numba has no public way to do this. Two of its private attributes are wrapped, a dispatcher's `_cache` and
that one's `_cache_file`. Where one is not as expected it is left alone, and numba caches in its own way.
"""

import contextlib
import hashlib
import pickle
from typing import Any

_CHECKED = "sha256"


class _Wrapper:
    """Passes on whatever it does not define."""

    def __init__(self, wrapped: Any) -> None:
        self._wrapped = wrapped

    def __getattr__(self, name: str) -> Any:
        return getattr(self._wrapped, name)


class _ForgivingCache(_Wrapper):
    """Unpickling a damaged file can raise any exception, and none of them is worth a run."""

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self._wrapped.load_overload(*arguments, **keywords)
        except Exception:
            return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        # Saving reads the index first, so a damaged one takes a second attempt.
        for _ in range(2):
            with contextlib.suppress(Exception):
                self._wrapped.save_overload(*arguments, **keywords)
                return
            # This empties the index, which also must not name a file that was not written.
            with contextlib.suppress(Exception):
                self._wrapped.flush()


class _CheckedFile(_Wrapper):
    """Keeps each entry with its key and a checksum.

    numba would run machine code that is damaged inside a sound pickle, or that belongs to other types.
    """

    def save(self, key: object, entry: object) -> None:
        content = pickle.dumps((key, entry))
        self._wrapped.save((key, _CHECKED), (hashlib.sha256(content).digest(), content))

    def load(self, key: object) -> object:
        stored = self._wrapped.load((key, _CHECKED))
        if stored is None:
            return None
        checksum, content = stored
        if checksum != hashlib.sha256(content).digest():
            return None
        stored_key, entry = pickle.loads(content)
        return entry if stored_key == key else None


def _offers(owner: object, *methods: str) -> bool:
    return all(callable(getattr(owner, method, None)) for method in methods)


def guard_cache(dispatcher: Any) -> None:
    """Guard the cache of a function made by ``numba.njit(cache=True)``."""
    cache: Any = getattr(dispatcher, "_cache", None)
    if not _offers(cache, "load_overload", "save_overload", "flush"):
        return
    dispatcher._cache = _ForgivingCache(cache)
    file = getattr(cache, "_cache_file", None)
    if _offers(file, "load", "save"):
        cache._cache_file = _CheckedFile(file)
