"""What more than one value a year gains: python benchmarks/gains.py [records].

It prints the table of docs/short_records.md. A figure is the root mean squared error of the
100-year level over that from annual maxima, on the same synthetic daily records. To add a method,
add its row to METHODS.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from intervals.daily_series import HEAT, SHOWERS, STORMY_YEARS, storms

import xr_extremes as xe

RECORDS = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
PERIOD = 100


def annual_maxima(daily):
    return xe.fit_gev(xe.block_maxima(daily))


# The name of each row, the record that it suits, and its way from daily values to a fit.
METHODS = [
    ("`fit_gev`", "annual maxima are all there is, or the record is long", annual_maxima),
    (
        "`fit_sliding_gev`",
        "a raw series, with no choice to make and nothing more assumed",
        xe.fit_sliding_gev,
    ),
    (
        "`fit_largest`, r = 3",
        "a short raw series, or a table of each year's largest",
        lambda daily: xe.fit_largest(xe.block_largest(daily, 3)),
    ),
    (
        "`fit_largest`, r = 5",
        "the same, with many storms a year",
        lambda daily: xe.fit_largest(xe.block_largest(daily, 5)),
    ),
    (
        "`fit_gpd`, `quantile=0.99, run=3`",
        "a series with broken years, or a list of peaks over a threshold",
        lambda daily: xe.fit_gpd(daily, quantile=0.99, run=3),
    ),
    (
        '`fit_gpd`, `threshold="auto", run=3`',
        "a grid, or a series whose threshold nobody has checked",
        lambda daily: xe.fit_gpd(daily, threshold="auto", run=3),
    ),
    (
        "`fit_point_process`, `quantile=0.99, run=3`",
        "warming or the season changes how often events come",
        lambda daily: xe.fit_point_process(daily, quantile=0.99, run=3),
    ),
]
COLUMNS = {
    "storms": (storms(0.1, lasting=True), 25),
    "storms, 50 years": (storms(0.1, lasting=True), 50),
    "seasonal storms": (storms(0.1, lasting=True, seasonal=True), 25),
    "showers": (SHOWERS, 25),
    "stormy years": (STORMY_YEARS, 25),
    "heat": (HEAT, 25),
}


def error_ratios(seed, climate, years):
    """Over the records that every method fits."""
    daily = climate.series(seed, years, RECORDS)
    truth = climate.truth(xr.DataArray(PERIOD)).item()
    errors = np.array([xe.return_level(fit(daily), PERIOD).values - truth for *_, fit in METHODS])
    errors = errors[:, np.isfinite(errors).all(axis=0)]
    root_mean_square = np.sqrt((errors**2).mean(axis=1))
    return root_mean_square / root_mean_square[0]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    ratios = [error_ratios(seed, *case) for seed, case in enumerate(COLUMNS.values())]
    print("| method | take it for |", " | ".join(COLUMNS), "|")
    print("|---" * (2 + len(COLUMNS)) + "|")
    for (name, use, _), row in zip(METHODS, np.transpose(ratios), strict=True):
        print(f"| {name} | {use} |", " | ".join(f"{ratio:.2f}" for ratio in row), "|")
