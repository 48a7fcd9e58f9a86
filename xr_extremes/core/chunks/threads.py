"""Spreading the batches of data in memory over the cores, as far as dask's settings allow."""

import collections
import contextvars
import inspect
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Batch = TypeVar("Batch")
Result = TypeVar("Result")

WORTH_THREADS = 2**22  # Values in a single pass.
_ONE_THREAD = ("sync", "synchronous", "single-threaded")
# Whatever one of these calls is in a task, and the scheduler has given out the cores already.
_TASK_RUNNERS = ("dask.local", "distributed.worker")
_in_a_thread = contextvars.ContextVar("in_a_thread", default=False)


def in_threads(function: Callable[[Batch], Result], batches: Iterable[Batch]) -> Iterator[Result]:
    """As `map`. Only a few batches are under way at a time."""
    batches = iter(batches)
    first = list(itertools.islice(batches, 2))
    batches = itertools.chain(first, batches)
    if len(first) < 2 or (workers := worker_count()) < 2:
        yield from map(function, batches)
        return
    pool = ThreadPoolExecutor(workers, "xr_extremes")
    waiting: collections.deque[Future[Result]] = collections.deque()
    try:
        for batch in batches:
            context = contextvars.copy_context()  # It has numpy's error state.
            context.run(_in_a_thread.set, True)
            waiting.append(pool.submit(context.run, function, batch))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def wait_for(results: Iterable[object], bar: str | None = None, total: int | None = None) -> None:
    """Run through them, with a progress bar if that has a name."""
    if bar:
        from tqdm.auto import tqdm

        results = tqdm(results, desc=bar, total=total, unit="batch")
    collections.deque(results, maxlen=0)


def worker_count() -> int:
    import dask
    from dask.system import CPU_COUNT

    if _in_a_thread.get() or dask.config.get("scheduler", None) in _ONE_THREAD or _in_a_task():
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def _in_a_task() -> bool:
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") not in _TASK_RUNNERS:
        frame = frame.f_back
    return frame is not None
