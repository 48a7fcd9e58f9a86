"""A fit where it has no data. Each kind of fit knows its own way there."""

import xarray as xr

from xr_extremes.core.space.places import Targets
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import each_fit


def predict(fit: xr.Dataset, at: Targets) -> xr.Dataset:
    """A fit at new sites, covariate values or durations.

    Parameters
    ----------
    at
        Any xarray object, or a dict, with the coordinates and covariates that the fit needs. Its
        sites may be in another CRS. A list in a dict adds a dimension: ``{"gmst": [0, 1.2]}``.
        An IDF fit takes ``{"duration": ["30min", "2h"]}``, or a DataArray with each site's own.

    Returns
    -------
    Dataset
        For a fit with covariates or surfaces, or the joint margins of a process, a plain fit with
        its covariance. For `embed` and `fit_warped`, ``coordinates``. For `fit_latent_gev`,
        posterior draws, which are lazy if they are many. For `fit_idf`, the same fit at those
        durations.
    """
    return each_fit(fit, Ability.PREDICT, lambda view: view.kind.predict(view, at))
