"""The events of any data, picked as a Pareto process picked its own."""

from collections.abc import Hashable, Sequence

import xarray as xr

from xr_extremes.core.axes import Dims
from xr_extremes.core.space.places import Places
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.with_data import recorded_dims
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.processes.event_margins import remembered_margins
from xr_extremes.processes.event_risk import risk_of
from xr_extremes.processes.events import EventOptions, event_dims
from xr_extremes.processes.fitted_sites import of_whole_model, site_names
from xr_extremes.processes.kinds import Pareto


def for_each_slice(fit: Fit, data: xr.DataArray) -> xr.DataArray:
    """Fits that are joined along a dimension which the data lack each pick their own events."""
    threshold = of_whole_model(fit, "threshold")
    for dim in (dim for dim in threshold.dims if dim not in data.dims and dim not in data.coords):
        labels = threshold[dim].values if dim in threshold.coords else threshold.sizes[dim]
        data = data.expand_dims({dim: labels})
    return data


def picking_of(
    fit: Fit, data: xr.DataArray, places: Places, dim: Dims, picking: EventOptions
) -> tuple[Sequence[Hashable], Risk, EventOptions]:
    """The sample's dimensions, the risk, and the options with the fit's own for those not set."""
    assert isinstance(fit.kind, Pareto)
    dims = event_dims(data, recorded_dims(fit.settings, data, dim), *site_names(fit, data))
    risk = risk_of(fit, fit.kind.risk, data, places)
    defaults = {"min_coverage": 0.5, "tail": fit.settings.tail} | fit.kind.event_options
    if picking.threshold is None and picking.quantile is None:
        elsewhere = not places.sizes.items() <= dict(fit.dataset.sizes).items()
        if fit.optional("n") and risk.site is None and elsewhere:
            raise ValueError(
                "The fit's threshold is that of its own sites. For these give quantile= or "
                "threshold=."
            )
        defaults["threshold"] = of_whole_model(fit, "threshold")
    if picking.margins is None:
        defaults["margins"] = remembered_margins(fit, data)
    unset = {name: value for name, value in defaults.items() if getattr(picking, name) is None}
    return dims, risk, picking._replace(**unset)
