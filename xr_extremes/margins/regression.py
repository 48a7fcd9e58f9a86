"""The designs of fits whose parameters are linear in covariates.

`coefficients` are in the data's sign, except that ``log_mu`` of a lower tail is the log of -mu,
unless the fit has change="scale".
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from xr_extremes.core.covariates import PARAMETERS, Formula
from xr_extremes.kernels.geometry import positions
from xr_extremes.kernels.gev.regression import MU, Design
from xr_extremes.kernels.splines import spline_basis
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells
from xr_extremes.margins.options import FitOptions

KNOT_DIMS = ("knot", "knot_axis")


def spline_names(knots: Array | None) -> list[str]:
    return [f"spline_{number}" for number in range(0 if knots is None else len(knots))]


def design_of(
    formula: Formula,
    features: Sequence[str],
    shared: Sequence[str] = (),
    lower: bool = False,
    normal: bool = False,
) -> Design:
    """`features` name the columns after the constant. Location and scale both get the `shared`."""
    columns = []
    for name in PARAMETERS:
        terms = [*(shared if name != "xi" else ()), *formula.terms.get(name, [])]
        columns.append([features.index(term) + 1 for term in terms])
    design = Design.of(columns, "mu" in formula.logged, "sigma" in formula.logged)
    pairs = [np.flatnonzero(design.column == features.index(name) + 1) for name in formula.tied]
    tied = np.array(pairs, np.int64).reshape(-1, 2)
    return design._replace(tied=tied, negative_mu=lower and bool(pairs), normal=normal)


def label_order(design: Design) -> Array:
    """The design's coefficients in the order of their labels: by parameter, intercept first."""
    return np.lexsort((design.column > 0, design.owner))


def coefficient_signs(design: Design, sign: Array) -> Array:
    """For each row, the factors that put its coefficients in the data's sign."""
    return np.where((design.owner == MU) & (not design.log_mu), sign[:, None], 1)


def with_spline_basis(cells: Cells, knots: Array | None, spherical: bool) -> Array:
    """The "features", and with knots their splines at "x" and "y"."""
    if knots is None:
        return cells["features"]
    basis = spline_basis(positions(cells["x"], cells["y"], spherical), knots)
    return np.hstack([cells["features"], basis])


def require_free_shape(formula: Formula, options: FitOptions) -> None:
    if formula.terms["xi"] and (options.shape_rules() or options.common_shape):
        raise ValueError(
            "A shape with covariates or a spline cannot also be fixed, bounded, common or given a "
            "prior. Drop one of the two."
        )


def linear_parameters(
    formula: Formula,
    values: Mapping[str, xr.Variable],
    coefficients: xr.Variable,
    sign: xr.Variable,
) -> dict[str, xr.Variable]:
    """Each parameter at these values of the covariates."""
    parameters = {}
    for name, terms in formula.terms.items():
        columns = map(formula.all_labels.index, formula.labels(name))
        value, *slopes = (coefficients.isel(parameter=column) for column in columns)
        for term, slope in zip(terms, slopes, strict=True):
            value = values[term] * slope + value
        if name in formula.logged:
            factor = formula.mu_sign(sign) if name == "mu" else 1
            value = xr.Variable(value.dims, np.exp(value.data)) * factor
        elif name == "sigma":
            value = value.where(value > 0)
        parameters[name] = value
    return parameters
