"""The sites at which a process is asked for."""

import numpy as np

from xr_extremes.core.axes import Labelled
from xr_extremes.core.labels import at_targets
from xr_extremes.core.space.places import Places, Targets, as_labelled, places_in_frame, places_of
from xr_extremes.core.space.sites import find_sites, sites_if_any
from xr_extremes.fits.fit import Fit
from xr_extremes.kernels.types import Array
from xr_extremes.processes.coordinates import coordinates_of
from xr_extremes.processes.fitted_sites import site_dims_of, site_names
from xr_extremes.processes.kinds import model_of, process_of


class TargetSites:
    """Those of `at`, or else the fit's own. `coords` are those of a result there.

    Its `places` are in the coordinates of the sites `frame`.
    """

    def __init__(self, fit: Fit, at: Targets | None) -> None:
        self.model = model_of(fit)
        fitted = sites_if_any(fit.dataset, *site_names(fit))
        self._source = source = fit.dataset.drop_dims(process_of(fit).own_dims, errors="ignore")
        self._targets = targets = source if at is None else as_labelled(at)
        if at is None:
            if fitted is None:
                raise ValueError("This model has no sites of its own; say where with at=.")
            self.frame = fitted
            self.places = places_of(source, fitted)
            self.coords = source.coords.to_dataset()
            return
        # Distances need no common frame, so targets keep their own unless directions matter.
        model = self.model
        if fitted and ("ratio" in model.parameters or model.covariates or model.warped is not None):
            self.frame = fitted
            self.places = places_in_frame(targets, fitted)
        else:
            self.frame = find_sites(targets, *site_names(fit, targets))
            self.places = places_of(targets, self.frame)
        names = (fitted.x.name, fitted.y.name) if fitted else ()
        self.coords = at_targets(source, site_dims_of(fit), targets, self.places.sizes, names)

    def coordinates(self) -> Array:
        """A row for each site, as the model takes them."""
        return coordinates_of(self.model, self.places, self._targets, self._source)

    def coordinates_of_others(self, places: Places, others: Labelled) -> Array:
        """As `coordinates`, for further sites in `frame`, and on the same tangent plane."""
        centre = self.model.centre or tuple(np.nanmean(self.places.positions(), axis=0))
        return coordinates_of(self.model._replace(centre=centre), places, others, self._source)
