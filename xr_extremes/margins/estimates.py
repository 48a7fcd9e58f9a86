"""From the kernels' estimates, which are of an upper tail, to a fit's variables."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_single
from xr_extremes.core.labels import Label
from xr_extremes.fits.kind import MATRIX
from xr_extremes.kernels.gev.fit import Estimates
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.law import Law, mirrored
from xr_extremes.margins.regression import coefficient_signs, label_order

COEFFICIENTS = Label("coefficients", None)


def estimate_outputs(
    names: Sequence[str], sites: Mapping[Any, int] | None = None
) -> dict[str, Output]:
    """What `estimate_arrays` gives, for each cell or for all `sites` of a slice."""
    core = dict(sites or {})
    return dict.fromkeys(names, Output(float, core)) | {
        "covariance": Output(float, core | dict.fromkeys(MATRIX, len(names))),
        "log_likelihood": Output(float, core),
        "n": Output(np.int32, core, 0),
        "status": Output(np.int8, core, Status.NO_DATA),
    }


def coefficient_outputs(names: Sequence[str]) -> dict[str, Output]:
    """What `coefficient_arrays` gives."""
    outputs = {"coefficients": Output(float, {"parameter": len(names)})} | estimate_outputs(())
    return outputs | {"covariance": Output(float, dict.fromkeys(MATRIX, len(names)))}


def estimate_arrays(fit: Estimates, sign: Array, law: Law) -> dict[str, Array]:
    mu, sigma, xi = fit.parameters.T
    estimated = slice(-len(law.estimated), None)
    covariance = mirrored(fit.covariance, sign)[:, estimated, estimated]
    return fit._asdict() | {"mu": mu * sign, "sigma": sigma, "xi": xi, "covariance": covariance}


def coefficient_arrays(fit: Estimates, design: Design, sign: Array, law: Law) -> dict[str, Array]:
    """A GPD's threshold is left out."""
    order = label_order(design)[len(law.parameters) - len(law.estimated) :]
    coefficients = fit.parameters[:, order]
    covariance = fit.covariance[:, order[:, None], order]
    if (sign < 0).any():
        flip = coefficient_signs(design, sign)[:, order]
        coefficients = coefficients * flip
        covariance = covariance * flip[:, :, None] * flip[:, None, :]
    return fit._asdict() | {"coefficients": coefficients, "covariance": covariance}


def site_status(
    data: xr.Variable, dims: Sequence[Hashable], settings: Mapping[str, xr.Variable]
) -> xr.Variable:
    """What a site's own values rule out. One that is always censored is dry, and no dead gauge."""
    inputs = {name: Input(settings[name]) for name in ("sign", "censor") if name in settings}
    inputs = {"values": Input(data, dims)} | inputs
    return map_single(_site_status, inputs, Output(np.int8), name="own_status")


def _site_status(values: Array, sign: Array, censor: Any = np.nan) -> Array:
    values = values.reshape(len(values), -1)
    count = (values == values).sum(axis=1)
    low = np.fmin.reduce(values, 1)
    high = np.fmax.reduce(values, 1)
    limit = at_precision_of(values, np.asarray(censor))
    with np.errstate(invalid="ignore"):
        constant = (count >= 3) & (low == high) & ~((low - limit) * sign <= 0)
    faults = [count == 0, constant | np.isinf(low) | np.isinf(high)]
    return np.select(faults, [Status.NO_DATA, Status.DEGENERATE])
