"""Compiled kernels on disk.

Numba's ``cache=True`` raises where nothing is writable, fails on a truncated file, keeps a caller
whose callee in another file has changed, and has an index that workers race for. Here an entry is
one checksummed file, written atomically and named after all the kernels' source. Any fault is a
cache miss.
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


class DiskCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        for folder in _folders():
            with contextlib.suppress(Exception):
                content = (folder / self._file_name(sig, target_context)).read_bytes()
                checksum = content[:_CHECKSUM_BYTES]
                payload = content[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(payload).digest():
                    return CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # It holds addresses that only this process knows.
            return
        for folder in _folders():
            with contextlib.suppress(Exception):
                payload = dumps(cres._reduce())
                path = folder / self._file_name(sig, cres.target_context)
                _write_atomically(path, hashlib.sha256(payload).digest() + payload)
                return

    def _file_name(self, sig: Any, target_context: Any) -> str:
        processor = target_context.codegen().magic_tuple()
        versions = (
            sys.version,
            numba.__version__,
            np.__version__,
            os.environ.get("NUMBA_BOUNDSCHECK"),
        )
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
