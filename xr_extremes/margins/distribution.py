"""Fitting the distributions of design practice, by L-moments or moments."""

import functools
from collections.abc import Hashable
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import number, one_of, options_in, require_unset, whole_number
from xr_extremes.core.chunks.cells import Input, Output, as_inputs, map_cells
from xr_extremes.core.covariates import Covariates
from xr_extremes.core.labels import Labels, require_free
from xr_extremes.core.observations import each_sample, per_cell, tail_sign
from xr_extremes.fits.doubts import concluded
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import MATRIX, Ability, Kind, Refusals
from xr_extremes.kernels.doubts import Screening, median_and_largest, sorted_rows
from xr_extremes.kernels.lmoments.pearson import skew_mean_squared_error
from xr_extremes.kernels.types import Array, Doubt, Estimator, Status, has_parameters
from xr_extremes.laws.by_lmoments import LMomentLaw
from xr_extremes.laws.gaussian import GAUSSIAN
from xr_extremes.laws.generalized_extreme_value import GeneralizedExtremeValue
from xr_extremes.laws.law import LAWS, Cells, upper_samples
from xr_extremes.laws.log_pearson3 import to_logs
from xr_extremes.laws.pearson3 import REGIONAL_SKEW
from xr_extremes.margins.driver import fit_each_cell
from xr_extremes.margins.estimates import estimate_outputs
from xr_extremes.margins.kinds import ESTIMATE_LABELS, lmoment_refusals
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.samples import SCREENED, BlockSample
from xr_extremes.margins.zero_rule import ZeroRule

DISTRIBUTIONS = {
    "gev" if name == GeneralizedExtremeValue.name else name: law
    for name, law in LAWS.items()
    if isinstance(law, LMomentLaw)
}
REMEDY = (
    "Values that are constant, infinite, mostly tied or dwarfed by one cannot be fitted, nor can "
    "negative ones where zero is the least flow. No kappa has a very low L-kurtosis."
)
_MOST_SKEW_DISTANCE = 2.58  # In standard errors.


class DistributionFit(Kind):
    makers: ClassVar = {law.name: "fit_distribution" for law in DISTRIBUTIONS.values()}
    offers = Ability.LEVELS | Ability.DISTRIBUTION | Ability.REFIT | Ability.SUMMARY
    offers |= Ability.CALIBRATION | Ability.TESTS
    labels: ClassVar[Labels] = ESTIMATE_LABELS
    options: ClassVar[tuple[str, ...]] = (
        *("doubts", "signature", "zero_probability", "station_skew", *REGIONAL_SKEW),
    )

    def refusals(self) -> Refusals:
        reasons = {**lmoment_refusals(self.settings)}
        if self.settings.pooled:
            reasons[Ability.TESTS] = (
                "A pooled fit cannot be tested on one site. Test each site's own."
            )
        return reasons

    def calibration_inputs(self, fit: Fit) -> dict[str, Input]:
        pooled = fit["fitted_by"].variable == Estimator.POOLED
        if pooled.chunks is None and pooled.any():
            raise ValueError(
                "This joins fits of single sites and regional ones, and its attrs know only the "
                "first. Take the intervals of each, and join the results."
            )
        return fit.inputs("fitted_by", "n", optional=REGIONAL_SKEW)


