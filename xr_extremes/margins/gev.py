"""Fitting the GEV at each site."""

from collections.abc import Sequence
from typing import Literal

import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import options_in
from xr_extremes.core.covariates import Covariates, Links
from xr_extremes.core.observations import each_sample
from xr_extremes.fits.doubts import concluded
from xr_extremes.margins.driver import fit_each_cell
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.samples import BlockSample


def fit_gev(
    obj: Labelled,
    *,
    method: Literal["mle", "gmle", "lmoments"] = "mle",
    covariates: Covariates = None,
    link: Links = None,
    change: Literal["shift", "scale"] | None = None,
    xi: float | Literal["common"] | None = None,
    xi_bounds: tuple[float | None, float | None] | None = None,
    prior: tuple[float, float] | None = None,
    censor: float | Labelled | None = None,
    weights: Labelled | Sequence[float] | None = None,
    tail: Literal["upper", "lower"] | None = None,
    per_year: float | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit the generalised extreme-value distribution (GEV) to block extremes.

    Each cell is fitted to its own values. The distribution function is
    ``G(y) = exp(-(1 + xi (y - mu)/sigma)^(-1/xi))``, with the location mu, the scale sigma and the
    shape xi. A positive shape is a heavy tail, and a negative one a bounded tail.

    Parameters
    ----------
    obj
        Block extremes, such as annual maxima, as a DataArray or a Dataset.
    method
        ``"mle"`` is maximum likelihood. ``"gmle"`` adds a Beta prior on the shape, which steadies
        short records. ``"lmoments"`` matches L-moments, and gives no covariance.
    covariates
        What location and log-scale are linear in: coordinate names (``"year"`` needs none) or
        DataArrays along time, the same for all cells or not. A dict gives them by parameter:
        ``{"mu": ["gmst"]}``. The fit then has ``coefficients``, which label its ``covariance`` too,
        and its parameters run along time.
    link
        ``{"mu": "log"}`` or ``{"sigma": "identity"}`` changes the scale on which a parameter is
        linear in the covariates.
    change
        The two models of attribution studies. ``"shift"`` moves the location alone, as for
        temperature. ``"scale"`` multiplies location and scale by one factor, exp(slope x
        covariate), as for rain; its values must be positive.
    xi
        None leaves the shape free, a number fixes it (0 is Gumbel), and ``"common"`` fits one value
        for all sites.
    xi_bounds
        Lower and upper limits on the shape; None is no limit.
    prior
        For ``"gmle"``, the (a, b) of the Beta density of xi + 0.5. The default (9, 6) has a mean
        shape of 0.1 and suits rain; (6, 9) suits temperature.
    censor
        A number or a map. Of a value at or below it, the fit uses only that it was so low. This
        suits dry years.
    weights
        How many observations each value counts as. Their scale therefore scales the covariance.
    tail
        ``"lower"`` for minima. ``mu``, `censor` and levels stay in the data's sign. For the output
        of :func:`block_minima` it must be given.
    per_year
        Blocks a year, if the dates do not tell.
    min_size
        Cells with fewer values get the status ``too_few``.
    dim
        The sample dimension, or a list of them to pool (years and ensemble members).
    x, y
        The names of the sites' coordinates for ``xi="common"``, if they cannot be told.
    progress
        Show a bar while data in memory are fitted.

    Returns
    -------
    Dataset
        ``mu``, ``sigma``, ``xi``, ``covariance``, ``log_likelihood``, ``n``, ``status`` and
        ``doubts`` (see :doc:`/doubts`), and the settings that later steps need. For a Dataset the
        names are ``pr_mu`` and so on.

    See Also
    --------
    block_maxima : Make the input from a series.
    return_level_interval : Return levels of the fit, with limits.
    goodness_of_fit : Test the fit.
    fit_gpd : Use all the values over a threshold instead.

    References
    ----------
    Jenkinson, A. F. (1955). The frequency distribution of the annual maximum (or minimum) values of
    meteorological elements. Quarterly Journal of the Royal Meteorological Society, 81, 158-171.

    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Martins, E. S. and Stedinger, J. R. (2000). Generalized maximum-likelihood generalized
    extreme-value quantile estimators for hydrologic data. Water Resources Research, 36, 737-744.
    (For ``"gmle"``.)

    Hosking, J. R. M., Wallis, J. R. and Wood, E. F. (1985). Estimation of the generalized
    extreme-value distribution by the method of probability-weighted moments. Technometrics, 27,
    251-261. (For ``"lmoments"``.)

    Examples
    --------
    The fit to 50 years of synthetic rain, and then the true parameters:

    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze()
    >>> fit = rain.extremes.block_maxima().extremes.fit_gev()
    >>> round(fit.mu.item()), round(fit.sigma.item()), round(fit.xi.item(), 1)
    (42, 12, 0.2)
    >>> truth = xr_extremes.tutorial.true_model(rain)
    >>> round(truth.mu.item()), round(truth.sigma.item()), round(truth.xi.item(), 1)
    (43, 13, 0.1)
    """
    options = options_in(locals(), FitOptions).checked()
    fit = each_sample(obj, dim, lambda data, dims: fit_each_cell(BlockSample(data, dims, options)))
    return concluded(fit, options.remedy)
