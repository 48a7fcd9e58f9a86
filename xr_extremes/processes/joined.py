"""Processes joined by `concat`, which keeps the first one's attrs alone.

Each process holds checksums of its options as variables. A method compares those that it rests on
with the attrs, so fits to other risks still give their extremograms side by side.
"""

import zlib
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from xr_extremes.core.labels import Label, Labels, Variables
from xr_extremes.fits.fit import Fit

_MEANING = {
    "model_code": "model, correlation, covariates or tangent plane",
    "sample_code": "tail, margins or way of picking events",
    "risk_code": "risk or tail",
    "formula_code": "trend surfaces",
}
CODE_LABELS: Labels = {
    name: Label(f"checksum of the {what}, which tells joined fits apart")
    for name, what in _MEANING.items()
}
_WITHOUT_OPTION = {"nugget": 0.0, "ratio": 1.0, "angle": 0.0}


def checksum(options: Iterable[object]) -> int:
    """Small enough to be exact in single precision."""
    return zlib.crc32("|".join(map(str, options)).encode()) % 2**24


def code_variables(codes: Mapping[str, int]) -> Variables:
    return {name: xr.Variable((), np.int32(code)) for name, code in codes.items()}


def of_same_options(fit: Fit, codes: Mapping[str, int], spoiled: str) -> Fit:
    """Slices with other `codes` are an error, or if theirs are lazy, NaN in `spoiled`."""
    values = fit[spoiled].variable
    for name, code in fit.optional(*codes).items():
        foreign = abs(code - codes[name]) > 0.5
        if foreign.chunks is not None:
            values = values.where(~foreign)
        elif foreign.any():
            raise ValueError(
                f"This joins processes that differ in their {_MEANING[name]}, and its attrs know "
                f"only the first's. Use the fits one at a time, and join the results."
            )
    return fit.holding(fit.dataset.assign({spoiled: values}))


def with_absent_options(fit: Fit) -> Fit:
    """Beside a fit with a nugget or anisotropy, one without gets NaN for them."""
    failed = fit["range"].variable.isnull()
    filled = {
        name: variable.where(variable.notnull() | failed, _WITHOUT_OPTION[name])
        for name, variable in fit.optional(*_WITHOUT_OPTION).items()
    }
    return fit.holding(fit.dataset.assign(filled))
