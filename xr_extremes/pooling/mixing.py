"""Have the latent model's chains mixed?"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import warn
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import Formula
from xr_extremes.core.labels import Variables
from xr_extremes.fits.posterior import DRAWS
from xr_extremes.fits.reading import split_fit
from xr_extremes.kernels.latent.diagnostics import diagnose
from xr_extremes.kernels.types import Array, ChainStatus, Status
from xr_extremes.laws.gev import GEV

_MOST_RHAT = 1.05
_LEAST_ESS = 100


def diagnostics(
    draws: Variables, status: xr.Variable, formula: Formula, sites: Iterable[Any]
) -> Variables:
    """R-hat and effective sizes, and the `status` with ``poor_mixing`` where they fail."""
    of_sites = [_diagnosed(draws[name]) for name in GEV.parameters]
    of_fields = [_diagnosed(_hyperparameters(draws, formula, name)) for name in GEV.parameters]
    by_field = {
        "rhat": [field["rhat"] for field in of_sites],
        "ess": [field["ess"] for field in of_sites],
        "hyper_rhat": [field["rhat"].max("field", skipna=False) for field in of_fields],
        "hyper_ess": [field["ess"].min("field", skipna=False) for field in of_fields],
    }
    results = {name: xr.Variable.concat(fields, "field") for name, fields in by_field.items()}
    poor = ((results["rhat"] > _MOST_RHAT) | (results["ess"] < _LEAST_ESS)).any(["field", *sites])
    poor_hyper = (results["hyper_rhat"] > _MOST_RHAT) | (results["hyper_ess"] < _LEAST_ESS)
    poor = (status == Status.OK) & (poor | poor_hyper.any("field"))
    return results | {"status": (status + poor * ChainStatus.POOR_MIXING.value).astype(np.int8)}


def _hyperparameters(draws: Variables, formula: Formula, name: str) -> xr.Variable:
    """One field's range, variance and coefficients, along "field"."""
    scales = [draws[key].isel(field=[GEV.parameters.index(name)]) for key in ("range", "variance")]
    columns = [formula.all_labels.index(label) for label in formula.labels(name)]
    coefficients = draws["coefficients"].isel(parameter=columns)
    dims = ["field" if dim == "parameter" else dim for dim in coefficients.dims]
    return xr.Variable.concat([*scales, xr.Variable(dims, coefficients.data)], "field")


def _diagnosed(draws: xr.Variable) -> Variables:
    outputs = {"rhat": Output(), "ess": Output()}
    return map_cells(_diagnose, {"draws": Input(draws, DRAWS)}, outputs, name="rhat")


def _diagnose(draws: Array) -> dict[str, Array]:
    rhat, ess = diagnose(np.ascontiguousarray(draws))
    return {"rhat": rhat, "ess": ess}


def warn_of_poor_mixing(dataset: xr.Dataset) -> None:
    for name, fit in split_fit(dataset, None).items():
        if fit["status"].chunks is None and (fit["status"] == ChainStatus.POOR_MIXING).any():
            rhat = max(float(fit[key].max()) for key in ("rhat", "hyper_rhat"))
            ess = min(float(fit[key].min()) for key in ("ess", "hyper_ess"))
            warn(
                f"The chains{f' of {name!r}' if name else ''} have not mixed (see status): R-hat "
                f"reaches {rhat:.2f} and the effective size falls to {ess:.0f}. Raise draws= or "
                f"thin=, and warmup=; censor= handles ties such as dry years."
            )
