"""The F-madogram, the concurrence probability and the extremogram."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import candidates, number, require_room, require_unset, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells, map_single
from xr_extremes.core.labels import build, described, require_free
from xr_extremes.core.observations import each_variable, tail_sign, upper_level
from xr_extremes.core.space.pairs import FEATURE
from xr_extremes.core.space.places import Targets
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.dependence.pair_options import FOR_MODELS, BinsLike, PairOptions, PairSelection
from xr_extremes.dependence.sample import Margins, SampleOptions, sample_options
from xr_extremes.kernels import dependence
from xr_extremes.kernels.madogram import madogram_of_pairs
from xr_extremes.kernels.types import Array
from xr_extremes.processes.kinds import is_process
from xr_extremes.processes.measures import measure
from xr_extremes.results.levels import Numbers


class _Threshold(NamedTuple):
    """What counts as an exceedance: a value times `sign` that is over its site's `level`."""

    sign: int
    level: float

    def bits(self, values: Array) -> Array:
        return dependence.exceedance_bits(self._upper(values), self.level)

    def lagged(self, earlier: list[Array], later: list[Array], values: Array) -> dict[str, Array]:
        share, n = dependence.lagged_exceedance(self._upper(values), self.level, earlier, later)
        return {"extremogram": share, "n": n}

    def _upper(self, values: Array) -> Array:
        return values.reshape(len(values), -1) * np.float32(self.sign)


