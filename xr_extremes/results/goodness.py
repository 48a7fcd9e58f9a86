"""Goodness of fit."""

import functools
from collections.abc import Hashable
from typing import Any

import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import DATA_UNITS, Label, build, labelled, require_free, with_coords_of
from xr_extremes.core.observations import (
    each_variable,
    require_observations,
    resolution_of,
)
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import fit_named, split_fit
from xr_extremes.fits.with_data import fit_for, fitted_dims, in_units_of, require_one_quantity
from xr_extremes.kernels.gev.goodness import TESTS, assess
from xr_extremes.kernels.types import Array
from xr_extremes.laws.by_lmoments import LMomentLaw
from xr_extremes.laws.law import Cells
from xr_extremes.results.fitted_data import MOST_DRAWS, SampleReader, fitted_sample, refit_inputs
from xr_extremes.results.residuals import assess_design_law, assess_trends
from xr_extremes.results.trend_sample import STEADY, coefficients_input, trend_inputs

_SHARING = 8192
_LABELS = {
    "statistic": Label("test statistic"),
    "p_value": Label("p-value"),
    "resolution": Label("rounding step", DATA_UNITS),
    "in_sample": Label("whether these data were fitted"),
}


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
    """Test whether data follow a fitted distribution.

    The tests are those of Anderson-Darling, Cramer-von Mises and Kolmogorov-Smirnov. The p-values
    come from samples that are simulated from the fit, rounded as the data are, and refitted. Data
    other than those that were fitted are tested against the parameters as given. Cells of nearly
    the same size, shape, rounding and censoring share their simulated samples.

    Parameters
    ----------
    obj
        Block extremes, or the whole series for a GPD fit, as a DataArray or a Dataset.
    fit
        From :func:`fit_gev`, :func:`gev_model`, :func:`fit_distribution` or :func:`fit_gpd`, whose
        events are picked from the series again. With covariates, each value is set against its own
        time's law.
    resolution
        The step that the values were rounded to; 0 is none. By default each cell's ties tell it.
    n, seed
        The number of simulated samples, and their seed.
    dim
        The sample dimension or dimensions. By default they are those of the fit.
    progress
        Show a bar for data in memory.

    Returns
    -------
    Dataset
        ``statistic`` and ``p_value`` along ``test``; the ``resolution`` used; and ``in_sample``,
        true where the data are the fitted ones. A small p-value speaks against the fit.

    See Also
    --------
    compare : Choose between fits of the same data.
    gev_model : Make a distribution to test against from known parameters.

    References
    ----------
    Anderson, T. W. and Darling, D. A. (1954). A test of goodness of fit. Journal of the American
    Statistical Association, 49, 765-769.

    Stute, W., González Manteiga, W. and Presedo Quindimil, M. (1993). Bootstrap based
    goodness-of-fit-tests. Metrika, 40, 243-256. (For the simulated p-values.)

    Examples
    --------
    Synthetic maxima pass against their own fit, and fail against a wrong model:

    >>> import xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=1).extremes.block_maxima()
    >>> for fit in maxima.extremes.fit_gev(), xr_extremes.gev_model(mu=30, sigma=10, xi=0):
    ...     tests = maxima.extremes.goodness_of_fit(fit, n=199)
    ...     print(tests.p_value.sel(test="anderson_darling").item() > 0.05)
    True
    False
    """
    require_observations(obj)
    first, *_ = split_fit(fit, Ability.TESTS, "fit").values()
    draws = (whole_number("n", n, 2, MOST_DRAWS), whole_number("seed", seed, 0))
    dims = fitted_dims(first.settings, obj, dim)
    require_one_quantity(obj, fit, dims)

    def test_variable(data: xr.DataArray) -> xr.Dataset:
        require_free(data, "test")
        view, data, function, inputs = _plan(fit, data, dims)
        inputs["resolution"] = Input(resolution_of(resolution, data, dims))
        outputs = dict.fromkeys(("statistic", "p_value"), Output(float, {"test": len(TESTS)}))
        outputs |= {"resolution": Output(), "in_sample": Output(bool)}
        test = functools.partial(function, *draws)
        # Plain fits share their simulations within a batch; the others are slow for each cell.
        batch = _SHARING if function.func is _test_cells else 64
        results = map_cells(
            test, inputs, outputs, name="goodness_of_fit", batch=batch, progress=progress
        )
        variables = labelled(results, _LABELS, data.attrs.get("units"))
        return build(variables, with_coords_of(data, view.dataset), {"test": list(TESTS)})

    return each_variable(obj, dims, test_variable)


def _plan(
    dataset: xr.Dataset, data: xr.DataArray, dims: tuple[Hashable, ...]
) -> tuple[Fit, xr.DataArray, Any, dict[str, Input]]:
    """The variable's fit and data, the function that tests their cells, and its inputs."""
    trend = fit_named(dataset, data.name, Ability.TESTS, "fit").settings.formula
    fit = fit_for(dataset, data, () if trend else dims)
    data = in_units_of(fit, data)
    if trend or fit.law.is_normal:
        model, inputs, data = trend_inputs(fit, data, dims, formula=trend or STEADY)
        inputs["coefficients"] = coefficients_input(fit)
        return fit, data, functools.partial(assess_trends, model), inputs
    read, inputs = fitted_sample(fit, data, dims)
    function: Any = functools.partial(_test_cells, fit.law, read)
    if isinstance(fit.law, LMomentLaw):
        function = functools.partial(assess_design_law, fit.law)
    return fit, data, function, inputs | refit_inputs(fit)


def _test_cells(law: Any, read: SampleReader, draws: int, seed: int, **cells: Array) -> Cells:
    values = read(cells)[0]
    statistic, p_value, step, in_sample = assess(
        law.fitted(cells), values, cells["resolution"], draws, seed
    )
    return {"statistic": statistic, "p_value": p_value, "resolution": step, "in_sample": in_sample}
