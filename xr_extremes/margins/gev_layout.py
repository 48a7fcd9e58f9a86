"""The variables of a GEV or GPD fit, and their way to and from the kernels.

Kernels see an upper tail only: values, `mu` and `censor` are multiplied by `sign` on the way in. To
them a GPD's threshold is its `mu`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output
from xr_extremes.core.labels import described, flagged
from xr_extremes.fits.reading import SUBJECT_ATTR, data_scale_variable
from xr_extremes.kernels.gev.fit import Estimates
from xr_extremes.kernels.gev.fitted import Fitted
from xr_extremes.kernels.gev.problem import Rules
from xr_extremes.kernels.types import Array, Estimator, Status

PARAMETERS = ("mu", "sigma", "xi")
MATRIX = ("cov_i", "cov_j")

_PLAIN_NUMBERS = {
    "xi": "shape (positive is a heavy tail)",
    "run_length": "quiet steps that end a cluster (0 is no declustering)",
    "season_days": "first and last day of the season as MMDDMMDD (0 is the whole year)",
    "exceedance_probability": "share of the values over the threshold",
    "log_likelihood": "log-likelihood",
    "n": "sample size",
    "per_year": "blocks or observations a year",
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
                return described(variable, "location", units, **{SUBJECT_ATTR: subject})
            case "threshold":
                return described(variable, "threshold", units, **{SUBJECT_ATTR: subject})
            case "body":
                return described(variable, "quantiles under the threshold", units)
            case "rate":
                return described(variable, "events a year", "year-1")
            case "coefficients":
                return described(variable, "coefficients", None)
            case "sigma":
                return described(variable, "scale", units)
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
    attrs = data_scale_variable(fit).attrs
    subject = attrs.get(SUBJECT_ATTR)
    return described(variable, f"{what} of {subject}" if subject else what, attrs.get("units"))


def parameter_names(fit: Mapping[Any, Any]) -> tuple[str, str, str]:
    return ("threshold" if "threshold" in fit else "mu", "sigma", "xi")


def estimated_names(fit: Mapping[Any, Any]) -> tuple[str, ...]:
    return PARAMETERS[int("threshold" in fit) :]


def matrix_coords(names: Sequence[str]) -> dict[str, Any]:
    return {dim: (dim, list(names), {"long_name": "parameter"}) for dim in MATRIX}


def inputs_of(fit: xr.Dataset, *names: str) -> dict[str, Input]:
    """The parameters, `sign` and the named variables, for `map_cells`."""
    if lost := [name for name in names if name not in fit]:
        raise ValueError(f"The fit has lost {', '.join(map(repr, lost))}, which this method needs.")
    return {name: Input(fit[name].variable) for name in (*parameter_names(fit), "sign", *names)}


def fitted_inputs(fit: xr.Dataset, *names: str) -> dict[str, Input]:
    """What `fitted_from` needs."""
    rules = (name for name in Rules._fields if name in fit)
    return inputs_of(fit, "n", "log_likelihood", "fitted_by", *rules, *names)


def parameters_from(cells: Mapping[str, Array]) -> Array:
    return np.stack(
        [cells["sign"] * cells[parameter_names(cells)[0]], cells["sigma"], cells["xi"]], axis=-1
    ).astype(float)


def rules_from(cells: Mapping[str, Any]) -> Rules:
    unset = np.full(len(cells["sign"]), np.nan)
    rules = Rules(*(np.asarray(cells.get(name, unset), dtype=float) for name in Rules._fields))
    return rules._replace(
        censor=rules.censor * cells["sign"], threshold=rules.threshold * cells["sign"]
    )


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


def outputs(
    sites: Mapping[Any, int] | None = None, names: Sequence[str] = PARAMETERS
) -> dict[str, Output]:
    """What `arrays_from` gives, for each cell or for all `sites` of a slice."""
    core = dict(sites or {})
    return {name: Output(float, core) for name in names} | {
        "covariance": Output(float, core | dict.fromkeys(MATRIX, len(names))),
        "log_likelihood": Output(float, core),
        "n": Output(np.int32, core, 0),
        "status": Output(np.int8, core, Status.NO_DATA),
    }


def arrays_from(fit: Estimates, sign: Array) -> list[Array]:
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
