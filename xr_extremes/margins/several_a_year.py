"""What the fits to several values a year share: their kinds, their sample and their variables."""

import datetime
from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from xr_extremes.core.axes import RANK, dates_along
from xr_extremes.core.checks import one_of
from xr_extremes.core.chunks.cells import Output
from xr_extremes.core.labels import Label, Labels, Variables, require_free
from xr_extremes.core.time.timeline import Timeline
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import CLIC, MATRIX, Ability, Refusals
from xr_extremes.fits.settings import Settings
from xr_extremes.kernels.gev.composite import Composite
from xr_extremes.kernels.types import Array, Estimator, has_parameters
from xr_extremes.margins.kinds import MarginFit
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.prediction import Prediction, Regression
from xr_extremes.margins.samples import SCREENED, BlockSample
from xr_extremes.margins.trends import Trend
from xr_extremes.series.block_reduction import BlockOptions, BlockReduction
from xr_extremes.series.largest import in_rank_order

LARGEST = "largest"
SLIDING = "sliding"
OUTPUTS = {
    "clic": Output(),
    "effective_parameters": Output(),
    "sandwich_years": Output(np.int32, {}, 0),
    **SCREENED,
}
_LABELS = {
    "clic": CLIC,
    "effective_parameters": Label("effective number of parameters"),
    "values_per_block": Label("mean number of values that a block gave"),
}
_FITTED = {LARGEST: "the largest values of each block", SLIDING: "sliding maxima, which overlap"}


def _refusals(settings: Settings) -> Refusals:
    fitted = f"this fit is of {_FITTED[str(settings.sample)]}, and not of independent maxima."
    law = "data.extremes.to_frechet(fit)" if settings.formula else "them"
    given = "1, 1, 1" if settings.formula else "fit.mu, fit.sigma, fit.xi"
    return {
        Ability.LIKELIHOOD | Ability.REFIT: f"{fitted} Leave method= out.",
        Ability.TESTS: (
            f"The tests do not apply: {fitted} Take the block maxima, and test {law} against "
            f"xr_extremes.gev_model({given}), which errs on the side of the fit."
        ),
    }


class SeveralAYear(MarginFit):
    """The GEV of a block's maximum, from more values than those maxima."""

    offers = MarginFit.offers | Ability.CLIC
    labels: ClassVar[Labels] = {**MarginFit.labels, **_LABELS}
    options = (*MarginFit.options, "values_per_block")

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.sample in _FITTED and settings.formula is None and not settings.predicted

    def refusals(self) -> Refusals:
        return {**super().refusals(), **_refusals(self.settings)}

    def block_extremes(self, fit: Fit, data: xr.DataArray) -> xr.DataArray:
        if self.settings.sample == LARGEST:
            return _first_ranks(fit, data)
        dim = self.settings.dims[0]
        dates = dates_along(data, dim) if dim in data.dims else None
        if dates is None or Timeline(dates, dim).is_yearly:
            return data
        options = BlockOptions(**self.settings.table("blocks"), dim=dim)
        return BlockReduction(data, options, int(fit["sign"].item())).run(details=False)


class LargestTrend(Regression):
    offers = SeveralAYear.offers
    labels: ClassVar[Labels] = {**Regression.labels, **_LABELS}
    options = SeveralAYear.options

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.sample == LARGEST

    def refusals(self) -> Refusals:
        return {**super().refusals(), **_refusals(self.settings)}

    def block_extremes(self, fit: Fit, data: xr.DataArray) -> xr.DataArray:
        return _first_ranks(fit, data)


class LargestPrediction(Prediction):
    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.sample == LARGEST

    def refusals(self) -> Refusals:
        return {**super().refusals(), **_refusals(self.settings)}

    def block_extremes(self, fit: Fit, data: xr.DataArray) -> xr.DataArray:
        return _first_ranks(fit, data)


def _first_ranks(fit: Fit, data: xr.DataArray) -> xr.DataArray:
    if RANK not in data.dims:
        return data
    data = in_rank_order(data)
    extremes = data.max(RANK) if fit["sign"].item() > 0 else data.min(RANK)
    return extremes.where(data.isel({RANK: 0}, drop=True).notnull())


def checked(options: FitOptions) -> FitOptions:
    one_of("method", options.method, ("mle", "gmle"))
    if options.common_shape:
        raise ValueError(
            f"xi={options.xi!r} must be None (free) or a number (fixed). For a common shape, take "
            f"that of fit_gev(xi='common') on the block maxima."
        )
    return options.checked()


class MaximaAndMore(BlockSample):
    """The blocks' extremes, which give the fit its dates, its settings and its labels."""

    def __init__(
        self,
        extremes: xr.DataArray,
        dims: tuple[Hashable, ...],
        options: FitOptions,
        sample: str,
        blocks: BlockOptions | None = None,
    ) -> None:
        require_free(extremes, *MATRIX)
        super().__init__(extremes, dims, options, pooled=True)
        self.fitted_by = xr.Variable((), np.int8(Estimator[sample.upper()]))
        self.recorded: dict[str, Any] = {"sample": sample}
        if blocks:
            plain = {name: _plain(value) for name, value in blocks._asdict().items()}
            self.recorded["blocks"] = {name: plain[name] for name in plain if name != "dim"}

    def attrs(self, **more: Any) -> dict[str, Any]:
        return super().attrs(**more, **self.recorded)

    def fit_of(self, estimates: Variables, trend: Trend | None = None) -> xr.Dataset:
        return self.finished(estimates, self.data, trend, **_LABELS)


def _plain(option: Any) -> Any:
    """As JSON holds it."""
    if isinstance(option, datetime.timedelta | np.timedelta64):
        return str(option)
    return [_plain(each) for each in option] if np.ndim(option) else option


def criterion_arrays(result: Composite) -> dict[str, Array]:
    count = np.where(has_parameters(result.fit.status), result.effective_parameters, np.nan)
    return {"effective_parameters": count, "clic": 2 * count - 2 * result.fit.log_likelihood}
