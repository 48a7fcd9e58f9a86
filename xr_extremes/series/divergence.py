"""Has a tail changed? A test that assumes no distribution."""

import functools
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Labelled, single_dim
from xr_extremes.core.checks import listed, number, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import (
    build,
    described,
    flagged,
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
    unpacked,
    upper_level,
)
from xr_extremes.core.space.sites import site_dims
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.seasons import Season, SeasonLike, parse_season
from xr_extremes.kernels.divergence import Comparison, adjusted_for_false_discoveries, compare_tails
from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.types import Array, Status
from xr_extremes.series.permutations import sliding_windows, two_samples

_OTHER = "<other>"
_LONG_NAMES = {
    "divergence": "divergence of the tails",
    "p_value": "p-value",
    "critical": "divergence that is significant at 5%",
    "threshold": "common threshold",
    "n": "exceedances",
    "n_other": "exceedances of the other sample or first window",
    "status": "status of the test",
    "significant": "significant, with false discoveries controlled",
}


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
    """Test whether two samples' values over one threshold have the same distribution.

    The divergence is -L(X; Y) - L(Y; X), where L(X; Y) = 1 + mean log S_Y(X) and S_Y is the
    empirical survival function (Naveau). It compares the sizes of the exceedances, not how often
    they come. Remove trends and cycles first with `anomalies`, unless they are the change in
    question.

    Parameters
    ----------
    other
        Another period or place.
    window, step
        In place of `other`: compare each window of this many years with the first, every `step`
        years.
    quantile, threshold
        The threshold, or else the quantile of both samples together. With ``tail="lower"`` the
        default quantile becomes 0.05.
    season
        Use only this part of the year, as for `block_maxima`.
    permutations, seed
        The p-value comes from this many permutations, which allows for ties.
    block
        The steps that are permuted together, to allow for dependence in time. By default they are
        whole years, or without enough of those, a 40th of the shorter sample. Two places with the
        same times swap like with like.
    fdr
        Add ``significant``, which holds the false-discovery rate over the sites at this level.
    min_size
        The fewest exceedances in each sample. A large change leaves few in one of them.

    Returns
    -------
    Dataset
        ``divergence``, ``p_value``, ``critical`` (the divergence at a p-value of 0.05),
        ``threshold``, ``n``, ``n_other`` and ``status``; with windows along ``window``, their first
        year.
    """
    require_observations(obj)
    if (other is None) == (window is None):
        raise ValueError(
            "Give exactly one of other (a second period or place) and window= (years)."
        )
    along, chosen = single_dim(obj, dim, "tail_divergence"), parse_season(season)
    draws = whole_number("permutations", permutations, 1), whole_number("seed", seed, 0)
    block = None if block is None else whole_number("block", block, 1)
    rate, min_size = (
        None if fdr is None else number("fdr", fdr, 0, 1),
        whole_number("min_size", min_size, 1),
    )

    def test(data: xr.DataArray) -> xr.Dataset:
        sign = tail_sign(data, tail)
        level = 0.95 if quantile == 0.95 else upper_level(number("quantile", quantile, 0, 1), sign)
        inputs, coords = {"values": Input(_in_season(data, along, chosen), [along])}, {}
        labels = data.coords.to_dataset()
        if window is None:
            second = _second_sample(other, data, along)
            comparisons, labels = (
                [two_samples(data, second, along, chosen, block, draws)],
                with_coords_of(
                    labels.drop_vars(set(second.dims) - set(data.dims), errors="ignore"), second
                ),
            )
            own = _in_season(second, along, chosen)
            inputs["other"] = Input(
                xr.Variable([_OTHER if d == along else d for d in own.dims], own.data), [_OTHER]
            )
        else:
            require_free(data, "window")
            starts, comparisons = sliding_windows(
                data,
                along,
                chosen,
                whole_number("window", window, 2),
                whole_number("step", step, 1),
                draws,
            )
            coords = {
                "window": (
                    "window",
                    starts,
                    {"long_name": f"first year of the {window}-year window"},
                )
            }
        limit = (
            xr.Variable((), np.nan)
            if threshold is None
            else number_or_map(threshold, data, [along], "threshold")
        )
        inputs["threshold"] = Input(limit)
        types = {"n": np.int32, "n_other": np.int32, "status": np.int8}
        outputs = {
            name: Output(types.get(name, float), {"<window>": len(comparisons)})
            for name in list(_LONG_NAMES)[:-1]
        }
        function = functools.partial(
            _test_cells, comparisons, sign, level if threshold is None else np.nan, min_size
        )
        found = map_cells(
            function, inputs, outputs, name="tail_divergence", batch=16, progress=progress
        )
        found = {
            k: v[0] if window is None else xr.Variable(("window", *v.dims[1:]), v.data)
            for k, v in found.items()
        }
        if rate is not None:
            found["significant"] = (
                _adjusted(found["p_value"], site_dims(data, [along], x, y)) <= rate
            )
        variables = {
            k: described(v, _LONG_NAMES[k], data.attrs.get("units") if k == "threshold" else "1")
            for k, v in found.items()
        }
        return build(
            variables | {"status": flagged(found["status"], _LONG_NAMES["status"], Status)},
            labels,
            coords,
        )

    return each_variable(obj, (along,), test)


def _in_season(data: xr.DataArray, dim: Hashable, season: Season | None) -> xr.Variable:
    return (Exposure(data, [dim], season).select(data) if season else data).variable


def _second_sample(other: Any, data: xr.DataArray, dim: Hashable) -> xr.DataArray:
    require_observations(other, "other")
    second = unpacked(for_variable(other, data.name, "other"))
    if dim not in second.dims:
        raise ValueError(
            f"other must have the dimension {dim!r} too; it has {listed(second.dims)}."
        )
    sites = data.isel({dim: 0}, drop=True)
    return aligned(
        second, sites.drop_vars([name for name in sites.coords if not sites[name].ndim]), "other"
    )


def _test_cells(
    comparisons: list[Comparison],
    sign: int,
    level: float,
    min_size: int,
    values: Array,
    threshold: Array,
    other: Array | None = None,
) -> list[Array]:
    limits = at_precision_of(values, sign * threshold)
    values = sign * (values if other is None else np.hstack([values, other])).astype(float)
    found = np.array(
        [
            [compare_tails(row, limit, level, each, min_size) for each in comparisons]
            for row, limit in zip(values, limits, strict=True)
        ]
    )
    found[:, :, 3] *= sign
    return list(np.moveaxis(found, 2, 0))


def _adjusted(p_value: xr.Variable, sites: tuple[Hashable, ...]) -> xr.Variable:
    outputs = {"q": Output(float, {dim: p_value.sizes[dim] for dim in sites})}
    return map_cells(_adjust, {"p": Input(p_value, sites)}, outputs, name="false_discoveries")[
        "q"
    ].transpose(*p_value.dims)


def _adjust(p: Array) -> list[Array]:
    return [adjusted_for_false_discoveries(p.reshape(len(p), -1)).reshape(p.shape)]
