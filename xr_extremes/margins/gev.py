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
    """Fit G(y) = exp(-(1 + xi (y - mu)/sigma)^(-1/xi)) to the block extremes of each cell.

    Parameters
    ----------
    method
        Maximum likelihood; the same with a Beta prior on the shape; or L-moments, which give no
        covariance.
    covariates
        What location and log-scale are linear in: coordinate names (``"year"`` needs none) or
        DataArrays along time, the same for all cells or not. A dict gives them by parameter:
        ``{"mu": ["gmst"]}``. The fit then has ``coefficients``, which label its ``covariance`` too,
        and its parameters run along time.
    link
        ``{"mu": "log"}`` or ``{"sigma": "identity"}`` changes the scale on which it is linear.
    change
        The two models of attribution studies. ``"shift"`` moves the location alone, as for
        temperature. ``"scale"`` multiplies location and scale by one factor, exp(slope x
        covariate), as for rain; its values must be positive.
    xi
        None leaves the shape free, a number fixes it (0 is Gumbel), and ``"common"`` fits one value
        for all sites. A positive shape is a heavy tail.
    xi_bounds
        Lower and upper limits on the shape; None is no limit.
    prior
        For ``"gmle"``, the (a, b) of the Beta density of xi + 0.5. The default (9, 6) has a mean
        shape of 0.1 and suits rain; (6, 9) suits temperature.
    censor
        Values at or below this count only as being so, as dry years should. A number or a map.
    weights
        How many observations each value counts as. Their scale therefore scales the covariance.
    tail
        ``"lower"`` for minima. ``mu``, `censor` and levels stay in the data's sign.
    per_year
        Blocks a year, if the dates do not tell.
    min_size
        Cells with fewer values get the status ``too_few``.
    dim
        The sample dimension, or a list of them to pool (years and ensemble members).
    x, y
        The sites' coordinates for ``xi="common"``, if they cannot be told.
    progress
        Show a bar while data in memory are fitted.

    Returns
    -------
    Dataset
        ``mu``, ``sigma``, ``xi``, ``covariance``, ``log_likelihood``, ``n``, ``status`` and
        ``doubts``, and the settings that later steps need. For a Dataset the names are ``pr_mu``
        and so on.
    """
    options = options_in(locals(), FitOptions).checked()
    fit = each_sample(obj, dim, lambda data, dims: fit_each_cell(BlockSample(data, dims, options)))
    return concluded(fit, options.remedy)
