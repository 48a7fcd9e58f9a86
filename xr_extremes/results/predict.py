"""Methods that several families of results share. Each hands over by what it is given."""

from collections.abc import Hashable

import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.covariates import Formula
from xr_extremes.core.space.places import Targets, as_labelled
from xr_extremes.fits.reading import each_fit
from xr_extremes.margins.prediction import predict_parameters
from xr_extremes.margins.regression import FORMULA_ATTR, SITES_ATTR
from xr_extremes.pooling.embedding import predict_embedding
from xr_extremes.pooling.latent import LATENT_ATTR
from xr_extremes.pooling.latent_predict import predict_latent
from xr_extremes.processes.joint_margins import margins_of
from xr_extremes.processes.model import is_process
from xr_extremes.processes.warped import predict_warped


def predict(fit: xr.Dataset, at: Targets) -> xr.Dataset:
    """A fit at new sites or covariate values.

    Parameters
    ----------
    at
        Any xarray object, or a dict, with the coordinates and covariates that the fit needs. Its
        sites may be in another CRS. A list in a dict adds a dimension: ``{"gmst": [0, 1.2]}``.

    Returns
    -------
    Dataset
        For a fit with covariates or surfaces, or the joint margins of a process, a plain fit with
        its covariance. For `embed` and `fit_warped`, ``coordinates``. For `fit_latent_gev`,
        posterior draws, which are lazy if they are many.
    """
    targets = as_labelled(at)

    def at_targets(own: xr.Dataset, _: Hashable) -> xr.Dataset:
        if "hidden_weights" in own:
            return predict_embedding(own, targets)
        if LATENT_ATTR in own.attrs:
            return predict_latent(own, targets)
        if "kriging_weights" in own:
            return predict_warped(own, targets)
        own = margins_of(own) if is_process(own) else own
        if own.attrs.get("extremes_predicted"):
            raise ValueError(
                "This is a prediction already. Predict from the fit that it came from."
            )
        if FORMULA_ATTR not in own.attrs:
            raise ValueError(
                "This fit has no covariates, surface or network to predict from. For other sites "
                "use fit_weighted_gev(at=...) or fit_spatial_gev."
            )
        names = Formula.from_json(own.attrs[FORMULA_ATTR]).names
        if (
            isinstance(at, dict)
            and own.attrs[SITES_ATTR] == "{}"
            and (unused := [key for key in at if key not in names])
        ):
            raise ValueError(
                f"The fit does not change with {listed(unused)}, only {listed(names)}. For other "
                f"sites fit with at=."
            )
        return predict_parameters(own, targets)

    return each_fit(fit, at_targets, ["gev", "gpd", "embedding", "maxstable"])
