"""Compiled kernels on disk.

Numba's ``cache=True`` raises where nothing is writable, fails on a truncated file, keeps a caller
whose callee in another file has changed, and has an index that workers race for. Here an entry is
one checksummed file, written atomically and named after all the kernels' source. Any fault is a
cache miss, and so is a change in numba's private hooks, on which this rests.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_KERNELS = Path(__file__).parent
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Put the disk cache in the place of numba's idle one, if that is where it used to be."""
    if isinstance(dispatcher._cache, NullCache):
        dispatcher._cache = DiskCache(function)


class DiskCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__()
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        for folder in _folders():
            with contextlib.suppress(Exception):
                return self._load(folder, *arguments, **keywords)
        return super().load_overload(*arguments, **keywords)

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        for folder in _folders():
            with contextlib.suppress(Exception):
                return self._save(folder, *arguments, **keywords)

    def _load(self, folder: Path, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        content = (folder / self._file_name(sig, target_context)).read_bytes()
        payload = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] != hashlib.sha256(payload).digest():
            raise ValueError("the entry is damaged")
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def _save(self, folder: Path, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # Those are addresses in this process alone.
            payload = dumps(cres._reduce())
            path = folder / self._file_name(sig, cres.target_context)
            _write_atomically(path, hashlib.sha256(payload).digest() + payload)

    def _file_name(self, sig: Any, target_context: Any) -> str:
        processor = target_context.codegen().magic_tuple()
        checks_bounds = os.environ.get("NUMBA_BOUNDSCHECK")
        versions = (sys.version, numba.__version__, np.__version__, checks_bounds)
        key = repr((_source_digest(), str(sig), processor, versions))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "xr_extremes")]
    home_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    in_home = [home_cache / "xr_extremes"] if home_cache.is_absolute() else []
    return [_KERNELS / "__pycache__", *in_home]


@functools.cache
def _source_digest() -> str:
    sources = sorted(_KERNELS.rglob("*.py"))
    if not sources:
        raise FileNotFoundError("without the kernels' source a stale entry cannot be told")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
