"""Coverage of the default intervals of fit_largest and fit_sliding_gev, on synthetic daily series.

python benchmarks/intervals/short_records.py [records]. A line has, for 10, 50 and 200 years, the
per cent covered, and in brackets that of truths under the lower limit and over the upper.
"""

import sys
import warnings

import numpy as np
from daily_series import HEAT, SHOWERS, STORMY_YEARS, storms
from studies import PERIODS, Tally

import xr_extremes as xe

RECORDS = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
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

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for group, cases in (("GEV", GEV_CASES), ("not GEV", OTHER_CASES)):
        tallies = {name: Tally(f"{name}, {group}") for name in METHODS}
        for seed, (case, climate, years, spoil) in enumerate(cases):
            daily = spoil(climate.series(seed, years, RECORDS))
            for name, method in METHODS.items():
                fit = method(daily)
                note = (
                    f"failed {(fit.status > 0).mean():.1%}, in doubt {(fit.doubts > 0).mean():.1%}"
                )
                band = xe.return_level_interval(fit, PERIODS)
                tallies[name].add(f"{case}, {years} years", band, climate.truth(PERIODS), note)
        for tally in tallies.values():
            tally.__exit__()
