"""In which cells zero is the least possible value, and the zeros a point mass."""

import enum
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.units import is_temperature, size_in
from xr_extremes.kernels.types import Array
from xr_extremes.laws.zeros import split_off


class ZeroRule(enum.Enum):
    EVERYWHERE = enum.auto()
    UNLESS_NEGATIVE = enum.auto()  # A tidal river may flow backward.
    WHERE_LEAST = enum.auto()  # Nothing else says that the values cannot be negative.

    @classmethod
    def of(
        cls, zeros: Any, in_logs: bool, data: xr.DataArray, sign: int, are_flows: bool = False
    ) -> "ZeroRule | None":
        """From the option `zeros`. None leaves zero a value like any other."""
        if zeros is not None and not isinstance(zeros, bool | np.bool_):
            raise TypeError(f"zeros={zeros!r} must be True, False or None.")
        if in_logs and zeros is not None and not zeros:
            raise ValueError("zeros=False does not suit 'log-pearson3': zero has no logarithm.")
        if in_logs or zeros:
            return cls.EVERYWHERE
        if zeros is not None or sign > 0 or is_temperature(data):
            return None
        return cls.UNLESS_NEGATIVE if are_flows or size_in(data, "m3 s-1") else cls.WHERE_LEAST

    def split(self, values: Array, sign: Array) -> tuple[Array, Array]:
        """As `split_off`."""
        least = np.fmin.reduce(values * sign[:, None], axis=1)
        wanted = least == 0 if self is ZeroRule.WHERE_LEAST else least >= 0
        return split_off(values, sign, wanted | (self is ZeroRule.EVERYWHERE))
