"""The kinds of fit that `fit_point_process` makes, where all days of a year are alike."""

from typing import ClassVar

import numpy as np
import xarray as xr

from xr_extremes.core.axes import dates_along
from xr_extremes.core.labels import DATA_UNITS, Label, Labels
from xr_extremes.core.observations import BLOCK_ATTR
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import RESAMPLE, Ability, Kind, Refusals
from xr_extremes.fits.settings import Settings
from xr_extremes.laws.gpd import GPD
from xr_extremes.laws.law import Law
from xr_extremes.laws.point_process import ANNUAL_MAXIMUM
from xr_extremes.margins.gpd import season_of, tail_of
from xr_extremes.margins.kinds import MarginFit
from xr_extremes.margins.prediction import Prediction, Regression
from xr_extremes.series.blocks import block_maxima, block_minima

_AS_FOR_GPD = ("cluster_effect", "rate_dispersion", "run_length", "run_seconds", "season_days")
EVENT_LABELS = {
    **{name: GPD.labels[name] for name in _AS_FOR_GPD},
    "threshold": Label("threshold (its mean, if it changes in time)", DATA_UNITS),
    "censor": Label("mildest threshold, short of which the fit says nothing", DATA_UNITS),
    "rate": Label("events a year, over the whole record", "year-1"),
    "observed_years": Label("observed time", "year"),
}
_REFUSALS = {
    Ability.LIKELIHOOD | Ability.REFIT: (
        f"this is a point process. Leave method= out, or {RESAMPLE}"
    ),
    Ability.TESTS: (
        "A point process has no test of its own. Without covariates it is the model of fit_gpd, "
        "so test that fit; weigh covariates with compare."
    ),
}


def _is_point_process(settings: Settings) -> bool:
    return bool(settings.recorded("point_process"))


class OfEvents:
    """What the kinds share. Each refines the kind that `fit_gev` makes in its place."""

    def law(self, fit: Fit) -> Law:
        return ANNUAL_MAXIMUM

    def refusals(self) -> Refusals:
        inherited = super().refusals()  # type: ignore[misc]
        return {key: why for key, why in inherited.items() if key not in _REFUSALS} | _REFUSALS

    def block_extremes(self, fit: Fit, data: xr.DataArray) -> xr.DataArray:
        """The fit is of annual extremes, so a raw series gives way to its own."""
        dated = [dim for dim in data.dims if dates_along(data, dim) is not None]
        if BLOCK_ATTR in data.attrs or not dated:
            return data
        if Timeline(dates_along(data, dated[0]), dated[0]).is_yearly:
            return data
        extremes = block_maxima if tail_of(fit) == "upper" else block_minima
        return extremes(data, season=season_of(fit), dim=str(dated[0]))  # type: ignore[arg-type]

    def overdispersion(self, fit: Fit) -> xr.Variable:
        factor = Kind.overdispersion(self, fit)  # type: ignore[arg-type]
        for each in fit.optional("cluster_effect", "rate_dispersion").values():
            factor = np.fmax(each, factor)  # type: ignore[assignment]
        return factor


class PointProcess(OfEvents, MarginFit):
    labels: ClassVar[Labels] = {**MarginFit.labels, **EVENT_LABELS}
    of_the_data = (*MarginFit.of_the_data, "observed_years")

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return _is_point_process(settings) and settings.formula is None and not settings.predicted


class PointProcessTrend(OfEvents, Regression):
    labels: ClassVar[Labels] = {**Regression.labels, **EVENT_LABELS}
    of_the_data = PointProcess.of_the_data

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return _is_point_process(settings)


class PointProcessPrediction(OfEvents, Prediction):
    labels = PointProcess.labels
    options = (*Prediction.options, "observed_years")

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return _is_point_process(settings)
