"""Every chain of the contract gives the same answer for another encoding of its data."""

import functools
import zlib

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests import chains, reencoding
from tests.chains import CHAINS, remembered
from tests.helpers import despite_doubts
from tests.reencoding import axes, empty_sites, empty_times, plain

pytestmark = [despite_doubts, pytest.mark.filterwarnings("ignore:The chains")]

STAMPS = [(reencoding.noon, reencoding.cftime), (reencoding.end_stamps,)]
# No call may compute lazy data, so these take all stamps, or all sites, for ones with values.
FROM_COORDINATES = {
    empty_times: {
        "the years that are drawn": ["bootstrap", "bootstrap-daily", "madogram-bins", "check"],
        "the years that are permuted": ["tail_divergence", "tail_divergence-windows"],
    },
    empty_sites: {
        "the knots": [
            "fit_spatial_gev",
            "return_level_interval-surface",
            "summary-surface",
            "predict",
            "fit_warped",
        ],
        "the bins' edges": ["madogram-bins"],
        "the centre of a covariate": ["fit_maxstable-covariates"],
        "the sites that are drawn or grouped": ["simulate-warped", "check", "check-events"],
    },
}
# Left out of the comparison: the two of test_known_differences.
UNSTEADY = {"pr_body", "pr_signature"}
# These read `body`, and so go without empty times.
FROM_THE_BODY = ["from_frechet-gpd", "simulate-events"]
# One chain for each way in which a method measures distances.
IN_METRES = [
    "fit_weighted_gev-at",
    "cross_validate",
    "predict",
    "predict-embedding",
    "tail_index",
    "madogram-near",
    "concurrence",
    "extremogram",
    "extremal_coefficient-model",
    "predict-warped",
    "risk",
    "simulate-events",
    "predict-latent",
]


def pick(daily, time=None, **_):
    """By what the values are, since their positions differ."""
    if time:
        return daily.isel(time=((daily.day >= 0) & (daily.day < time.stop)).values)
    if "cell" in daily.dims:
        return daily.isel(cell=daily.number.isin([4, 5, 6]).values)
    return daily.isel(dict(zip(axes(daily), ([1], [0, 1, 2]), strict=True)))


def middle(daily):
    if "lon" in daily.coords:
        return {"lon": 10, "lat": 45}
    return dict.fromkeys("xy", xr.DataArray(140.0, attrs={"units": "km"}))


@pytest.fixture(autouse=True)
def helpers_for_any_encoding(monkeypatch, shared_steps):
    monkeypatch.setattr(chains, "pick", pick)
    monkeypatch.setattr(chains, "middle", middle)
    monkeypatch.setattr(chains, "stormy", lambda daily: daily)  # Packed values cannot be added.


@functools.cache
def encoded(steps, projected=False):
    return functools.reduce(lambda data, step: step(data), steps, plain(projected))


def steps_for(name):
    """All that apply at once. The chain's name seeds the choice of stamps."""
    unfit = {
        step
        for step, reasons in FROM_COORDINATES.items()
        if any(name in names for names in reasons.values())
    }
    unfit |= {empty_times} if name in FROM_THE_BODY else set()
    stamps = STAMPS[zlib.crc32(name.encode()) % len(STAMPS)]
    return (
        *(step for step in (empty_times, empty_sites) if step not in unfit),
        *stamps,
        reencoding.other_units,
        reencoding.stacked,
        reencoding.shuffled,
        reencoding.packed,
    )


def without_padding(found, expected):
    if "number" in found.coords and found.number.ndim == 1:
        found = found.isel(cell=found.number.values >= 0)
    if "pair" in found.dims:
        measure = next(each for each in found.data_vars.values() if each.dims == ("pair",))
        found = found.isel(pair=measure.notnull().values)
    if "day" in found.coords:
        return found.isel(time=np.argsort(found.day.values)[int((found.day < 0).sum()) :])
    if "time" in found.dims:
        ours, theirs = (each.indexes["time"].strftime("%Y%m%d") for each in (found, expected))
        return found.isel(time=ours.get_indexer(theirs))
    return found


def days_of(when, data):
    """Dates, as the days of the record that they stamp."""
    rows = data.indexes["time"].get_indexer(when.values.ravel())
    return when.copy(data=data.day.values[rows].reshape(when.shape))


def assert_same(name, steps, projected=False):
    data = encoded(steps, projected)
    chain = remembered(CHAINS[name])
    expected = chain(plain(projected))
    found = without_padding(chain(data), expected)
    for key in sorted(set(expected.data_vars) - UNSTEADY):
        ours = found[key]
        theirs = expected[key]
        if key == "pr_when":
            ours = days_of(ours, data).where(found.pr_value.notnull())
            theirs = days_of(theirs, plain(projected)).where(expected.pr_value.notnull())
        assert_allclose(ours.values.reshape(theirs.shape), theirs, 1e-6, 1e-9, err_msg=key)


@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.slow
def test_packing_stamps_padding_stacking_and_radians(name):
    assert_same(name, steps_for(name))


@pytest.mark.parametrize("name", IN_METRES)
@pytest.mark.slow
def test_metres_against_km(name):
    assert_same(name, (reencoding.other_units,), projected=True)


@pytest.mark.parametrize(
    ("name", "key", "step"),
    [
        ("fit_gpd", "pr_body", empty_times),  # Its sample of the times takes in empty ones.
        ("fit_maxstable", "pr_signature", empty_times),  # A mean that counts empty years.
    ],
)
@pytest.mark.xfail(raises=AssertionError, strict=True)
@pytest.mark.slow
def test_known_differences(name, key, step):
    assert_allclose(CHAINS[name](encoded((step,)))[key], CHAINS[name](plain())[key], 1e-6)


def test_a_stacked_grid_has_a_concurrence_area_and_stations_have_none():
    maxima = xe.block_maxima(plain().pr)
    stations = xe.block_maxima(xe.tutorial.rainfall("stations", years=12, stations=6))
    grid, cells, gauges = (
        xe.concurrence(each, reference=middle(maxima))
        for each in (maxima, maxima.stack(cell=["lon", "lat"]), stations)
    )
    assert_allclose(cells.area, grid.area)
    assert "area" not in gauges
