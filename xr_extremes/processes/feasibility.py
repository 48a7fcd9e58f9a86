"""Which options of `fit_maxstable` go together, and what the sites can tell."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed, one_of
from xr_extremes.core.space.places import Places
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.processes.coordinates import covariate_at, covariate_names
from xr_extremes.processes.model import centred, with_covariates
from xr_extremes.processes.sample import Pairing

_MOST_SITES_IN_FULL = 7
_PAIR_PARAMETERS = {"range", "smoothness", "variance", "nugget", "ratio", "angle", "radius"}


class MaxStableOptions(NamedTuple):
    """As `fit_maxstable` describes them."""

    method: str
    margins: Any
    metric: Any
    range_covariates: Any
    margin_covariates: Any
    link: Any
    when: Any
    fixed: Any
    holdout: float | None
    x: str | None
    y: str | None
    progress: bool

    @property
    def joint(self) -> bool:
        return isinstance(self.margins, str) and self.margins == "joint"

    def require_possible(self, model: Model) -> None:
        method = one_of("method", self.method, ("pairwise", "least-squares", "occurrence", "full"))
        problem = None
        if (method == "occurrence") != (self.when is not None):
            problem = "method='occurrence' and when=, the dates from block_details, go together"
        elif method in ("least-squares", "occurrence") and (model.is_copula or model.inverted):
            problem = "it needs a max-stable model, not a copula or an inverted one"
        elif method == "full" and model.name in ("smith", "random-set"):
            problem = f"the {model.name} model has no density for more than a few sites"
        elif self.joint and not self._has_pair_density(model):
            problem = "joint margins need a max-stable model and a pairwise likelihood"
        if problem:
            raise ValueError(f"method={method!r} cannot be used: {problem}.")
        if not self.joint and (self.margin_covariates is not None or self.link):
            raise ValueError("margin_covariates= and link= belong to margins='joint'.")
        if self.joint and self.holdout is not None:
            raise ValueError(
                "holdout= cannot go with margins='joint', whose surfaces see all sites."
            )

    def require_identifiable(self, model: Model, pairing: Pairing, censored: bool) -> None:
        free = [name for name in model.parameters if name not in (self.fixed or {})]
        sites = len(pairing.coordinates)
        if not free:
            raise ValueError(
                "fixed= holds every parameter. Use maxstable_model and log_likelihood."
            )
        if (pairs := len(pairing.pairs)) < len(_PAIR_PARAMETERS & set(free)):
            raise ValueError(
                f"{pairs} pair(s) of sites cannot tell {listed(free)} apart. Hold some with fixed=."
            )
        if self.method == "full" and not model.is_copula and sites > _MOST_SITES_IN_FULL:
            raise ValueError(
                f"method='full' takes {_MOST_SITES_IN_FULL} sites at most, not {sites}. Use "
                f"method='pairwise'."
            )
        if censored and (self.joint or not self._has_pair_density(model)):
            raise ValueError(
                "Censoring needs a max-stable model, a pairwise likelihood, and margins that are "
                "not joint."
            )

    def model_at(self, model: Model, places: Places, data: xr.DataArray) -> Model:
        """With its covariates and its tangent plane, which depend on the sites."""
        metric = covariate_names(self.metric, "metric")
        local = covariate_names(self.range_covariates, "range_covariates")
        model = with_covariates(
            model, metric, {name: _mean_of(name, places, data) for name in local}
        )
        for name in metric:
            _mean_of(name, places, data)
        return centred(model, places)

    def _has_pair_density(self, model: Model) -> bool:
        return self.method in ("pairwise", "occurrence") and not model.is_copula


def _mean_of(name: str, places: Places, data: xr.DataArray) -> float:
    values = covariate_at(places, data, name, data)
    if len(np.unique(values[np.isfinite(values)])) < 2:
        raise ValueError(f"{name!r} is the same at all sites, so its effect cannot be fitted.")
    return float(np.nanmean(values))
