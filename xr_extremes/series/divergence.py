"""Has a tail changed? A test that assumes no distribution."""

import functools
from collections.abc import Hashable
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled, single_dim
from xr_extremes.core.checks import listed, number, options_in, warn, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells, map_single
from xr_extremes.core.labels import (
    DATA_UNITS,
    Label,
    Variables,
    build,
    described,
    labelled,
    require_free,
    with_coords_of,
)
from xr_extremes.core.observations import (
    aligned,
    each_variable,
    for_variable,
    number_or_map,
    require_observations,
    tail_sign,
    upper_level,
)
from xr_extremes.core.space.sites import site_dims
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.core.values import decoded, in_units
from xr_extremes.kernels.divergence import Comparison, adjusted_for_false_discoveries, compare_tails
from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.types import Array, Status
from xr_extremes.series.permutations import Permutations

_OTHER = "<other>"
# In the order in which compare_tails gives them.
_LABELS = {
    "divergence": Label("divergence of the tails"),
    "p_value": Label("p-value"),
    "critical": Label("divergence that is significant at 5%"),
    "threshold": Label("common threshold", DATA_UNITS),
    "n": Label("exceedances"),
    "n_other": Label("exceedances of the other sample or first window"),
    "status": Label("status of the test", flags=Status),
}


class _Options(NamedTuple):
    other: Any
    window: int | None
    step: int
    quantile: float
    threshold: Any
    tail: Any
    fdr: float | None
    min_size: int
    x: str | None
    y: str | None
    progress: bool


