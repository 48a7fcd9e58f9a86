"""Index-flood fits: the sites of a region share one growth curve, and each has its own mean."""

import functools
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import number, one_of, options_in, require_unset, whole_number
from xr_extremes.core.chunks.cells import Input, Output
from xr_extremes.core.labels import DATA_UNITS, Label, Labels, dims_last, require_free
from xr_extremes.core.space.places import Targets
from xr_extremes.fits.doubts import concluded
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import MATRIX, RESAMPLE, Ability, Refusals, matrix_coords
from xr_extremes.fits.settings import Settings
from xr_extremes.kernels.types import Status
from xr_extremes.laws.regional_limits import RATIO_NAMES
from xr_extremes.margins.distribution import DISTRIBUTIONS, DistributionFit
from xr_extremes.margins.options import FitOptions
from xr_extremes.pooling.neighbors import Metric, SearchOptions
from xr_extremes.pooling.regional_layouts import COVARIATE, Labelling, Layout, Neighborhoods
from xr_extremes.pooling.regional_sample import (
    FEWEST_YEARS,
    RegionalSample,
    Regions,
    each_region_sample,
)
from xr_extremes.pooling.regional_targets import Growth

_GROWTH_CURVES = {name: law for name, law in DISTRIBUTIONS.items() if not law.in_logs}
_ERROR_LABELS = {
    "index_flood": Label("mean, by which the growth curve is scaled", DATA_UNITS),
    "t": Label("regional L-CV"),
    "t3": Label("regional L-skewness"),
    "t4": Label("regional L-kurtosis"),
    "region_sites": Label("sites that make the growth curve"),
    "region_n": Label("values that make the growth curve"),
    "effective_n": Label("length of one record that would tell as much as the region"),
    "index_departure": Label("error of the index flood's log, beyond such a record's"),
    "ratio_bias": Label("bias of the ratios, beyond such a record's", core=MATRIX[:1]),
    "t_departure": Label("spread of a place's own L-CV about this one"),
    "t3_departure": Label("spread of a place's own L-skewness about this one"),
    "sandwich_years": Label("years over which the covariance is a jackknife"),
    "index_degrees": Label("degrees of freedom of the index flood's error"),
}
_LABELS = _ERROR_LABELS | {
    "covariance": Label("covariance of the index flood and the ratios", None, core=MATRIX),
    "index_slope": Label("slope of the index flood's log", None, core=(COVARIATE,)),
    "index_logged": Label("whether that slope is in the covariate's log", core=(COVARIATE,)),
    "extrapolated": Label("beyond what the sites can tell"),
}
_REMEDY = (
    "An index flood needs values that vary, and none that are negative or infinite. No kappa has "
    "a very low L-kurtosis."
)


class RegionalFit(DistributionFit):
    labels: ClassVar[Labels] = {**DistributionFit.labels, **_LABELS}

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return bool(settings.recorded("regional"))

    def refusals(self) -> Refusals:
        others = Ability.COVARIANCE | Ability.LIKELIHOOD | Ability.REFIT
        reasons = {others: f"this is a regional fit. Leave method= out, or {RESAMPLE}"}
        reasons[Ability.TESTS] = "A regional fit is tested by regional_tests."
        if self.settings.recorded("without_errors"):
            reasons[Ability.CALIBRATION] = (
                "a table of L-moments does not tell how alike the sites' years were. Give "
                "fit_regional their mean correlation=, or the records."
            )
        return reasons

    def calibration_inputs(self, fit: Fit) -> dict[str, Input]:
        ordered = fit.holding(fit.dataset.sel({dim: list(RATIO_NAMES) for dim in MATRIX}))
        return ordered.inputs("n", "fitted_by", *_ERROR_LABELS)


class _Choices(NamedTuple):
    distribution: str
    regions: Regions
    neighbors: Any
    covariates: Any
    correlation: float | None


