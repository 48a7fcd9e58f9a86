"""The one place that compiles kernels.

Numba is imported at the first call of a kernel, which keeps ``import xr_extremes`` quick. Kernels
are serial and release the GIL, and dask spreads them: ``parallel=True`` aborts Python under dask's
threads with the workqueue layer. No fast-math flag that assumes finite values is ever set.
"""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_IN_ORDER = frozenset({"contract"})
_ANY_ORDER = frozenset({"contract", "reassoc", "nsz"})

_lock = threading.Lock()
_unregistered: list[tuple[Callable[..., Any], frozenset[str]]] = []


def inlined(function: Function) -> Function:
    """Let kernels call a plain function, which is compiled into them."""
    _unregistered.append((function, _IN_ORDER))
    return function


def inlined_sum(function: Function) -> Function:
    """As `inlined`, for a loop whose sums may be reordered so that it is vectorised."""
    _unregistered.append((function, _ANY_ORDER))
    return function


def short_loops() -> None:
    """Call this first in a kernel whose loops are too short to gain from vectors.

    They are then left as they are, which halves the time to compile them.
    """


def random_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `kernel`, with the reference counts that numpy's random generators need."""
    return kernel(function, counted=True)


def kernel(function: Callable[..., Any], counted: bool = False) -> Callable[..., Any]:
    """Compile a function at its first call, or load it from the disk cache."""
    compiled: Callable[..., Any] | None = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            with _lock:
                compiled = compiled or _dispatcher(function, counted)
        return compiled(*arguments)

    return call


def _dispatcher(function: Callable[..., Any], counted: bool) -> Callable[..., Any]:
    import numba
    from numba.extending import register_jitable

    _register_short_loops()
    while _unregistered:
        helper, flags = _unregistered.pop()
        register_jitable(fastmath=set(flags), forceinline=True, _nrt=False, **_OPTIONS)(helper)
    # Kernels allocate nothing, so they need no reference counts, which would slow inner loops.
    options = {"nogil": True, "fastmath": set(_IN_ORDER), "_nrt": counted, **_OPTIONS}
    dispatcher = numba.njit(**options)(function)
    # If numba's private hooks have changed, or NUMBA_DISABLE_JIT is set, there is no cache.
    with contextlib.suppress(Exception):
        from xr_extremes.kernels import cache

        cache.attach(dispatcher, function)
    return dispatcher


@functools.cache
def _register_short_loops() -> None:
    from numba import types
    from numba.extending import lower_builtin, type_callable

    type_callable(short_loops)(lambda context: lambda: types.none)

    @lower_builtin(short_loops)
    def mark_caller(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()
