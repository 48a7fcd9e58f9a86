"""The speed of L-moment fits and regional analysis: python benchmarks/design_practice.py.

The peers' times, in U, are those of R's lmom 3.2 (2,000 Pearson III fits of 50 values) and lmomRFA
3.8 (500 simulated regions of the two sizes).
"""

import functools
import warnings

from timing import seconds, unit_seconds  # isort: skip

import numpy as np
import xarray as xr

import xr_extremes as xe
from xr_extremes.margins.distribution import DISTRIBUTIONS

LMOM_PER_FIT = 4 / 2000
LMOMRFA = {(19, 1378): 5.55, (104, 4456): 13.8}  # By sites and site-years.

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    unit = unit_seconds()
    coords = {"year": np.arange(50), "y": np.arange(250.0), "x": np.arange(400.0)}
    grid = xr.DataArray(30 + 8 * rng.gumbel(size=(50, 250, 400)), coords)
    for name in DISTRIBUTIONS:
        cost = seconds(functools.partial(xe.fit_distribution, grid, name), 3) / unit
        print(f"| {name}, 100,000 x 50 | {cost:.1f} U | {1e5 * LMOM_PER_FIT / cost:.0f} x lmom |")
    for (sites, total), peer in LMOMRFA.items():
        lengths = rng.multinomial(total, rng.dirichlet(np.full(sites, 8)))
        values = 30 + 8 * rng.gumbel(size=(lengths.max(), sites))
        values[np.arange(len(values))[:, None] >= lengths] = np.nan
        region = xr.DataArray(values, dims=("year", "station"))
        cost = seconds(functools.partial(xe.regional_tests, region)) / unit
        print(f"| regional_tests, {sites} sites | {cost:.1f} U | {peer / cost:.1f} x lmomRFA |")
    cost = seconds(lambda: xe.fit_regional(grid[:, :100, :100], neighbors=25), 3) / unit
    print(f"| fit_regional, 100 x 100 x 50, 25 neighbours | {cost:.1f} U | |")
