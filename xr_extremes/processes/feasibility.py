"""Which options of `fit_maxstable` go together, and what the sites can tell."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.space.places import Places
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.types import Array
from xr_extremes.processes import coordinates as space

_MOST_SITES_IN_FULL = 7
_PAIR_PARAMETERS = {"range", "smoothness", "variance", "nugget", "ratio", "angle", "radius"}


def covariate_centre(places: Places, data: xr.DataArray, name: str) -> float:
    values = space.covariate_at(places, data, name, data)
    if len(np.unique(values[np.isfinite(values)])) < 2:
        raise ValueError(f"{name!r} is the same at all sites, so its effect cannot be fitted.")
    return float(np.nanmean(values))


def require_possible(model: Model, method: str, is_joint: bool, when: Any) -> None:
    problem = None
    if (method == "occurrence") != (when is not None):
        problem = "method='occurrence' and when=, the dates from block_details, go together"
    elif method in ("least-squares", "occurrence") and (model.is_copula or model.inverted):
        problem = "it needs a max-stable model, not a copula or an inverted one"
    elif method == "full" and model.name in ("smith", "random-set"):
        problem = f"the {model.name} model has no density for more than a few sites"
    elif is_joint and (method not in ("pairwise", "occurrence") or model.is_copula):
        problem = "joint margins need a max-stable model and a pairwise likelihood"
    if problem:
        raise ValueError(f"method={method!r} cannot be used: {problem}.")


def require_identifiable(
    model: Model,
    held: Mapping[str, float],
    method: str,
    coordinates: Array,
    pairs: Array,
    censored: bool,
    is_joint: bool,
) -> None:
    free = [name for name in model.parameters if name not in held]
    if not free:
        raise ValueError("fixed= holds every parameter. Use maxstable_model and log_likelihood.")
    if len(pairs) < len(_PAIR_PARAMETERS & set(free)):
        raise ValueError(
            f"{len(pairs)} pair(s) of sites cannot tell {listed(free)} apart. Hold some with "
            f"fixed=."
        )
    if method == "full" and not model.is_copula and len(coordinates) > _MOST_SITES_IN_FULL:
        raise ValueError(
            f"method='full' takes {_MOST_SITES_IN_FULL} sites at most, not {len(coordinates)}. "
            f"Use method='pairwise'."
        )
    if censored and (method not in ("pairwise", "occurrence") or model.is_copula or is_joint):
        raise ValueError(
            "Censoring needs a max-stable model, a pairwise likelihood, and margins that are not "
            "joint."
        )
