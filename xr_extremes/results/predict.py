"""A fit where it has no data. Each kind of fit knows its own way there."""

import xarray as xr

from xr_extremes.core.space.places import Targets
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import each_fit


def predict(fit: xr.Dataset, at: Targets) -> xr.Dataset:
    """Evaluate a fit at other sites, covariate values or durations.

    Return levels and their intervals follow from the result as from any fit.

    Parameters
    ----------
    fit
        A fit that varies with something: one with covariates, or a result of :func:`fit_idf`,
        :func:`fit_spatial_gev`, :func:`fit_latent_gev`, :func:`fit_warped` or :func:`embed`, or a
        process with joint margins.
    at
        Any xarray object, or a dict, with the coordinates and covariates that the fit needs. Its
        sites may be in another CRS. A list in a dict adds a dimension: ``{"gmst": [0, 1.2]}``. An
        IDF fit takes ``{"duration": ["30min", "2h"]}``, or a DataArray with each site's own.

    Returns
    -------
    Dataset
        For a fit with covariates or surfaces, or the joint margins of a process, a plain fit with
        its covariance. For :func:`embed` and :func:`fit_warped`, ``coordinates``. For
        :func:`fit_latent_gev`, posterior draws, which are lazy if they are many. For
        :func:`fit_idf`, the same fit at those durations.

    See Also
    --------
    return_level : Return levels of the result.
    attribute : Compare an event in two climates.
    fit_weighted_gev : Fit at places without data, from their neighbours.

    Examples
    --------
    The 20-year level of synthetic annual maxima, before and after 1.2 degrees of warming:

    >>> import numpy as np, xarray as xr, xr_extremes
    >>> gmst = xr.DataArray(np.linspace(0, 1.2, 70), dims="year", name="gmst")
    >>> heat = 2 * gmst + np.random.default_rng(0).gumbel(33, 1, 70)
    >>> fit = heat.extremes.fit_gev(covariates=[gmst], change="shift")
    >>> climates = fit.extremes.predict({"gmst": [0, 1.2]})
    >>> climates.extremes.return_level(20).round(1).values.tolist()
    [36.0, 39.0]
    """
    return each_fit(fit, Ability.PREDICT, lambda view: view.kind.predict(view, at))
