"""What is known of a block from one piece of a series, and how neighbouring pieces are merged."""

from typing import Any, NamedTuple

import numpy as np

from xr_extremes.kernels.storms import merged_peaks
from xr_extremes.kernels.types import Array, result_type


class Extreme(NamedTuple):
    """Which extreme of each block is wanted."""

    sign: int  # -1 for minima
    window: int  # Steps in a running sum
    mean: bool  # Whether the sum is divided by them
    track_rows: bool
    least_stride: int = 0  # If set, find the cells whose values are always this far apart or more.
    ranks: int = 0  # If set, keep the peaks of this many storms.
    reach: int = 0  # The places on each side within which nothing passes a peak.


def partial_type(dtype: np.dtype[Any], extreme: Extreme) -> np.dtype[Any]:
    """The largest signed value of a block, its count of values, and the row of the largest.

    For strides, also the place of one value near it, and a divisor of all their gaps.
    """
    fields: list[Any] = [("best", result_type(dtype)), ("count", np.int32)]
    if extreme.track_rows:
        fields.append(("row", np.int32))
    if extreme.least_stride:
        width = np.int32 if extreme.least_stride == 2 else np.int64  # Steps, or else seconds.
        fields += [("place", width), ("stride", width)]
    if extreme.ranks:
        fields += [("peaks", result_type(dtype), (extreme.ranks,)), ("least", result_type(dtype))]
    return np.dtype(fields)


def empty_partial(dtype: np.dtype[Any]) -> Array:
    """That of a block without timestamps."""
    empty = np.zeros((), dtype)
    if "peaks" in (dtype.names or ()):
        empty["peaks"] = -np.inf
        empty["least"] = np.inf
    return empty


def merge_partials(partial: Array, blocks: Array) -> Array:
    """Merge the rows that share a block. They are in time order, and the first of equals wins."""
    blocks = blocks.ravel()
    _, first, target = np.unique(blocks, return_index=True, return_inverse=True)
    if len(first) == len(blocks):
        return partial
    merged = partial.view(f"V{partial.itemsize}")[first].view(partial.dtype)  # Bytes copy faster.
    fields = partial.dtype.names or ()
    for source in np.flatnonzero(first[target] != np.arange(len(blocks))):
        old = merged[target[source], ...]
        new = partial[source, ...]
        better = (new["best"] > old["best"]) | (old["count"] == 0)
        for field in {"best", "row"}.intersection(fields):
            old[field] = np.where(better, new[field], old[field])
        if "peaks" in fields:
            old["peaks"] = merged_peaks(old["peaks"], new["peaks"])
            old["least"] = np.minimum(old["least"], new["least"])
        if "stride" in fields and (unsettled := _is_unsettled(old, new)).any():
            both = np.stack([old[unsettled], new[unsettled]], axis=-1)
            old["stride"][unsettled] = common_stride(both)
            old["place"][unsettled] = np.where(both["count"][:, 0] > 0, *both["place"].T)
        old["count"] += new["count"]
    return merged


def _is_unsettled(old: Array, new: Array) -> Array:
    return np.asarray(((old["stride"] != 1) | (old["count"] == 0)) & (new["count"] > 0))


def common_stride(partial: Array) -> Array:
    """The greatest divisor of all the gaps between values, over the last axis; 0 with no gap."""
    rows = partial.reshape(-1, partial.shape[-1])
    filled = rows["count"] > 0
    stride = ((rows["stride"] == 1) & filled).any(axis=1).astype(np.int64)
    rows = rows[sparse := stride == 0]
    filled = filled[sparse]
    first = rows["place"][np.arange(len(rows)), filled.argmax(axis=1)]
    divisors = np.gcd(rows["stride"], rows["place"] - first[:, None])
    stride[sparse] = np.gcd.reduce(divisors * filled, axis=1)
    return stride.reshape(partial.shape[:-1])
