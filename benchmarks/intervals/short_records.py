"""Coverage of the default intervals of fit_largest and fit_sliding_gev, on synthetic daily series.

python benchmarks/intervals/short_records.py [records]. A line has, for 10, 50 and 200 years, the
per cent covered, and in brackets that of truths under the lower limit and over the upper.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from daily_series import HEAT, SHOWERS, STORMY_YEARS, storms
from studies import PERIODS, Tally, growth, gumbel_at

import xr_extremes as xe

RECORDS = int(sys.argv[1]) if len(sys.argv) > 1 else 1500
METHODS = {
    "3 largest": lambda daily: xe.fit_largest(xe.block_largest(daily, 3)),
    "5 largest": lambda daily: xe.fit_largest(xe.block_largest(daily, 5)),
    "sliding": xe.fit_sliding_gev,
    "annual maxima": lambda daily: xe.fit_gev(xe.block_maxima(daily)),
}


def rounded_and_gappy(daily):
    """To a tenth of the scale, without one day in fifty and one year in seven."""
    rng = np.random.default_rng(1)
    years = (rng.random((len(daily) // 365, daily.shape[1])) < 1 / 7).repeat(365, axis=0)
    return daily.round().where(~years & (rng.random(daily.shape, np.float32) > 0.02))


def unchanged(daily):
    return daily


GEV_CASES = [
    *((f"xi {xi}", storms(xi), n, unchanged) for n in (20, 50, 100) for xi in (-0.2, 0.0, 0.3)),
    *(("lasting, seasonal", storms(0.1, True, True), n, unchanged) for n in (20, 50)),
    ("lasting, rounded, gappy", storms(0.1, True), 35, rounded_and_gappy),
]
OTHER_CASES = [
    (name, climate, n, unchanged)
    for name, climate in (("showers", SHOWERS), ("heat", HEAT), ("stormy years", STORMY_YEARS))
    for n in (20, 50)
]


def on_daily_series(group, cases):
    tallies = {name: Tally(f"{name}, {group}") for name in METHODS}
    for seed, (case, climate, years, spoil) in enumerate(cases):
        daily = spoil(climate.series(seed, years, RECORDS))
        for name, method in METHODS.items():
            fit = method(daily)
            note = f"failed {(fit.status > 0).mean():.1%}, in doubt {(fit.doubts > 0).mean():.1%}"
            band = xe.return_level_interval(fit, PERIODS)
            tallies[name].add(f"{case}, {years} years", band, climate.truth(PERIODS), note)
    for tally in tallies.values():
        tally.__exit__()


def with_options():
    """On tables of the 4 largest and on monthly maxima, which are quicker to draw than days."""
    rng = np.random.default_rng(2)
    with Tally("4 largest, with options") as largest, Tally("sliding, with options") as sliding:
        for years, xi in ((20, -0.2), (20, 0.3), (50, 0.1)):
            truth = growth(gumbel_at(PERIODS), xi)
            arrivals = rng.exponential(size=(4, years, RECORDS)).cumsum(axis=0)
            coords = {"year": np.arange(years)}
            table = xr.DataArray(growth(-np.log(arrivals), xi), coords, ("rank", "year", "cell"))
            months = {"time": xr.date_range("1901", periods=12 * years, freq="MS")}
            u = rng.gumbel(-np.log(12), size=(12 * years, RECORDS))
            monthly = xr.DataArray(growth(u, xi), months, ("time", "cell"))
            cases = [
                (tally, name, fitter(data, **options))
                for tally, fitter, data in (
                    (largest, xe.fit_largest, table),
                    (sliding, xe.fit_sliding_gev, monthly),
                )
                for name, options in (("shape known", {"xi": xi}), ("censored", {"censor": -0.4}))
            ]
            for covariates in ({"mu": ["year"]}, ["year"]):
                trend = xe.fit_largest(table, covariates=covariates)
                cases.append((largest, f"trend {covariates}", xe.predict(trend, {"year": years})))
            for tally, name, fit in cases:
                band = xe.return_level_interval(fit, PERIODS)
                tally.add(f"{name}, xi {xi}, {years} years", band, truth)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    on_daily_series("GEV", GEV_CASES)
    on_daily_series("not GEV", OTHER_CASES)
    with_options()
