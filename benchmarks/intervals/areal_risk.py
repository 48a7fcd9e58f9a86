"""Coverage of the limits of `risk`: python benchmarks/intervals/areal_risk.py [records] [case].

The records are synthetic: 40 years of a Brown-Resnick process at 12 gauges in a square of 100 km.
The true levels are quantiles of 400,000 years.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from studies import Tally, growth

import xr_extremes as xe

YEARS = 40
PERIODS = xr.DataArray([10, 50], dims="period")
X, Y = np.random.default_rng(0).uniform(0, 100, (2, 12))
GAUGES = xr.Dataset(coords={"x": ("station", X), "y": ("station", Y)})
MARGINS = {
    "at each site": lambda rain: rain.extremes.fit_gev(),
    "surfaces": lambda rain: rain.extremes.fit_spatial_gev(covariates=["x"]),
    "weighted": lambda rain: rain.extremes.fit_weighted_gev(neighbors=6, degree=1),
}
CASES = [(30, "at each site"), (5, "at each site"), (30, "surfaces"), (30, "weighted")]


def years_of(reach, count, seed):
    model = xe.maxstable_model("brown-resnick", range=reach, smoothness=1)
    frechet = model.extremes.simulate(count, GAUGES, seed=seed)
    return 30 + 0.05 * GAUGES.x + 10 * growth(np.log(frechet), 0.1)


def limits(rain, fit_margins, levels, seed):
    rain = rain.rename(realization="year")
    margins = fit_margins(rain)
    fit = rain.extremes.fit_maxstable(margins=margins)
    return fit.extremes.risk(levels, margins=margins, n=5000, seed=seed, confidence=0.95)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    records = int(sys.argv[1]) if sys.argv[1:] else 1000
    with Tally("risk") as tally:
        for reach, name in [CASES[int(i)] for i in sys.argv[2:]] or CASES:
            means = years_of(reach, 400_000, 0).mean("station")
            levels = PERIODS.copy(data=np.quantile(means, 1 - 1 / PERIODS.values))
            samples = (years_of(reach, YEARS, seed + 1) for seed in range(records))
            bands = [limits(rain, MARGINS[name], levels, i) for i, rain in enumerate(samples)]
            band = xr.concat(bands, "record")
            note = f"{int(band.lower.isnull().any('period').sum())} without limits"
            tally.add(f"range {reach} km, margins {name}", band, 1 / PERIODS, note)
