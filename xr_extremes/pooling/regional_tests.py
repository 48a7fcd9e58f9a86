"""Whether a region's sites belong together, and which law suits them."""

import functools
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import options_in, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_slices, spread_over
from xr_extremes.core.labels import Label, build, dims_last, labelled
from xr_extremes.fits.doubts import DOUBTS
from xr_extremes.fits.kind import COMMON_LABELS
from xr_extremes.kernels.lmoments import homogeneity
from xr_extremes.kernels.types import Array
from xr_extremes.margins.distribution import DISTRIBUTIONS
from xr_extremes.margins.options import FitOptions
from xr_extremes.pooling.regional_sample import (
    FEWEST_YEARS,
    RegionalSample,
    Regions,
    each_region_sample,
    region_names,
    region_numbers,
)

CANDIDATES = ("generalized-logistic", "gev", "generalized-normal", "pearson3", "generalized-pareto")
_MEASURES = ("H1", "H2", "H3")
_MOST_DRAWS = 100_000
_REGION = "region"
_LABELS = {
    "discordancy": Label("discordancy"),
    "discordant": Label("whether the discordancy is over its critical value"),
    "status": COMMON_LABELS["status"]._replace(long_name="status of the site's record"),
    "doubts": DOUBTS._replace(long_name="doubts about the site's record (0 is none)"),
    "heterogeneity": Label("heterogeneity"),
    "z": Label("the law's L-kurtosis less the region's, in standard deviations"),
    "t": Label("regional L-CV"),
    "t3": Label("regional L-skewness"),
    "t4": Label("regional L-kurtosis"),
    "region_sites": Label("sites in the tests"),
}


