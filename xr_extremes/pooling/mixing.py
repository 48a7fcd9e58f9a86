"""Have the latent model's chains mixed?"""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import warn
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import Formula
from xr_extremes.fits.posterior import DRAWS
from xr_extremes.fits.reading import split_fit
from xr_extremes.kernels.latent.diagnostics import diagnose
from xr_extremes.kernels.types import Array, ChainStatus, Status
from xr_extremes.margins import gev_layout as layout

_MOST_RHAT, _LEAST_ESS = 1.05, 100


def diagnostics(
    found: dict[str, xr.Variable], status: xr.Variable, formula: Formula, sizes: dict[Any, int]
) -> dict[str, xr.Variable]:
    def diagnosed(draws: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
        outputs = {"rhat": Output(), "ess": Output()}
        both = map_cells(_diagnose, {"draws": Input(draws, DRAWS)}, outputs, name="rhat")
        return both["rhat"], both["ess"]

    of_sites = zip(*(diagnosed(found[name]) for name in layout.PARAMETERS), strict=True)
    rhat, ess = (xr.Variable.concat(parts, "field") for parts in of_sites)
    hyper = []
    for k, name in enumerate(layout.PARAMETERS):
        columns = [formula.all_labels.index(label) for label in formula.labels(name)]
        scales = [found[each].isel(field=[k]) for each in ("range", "variance")]
        coefficients = found["coefficients"].isel(parameter=columns)
        renamed = xr.Variable(
            [{"parameter": "field"}.get(str(d), d) for d in coefficients.dims], coefficients.data
        )
        own = diagnosed(xr.Variable.concat([*scales, renamed], "field"))
        hyper.append((own[0].max("field", skipna=False), own[1].min("field", skipna=False)))
    hyper_rhat, hyper_ess = (
        xr.Variable.concat(parts, "field") for parts in zip(*hyper, strict=True)
    )
    poor = ((rhat > _MOST_RHAT) | (ess < _LEAST_ESS)).any(["field", *sizes])
    poor = poor | ((hyper_rhat > _MOST_RHAT) | (hyper_ess < _LEAST_ESS)).any("field")
    status = status + ((status == Status.OK) & poor) * ChainStatus.POOR_MIXING.value
    return {
        "rhat": rhat,
        "ess": ess,
        "hyper_rhat": hyper_rhat,
        "hyper_ess": hyper_ess,
        "status": status.astype(np.int8),
    }


def _diagnose(draws: Array) -> tuple[Array, Array]:
    return diagnose(np.ascontiguousarray(draws))


def warn_of_poor_mixing(fit: xr.Dataset) -> None:
    for name, own in split_fit(fit).items():
        if own["status"].chunks is None and (own["status"] == ChainStatus.POOR_MIXING).any():
            rhat = max(float(own[each].max()) for each in ("rhat", "hyper_rhat"))
            ess = min(float(own[each].min()) for each in ("ess", "hyper_ess"))
            warn(
                f"The chains{f' of {name!r}' if name else ''} have not mixed (see status): R-hat "
                f"reaches {rhat:.2f} and the effective size falls to {ess:.0f}. Raise draws= or "
                f"thin=, and warmup=; censor= handles ties such as dry years."
            )
