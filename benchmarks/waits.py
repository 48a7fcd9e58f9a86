"""The slow jobs, against an earlier commit: python benchmarks/waits.py [--commit C] [job ...].

Each version has a process. They take turns, to meet the same machine, and the best turn counts.
The extremal-t fit needs XR_EXTREMES_REFERENCE.
"""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import timing  # noqa: F401  (one core)

# isort: split
import numpy as np
import xarray as xr
from speed import synthetic_maxima

ROOT = Path(__file__).parents[1]
Work = Callable[[], object]


def synthetic_days(side: int) -> xr.DataArray:
    values = np.random.default_rng(0).standard_gamma(0.4, (14610, side, side), np.float32) * 8
    time = xr.date_range("1981", periods=14610)
    return xr.DataArray(values, {"time": time}, ("time", "y", "x"), name="pr")


def thresholds() -> Work:
    """`fit_gpd(quantile=0.98)`, lazy in yearly chunks, 40 years x 100 x 100"""
    days = synthetic_days(100).chunk(time=365)
    return lambda: days.extremes.fit_gpd(quantile=0.98).compute()


def durations() -> Work:
    """maxima of five durations, 40 years x 100 x 100"""
    lengths = ["1D", "2D", "3D", "5D", "10D"]
    return functools.partial(synthetic_days(100).extremes.block_maxima, duration=lengths)


def goodness() -> Work:
    """`goodness_of_fit`, 300 cells"""
    maxima = synthetic_maxima(300)
    return functools.partial(maxima.extremes.goodness_of_fit, maxima.extremes.fit_gev())


def weighted() -> Work:
    """`fit_weighted_gev`, 100 x 100 x 50, 49 neighbours"""
    maxima = synthetic_maxima(100, 100).assign_coords(y=np.arange(100), x=np.arange(100))
    return functools.partial(maxima.extremes.fit_weighted_gev, neighbors=49)


def gev() -> Work:
    """`fit_gev`, 100,000 x 50"""
    return synthetic_maxima(100_000).extremes.fit_gev


def madogram() -> Work:
    """`madogram(bins=30)`, 2,000 x 50"""
    x, y = np.random.default_rng(0).uniform(0, 1000, (2, 2000))
    maxima = synthetic_maxima(2000).assign_coords(x=("site", x), y=("site", y))
    return functools.partial(maxima.extremes.madogram, bins=30)


def extremal_t() -> Work:
    """extremal-t fit, Swiss rain"""
    rain = xr.load_dataarray(Path(os.environ["XR_EXTREMES_REFERENCE"], "data/swiss_rain.nc"))
    return functools.partial(rain.extremes.fit_maxstable, "extremal-t")


def pickands() -> Work:
    """`pickands`, 7 sites"""
    return synthetic_maxima(7).extremes.pickands


# How many times as fast as 706af96 each must be, and the aim.
TARGETS = {
    thresholds: (3, None),
    durations: (2, 4),
    goodness: (20, 100),
    weighted: (2, 3.5),
    gev: (1.4, 2.2),
    madogram: (2, 4),
    extremal_t: (2, 4),
    pickands: (3, 10),
}
JOBS = {job.__name__: job for job in TARGETS}


def best_seconds(packages: list[Path], name: str) -> list[float]:
    command = [sys.executable, __file__, "--here", name]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    versions = [
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(package)}, **pipes)
        for package in packages
    ]
    turns = []
    while len(turns) < 4 or (len(turns) < 30 and np.sum(turns[1:]) < 10):
        turns.append([one_turn(version) for version in versions])
    for version in versions:
        version.communicate()
    return np.min(turns, axis=0).tolist()


def one_turn(version: subprocess.Popen) -> float:
    print(file=version.stdin, flush=True)
    return float(version.stdout.readline())


def take_turns(work: Work) -> None:
    for _ in sys.stdin:
        start = time.process_time()
        work()
        print(time.process_time() - start, flush=True)


def compare(commit: str, names: list[str]) -> None:
    print(f"| work | {commit} | now | times as fast | must reach | aim |\n{'|---' * 6}|")
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", commit, "xr_extremes"], cwd=ROOT)
        subprocess.run(["tar", "-xC", old], input=archive, check=True)
        for name in names:
            before, now = best_seconds([Path(old), ROOT], name)
            must, aim = TARGETS[JOBS[name]]
            gain = f"{before / now:.1f}" + " (missed)" * (before / now < must)
            times = f"{before:.3g} s | {now:.3g} s"
            print(f"| {JOBS[name].__doc__} | {times} | {gain} | {must} | {aim or ''} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join(JOBS)}")
    parser.add_argument("--commit", default="706af96")
    parser.add_argument("--here", choices=JOBS, help="time one job with the package on the path")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.here:
        take_turns(JOBS[arguments.here]())
    else:
        compare(arguments.commit, arguments.jobs or list(JOBS))