def regional_tests(
    obj: Labelled,
    regions: Regions = None,
    *,
    n: int = 500,
    seed: int = 0,
    zeros: bool | None = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> xr.Dataset:
    """Test whether a region's sites belong together, and which law suits them.

    These are Hosking and Wallis' measures of discordancy, heterogeneity and goodness of fit. The
    last two compare a region with simulated ones: independent sites with records as long, from the
    kappa law that has its L-moments. Sites that share storms therefore look more alike than they
    are, and z is then too strict.

    Parameters
    ----------
    obj
        Block maxima or minima at many sites, or a table as from :func:`lmoments`.
    regions
        Each site's region: a coordinate's name, or labels in memory. It adds the dimension
        ``region``. By default all sites are one region.
    n
        The number of simulated regions. With 500, H1 is good to about 0.05 where it is small, and
        to 4% where it is large.
    seed
        The seed of those simulations.
    zeros, tail, min_size, dim, x, y
        As in :func:`fit_regional`.

    Returns
    -------
    Dataset
        For each site: ``discordancy``; ``discordant``, where that is over 3, or over a lower limit
        in a region of 5 to 14 sites; and its record's ``status`` and ``doubts``.

        For each region: ``heterogeneity`` along ``measure``, where an H1 under 1 is homogeneous and
        one over 2 is not; ``z`` along ``distribution``, where a law within 1.64 of zero suits; and
        ``t``, ``t3``, ``t4`` and ``region_sites``. Discordancy needs five sites, and heterogeneity
        two.

    See Also
    --------
    fit_regional : Fit the region once it passes.
    lmoments : The ratios that are compared.
    cluster : Propose regions.

    References
    ----------
    Hosking, J. R. M. and Wallis, J. R. (1993). Some statistics useful in regional frequency
    analysis. Water Resources Research, 29, 271-281.

    Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency Analysis: An Approach Based on
    L-Moments. Cambridge University Press.

    Examples
    --------
    Fifteen synthetic sites share one Gumbel growth curve. They pass as homogeneous, and the GEV
    suits them while the generalised Pareto does not:

    >>> import numpy as np, xarray as xr, xr_extremes
    >>> growth = np.random.default_rng(2).gumbel(1, 0.25, (40, 15))
    >>> peaks = xr.DataArray(growth * np.arange(10, 160, 10), dims=("year", "station"))
    >>> tests = peaks.extremes.regional_tests()
    >>> bool(tests.heterogeneity.sel(measure="H1") < 1)
    True
    >>> (abs(tests.z.sel(distribution=["gev", "generalized-pareto"])) < 1.64).values.tolist()
    [True, False]
    """
    draws = (whole_number("n", n, 2, _MOST_DRAWS), whole_number("seed", seed, 0))
    min_size = whole_number("min_size", min_size, FEWEST_YEARS)
    method = functools.partial(_test_variable, regions, draws)
    return each_region_sample(obj, dim, options_in(locals(), FitOptions), zeros, method)


def _test_variable(regions: Regions, draws: tuple[int, int], sample: RegionalSample) -> xr.Dataset:
    labels = sample.labels(regions)
    if labels.chunks is not None:
        raise ValueError("regions labels the result, so it must be in memory: compute() it.")
    names = region_names(labels)
    sites = sample.site_ratios(errors=False)
    inputs = {name: sites[name] for name in ("ratios", "years")}
    inputs = spread_over(sample.sizes, inputs | {"region": Input(region_numbers(labels, names))})
    each = {"<region>": len(names)}
    outputs = dict.fromkeys(("t", "t3", "t4"), Output(float, each)) | {
        "discordancy": Output(float, sample.sizes),
        "discordant": Output(bool, sample.sizes),
        "heterogeneity": Output(float, {"measure": len(_MEASURES)} | each),
        "z": Output(float, {"distribution": len(CANDIDATES)} | each),
        "region_sites": Output(np.int32, each),
    }
    function = functools.partial(_test_slice, len(names), sample.sign, draws)
    results = map_slices(function, inputs, outputs, name="regional_tests")
    results |= {name: sites[name].variable for name in ("status", "doubts")}
    results = dims_last({name: results[name] for name in _LABELS}, sample.data.dims)
    coords: dict[str, Any] = {"measure": list(_MEASURES), "distribution": list(CANDIDATES)}
    source = sample.data
    if regions is not None:
        coords[_REGION] = np.array(names.tolist())
        if _REGION in source.coords and _REGION not in source.dims and labels.name == _REGION:
            source = source.rename({_REGION: "site_region"})
    for name, result in results.items():
        dims = [_REGION if dim == "<region>" else dim for dim in result.dims]
        whole = result.isel({"<region>": 0}, missing_dims="ignore")
        results[name] = whole if regions is None else xr.Variable(dims, result.data)
    return build(labelled(results, _LABELS), source, coords)


def _test_slice(
    count: int, sign: int, draws: tuple[int, int], ratios: Array, years: Array, region: Array
) -> dict[str, Array]:
    discordancy = np.full(years.shape, np.nan)
    limit = np.full(years.shape, np.nan)
    means = np.full((3, count), np.nan)
    heterogeneity = np.full((len(_MEASURES), count), np.nan)
    z = np.full((len(CANDIDATES), count), np.nan)
    sizes = np.bincount(region[(region >= 0) & (years > 0)], minlength=count)
    for label in np.flatnonzero(sizes):
        members = (region == label) & (years > 0)
        upper = ratios[members][:, 1:] * [1, sign, 1]
        discordancy[members], limit[members] = homogeneity.discordancy(upper)
        means[:, label], heterogeneity[:, label], z[:, label] = _against_chance(
            upper, years[members], sign, draws
        )
    return {
        "discordancy": discordancy,
        "discordant": discordancy > limit,
        "heterogeneity": heterogeneity,
        "z": z,
        "t": means[0],
        "t3": sign * means[1],
        "t4": means[2],
        "region_sites": sizes,
    }


def _against_chance(
    ratios: Array, years: Array, sign: int, draws: tuple[int, int]
) -> tuple[Array, Array, Array]:
    """One region's mean ratios of the upper tail, its heterogeneity, and each law's z."""
    spreads, means = homogeneity.dispersions(ratios.T[..., None], years)
    usual_spreads, usual_means = homogeneity.by_chance(means[:, 0], sign, years, *draws)
    deviation = usual_spreads.std(axis=1, ddof=1) if len(years) > 1 else np.nan
    heterogeneity = (spreads[:, 0] - usual_spreads.mean(axis=1)) / deviation
    of_laws = np.concatenate([DISTRIBUTIONS[name].kurtosis(means[1]) for name in CANDIDATES])
    bias = usual_means[2].mean() - means[2]
    return means[:, 0], heterogeneity, (of_laws - means[2] + bias) / usual_means[2].std(ddof=1)
