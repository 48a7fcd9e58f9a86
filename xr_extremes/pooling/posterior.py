"""The kind of fit that is draws from a posterior."""

from typing import Any, ClassVar

import xarray as xr

from xr_extremes.core.labels import Label, Labels
from xr_extremes.core.space.places import Targets
from xr_extremes.fits.doubts import with_any_doubt
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability, Refusals, Summary
from xr_extremes.fits.posterior import DRAWS, draw_dims, summarised
from xr_extremes.fits.settings import Settings, is_fit
from xr_extremes.kernels.types import ChainStatus
from xr_extremes.margins.kinds import MarginFit
from xr_extremes.margins.prediction import PREDICTED_ALREADY


def is_posterior(obj: Any) -> bool:
    return is_fit(obj) and Posterior.recognises(Settings(obj.attrs))


class Posterior(MarginFit):
    offers = MarginFit.offers | Ability.DRAWS
    options: ClassVar[tuple[str, ...]] = ("censor", "n", "doubts")
    draw_dims = DRAWS
    labels: ClassVar[Labels] = {
        **MarginFit.labels,
        "status": Label("status of the fit", flags=ChainStatus),
    }

    @classmethod
    def recognises(cls, settings: Settings) -> bool:
        return settings.method == "mcmc"

    def refusals(self) -> Refusals:
        reason = "a posterior gives its own credible limits. Leave method= out."
        return {**super().refusals(), Ability.LIKELIHOOD | Ability.REFIT: reason}

    def predict(self, fit: Fit, at: Targets) -> xr.Dataset:
        raise ValueError(PREDICTED_ALREADY)

    def settled(self, fit: Fit, method: str) -> Fit:
        if not fit["mu"].sizes.get("draw"):
            raise ValueError(
                f"{method} needs the posterior's draws, and this fit has none along 'draw'. Call "
                f"it before you select one draw, average or stack them."
            )
        fit = with_any_doubt(fit, DRAWS)
        return fit.collapsed(["sign", "per_year"], DRAWS, ["status", "n", "fitted_by", "censor"])

    def one_law(self, fit: Fit) -> Fit:
        dims = draw_dims(fit["mu"])
        means = {
            name: fit[name].mean(dims, keep_attrs=True).variable for name in fit.law.parameters
        }
        return fit.holding(fit.dataset.drop_dims(dims).assign(means))

    def estimates(self, fit: Fit) -> Summary:
        summaries = {name: summarised(fit[name].variable) for name in fit.law.parameters}
        return {
            name: (each["estimate"], each["standard_error"]) for name, each in summaries.items()
        }