def fit_regional(
    obj: Labelled,
    distribution: str = "gev",
    *,
    regions: Regions = None,
    neighbors: float | Labelled | None = None,
    metric: Metric = None,
    mask: xr.DataArray | None = None,
    max_distance: float | None = None,
    at: Targets | None = None,
    covariates: Sequence[str | xr.DataArray] | None = None,
    correlation: float | None = None,
    zeros: bool | None = None,
    tail: Literal["upper", "lower"] | None = None,
    per_year: float | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit one growth curve to each region, and scale it by each site's mean.

    This is the index-flood method: a site's return level is its mean, the index flood, times the
    growth curve of its region. That curve has the mean 1 and the region's L-moment ratios, which
    are the sites' own, averaged by the lengths of their records.

    Parameters
    ----------
    obj
        Block maxima or minima at many sites, or a table as from :func:`lmoments`.
    distribution
        The law of the growth curve: one of :func:`fit_distribution`, other than ``"log-pearson3"``.
    regions
        Each site's region: a coordinate's name, or labels such as those of :func:`cluster`. A site
        whose label is -1 or NaN gets no fit. By default all sites are one region.
    neighbors
        In place of `regions`: each target's region of influence is this many nearest sites, and any
        as near as the last. A gauge is among its own.
    metric, mask, max_distance
        For `neighbors`, as in :func:`fit_weighted_gev`. ``metric={"log_area": 100}`` counts a unit
        of that coordinate as 100 km. A site that lacks a value of it gets no fit.
    at
        Places with no gauge: any xarray object, or a dict, with the covariates, and with
        coordinates for `neighbors` or labels for `regions`. Their index flood comes from a
        regression of the logs of the means over the gauges of their region.
    covariates
        For `at`, what that log is linear in: coordinate names or DataArrays. A positive one enters
        by its own log if that fits all the gauges clearly better, as a catchment's area does.
    correlation
        For a table of L-moments, the mean correlation between the sites' values of one year.
        Without it the fit has no intervals. For records it is not needed.
    zeros
        As in :func:`fit_distribution`.
    min_size
        A site with fewer values gets no fit and adds nothing to its region.
    tail, per_year, dim, progress
        As in :func:`fit_gev`.
    x, y
        The names of the sites' coordinates, if they are not found automatically.

    Returns
    -------
    Dataset
        Each target's parameters, as from :func:`fit_distribution`. ``index_flood``, and the
        regional ``t``, ``t3`` and ``t4``, label the ``covariance``, which allows for shared years.
        Intervals add ``t_departure`` and ``t3_departure``, how far a site may differ from its
        region. With `at` there are ``extrapolated``, and along ``covariate``, ``index_slope`` and
        ``index_logged``. The growth curve is a return level divided by ``index_flood``.

    See Also
    --------
    regional_tests : Whether the sites belong together, and which law suits them.
    fit_distribution : The same laws at one site.
    fit_weighted_gev : Pool neighbours by likelihood.

    References
    ----------
    Dalrymple, T. (1960). Flood-frequency analyses. U.S. Geological Survey Water-Supply Paper
    1543-A.

    Burn, D. H. (1990). Evaluation of regional flood frequency analysis with a region of influence
    approach. Water Resources Research, 26, 2257-2265.

    Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency Analysis: An Approach Based on
    L-Moments. Cambridge University Press.

    Examples
    --------
    The growth factors for 10 and 100 years, which all 12 synthetic gauges share:

    >>> import xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", stations=12).extremes.block_maxima()
    >>> fit = maxima.extremes.fit_regional("generalized-logistic")
    >>> growth = fit.extremes.return_level([10, 100]) / fit.index_flood
    >>> growth.sel(station="S000").values.round(2).tolist()
    [1.44, 2.47]
    """
    one_of("distribution", distribution, _GROWTH_CURVES)
    if neighbors is None:
        require_unset("neighbors=", metric=metric, mask=mask, max_distance=max_distance)
    elif regions is not None:
        raise ValueError("regions= and neighbors= both say what a region is. Give one of them.")
    if at is None:
        require_unset("at=, since a gauge's index flood is its own mean", covariates=covariates)
    if correlation is not None:
        correlation = number("correlation", correlation, 0, 1, closed=True)
    min_size = whole_number("min_size", min_size, FEWEST_YEARS)
    options = options_in(locals(), FitOptions)._replace(method="lmoments")
    choices = options_in(locals(), _Choices)
    method = functools.partial(_fit_variable, choices, options_in(locals(), SearchOptions))
    return concluded(each_region_sample(obj, dim, options, zeros, method), _REMEDY)


def _fit_variable(choices: _Choices, where: SearchOptions, sample: RegionalSample) -> xr.Dataset:
    sample.law = law = _GROWTH_CURVES[choices.distribution]
    if not sample.is_table:
        require_unset("a table of L-moments", correlation=choices.correlation)
    require_free(sample.data, *MATRIX, *([COVARIATE] if choices.covariates is not None else []))
    layout: Layout
    if choices.neighbors is None:
        layout = Labelling(sample, where, choices.covariates, choices.regions)
    else:
        layout = Neighborhoods(sample, where, choices.covariates, choices.neighbors)
    outputs = _outputs(sample, layout)
    estimates = layout.run(Growth(law, sample.sign, choices.correlation), outputs)
    source = layout.coords()
    require_free(source, *MATRIX)
    coords = matrix_coords(RATIO_NAMES)
    if where.at is None:
        estimates = dims_last(estimates, sample.data.dims)
    else:
        sample.for_all_sites(sample.sizes)
    if layout.names:
        estimates["index_logged"] = layout.logged
        coords[COVARIATE] = (COVARIATE, layout.names, {"long_name": "covariate"})
    lacking = sample.is_table and choices.correlation is None
    return sample.built(
        estimates, source, coords, _LABELS, regional=True, without_errors=lacking or None
    )


def _outputs(sample: RegionalSample, layout: Layout) -> dict[str, Output]:
    names = (*sample.law.parameters, *RATIO_NAMES, "effective_n")
    names += ("index_departure", "t_departure", "t3_departure")
    outputs = dict.fromkeys(names, Output()) | {
        "covariance": Output(float, dict.fromkeys(MATRIX, len(RATIO_NAMES))),
        "ratio_bias": Output(float, {MATRIX[0]: len(RATIO_NAMES)}),
        "status": Output(np.int8, {}, Status.NO_DATA),
        "doubts": Output(np.int16, {}, 0),
        "law_code": Output(np.int8, {}, sample.law.code),
    }
    counts = ("n", "region_sites", "region_n", "sandwich_years", "index_degrees")
    outputs |= dict.fromkeys(counts, Output(np.int32, {}, 0))
    if sample.zero_rule:
        outputs["zero_probability"] = Output()
    if layout.at is not None:
        outputs["extrapolated"] = Output(bool, {}, False)
    if layout.names:
        outputs["index_slope"] = Output(float, {COVARIATE: len(layout.names)})
    return outputs