def tail_divergence(
    obj: Labelled,
    other: Labelled | None = None,
    *,
    window: int | None = None,
    step: int = 1,
    quantile: float = 0.95,
    threshold: float | Labelled | None = None,
    season: SeasonLike = None,
    tail: Literal["upper", "lower"] | None = None,
    permutations: int = 999,
    block: int | None = None,
    seed: int = 0,
    fdr: float | None = None,
    min_size: int = 3,
    dim: str | None = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Test whether the tails of two periods or places differ, assuming no distribution.

    X and Y are the two samples' values over one threshold. Their divergence is -L(X; Y) - L(Y; X),
    where L(X; Y) = 1 + mean log S_Y(X) and S_Y is the empirical survival function of Y. It compares
    the sizes of the exceedances, not how often they come. Remove trends and cycles first with
    :func:`anomalies`, unless they are the change in question.

    Parameters
    ----------
    obj
        The first sample, or with `window` the whole record, as a DataArray or a Dataset.
    other
        The second sample: another period or place. Give this or `window`.
    window, step
        In place of `other`: compare each window of this many years with the first, every `step`
        years.
    quantile, threshold
        The common threshold, as a quantile of both samples together, or as a number or a map, which
        overrides the quantile. With ``tail="lower"`` the default quantile becomes 0.05.
    season
        Use only this part of the year, as for :func:`block_maxima`.
    tail
        ``"lower"`` compares the values under the threshold.
    permutations, seed
        The number of permutations that the p-value comes from, and their seed. Permuting allows for
        ties.
    block
        The number of steps that are permuted together, to allow for dependence in time. By default
        they are whole years, or with fewer than eight of those, a 40th of the shorter sample. Two
        places with the same times swap blocks of the same dates. With `window`, whole years are
        always permuted.
    fdr
        Add ``significant``, which holds the false-discovery rate over the sites at this level.
    min_size
        The fewest exceedances in each sample. A large change leaves few in one of them.
    dim
        The sample dimension, if it cannot be told.
    x, y
        The names of the sites' coordinates for `fdr`, if they cannot be told.
    progress
        Show a bar for data in memory.

    Returns
    -------
    Dataset
        ``divergence``, ``p_value``, ``critical`` (the divergence at a p-value of 0.05),
        ``threshold``, ``n``, ``n_other`` and ``status``; with windows along ``window``, their first
        year.

    See Also
    --------
    anomalies : Remove the annual cycle and the trend first.
    compare : Test for a trend in a fitted distribution.
    attribute : Say how much likelier an event has become.

    References
    ----------
    Naveau, P. Special topics for extremes. Lecture slides.

    Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical and
    powerful approach to multiple testing. Journal of the Royal Statistical Society B, 57, 289-300.
    (For `fdr`.)

    Examples
    --------
    Synthetic samples, the second with twice the scale of the first:

    >>> import numpy as np, xarray as xr, xr_extremes
    >>> rng = np.random.default_rng(0)
    >>> before = xr.DataArray(rng.exponential(10, 4000), dims="time")
    >>> after = xr.DataArray(rng.exponential(20, 4000), dims="time")
    >>> round(before.extremes.tail_divergence(after, threshold=30).p_value.item(), 3)
    0.001
    """
    require_observations(obj)
    if (other is None) == (window is None):
        raise ValueError(
            "Give exactly one of other (a second period or place) and window= (years)."
        )
    along = single_dim(obj, dim, "tail_divergence")
    draws = (
        whole_number("permutations", permutations, 1, 1_000_000),
        whole_number("seed", seed, 0),
    )
    block = None if block is None else whole_number("block", block, 1)
    if block is not None and window is not None:
        warn("block= has no effect with window=, where whole years are permuted. Leave it out.")
    shuffles = Permutations(along, parse_season(season), block, *draws)
    fdr = None if fdr is None else number("fdr", fdr, 0, 1)
    min_size = whole_number("min_size", min_size, 1)
    return each_variable(obj, (along,), _test, shuffles, options_in(locals(), _Options))


def _test(data: xr.DataArray, shuffles: Permutations, options: _Options) -> xr.Dataset:
    dim = shuffles.dim
    inputs = {"values": Input(_in_season(data, shuffles), [dim])}
    source = data.coords.to_dataset()
    if options.window is None:
        second = _second_sample(options.other, data, dim)
        comparisons = [shuffles.of_two_samples(data, second)]
        source = with_coords_of(
            source.drop_vars(set(second.dims) - set(data.dims), errors="ignore"), second
        )
        dims = [_OTHER if name == dim else name for name in second.dims]
        inputs["other"] = Input(xr.Variable(dims, _in_season(second, shuffles).data), [_OTHER])
        results = _compared(data, inputs, comparisons, options)
        return build({name: each[0] for name, each in results.items()}, source)
    require_free(data, "window")
    length = whole_number("window", options.window, 2)
    starts, comparisons = shuffles.of_windows(data, length, whole_number("step", options.step, 1))
    results = _compared(data, inputs, comparisons, options)
    results = {
        name: xr.Variable(("window", *v.dims[1:]), v.data, v.attrs) for name, v in results.items()
    }
    attrs = {"long_name": f"first year of the {length}-year window"}
    return build(results, source, {"window": ("window", starts, attrs)})


def _compared(
    data: xr.DataArray, inputs: dict[str, Input], comparisons: list[Comparison], options: _Options
) -> Variables:
    """The results, along "<window>"."""
    dims = inputs["values"].core
    sign = tail_sign(data, options.tail)
    quantile = number("quantile", options.quantile, 0, 1)
    level = 0.95 if quantile == 0.95 else upper_level(quantile, sign)
    inputs["threshold"] = Input(xr.Variable((), np.nan))
    if options.threshold is not None:
        inputs["threshold"] = Input(number_or_map(options.threshold, data, dims, "threshold"))
        level = np.nan
    types = {"n": np.int32, "n_other": np.int32, "status": np.int8}
    outputs = {
        name: Output(types.get(name, float), {"<window>": len(comparisons)}) for name in _LABELS
    }
    function = functools.partial(_test_cells, comparisons, sign, level, options.min_size)
    results = map_cells(
        function, inputs, outputs, name="tail_divergence", batch=16, progress=options.progress
    )
    results = labelled(results, _LABELS, data.attrs.get("units"))
    if options.fdr is not None:
        adjusted = _adjusted(results["p_value"], site_dims(data, dims, options.x, options.y))
        long_name = "significant, with false discoveries controlled"
        results["significant"] = described(adjusted <= options.fdr, long_name, "1")
    return results


def _in_season(data: xr.DataArray, shuffles: Permutations) -> xr.Variable:
    season = shuffles.season
    return (Exposure(data, [shuffles.dim], season).selected() if season else data).variable


def _second_sample(other: Any, data: xr.DataArray, dim: Hashable) -> xr.DataArray:
    require_observations(other, "other")
    second = decoded(for_variable(other, data.name, "other"))
    second = in_units(second, data.attrs.get("units"), "other", data)
    if dim not in second.dims:
        raise ValueError(
            f"other must have the dimension {dim!r} too; it has {listed(second.dims)}."
        )
    sites = data.isel({dim: 0}, drop=True)
    scalars = [name for name in sites.coords if not sites[name].ndim]
    return aligned(second, sites.drop_vars(scalars), "other")


def _test_cells(
    comparisons: list[Comparison], sign: int, level: float, min_size: int, **cells: Array
) -> dict[str, Array]:
    limits = at_precision_of(cells["values"], sign * cells["threshold"])
    values = sign * np.hstack(
        [cells[name] for name in ("values", "other") if name in cells]
    ).astype(float)
    table = [
        [compare_tails(row, limit, level, comparison, min_size) for comparison in comparisons]
        for row, limit in zip(values, limits, strict=True)
    ]
    results = dict(zip(_LABELS, np.moveaxis(np.array(table), 2, 0), strict=True))
    return results | {"threshold": sign * results["threshold"]}


def _adjusted(p_value: xr.Variable, sites: tuple[Hashable, ...]) -> xr.Variable:
    output = Output(float, {dim: p_value.sizes[dim] for dim in sites})
    adjusted = map_single(_adjust, {"p": Input(p_value, sites)}, output, name="false_discoveries")
    return adjusted.transpose(*p_value.dims)


def _adjust(p: Array) -> Array:
    return adjusted_for_false_discoveries(p.reshape(len(p), -1)).reshape(p.shape)
