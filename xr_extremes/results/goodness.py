"""Goodness of fit."""

import functools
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
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import split_fit
from xr_extremes.fits.with_data import fit_for, fitted_dims, in_units_of, require_one_quantity
from xr_extremes.kernels.gev.goodness import TESTS, assess
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells
from xr_extremes.results.fitted_data import MOST_DRAWS, SampleReader, fitted_sample, refit_inputs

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
    first, *_ = split_fit(fit, Ability.TESTS, "fit").values()
    draws = (whole_number("n", n, 2, MOST_DRAWS), whole_number("seed", seed, 0))
    dims = fitted_dims(first.settings, obj, dim)
    require_one_quantity(obj, fit, dims)

    def test_variable(data: xr.DataArray) -> xr.Dataset:
        require_free(data, "test")
        view = fit_for(fit, data, dims)
        data = in_units_of(view, data)
        step = resolution_of(resolution, data, dims)
        read, inputs = fitted_sample(view, data, dims)
        inputs |= {"resolution": Input(step)} | refit_inputs(view)
        outputs = dict.fromkeys(("statistic", "p_value"), Output(float, {"test": len(TESTS)}))
        outputs |= {"resolution": Output(), "in_sample": Output(bool)}
        test = functools.partial(_test_cells, view.law, read, *draws)
        results = map_cells(
            test, inputs, outputs, name="goodness_of_fit", batch=64, progress=progress
        )
        variables = labelled(results, _LABELS, data.attrs.get("units"))
        return build(variables, with_coords_of(data, view.dataset), {"test": list(TESTS)})

    return each_variable(obj, dims, test_variable)


def _test_cells(law: Any, read: SampleReader, draws: int, seed: int, **cells: Array) -> Cells:
    values = read(cells)[0]
    statistic, p_value, step, in_sample = assess(
        law.fitted(cells), values, cells["resolution"], draws, seed
    )
    return {"statistic": statistic, "p_value": p_value, "resolution": step, "in_sample": in_sample}
