"""Names that all kernels share."""

from enum import IntEnum, IntFlag
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# What netCDF leaves in a float that was never written. Both precisions hold it exactly.
UNWRITTEN = np.float32(9.969209968386869e36)
# What archives write for a missing value, often with no attribute to say so.
MISSING_CODES = np.array(
    [-99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32768], np.float32
)


class Status(IntEnum):
    """What became of a cell. The numbers are part of the saved format."""

    OK = 0
    NO_DATA = 1
    TOO_FEW = 2
    DEGENERATE = 3
    NO_MAXIMUM = 4
    AT_BOUND = 5


class ChainStatus(IntEnum):
    """`Status`, and one more for posterior draws, which are kept."""

    OK, NO_DATA, TOO_FEW, DEGENERATE, NO_MAXIMUM, AT_BOUND, POOR_MIXING = range(7)


class Doubt(IntFlag):
    """Why the data may not suit a fit that succeeded. The bits are part of the saved format."""

    OUTLIER = 1
    STRONG_SEASON = 2
    SPARSE_RECORD = 4
    IRREGULAR_SHAPE = 8
    PRIOR_CONFLICT = 16
    DURATIONS_CROSS = 32
    CHANGING_STEP = 64
    COARSE_VALUES = 128
    LOW_THRESHOLD = 256
    UNKNOWN_DEPARTURE = 512
    CURVE_MISFIT = 1024
    FAR_DURATION = 2048
    BEYOND_BOUND = 4096
    UNLIKE_REGION = 8192
    RANKS_DISAGREE = 16384


class Estimator(IntEnum):
    """Where a cell's parameters came from. The numbers are part of the saved format."""

    GIVEN = 0
    MLE = 1
    GMLE = 2
    LMOMENTS = 3
    POOLED = 4
    MOMENTS = 5
    LARGEST = 10
    SLIDING = 11


def has_parameters(status: Array) -> Array:
    """Which cells have estimates."""
    return (status == Status.OK) | (status == Status.AT_BOUND)


def is_missing_code(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.isin(np.asarray(values, np.float32), MISSING_CODES)


def result_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Single precision for floats that have no more, and else double."""
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def read_only(values: Array) -> Array:
    """Numba compiles apart for writable arrays; one flavour halves the compiling."""
    view = values.view()
    view.flags.writeable = False
    return view
