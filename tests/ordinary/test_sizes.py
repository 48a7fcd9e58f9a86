"""An absurd size is refused by name, before any memory is spent on it."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import xr_extremes as xe


def with_a_stray_year(daily):
    times = daily.time.values.astype("M8[s]")
    times[-1] = np.datetime64("9019-01-01")
    return daily.assign_coords(time=times)


ABSURD = {
    "lags": lambda daily, _: xe.extremogram(daily, lags=10**9),
    "bins": lambda _, maxima: xe.madogram(maxima, bins=10**10),
    "n=": lambda daily, _: xe.bootstrap(daily, 10**9),
    "period": lambda _, maxima: xe.return_level(xe.fit_gev(maxima), range(2, 10**10)),
    "duration": lambda daily, _: xe.block_maxima(daily, duration="99999D"),
    "9019": lambda daily, _: xe.block_maxima(with_a_stray_year(daily), "D"),
    "year 9019": lambda *_: xe.stations(pd.DataFrame({"year": [2017, 2018, 9019], "rain": 1.0})),
}


@pytest.mark.parametrize("name", ABSURD)
def test_refused_by_name(name, daily, maxima):
    xe.fit_gev(maxima)  # Loads the kernels.
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=name):
            ABSURD[name](daily, maxima)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
