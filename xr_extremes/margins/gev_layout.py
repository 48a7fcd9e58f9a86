"""The variables of a GEV fit, and their way to and from the kernels.

Kernels see an upper tail only: values, `mu` and `censor` are multiplied by `sign` on the way in.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.fits import SUBJECT_ATTR, level_of
from xr_extremes.core.mapping import Input, Output
from xr_extremes.core.results import described, flagged
from xr_extremes.kernels.gev.fit import Fit
from xr_extremes.kernels.gev.fitted import Fitted
from xr_extremes.kernels.gev.problem import Rules
from xr_extremes.kernels.types import Array, Estimator, Status

PARAMETERS = ("mu", "sigma", "xi")
MATRIX = ("cov_i", "cov_j")
MATRIX_COORDS = {dim: (dim, list(PARAMETERS), {"long_name": "parameter"}) for dim in MATRIX}

_PLAIN_NUMBERS = {
    "xi": "GEV shape (positive is a heavy tail)",
    "log_likelihood": "log-likelihood",
    "n": "sample size",
    "per_year": "blocks a year",
    "sign": "1 for an upper tail, -1 for a lower",
    "xi_min": "lower bound on the shape",
    "xi_max": "upper bound on the shape",
    "prior_a": "first parameter of the Beta prior on xi + 0.5",
    "prior_b": "second parameter of the Beta prior on xi + 0.5",
}


def label(
    found: Mapping[str, xr.Variable], subject: str, units: str | None
) -> dict[str, xr.Variable]:
    """Give each variable of a fit its attributes."""

    def labelled(name: str, variable: xr.Variable) -> xr.Variable:
        match name:
            case "mu":
                return described(variable, "GEV location", units, **{SUBJECT_ATTR: subject})
            case "sigma":
                return described(variable, "GEV scale", units)
            case "censor":
                return described(variable, "censoring level", units)
            case "covariance":
                return described(variable, "covariance of the parameters", None)
            case "status":
                return flagged(variable, "status of the fit", Status)
            case "fitted_by":
                return flagged(variable, "estimator", Estimator)
        return described(variable, _PLAIN_NUMBERS[name], "1")

    return {name: labelled(name, variable) for name, variable in found.items()}


def as_level(variable: xr.Variable, fit: xr.Dataset, what: str) -> xr.Variable:
    """Label values on the data's scale."""
    attrs = level_of(fit).attrs
    subject = attrs.get(SUBJECT_ATTR)
    return described(variable, f"{what} of {subject}" if subject else what, attrs.get("units"))


def inputs_of(fit: xr.Dataset, *names: str) -> dict[str, Input]:
    """The parameters, `sign` and the named variables, for `map_cells`."""
    if lost := [name for name in names if name not in fit]:
        raise ValueError(f"The fit has lost {', '.join(map(repr, lost))}, which this method needs.")
    return {name: Input(fit[name].variable) for name in (*PARAMETERS, "sign", *names)}


def fitted_inputs(fit: xr.Dataset, *names: str) -> dict[str, Input]:
    """What `fitted_from` needs."""
    rules = (name for name in Rules._fields if name in fit)
    return inputs_of(fit, "n", "log_likelihood", "fitted_by", *rules, *names)


def parameters_from(cells: Mapping[str, Array]) -> Array:
    return np.stack([cells["sign"] * cells["mu"], cells["sigma"], cells["xi"]], axis=-1).astype(
        float
    )


def rules_from(cells: Mapping[str, Any]) -> Rules:
    unset = np.full(len(cells["sign"]), np.nan)
    rules = Rules(*(np.asarray(cells.get(name, unset), dtype=float) for name in Rules._fields))
    return rules._replace(censor=rules.censor * cells["sign"])


def fitted_from(cells: Mapping[str, Array]) -> Fitted:
    facts = (cells[name] for name in ("n", "log_likelihood", "fitted_by"))
    return Fitted(parameters_from(cells), next(facts), next(facts), next(facts), rules_from(cells))


def samples_from(cells: Mapping[str, Array]) -> tuple[Array, Array | None]:
    """The values and weights, one pooled sample a row."""
    values, weights = (cells.get(name) for name in ("values", "weights"))
    assert values is not None
    if weights is not None:
        weights = np.broadcast_to(weights, values.shape).reshape(len(values), -1)
    values = values.reshape(len(values), -1)
    if (lower := cells["sign"] < 0).any():
        values = values * np.where(lower, -1, 1).astype(np.float32)[:, None]
    return values, weights


def sites_of(region: Mapping[str, Array]) -> dict[str, Array]:
    """From one slice's arrays, whose core starts with the sites, to a row for each site."""
    shape = region["sign"].shape
    return {
        k: part.reshape(math.prod(shape), *part.shape[len(shape) :]) for k, part in region.items()
    }


def outputs(sites: Mapping[Any, int] | None = None) -> dict[str, Output]:
    """What `arrays_from` gives, for each cell or for all `sites` of a slice."""
    core = dict(sites or {})
    return {name: Output(float, core) for name in PARAMETERS} | {
        "covariance": Output(float, core | dict.fromkeys(MATRIX, 3)),
        "log_likelihood": Output(float, core),
        "n": Output(np.int32, core, 0),
        "status": Output(np.int8, core, Status.NO_DATA),
    }


def arrays_from(fit: Fit, sign: Array) -> list[Array]:
    mu, sigma, xi = fit.parameters.T
    return [
        mu * sign,
        sigma,
        xi,
        mirrored(fit.covariance, sign),
        fit.log_likelihood,
        fit.n,
        fit.status,
    ]


def mirrored(covariance: Array, sign: Array) -> Array:
    """The covariance with `mu` multiplied by `sign`."""
    if not (sign < 0).any():
        return covariance
    factor = np.stack([sign, np.ones(len(sign)), np.ones(len(sign))], axis=1)
    return covariance * factor[:, :, None] * factor[:, None, :]
