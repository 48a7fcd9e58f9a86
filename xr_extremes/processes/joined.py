"""Processes joined by `concat`, which keeps the first one's attrs alone.

Each process holds checksums of its options as variables. A method compares those that it rests on
with the attrs, so fits to other risks still give their extremograms side by side.
"""

import zlib
from collections.abc import Iterable

import numpy as np
import xarray as xr

from xr_extremes.core.labels import Label, Labels, Variables
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.settings import Settings

# Saved fits hold checksums of these settings, so the lists cannot change.
_CODED = {
    "model_code": ("model", "family", "correlation", "inverted", "space"),
    "sample_code": ("tail", "choice", "margins"),
    "risk_code": ("risk", "tail"),
    "formula_code": ("formula",),
}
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


def codes(settings: Settings, names: Iterable[str]) -> Variables:
    return {name: xr.Variable((), np.int32(_checksum(settings, name))) for name in names}


def of_same_options(fit: Fit, names: Iterable[str], spoiled: str) -> Fit:
    """Slices with other options are an error, or if the codes are lazy, NaN in `spoiled`."""
    values = fit[spoiled].variable
    for name, code in fit.optional(*names).items():
        foreign = abs(code - _checksum(fit.settings, name)) > 0.5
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


def _checksum(settings: Settings, name: str) -> int:
    """Small enough to be exact in single precision."""
    parts = [str(settings.recorded(setting)) for setting in _CODED[name]]
    if name == "risk_code" and settings.table("risk") in ("max", "min"):
        parts.append(str(settings.recorded("objective") == "gradient-score"))  # It smooths them.
    if name == "sample_code":
        parts.append(str(settings.recorded("objective") if settings.model == "pareto" else None))
    return zlib.crc32("|".join(parts).encode()) % 2**24
