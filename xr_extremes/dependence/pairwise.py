"""The F-madogram, the concurrence probability and the extremogram."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import candidates, number, require_unset, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import build, described, require_free
from xr_extremes.core.observations import (
    each_variable,
    require_observations,
    tail_sign,
    upper_level,
)
from xr_extremes.core.space.pairs import FEATURE
from xr_extremes.core.space.places import Targets
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.dependence.pair_options import FOR_MODELS, BinsLike, PairSelection
from xr_extremes.dependence.probabilities import Margins, probabilities
from xr_extremes.kernels import dependence
from xr_extremes.kernels.types import Array
from xr_extremes.processes.measures import measure
from xr_extremes.processes.model import is_process
from xr_extremes.results.levels import Numbers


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
    require_observations(obj)
    dims, statistic = (
        sample_dims(obj, dim),
        functools.partial(dependence.madogram, whole_number("min_size", min_size, 2)),
    )

    def measure(data: xr.DataArray) -> xr.Dataset:
        walk = PairSelection(data, dims, bins, directions, max_distance, reference, x, y)
        found = walk.run(statistic, probabilities(data, dims, margins, tail), "madogram")
        theta = (1 + 2 * found.value) / (1 - 2 * found.value)
        variables = {
            "madogram": described(found.value, "F-madogram", "1"),
            "extremal_coefficient": described(theta, "extremal coefficient", "1"),
        }
        return walk.result(found, variables, "blocks")

    return each_variable(obj, dims, measure)


def concurrence_of_maxima(
    obj: Labelled,
    bins: BinsLike,
    directions: int | None,
    max_distance: float | None,
    reference: Any,
    margins: Margins,
    tail: Any,
    min_size: int,
    dim: Dims,
    x: str | None,
    y: str | None,
) -> xr.Dataset:
    require_observations(obj)
    dims, statistic = (
        sample_dims(obj, dim),
        functools.partial(dependence.kendall, whole_number("min_size", min_size, 2)),
    )

    def measure(data: xr.DataArray) -> xr.Dataset:
        walk = PairSelection(data, dims, bins, directions, max_distance, reference, x, y)
        found = walk.run(statistic, probabilities(data, dims, margins, tail), "concurrence")
        variables = {
            "concurrence": described(found.value.clip(min=0), "concurrence probability", "1")
        }
        if (area := walk.area_under(variables["concurrence"])) is not None:
            variables["area"] = described(area, "area of the concurrence cell", "km2")
        return walk.result(found, variables, "blocks")

    return each_variable(obj, dims, measure)


def extremogram_of_series(
    obj: Labelled,
    quantile: float,
    lags: int | Sequence[int] | None,
    bins: BinsLike,
    directions: int | None,
    max_distance: float | None,
    reference: Any,
    season: SeasonLike,
    tail: Any,
    min_size: int,
    dim: Dims,
    x: str | None,
    y: str | None,
) -> xr.Dataset:
    require_observations(obj)
    dims, level = sample_dims(obj, dim), number("quantile", quantile, 0, 1)
    if lags is not None and any(
        each is not None for each in (bins, directions, max_distance, reference)
    ):
        raise ValueError(
            "lags= gives each site's extremogram in time, so it takes no pair options."
        )
    statistic = functools.partial(
        dependence.joint_exceedance, bins is not None, whole_number("min_size", min_size, 2)
    )

    def measure(data: xr.DataArray) -> xr.Dataset:
        require_distinct_times(data, dims)
        sign = tail_sign(data, tail)
        upper = upper_level(level, sign)
        exposure = (
            Exposure(data, dims, parse_season(season)) if season or lags is not None else None
        )
        inputs = {"values": Input((exposure.select(data) if exposure else data).variable, dims)}
        if exposure and lags is not None:
            return _in_time(data, inputs, exposure, lags, sign, upper)
        walk = PairSelection(data, dims, bins, directions, max_distance, reference, x, y)
        words = 2 * -(-int(np.prod([data.sizes[each] for each in dims])) // 64)
        outputs = {"bits": Output(np.uint64, {FEATURE: words})}
        bits = map_cells(
            functools.partial(_bits, sign, upper), inputs, outputs, name="exceedances"
        )["bits"]
        found = walk.run(statistic, bits, "extremogram")
        return walk.result(
            found, {"extremogram": described(found.value, "extremogram", "1")}, "steps"
        )

    return each_variable(obj, dims, measure)


def _in_time(
    data: xr.DataArray,
    inputs: dict[str, Input],
    exposure: Exposure,
    lags: Any,
    sign: int,
    level: float,
) -> xr.Dataset:
    require_free(data, "lag")
    steps = [whole_number("lags", lag, 0) for lag in candidates("lags", lags)]
    steps = steps if np.ndim(lags) else list(range(1, whole_number("lags", lags, 1) + 1))
    places = exposure.places(data, max(steps))
    order = np.argsort(places)
    later = [
        order[np.minimum(np.searchsorted(places[order], places + lag), len(order) - 1)]
        for lag in steps
    ]
    earlier = [
        np.flatnonzero(places[rows] == places + lag) for rows, lag in zip(later, steps, strict=True)
    ]
    later = [rows[found] for rows, found in zip(later, earlier, strict=True)]
    by_lag: dict[Hashable, int] = {"lag": len(steps)}
    outputs = {"extremogram": Output(float, by_lag), "n": Output(np.int32, by_lag)}
    found = map_cells(
        functools.partial(_lagged, sign, level, earlier, later), inputs, outputs, name="extremogram"
    )
    variables = {
        "extremogram": described(found["extremogram"], "extremogram", "1"),
        "n": described(found["n"], "exceedances with a value that much later", "1"),
    }
    return build(variables, data, {"lag": ("lag", steps, {"long_name": "lag in time steps"})})


def _upper(sign: int, values: Array) -> Array:
    return values.reshape(len(values), -1) * np.float32(sign)


def _bits(sign: int, level: float, values: Array) -> list[Array]:
    return [dependence.exceedance_bits(_upper(sign, values), level)]


def _lagged(
    sign: int, level: float, earlier: list[Array], later: list[Array], values: Array
) -> tuple[Array, Array]:
    return dependence.lagged_exceedance(_upper(sign, values), level, earlier, later)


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
        ``concurrence`` and ``n``. The map of a grid also has ``area``, its integral in km2: the
        expected size of the reference's concurrence cell. Noise adds to it, so limit it with
        `max_distance`.
    """
    if is_process(obj):
        return measure("concurrence", obj, at, distance, reference, seed)  # type: ignore[arg-type]
    require_unset(FOR_MODELS, at=at, distance=distance)
    return concurrence_of_maxima(
        obj, bins, directions, max_distance, reference, margins, tail, min_size, dim, x, y
    )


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
    return extremogram_of_series(
        obj,
        quantile,
        lags,
        bins,
        directions,
        max_distance,
        reference,
        season,
        tail,
        min_size,
        dim,
        x,
        y,
    )
