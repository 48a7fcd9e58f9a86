"""The coefficient of tail dependence: whether dependence lasts into the rarest events."""

import functools
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import number, one_of, require_unset
from xr_extremes.core.chunks.cells import Input, Output, map_single
from xr_extremes.core.labels import described, require_free
from xr_extremes.core.observations import each_variable, tail_sign, upper_level
from xr_extremes.core.space.pairs import FEATURE
from xr_extremes.core.space.places import Targets
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.dependence.pair_options import FOR_MODELS, BinsLike, PairOptions, PairSelection
from xr_extremes.dependence.sample import SampleOptions, sample_options
from xr_extremes.kernels.tail_dependence import eta, joint_size, ranks_and_order
from xr_extremes.processes.kinds import is_process
from xr_extremes.processes.measures import LONG_NAMES, measure
from xr_extremes.results.levels import Numbers


def tail_dependence(
    obj: Labelled,
    at: Targets | None = None,
    *,
    distance: Numbers | None = None,
    quantile: float | None = None,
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
    """Measure whether the dependence of two sites lasts into the rarest events.

    Two sites both pass levels of a small chance p with a chance that falls as ``p ** (1 / eta)``.
    This coefficient of tail dependence, eta, is 1 if their dependence lasts, less if it fades, and
    1/2 for independent sites.

    Of data it is Hill's estimator for the lesser of the two sites' ranks, in a form that allows for
    ties. It is not clipped, and it is the rate at the levels that the data reach, not its limit.

    Of a process model without a `quantile` it is the limit: 1/theta for an inverted model, (1 +
    rho)/2 for the Gaussian copula, and 1 for the others wherever one event can reach both sites.
    With one, it is what a long record of the model would give, to compare with the data's.

    Parameters
    ----------
    obj
        Raw series or block maxima at many sites, or a process model as from :func:`fit_maxstable`.
    at
        For a model, the sites of a map from `reference`: any xarray object, or a dict, with
        coordinates. By default they are the fitted ones.
    distance
        For a model, the distances in km at which to give it for a pair of sites. If the model is
        anisotropic, they are along its long axis.
    quantile
        The quantile of the lesser rank: 0.98, the default for data, uses the 2% of a pair's shared
        steps at which both sites are highest. Block maxima need a lower one, such as 0.6. With
        ``tail="lower"`` give a low one.
    bins, directions, max_distance
        For data, which pairs to take and how to average them by distance, as in :func:`madogram`.
    reference
        One site, for a map of its pairs: a station's label, or a position such as
        ``{"lon": 8, "lat": 47}``.
    season, tail
        As in :func:`extremogram`.
    min_size
        Pairs with fewer steps beyond the quantile are NaN, and stay out of bins.
    dim, x, y
        As in :func:`madogram`.

    Returns
    -------
    Dataset or DataArray
        For data, ``tail_dependence`` and ``n``: the joint exceedances used, or a bin's pairs. For a
        model, a DataArray. The coordinate ``tail_share`` is the share of the steps that `quantile`
        asks for.

    See Also
    --------
    extremogram : The chance of a joint exceedance at one level.
    bootstrap : Call it first, for a band around eta.
    fit_maxstable : With ``inverted=True``, a model whose dependence fades.

    References
    ----------
    Hill, B. M. (1975). A simple general approach to inference about the tail of a distribution.
    Annals of Statistics, 3, 1163-1174.

    Ledford, A. W. and Tawn, J. A. (1996). Statistics for near independence in multivariate extreme
    values. Biometrika, 83, 169-187.

    Examples
    --------
    >>> import xr_extremes
    >>> model = xr_extremes.maxstable_model("smith", inverted=True, range=50)
    >>> model.extremes.tail_dependence(distance=[0, 50, 500]).values.round(2).tolist()
    [1.0, 0.72, 0.5]
    """
    if is_process(obj):
        return _of_model(obj, at, distance, reference, quantile, tail)
    require_unset(FOR_MODELS, at=at, distance=distance)
    sample = sample_options(obj, dim, None, tail, min_size, x, y)
    options = PairOptions(bins, directions, max_distance, reference)
    quantile = number("quantile", 0.98 if quantile is None else quantile, 0, 1)
    estimate = functools.partial(_estimate, sample, options, quantile, season)
    return each_variable(obj, sample.dims, estimate)


def _of_model(
    model: Any, at: Any, distance: Any, reference: Any, quantile: float | None, tail: Any
) -> Any:
    share = None
    if quantile is not None:
        sign = -1 if one_of("tail", tail or "upper", ("upper", "lower")) == "lower" else 1
        share = 1 - upper_level(number("quantile", quantile, 0, 1), sign)
    eta_of_model = measure("tail_dependence", model, at, distance, reference, 0, share)
    return eta_of_model if share is None else _with_share(eta_of_model, share)


def _with_share(result: Any, share: float) -> Any:
    """A coordinate, which `concat` keeps, so that a plot can draw models at the same level."""
    require_free(result, "tail_share")
    attrs = {"long_name": "share of the steps in the joint tail", "units": "1"}
    return result.assign_coords(tail_share=((), round(share, 15), attrs))


def _estimate(
    sample: SampleOptions,
    options: PairOptions,
    quantile: float,
    season: SeasonLike,
    data: xr.DataArray,
) -> xr.Dataset:
    require_distinct_times(data, sample.dims)
    sign = tail_sign(data, sample.tail)
    share = 1 - upper_level(quantile, sign)
    pairs = PairSelection(data, sample, options)
    steps = sample.length(data)
    if (most := joint_size(share, steps)) < sample.min_size:
        raise ValueError(
            f"quantile={quantile:g} leaves {most} of {steps} values, fewer than "
            f"min_size={sample.min_size}. Give a quantile nearer 0.5, or use the raw series."
        )
    series = Exposure(data, sample.dims, parse_season(season)).selected() if season else data
    ranks = map_single(
        functools.partial(ranks_and_order, sign),
        {"values": Input(series.variable, sample.dims)},
        Output(np.int32, {FEATURE: 2 * steps}),
        name="ranks",
    )
    measured = pairs.run(functools.partial(eta, share, sample.min_size), ranks, "tail_dependence")
    coefficient = described(measured.value, LONG_NAMES["tail_dependence"], "1")
    result = pairs.result(measured, {"tail_dependence": coefficient}, "exceedances")
    return _with_share(result, share)
