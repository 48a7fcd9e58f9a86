"""Fits whose parameters are linear in covariates: their designs and labels.

`coefficients` are in the data's sign, except that ``log_mu`` of a lower tail is the log of -mu.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import Formula
from xr_extremes.kernels.gev.regression import MU, Design
from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.types import Array, Status
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.options import Options

FORMULA_ATTR, SITES_ATTR = "extremes_formula", "extremes_sites"
KNOT_DIMS = ("knot", "knot_axis")
_SPLINE = "spline_"


def spline_names(count: int) -> list[str]:
    return [f"{_SPLINE}{number}" for number in range(count)]


def design_of(formula: Formula, features: Sequence[str], shared: Sequence[str] = ()) -> Design:
    """`features` name the columns after the constant. Location and scale both get the `shared`."""
    terms = [
        [*(shared if name != "xi" else ()), *formula.terms.get(name, [])]
        for name in layout.PARAMETERS
    ]
    columns = [[features.index(term) + 1 for term in own] for own in terms]
    return Design.of(columns, "mu" in formula.logged, "sigma" in formula.logged)


def label_order(design: Design) -> Array:
    """The design's coefficients in the order of their labels: by parameter, intercept first."""
    return np.lexsort((design.column > 0, design.owner))


def mirror(design: Design, sign: Array) -> Array:
    """For each row, the factors that put its coefficients in the data's sign."""
    return np.where((design.owner == MU) & (not design.log_mu), sign[:, None], 1)


def require_free_shape(formula: Formula, options: Options) -> None:
    if formula.terms["xi"] and (options.shape_rules or options.common):
        raise ValueError(
            "A shape with covariates or a spline cannot also be fixed, bounded, common or given a "
            "prior. Drop one of the two."
        )


def unwrapped(values: xr.Variable, name: Hashable, sites: Mapping[str, Any]) -> xr.Variable:
    """Longitude as a covariate, in one run around the sites whatever its convention."""
    if name != sites.get("x") or "centre" not in sites:
        return values
    return (values.to_base_variable() - sites["centre"] + 180) % 360 - 180 + sites["centre"]


def own_status(
    data: xr.Variable, dims: Sequence[Hashable], rules: Mapping[Any, xr.Variable]
) -> xr.Variable:
    """What a site's own values rule out. One that is always censored is dry, and no dead gauge."""
    inputs = {"values": Input(data, dims)} | {
        k: Input(rules[k]) for k in ("sign", "censor") if k in rules
    }
    return map_cells(_own_status, inputs, {"status": Output(np.int8)}, name="own_status")["status"]


def _own_status(values: Array, sign: Array, censor: Any = np.nan) -> list[Array]:
    values = values.reshape(len(values), -1)
    count, low, high = (
        (values == values).sum(axis=1),
        np.fmin.reduce(values, 1),
        np.fmax.reduce(values, 1),
    )
    limit = at_precision_of(values, np.asarray(censor))
    with np.errstate(invalid="ignore"):
        constant = (count >= 3) & (low == high) & ~((low - limit) * sign <= 0)
    return [
        np.select(
            [count == 0, constant | np.isinf(low) | np.isinf(high)],
            [Status.NO_DATA, Status.DEGENERATE],
        )
    ]
