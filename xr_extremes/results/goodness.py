"""Goodness of fit."""

import functools

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import build, described, require_free, with_coords_of
from xr_extremes.core.observations import (
    each_variable,
    number_or_map,
    require_observations,
)
from xr_extremes.fits.reading import fit_for, fitted_dims, require_one_quantity, split_fit
from xr_extremes.kernels.gev.goodness import TESTS, assess
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.regression import FORMULA_ATTR
from xr_extremes.results.fitted_data import SampleReader, fitted_sample


def goodness_of_fit(
    obj: Labelled,
    fit: xr.Dataset,
    *,
    resolution: float | Labelled | None = None,
    n: int = 999,
    seed: int = 0,
    dim: Dims = None,
    progress: bool = False,
) -> xr.Dataset:
    """Anderson-Darling, Cramer-von Mises and Kolmogorov-Smirnov tests of a fit.

    The p-values come from samples that are simulated from the fit, rounded as the data are, and
    refitted. Data other than those that were fitted are tested against the parameters as given.

    Parameters
    ----------
    fit
        From `fit_gev`, `gev_model` or `fit_gpd`, whose events are picked from the series again.
    resolution
        The step that the values were rounded to; 0 is none. By default each cell's ties tell it.
    n, seed
        The number of simulated samples, and their seed.
    dim
        The sample dimension or dimensions.
    progress
        Show a bar for data in memory.

    Returns
    -------
    Dataset
        ``statistic`` and ``p_value`` along ``test``; the ``resolution`` used; and ``in_sample``,
        true where the data are the fitted ones. A small p-value speaks against the fit.
    """
    require_observations(obj)
    split_fit(fit, "fit")
    if fit.attrs.get("extremes_pooled") or fit.attrs.get("extremes_weighted"):
        raise ValueError(
            "A pooled or weighted fit cannot be repeated on one site's simulated sample. To test "
            "its parameters as given, pass xr_extremes.gev_model(fit.mu, fit.sigma, fit.xi)."
        )
    if FORMULA_ATTR in fit.attrs:
        raise ValueError(
            "A fit with covariates has no one law to test. Test data.extremes.to_frechet(fit) "
            "against xr_extremes.gev_model(1, 1, 1), which errs on the side of the fit."
        )
    test = functools.partial(_test_cells, whole_number("n", n, 2), whole_number("seed", seed, 0))
    dims = fitted_dims(fit, obj, dim)
    require_one_quantity(obj, fit, dims)

    def test_variable(data: xr.DataArray) -> xr.Dataset:
        require_free(data, "test")
        own = fit_for(fit, data, dims)
        step = (
            xr.Variable((), np.nan)
            if resolution is None
            else number_or_map(resolution, data, dims, "resolution", 0)
        )
        read, inputs = fitted_sample(own, data, dims)
        inputs["resolution"] = Input(step)
        by_test = Output(float, {"test": len(TESTS)})
        outputs = {
            "statistic": by_test,
            "p_value": by_test,
            "resolution": Output(),
            "in_sample": Output(bool),
        }
        found = map_cells(
            functools.partial(test, read),
            inputs | layout.fitted_inputs(own),
            outputs,
            name="goodness_of_fit",
            batch=64,
            progress=progress,
        )
        variables = {
            "statistic": described(found["statistic"], "test statistic", "1"),
            "p_value": described(found["p_value"], "p-value", "1"),
            "resolution": described(found["resolution"], "rounding step", data.attrs.get("units")),
            "in_sample": described(found["in_sample"], "whether these data were fitted", "1"),
        }
        return build(variables, with_coords_of(data, own), {"test": list(TESTS)})

    return each_variable(obj, dims, test_variable)


def _test_cells(
    draws: int, seed: int, read: SampleReader, resolution: Array, **cells: Array
) -> tuple[Array, ...]:
    return assess(layout.fitted_from(cells), read(cells)[0], resolution, draws, seed)