def madogram(
    obj: Labelled,
    *,
    bins: BinsLike = None,
    directions: int | None = None,
    max_distance: float | None = None,
    reference: Any = None,
    margins: Margins = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> xr.Dataset:
    """The F-madogram of block maxima, ``nu = mean |F1 - F2| / 2``, and the extremal coefficient.

    theta = (1 + 2 nu)/(1 - 2 nu) runs from 1 for full dependence to 2 for none, and is not clipped
    (Cooley, Naveau and Poncet, 2006).

    Parameters
    ----------
    bins
        A count or edges in km: average nu by distance. Without it each pair is listed.
    directions
        Split the bins into this many directions, to show anisotropy.
    max_distance
        Leave out pairs farther apart, in km.
    reference
        One site, for a map of its pairs: a station's label, or a position such as
        ``{"lon": 8, "lat": 47}``, which picks the nearest.
    margins
        Where F comes from: None for rank/(n + 1) over each site's own years, a fit, or
        ``"frechet"`` for data on that scale.
    tail
        ``"lower"`` to rank minima.
    min_size
        Pairs that share fewer years are NaN, as are those of a constant site, and stay out of bins.
    dim, x, y
        The sample dimension and the sites' coordinates, if they cannot be told.

    Returns
    -------
    Dataset
        ``madogram``, ``extremal_coefficient`` and ``n``, the shared years or a bin's pairs. A list
        runs along ``pair`` in the order of scipy's pdist, with ``site_1``, ``site_2`` and
        ``distance``.
    """
    sample = sample_options(obj, dim, margins, tail, min_size, x, y)
    options = PairOptions(bins, directions, max_distance, reference)
    return each_variable(obj, sample.dims, functools.partial(_madogram, sample, options))


def concurrence(
    obj: Labelled,
    at: Targets | None = None,
    *,
    distance: Numbers | None = None,
    seed: int = 0,
    bins: BinsLike = None,
    directions: int | None = None,
    max_distance: float | None = None,
    reference: Any = None,
    margins: Margins = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> Any:
    """The probability that one event gives two sites their block maxima.

    For max-stable data it is Kendall's tau. The estimate is tau-a, floored at 0; a bin's is floored
    after averaging, so that independence gives 0. The options are those of `madogram`.

    Of a process model it is a DataArray: along `distance` (km, on the long axis); as a map from
    a `reference` over the sites `at`; or with neither, of those sites together. Without `at` they
    are the fitted ones. `seed` is for large sets, which are simulated.

    Returns
    -------
    Dataset
        ``concurrence`` and ``n``. The map of a grid, stacked or not, also has ``area``, its
        integral in km2: the expected size of the reference's concurrence cell. Noise adds to it,
        so limit it with `max_distance`.
    """
    if is_process(obj):
        return measure("concurrence", obj, at, distance, reference, seed)  # type: ignore[arg-type]
    require_unset(FOR_MODELS, at=at, distance=distance)
    sample = sample_options(obj, dim, margins, tail, min_size, x, y)
    options = PairOptions(bins, directions, max_distance, reference)
    return each_variable(obj, sample.dims, functools.partial(_concurrence, sample, options))


def extremogram(
    obj: Labelled,
    at: Targets | None = None,
    *,
    distance: Numbers | None = None,
    quantile: float = 0.98,
    lags: int | Sequence[int] | None = None,
    bins: BinsLike = None,
    directions: int | None = None,
    max_distance: float | None = None,
    reference: Any = None,
    season: SeasonLike = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> Any:
    """The chance that site 2 is over its quantile when site 1 is over its own, in raw series.

    In a map, site 1 is the reference; in bins, each site of a pair is in turn. The options not
    listed here are those of `madogram`.

    Of a process model it is the limit for high quantiles, 2 - theta, as a DataArray: along
    `distance`, or as a map from a `reference` over the sites `at`.

    Parameters
    ----------
    quantile
        Of each site's own values. With ``tail="lower"`` give a low one, such as 0.02.
    lags
        Time steps, or a count for 1 up to it: the chance of another exceedance that much later at
        the same site, along ``lag``. Steps that are missing or absent do not count.
    season
        Use only this part of the year, as for `block_maxima`.

    Returns
    -------
    Dataset
        ``extremogram`` and ``n``: the shared steps, a bin's pairs, or a lag's exceedances.
    """
    if is_process(obj):
        return measure("extremogram", obj, at, distance, reference, 0)  # type: ignore[arg-type]
    require_unset(FOR_MODELS, at=at, distance=distance)
    sample = sample_options(obj, dim, None, tail, min_size, x, y)
    options = PairOptions(bins, directions, max_distance, reference)
    quantile = number("quantile", quantile, 0, 1)
    if lags is not None and any(option is not None for option in options):
        raise ValueError(
            "lags= gives each site's extremogram in time, so it takes no pair options."
        )

    def estimate(data: xr.DataArray) -> xr.Dataset:
        require_distinct_times(data, sample.dims)
        sign = tail_sign(data, tail)
        over = _Threshold(sign, upper_level(quantile, sign))
        if lags is not None:
            return _extremogram_in_time(data, sample, lags, season, over)
        return _extremogram_in_space(data, sample, options, season, over)

    return each_variable(obj, sample.dims, estimate)


def _madogram(sample: SampleOptions, options: PairOptions, data: xr.DataArray) -> xr.Dataset:
    pairs = PairSelection(data, sample, options)
    statistic = functools.partial(madogram_of_pairs, sample.min_size)
    nu = pairs.run(statistic, sample.probabilities(data), "madogram")
    theta = (1 + 2 * nu.value) / (1 - 2 * nu.value)
    variables = {
        "madogram": described(nu.value, "F-madogram", "1"),
        "extremal_coefficient": described(theta, "extremal coefficient", "1"),
    }
    return pairs.result(nu, variables, "blocks")


def _concurrence(sample: SampleOptions, options: PairOptions, data: xr.DataArray) -> xr.Dataset:
    pairs = PairSelection(data, sample, options)
    statistic = functools.partial(dependence.kendall, sample.min_size)
    tau = pairs.run(statistic, sample.probabilities(data), "concurrence")
    variables = {"concurrence": described(tau.value.clip(min=0), "concurrence probability", "1")}
    if (area := pairs.area_under(variables["concurrence"])) is not None:
        variables["area"] = described(area, "area of the concurrence cell", "km2")
    return pairs.result(tau, variables, "blocks")


def _extremogram_in_space(
    data: xr.DataArray,
    sample: SampleOptions,
    options: PairOptions,
    season: SeasonLike,
    over: _Threshold,
) -> xr.Dataset:
    series = Exposure(data, sample.dims, parse_season(season)).selected() if season else data
    pairs = PairSelection(data, sample, options)
    inputs = {"values": Input(series.variable, sample.dims)}
    # Two bits for each step: whether it exceeds, and whether it has a value.
    words = Output(np.uint64, {FEATURE: 2 * math.ceil(sample.length(data) / 64)})
    bits = map_single(over.bits, inputs, words, name="exceedances")
    both_ways = options.bins is not None
    statistic = functools.partial(dependence.joint_exceedance, both_ways, sample.min_size)
    chi = pairs.run(statistic, bits, "extremogram")
    return pairs.result(chi, {"extremogram": described(chi.value, "extremogram", "1")}, "steps")


def _extremogram_in_time(
    data: xr.DataArray, sample: SampleOptions, lags: Any, season: SeasonLike, over: _Threshold
) -> xr.Dataset:
    exposure = Exposure(data, sample.dims, parse_season(season))
    inputs = {"values": Input(exposure.selected().variable, sample.dims)}
    require_free(data, "lag")
    longest = int(exposure.timeline.ticks[-1] if exposure.timeline else len(exposure.order) - 1)
    wanted = lags[: longest + 2] if isinstance(lags, range) else lags
    steps = [whole_number("lags", lag, 0, longest) for lag in candidates("lags", wanted)]
    steps = steps if np.ndim(lags) else list(range(1, whole_number("lags", lags, 1) + 1))
    rows = math.prod(data.sizes[dim] for dim in sample.dims)
    require_room(f"lags={len(steps)} on {rows} steps", 16 * rows * len(steps), "Ask for fewer.")
    earlier, later = _rows_apart(exposure.places(max(steps)), steps)
    by_lag = {"lag": len(steps)}
    outputs = {"extremogram": Output(float, by_lag), "n": Output(np.int32, by_lag)}
    kernel = functools.partial(over.lagged, earlier, later)
    results = map_cells(kernel, inputs, outputs, name="extremogram")
    variables = {
        "extremogram": described(results["extremogram"], "extremogram", "1"),
        "n": described(results["n"], "exceedances with a value that much later", "1"),
    }
    return build(variables, data, {"lag": ("lag", steps, {"long_name": "lag in time steps"})})


def _rows_apart(times: Array, lags: list[int]) -> tuple[list[Array], list[Array]]:
    """For each lag, the rows that have another that many steps later, and those later rows."""
    order = np.argsort(times)
    earlier = []
    later = []
    for lag in lags:
        nearest = order[np.minimum(np.searchsorted(times[order], times + lag), len(order) - 1)]
        rows = np.flatnonzero(times[nearest] == times + lag)
        earlier.append(rows)
        later.append(nearest[rows])
    return earlier, later