def fit_distribution(
    obj: Labelled,
    name: str,
    *,
    method: Literal["lmoments", "moments", "mle"] = "lmoments",
    covariates: Covariates = None,
    change: Literal["shift", "scale"] | None = None,
    regional_skew: float | Labelled | None = None,
    regional_skew_mse: float | Labelled | None = None,
    zeros: bool | None = None,
    tail: Literal["upper", "lower"] | None = None,
    per_year: float | None = None,
    min_size: int = 10,
    dim: Dims = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit a distribution of design practice, such as log-Pearson III, to block extremes.

    Use it where a standard prescribes the distribution. Most of these have the quantile mu + sigma
    (exp(xi y) - 1)/xi, each with its own function y of the probability. A positive ``xi`` stretches
    the tail, and Hosking's k is -xi.

    Parameters
    ----------
    obj
        Block extremes, such as annual maxima, as a DataArray or a Dataset.
    name
        ``"gev"``, ``"gumbel"``, ``"generalized-logistic"``, ``"generalized-normal"`` (the
        log-normal with three parameters), ``"generalized-pareto"``, ``"pearson3"``,
        ``"log-pearson3"``, ``"kappa"`` or ``"normal"``.
    method
        ``"lmoments"`` gives the law the sample's L-moments, as many as it has parameters. An
        L-skewness beyond 0.95 either way gives the status ``no_maximum``. The two Pearson laws also
        take ``"moments"``: the mean, standard deviation and skew. That is not Bulletin 17C, which
        censors low outliers and uses historical floods. The normal law also takes ``"mle"``.
    covariates, change
        For ``"mle"``, as for :func:`fit_gev`. That fit has a covariance and a likelihood, and `xi`
        is 0.
    regional_skew, regional_skew_mse
        For ``"moments"``, a skew from the region and its mean squared error: numbers or maps. It is
        averaged with the sample's, by the inverses of their mean squared errors.
    zeros
        Whether years of zero are a point mass, beside a law that is fitted to the others. Levels
        are then never negative. By default they are for ``"log-pearson3"``, and in a lower tail
        wherever the least value is zero, or the units are a discharge's and none is negative.
        Temperatures are left as they are.
    tail
        ``"lower"`` for minima. Levels stay in the data's sign.
    per_year
        Blocks a year, if the dates do not tell.
    min_size
        Cells with fewer values get the status ``too_few``. Zeros in a point mass do not count.
    dim
        The sample dimension, or a list of them to pool (years and ensemble members).
    progress
        Show a bar for data in memory.

    Returns
    -------
    Dataset
        ``mu``, ``sigma`` and ``xi``, and ``h`` for the kappa, which is ``at_bound`` where it is the
        logistic. Pearson III has ``mu``, ``sigma`` and ``skew``, and log-Pearson III
        ``geometric_mean``, ``log_sd`` and ``skew``, of common logarithms. Then any
        ``zero_probability``, and ``n``, ``status`` and ``doubts`` (see :doc:`/doubts`). Except with
        ``"mle"`` the ``covariance`` is NaN; :func:`return_level_interval` does not need it.

    See Also
    --------
    lmoments : The sample's L-moments, which help to choose a distribution.
    fit_gev : The GEV by likelihood, with covariates.
    fit_regional : One distribution for a region of gauges.
    return_level_interval : Return levels of the fit, with limits.

    References
    ----------
    Hosking, J. R. M. (1990). L-moments: analysis and estimation of distributions using linear
    combinations of order statistics. Journal of the Royal Statistical Society B, 52, 105-124.

    Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency Analysis: An Approach Based on
    L-Moments. Cambridge University Press.

    Hosking, J. R. M. (1994). The four-parameter kappa distribution. IBM Journal of Research and
    Development, 38, 251-258.

    Interagency Advisory Committee on Water Data (1982). Guidelines for Determining Flood Flow
    Frequency. Bulletin 17B. (For the regional skew.)

    Examples
    --------
    >>> import xarray as xr, xr_extremes
    >>> peaks = xr.DataArray([21.0, 34, 27, 45, 30, 25, 62, 38, 29, 33, 41, 24], dims="year")
    >>> fit = peaks.extremes.fit_distribution("generalized-logistic")
    >>> round(fit.extremes.return_level(50).item(), 1)
    70.5
    """
    law = DISTRIBUTIONS[one_of("name", name, DISTRIBUTIONS)]
    methods = [estimator.name.lower() for estimator in law.estimators]
    one_of("method", method, [*methods, "mle"] if name == "normal" else methods)
    skews = {"regional_skew": regional_skew, "regional_skew_mse": regional_skew_mse}
    skews = {key: value for key, value in skews.items() if value is not None}
    if skews and (method != "moments" or len(skews) < 2):
        raise ValueError(
            "regional_skew= and regional_skew_mse= go together, and with method='moments' of "
            "'log-pearson3' or 'pearson3'."
        )
    min_size = whole_number("min_size", min_size, len(law.parameters))
    options = options_in(locals(), FitOptions)
    if method == "mle":
        require_unset("method='lmoments' and 'moments'", zeros=zeros or None)
        options = options._replace(xi=0.0).checked()
        return concluded(each_sample(obj, dim, _fit_normal, options), options.remedy)
    require_unset("the normal law with method='mle'", covariates=covariates, change=change)
    return concluded(each_sample(obj, dim, _fit_variable, law, options, skews, zeros), REMEDY)


def _fit_normal(data: xr.DataArray, dims: tuple[Hashable, ...], options: FitOptions) -> xr.Dataset:
    sample = BlockSample(data, dims, options)
    sample.law = GAUSSIAN
    if sample.pooled:
        raise ValueError(
            "method='mle' takes one site's values as independent; leave sites out of dim=."
        )
    sample.settings["law_code"] = xr.Variable((), np.int8(GAUSSIAN.code))
    return fit_each_cell(sample)


class _Estimation(NamedTuple):
    law: LMomentLaw
    zero_rule: ZeroRule | None
    screening: Screening
    min_size: int


def _fit_variable(
    data: xr.DataArray,
    dims: tuple[Hashable, ...],
    law: LMomentLaw,
    options: FitOptions,
    skews: dict[str, Any],
    zeros: bool | None,
) -> xr.Dataset:
    require_free(data, *MATRIX)
    sample = BlockSample(data, dims, options)
    sample.law = law
    zero_rule = ZeroRule.of(zeros, law.in_logs, data, tail_sign(data, options.tail))
    how = _Estimation(law, zero_rule, sample.screening(), options.min_size)
    given = {name: _skew_option(name, value, sample) for name, value in skews.items()}
    sample.settings |= given
    estimator = xr.Variable((), Estimator[options.method.upper()].value)
    inputs = sample.inputs() | as_inputs(given | {"fitted_by": estimator})
    outputs = estimate_outputs(law.parameters) | {"law_code": Output(np.int8)} | SCREENED
    del outputs["log_likelihood"]
    outputs |= {"zero_probability": Output()} if how.zero_rule else {}
    outputs |= {"station_skew": Output()} if skews else {}
    function = functools.partial(_fit_cells, how)
    name = "fit_distribution"
    estimates = map_cells(function, inputs, outputs, name=name, progress=options.progress)
    return sample.finished(estimates, data)


def _skew_option(name: str, value: Any, sample: BlockSample) -> xr.Variable:
    least = 0 if name.endswith("mse") else -np.inf
    if not isinstance(value, xr.DataArray | xr.Dataset):
        return xr.Variable((), number(name, value, least, closed=True))
    cells = [dim for dim in sample.data.dims if dim not in sample.dims]
    given = per_cell(value, sample.data, cells, name).astype(float)
    if given.chunks is None and (given < least).any():
        raise ValueError(f"{name} must be 0 or more, but holds {float(given.min()):g}.")
    return given.where(given >= least)


def _fit_cells(how: _Estimation, **cells: Array) -> dict[str, Array]:
    law = how.law
    sign = cells["sign"]
    values = flows = upper_samples(cells)[0]
    arrays = {}
    if how.zero_rule:
        flows, arrays["zero_probability"] = how.zero_rule.split(values, sign)
    ordered = sorted_rows(flows).astype(float, copy=False)
    arrays |= law.estimate(ordered, cells, how.min_size)
    arrays |= how.screening(values, None, np.array(np.nan), ordered)
    with np.errstate(all="ignore"):
        arrays["doubts"] |= _doubts(law, ordered, arrays, cells)
    if how.zero_rule:
        arrays |= _with_zeros_counted(values, arrays)
    count, size = arrays["parameters"].shape
    arrays["covariance"] = np.broadcast_to(np.nan, (count, size, size))
    arrays["law_code"] = np.full(count, law.code)
    return arrays | law.named(arrays["parameters"], sign)


def _with_zeros_counted(values: Array, fit: Cells) -> dict[str, Array]:
    """The "n" and "status" of a fit that saw only the years with flow."""
    n = (values == values).sum(axis=1)
    status = np.where((fit["status"] == Status.NO_DATA) & (n > 0), Status.TOO_FEW, fit["status"])
    share = np.where(has_parameters(status), fit["zero_probability"], np.nan)
    return {"n": n, "status": status, "zero_probability": share}


def _doubts(law: LMomentLaw, ordered: Array, fit: Cells, cells: Cells) -> Array:
    """Those that the sample raises against this law."""
    doubts = (
        law.ends_short(fit["parameters"], median_and_largest(ordered)) * Doubt.BEYOND_BOUND.value
    )
    if law.in_logs:  # One tiny flow sets the skew, and with it the rare floods.
        logs = to_logs(ordered, cells["sign"][:, None])
        doubts |= Screening()(logs, None, np.array(np.nan), logs)["doubts"] & Doubt.OUTLIER.value
    if "regional_skew" in cells:
        error = skew_mean_squared_error(cells["regional_skew"], fit["n"])
        gap = np.abs(fit["station_skew"] - cells["regional_skew"])
        far = gap > _MOST_SKEW_DISTANCE * np.sqrt(error + cells["regional_skew_mse"])
        doubts |= far * Doubt.PRIOR_CONFLICT.value
    return doubts.astype(np.int16)
