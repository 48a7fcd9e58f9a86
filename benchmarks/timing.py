"""CPU time on one core, in units of U: the time of scipy's ndtr on a million values."""

import os
import time
from collections.abc import Callable
from typing import NamedTuple

for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"

import dask  # noqa: E402
import numpy as np  # noqa: E402
from scipy.special import ndtr  # noqa: E402

dask.config.set(scheduler="synchronous")


class Row(NamedTuple):
    work: str
    ours: float
    unit: str
    must: float | None
    aim: float | None
    peers: dict[str, float | None]  # None where the peer is not installed.

    def __str__(self) -> str:
        peers = [
            f"{name} "
            + (
                "not installed"
                if cost is None
                else f"{cost:,.{(cost < 99) + (cost < 3)}f} {self.unit}"
            )
            for name, cost in self.peers.items()
        ]
        missed = " (missed)" * (self.must is not None and self.ours > self.must)
        targets = [f"{target:g}" if target else "" for target in (self.must, self.aim)]
        cells = [
            self.work,
            f"{self.ours:,.{1 + (self.ours < 3)}f} {self.unit}{missed}",
            *targets,
            "; ".join(peers),
        ]
        return f"| {' | '.join(cells)} |"


def seconds(
    work: Callable[[], object], repeat: int = 5, warm_up: Callable[[], object] | None = None
) -> float:
    """The best of a few runs, after one to warm up."""
    (warm_up or work)()
    times = []
    for _ in range(repeat):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def unit_seconds() -> float:
    values = np.random.default_rng(0).standard_normal(1_000_000)
    return seconds(lambda: ndtr(values), 15)
