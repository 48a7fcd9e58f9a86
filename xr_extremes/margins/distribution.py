"""Fitting the other distributions of design practice, by L-moments."""

import functools
from collections.abc import Hashable
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import one_of, options_in
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import require_free
from xr_extremes.core.observations import each_sample
from xr_extremes.fits.doubts import concluded
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import MATRIX, Ability, Kind, Refusals
from xr_extremes.kernels.types import Array
from xr_extremes.laws.by_lmoments import LMomentLaw
from xr_extremes.laws.law import LAWS, upper_samples
from xr_extremes.margins.estimates import estimate_outputs
from xr_extremes.margins.kinds import ESTIMATE_LABELS, lmoment_refusals
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.samples import BlockSample


class DistributionFit(Kind):
    makers: ClassVar = {
        name: "fit_distribution" for name in LAWS if isinstance(LAWS[name], LMomentLaw)
    }
    offers = Ability.LEVELS | Ability.DISTRIBUTION | Ability.REFIT | Ability.SUMMARY
    offers |= Ability.CALIBRATION
    labels = ESTIMATE_LABELS
    options = ("doubts", "signature")

    def refusals(self) -> Refusals:
        return lmoment_refusals(self.settings)

    def calibration_inputs(self, fit: Fit) -> dict[str, Input]:
        return fit.inputs("fitted_by", "n")


def fit_distribution(
    obj: Labelled,
    name: str,
    *,
    method: Literal["lmoments"] = "lmoments",
    tail: Literal["upper", "lower"] | None = None,
    per_year: float | None = None,
    min_size: int = 10,
    dim: Dims = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit a named distribution to the block extremes of each cell.

    Its quantile is mu + sigma (exp(xi y) - 1)/xi, where y is the logistic or the normal quantile.
    So ``mu`` is the median, and a positive ``xi`` stretches the upper tail. Hosking's k is -xi.

    Parameters
    ----------
    name
        ``"generalized-logistic"``, or ``"generalized-normal"``, which is the log-normal with three
        parameters. For the GEV see `fit_gev`.
    method
        The law is given the sample's mean, L-scale and L-skewness. An L-skewness beyond 0.95 either
        way gives the status ``no_maximum``.
    tail, per_year, min_size, dim, progress
        As for `fit_gev`.

    Returns
    -------
    Dataset
        ``mu``, ``sigma``, ``xi``, ``n`` and ``status``, and the settings that later steps need. Its
        ``covariance`` is NaN, which `return_level_interval` does not need.

    References
    ----------
    Hosking and Wallis (1997), *Regional Frequency Analysis: An Approach Based on L-Moments*.

    Examples
    --------
    >>> import xarray as xr, xr_extremes
    >>> peaks = xr.DataArray([21.0, 34, 27, 45, 30, 25, 62, 38, 29, 33, 41, 24], dims="year")
    >>> fit = peaks.extremes.fit_distribution("generalized-logistic")
    >>> round(fit.extremes.return_level(50).item(), 1)
    70.5
    """
    law = LAWS[one_of("name", name, DistributionFit.makers)]
    one_of("method", method, ["lmoments"])
    options = options_in(locals(), FitOptions).checked()
    fit = each_sample(obj, dim, _fit_variable, law, options)
    remedy = "Values that are constant, infinite, mostly tied or dwarfed by one cannot be fitted."
    return concluded(fit, remedy)


def _fit_variable(
    data: xr.DataArray, dims: tuple[Hashable, ...], law: LMomentLaw, options: FitOptions
) -> xr.Dataset:
    require_free(data, *MATRIX)
    sample = BlockSample(data, dims, options)
    sample.law = law
    outputs = estimate_outputs(law.parameters) | {"law_code": Output(np.int8)}
    del outputs["log_likelihood"]
    function = functools.partial(_fit_cells, law, options.min_size)
    estimates = map_cells(
        function, sample.inputs(), outputs, name="fit_distribution", progress=options.progress
    )
    return sample.finished(estimates | sample.screened(), data)


def _fit_cells(law: LMomentLaw, min_size: int, **cells: Array) -> dict[str, Array]:
    fit = law.estimate(upper_samples(cells)[0], min_size)
    count, size = fit["parameters"].shape
    fit["parameters"][:, 0] *= cells["sign"]
    fit |= {
        "covariance": np.full((count, size, size), np.nan),
        "law_code": np.full(count, law.code),
    }
    return fit | dict(zip(law.parameters, fit["parameters"].T, strict=True))
