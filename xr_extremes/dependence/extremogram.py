"""The extremogram: how often an exceedance comes with one at another site, or at a later time."""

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
from xr_extremes.dependence.sample import SampleOptions, sample_options
from xr_extremes.kernels import dependence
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
    """Find the chance that one site is extreme when another is, in raw series.

    It is the chance that site 2 is over its quantile when site 1 is over its own. In a map, site 1
    is the reference; in bins, each site of a pair is in turn. With `lags` it compares one site at
    two times. Of a process model it is the limit for high quantiles, 2 - theta, where theta is the
    extremal coefficient.

    Parameters
    ----------
    obj
        Raw series, such as daily rain, or a process model as from :func:`fit_maxstable`.
    at
        For a model, the sites of a map from `reference`: any xarray object, or a dict, with
        coordinates. By default they are the fitted ones.
    distance
        For a model, the distances in km at which to give it for a pair of sites. If the model is
        anisotropic, they are along its long axis.
    quantile
        The quantile of each site's own values over which a value is extreme. With ``tail="lower"``
        give a low one, such as 0.02.
    lags
        Time steps, or a count for 1 up to it: the chance of another exceedance that much later at
        the same site, along ``lag``. Steps that are missing or absent do not count.
    bins, directions, max_distance
        For data, which pairs to take and how to average them by distance, as in :func:`madogram`.
    reference
        One site, for a map of its pairs: a station's label, or a position such as
        ``{"lon": 8, "lat": 47}``.
    season
        Use only this part of the year, as in :func:`block_maxima`.
    tail
        ``"lower"`` for values under the quantile.
    min_size
        Pairs that share fewer steps are NaN, and stay out of bins.
    dim, x, y
        As in :func:`madogram`.

    Returns
    -------
    Dataset or DataArray
        For data, ``extremogram`` and ``n``: the shared steps, a bin's pairs, or a lag's
        exceedances. For a model, a DataArray.

    See Also
    --------
    tail_dependence : Whether this dependence lasts into the rarest events.
    extremal_index : How strongly exceedances cluster in time.
    fit_pareto : A model of single events.

    References
    ----------
    Davis, R. A. and Mikosch, T. (2009). The extremogram: a correlogram for extreme events.
    Bernoulli, 15, 977-1009.

    Examples
    --------
    Synthetic storms span nearby gauges. Days are independent, so an extreme one is followed by
    another only 2% of the time:

    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", years=20)
    >>> rain.extremes.extremogram(bins=[0, 25, 100, 400]).extremogram.values.round(1).tolist()
    [0.9, 0.5, 0.1]
    >>> round(rain.extremes.extremogram(lags=1).extremogram.mean().item(), 2)
    0.02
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
