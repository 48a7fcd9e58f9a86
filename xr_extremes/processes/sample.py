"""Observations made ready for a process likelihood: their margins, censoring and pairs."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.observations import number_or_map, tail_sign
from xr_extremes.core.space.places import Places
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.fits.reading import own_fit
from xr_extremes.kernels.maxstable.likelihood import Sample
from xr_extremes.kernels.pairs import chosen_pairs
from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array
from xr_extremes.results.frechet import to_frechet, warn_unless_frechet

ProcessMargins: TypeAlias = xr.Dataset | Literal["frechet", "joint"] | None
DEFAULT_PAIRS = 100_000


def pairs_of(places: Places, max_distance: float | None, max_pairs: int, seed: int) -> Array:
    reach = math.inf if max_distance is None else number("max_distance", max_distance, 0)
    pairs = chosen_pairs(
        places.positions(),
        reach,
        whole_number("max_pairs", max_pairs, 1),
        whole_number("seed", seed, 0),
    )
    if not len(pairs):
        raise ValueError(
            "There is no pair of sites apart from each other and within max_distance=."
        )
    return pairs


def sample_inputs(
    data: xr.DataArray,
    dims: Sequence[Hashable],
    places: Places,
    margins: Any,
    censor: Any,
    tail: str | None,
) -> tuple[dict[str, Input], bool]:
    """All sites' "values" and perhaps "limits", and whether they are still to be ranked."""
    require_distinct_times(data, dims)
    if not (
        margins is None
        or isinstance(margins, xr.Dataset)
        or (isinstance(margins, str) and margins in ("frechet", "joint"))
    ):
        raise ValueError(
            f"margins={margins!r} must be None (ranks), a GEV fit, 'frechet' or 'joint'."
        )
    if isinstance(margins, xr.Dataset):
        margins = own_fit(margins, data.name, "margins", ["gev"])
        censor = margins["censor"] if censor is None and "censor" in margins else censor
    inputs = {"values": data}
    if censor is not None:
        limit = number_or_map(censor, data, dims, "censor")
        like = data.isel(dict.fromkeys(dims, 0), drop=True)
        inputs["limits"] = like.copy(
            data=(
                xr.zeros_like(like.variable, dtype=np.result_type(data.dtype, np.float32)) + limit
            ).data
        )
    if isinstance(margins, xr.Dataset):
        variables = {name: to_frechet(each, margins).variable for name, each in inputs.items()}
    else:
        if margins == "frechet":
            warn_unless_frechet(data)
        sign = 1 if margins == "frechet" else tail_sign(data, tail)
        variables = {name: each.variable * sign for name, each in inputs.items()}
    cores = {"values": (*places.sizes, *dims), "limits": tuple(places.sizes)}
    return {name: Input(each, cores[name]) for name, each in variables.items()}, margins is None


def sample_of(
    cells: Mapping[str, Array], coordinates: Array, pairs: Array, ranked: bool, min_size: int
) -> Sample:
    """One slice, with the pairs that share enough years. Constant sites and bad values are gaps."""
    values = cells["values"].reshape(len(coordinates), -1).astype(float)
    limits = cells["limits"].reshape(-1).astype(float) if "limits" in cells else None
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    with np.errstate(all="ignore"):
        if ranked and limits is not None:
            limits = -np.log(
                -np.log(
                    (values <= limits[:, None]).sum(axis=1) / (np.isfinite(values).sum(axis=1) + 1)
                )
            )
        elif limits is not None:
            limits = np.log(limits * (1 + 1e-9))
        x = -np.log(-np.log(plotting_positions(values))) if ranked else np.log(values)
    usable = varies & np.isfinite(coordinates).all(axis=1)
    x = np.where(np.isfinite(x) & usable[:, None], x, np.nan)
    when = cells["when"].reshape(x.shape) if "when" in cells else None
    x = x if when is None else np.where(np.isnan(when), np.nan, x)
    return with_enough_years(
        Sample(
            coordinates,
            x,
            pairs,
            None if limits is None else np.nan_to_num(limits, nan=-np.inf),
            when,
        ),
        min_size,
    )


def with_enough_years(sample: Sample, min_size: int) -> Sample:
    there = np.packbits(np.isfinite(sample.x), axis=1)
    shared = np.bitwise_count(there[sample.pairs[:, 0]] & there[sample.pairs[:, 1]]).sum(axis=1)
    return sample._replace(pairs=sample.pairs[shared >= min_size])
