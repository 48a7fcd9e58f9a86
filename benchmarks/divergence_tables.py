"""Naveau's tables of the divergence test, and its level on rounded and dependent series.

A cell is how many of 1,000 pairs of GPD samples get the wrong verdict at the 5% level, with the
slides' count in brackets. Bounded laws share their end point, and the others have a scale of 1.
"""

import numpy as np
import xarray as xr
from scipy import signal, stats

import xr_extremes  # noqa: F401

RNG = np.random.default_rng(0)
TABLES = {
    (-0.1, (-0.2, -0.15, -0.1, -0.08, -0.05)): {
        50: (107, 550, 54, 816, 93),
        100: (3, 233, 58, 680, 5),
        200: (0, 35, 45, 469, 0),
        500: (0, 0, 62, 94, 0),
    },
    (0.1, (0.05, 0.08, 0.1)): {100: (935, 941, 49), 1000: (740, 926, 49)},
    (0.0, (-0.5, -0.4, -0.3, -0.2, 0.0)): {
        50: (155, 377, 628, 799, 48),
        100: (3, 37, 231, 599, 50),
        200: (0, 0, 12, 252, 60),
    },
    (0.0, (0.2, 0.3, 0.4, 0.5)): {
        50: (853, 746, 589, 473),
        100: (695, 470, 253, 100),
        200: (412, 120, 18, 1),
    },
}


def wrong_verdicts(first: float, second: float, n: int) -> int:
    scales = (-first, -second) if max(first, second) < 0 else (1, 1)
    x, y = (
        xr.DataArray(
            stats.genpareto.rvs(xi, scale=scale, size=(n, 1000), random_state=RNG),
            dims=("time", "pair"),
        ).chunk(pair=500)
        for xi, scale in zip((first, second), scales, strict=True)
    )
    rejected = int((x.extremes.tail_divergence(y, threshold=0, block=1).p_value <= 0.05).sum())
    return rejected if first == second else 1000 - rejected


def tables() -> None:
    scores = []
    for (first, shapes), rows in TABLES.items():
        print(
            f"\n| shape {first} against |",
            " | ".join(map(str, shapes)),
            "|\n" + "|---" * (len(shapes) + 1) + "|",
        )
        for n, published in rows.items():
            pairs = [
                (wrong_verdicts(first, second, n), known)
                for second, known in zip(shapes, published, strict=True)
            ]
            print(
                f"| n = {n} |",
                " | ".join(f"{ours} ({known})" for ours, known in pairs),
                "|",
                flush=True,
            )
            scores += [(a - b) / np.sqrt((a + b + 1) * (1 - (a + b) / 2000)) for a, b in pairs]
    print(
        f"\nOf {len(scores)} cells, {np.sum(np.abs(scores) > 3)} differ by over 3 standard "
        f"errors; the most is {np.abs(scores).max():.1f}."
    )


def levels() -> None:
    noise, time = RNG.normal(size=(21915, 2000)), xr.date_range("1961", periods=21915)
    for name, values in {
        "rounded to half a standard deviation": (2 * noise).round(),
        "AR(1), 0.85": signal.lfilter([1], [1, -0.85], noise, axis=0),
    }.items():
        data = xr.DataArray(values, {"time": time}, ("time", "trial"))
        early, late = data.sel(time=slice("1990")), data.sel(time=slice("1991", None))
        # The cells of one call share their permutations.
        tests = (
            early[:, i : i + 50].extremes.tail_divergence(late[:, i : i + 50], seed=i)
            for i in range(0, 2000, 50)
        )
        p_value = np.concatenate([test.p_value for test in tests])
        print(
            f"Rejected at 5%, 30 years of days against 30, {name}: "
            f"{float((p_value <= 0.05).mean()):.1%}"
        )


if __name__ == "__main__":
    tables()
    levels()
