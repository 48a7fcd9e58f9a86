"""Fitting a Poisson process to the times and sizes of the values over a threshold."""

from collections.abc import Hashable, Mapping
from typing import Literal

import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import options_in, warn
from xr_extremes.core.covariates import Covariates, Links
from xr_extremes.core.observations import each_sample
from xr_extremes.core.time.cell_seasons import SeasonsLike
from xr_extremes.fits.doubts import concluded
from xr_extremes.fits.reading import split_fit
from xr_extremes.margins.chosen_sample import is_chosen
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.point_process.sample import PointSample
from xr_extremes.series.exceedances import Picking

_STRONG_CLUSTERS = 2
_REMEDY = (
    "Excesses that are infinite or equal cannot be fitted, nor covariates that are NaN, constant "
    "or alike. Try another threshold, fewer covariates, or a fixed xi=. Where part of the year has "
    "no events, give season=, or a threshold that follows the season."
)


def fit_point_process(
    obj: Labelled,
    *,
    threshold: float | Labelled | None = None,
    quantile: float | None = None,
    covariates: Covariates = None,
    harmonics: int | Mapping[str, int] = 0,
    link: Links = None,
    run: int | str | None = None,
    season: SeasonsLike = None,
    per_year: float | None = None,
    resolution: float | Labelled | None = None,
    xi: float | None = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit the GEV of the annual maximum to all the values over a threshold.

    Use it in place of :func:`fit_gpd` where events change with the season or the climate. Values
    over z come (1 + xi (z - mu)/sigma)^(-1/xi) times a year, so a covariate of `mu` or `sigma`
    moves their rate as well as their size.

    Parameters
    ----------
    obj
        A whole series, dry days included, as a DataArray or a Dataset.
    threshold, quantile
        One of the two: a number or a map, or each cell's own quantile of all its values. A
        threshold may also change in time: along dates, years, ``dayofyear``, ``month``, ``season``
        or ``hour``. Where it is NaN, time is not observed.
    covariates
        As for :func:`fit_gev`: names of coordinates, ``"year"``, or named DataArrays. An array may
        run along the same dimensions as a threshold, so a yearly one serves for daily data.
    harmonics
        The number of sine waves in the annual cycle of the location and the log-scale, or a dict
        for ``mu``, ``sigma`` and ``xi``. Their covariates are ``sin1``, ``cos1``, ``sin2`` and so
        on, of 2 pi dayofyear/365.25, or over the calendar's own year.
    link
        As in :func:`fit_gev`.
    run
        Keep only each cluster's peak. This many quiet steps (or a duration, ``"3D"``) end a
        cluster. Without it every exceedance is an event: clusters then widen the errors, and levels
        err on the high side.
    season
        Use only this part of the year (``"JJA"``), as in :func:`block_maxima`.
    per_year, resolution
        As in :func:`fit_gpd`.
    xi
        None leaves the shape free, and a number fixes it.
    tail
        ``"lower"`` takes the values under a low threshold, such as the quantile 0.02.
    min_size
        Cells with fewer events get the status ``too_few``.
    dim
        The time dimension, or a list that pools it with ensemble members. Sites cannot be pooled.
    progress
        Show a bar for data in memory.

    Returns
    -------
    Dataset
        A GEV fit as from :func:`fit_gev`, with ``threshold``, ``rate``, ``observed_years`` and
        ``n`` (events). With covariates of the climate its parameters have one value a year. Levels
        and periods are always those of the whole year, also where the parameters change within it;
        only :func:`predict` at a ``dayofyear`` gives a day's "effective" ones. A level under the
        threshold is NaN.

    See Also
    --------
    fit_gpd : The same events, with a constant rate.
    predict : The fit in a given climate, or on a given day.
    attribute : How a covariate changes the odds of an event.

    References
    ----------
    Smith, R. L. (1989). Extreme value analysis of environmental time series: an application to
    trend detection in ground-level ozone. Statistical Science, 4, 367-393.

    Katz, R. W., Parlange, M. B. and Naveau, P. (2002). Statistics of extremes in hydrology.
    Advances in Water Resources, 25, 1287-1304.

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze()
    >>> fit = rain.extremes.fit_point_process(quantile=0.98, harmonics={"mu": 1})
    >>> fit.parameter.values.tolist()
    ['mu', 'mu_sin1', 'mu_cos1', 'log_sigma', 'xi']
    >>> round(fit.extremes.return_level(100).item())  # Of the whole year.
    128
    """
    if isinstance(xi, str):
        raise ValueError(
            f"xi={xi!r} must be None (free) or a number (fixed). For a shape that sites share, "
            f"take that of fit_gpd(xi='common')."
        )
    if is_chosen(threshold):
        raise ValueError(
            "Only fit_gpd allows for the choice of a threshold. To take it as given, pass "
            "threshold=choice.threshold, where choice is the result of choose_threshold."
        )
    options = options_in(locals(), FitOptions).checked()
    picking = options_in(locals(), Picking)

    def fit_variable(data: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.Dataset:
        return PointSample(data, dims, options, picking, harmonics).fitted()

    fit = concluded(each_sample(obj, dim, fit_variable), _REMEDY)
    _warn_of_clusters(fit)
    return fit


def _warn_of_clusters(dataset: xr.Dataset) -> None:
    for fit in split_fit(dataset, None).values():
        for effect in fit.optional("cluster_effect").values():
            if effect.chunks is None and (effect > _STRONG_CLUSTERS).any():
                warn(
                    "Exceedances come in clusters (see cluster_effect). Each counts as an event, "
                    "so the levels are more extreme than the annual extreme's. Give run= to keep "
                    "only each cluster's peak."
                )
                return
