"""The options that all GEV fits share, checked and turned into variables."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number, one_of, whole_number
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.observations import number_or_map, per_cell
from xr_extremes.kernels.gev.problem import XI_CEILING, XI_FLOOR

DEFAULT_PRIOR = (9.0, 6.0)


class Options(NamedTuple):
    method: str
    common: bool
    min_size: int
    shape_rules: dict[str, float]

    @property
    def remedy(self) -> str:
        gmle = "method='gmle' keeps the shape in a plausible range, and " * (self.method != "gmle")
        return (
            f"Constant or infinite values cannot be fitted; {gmle}"
            "censor= handles ties such as dry years."
        )


def require_likelihood(method: str) -> None:
    if method == "lmoments":
        raise ValueError("method='lmoments' cannot pool sites in this way; use 'mle' or 'gmle'.")
    one_of("method", method, ("mle", "gmle"))


def check_options(
    method: str, xi: Any, xi_bounds: Any, prior: Any, min_size: int, **likelihood_only: Any
) -> Options:
    one_of("method", method, ("mle", "gmle", "lmoments"))
    for name, value in likelihood_only.items():
        if value is not None and method == "lmoments":
            raise ValueError(f"{name}= needs a likelihood; use method='mle' or 'gmle'.")
    if prior is not None and method != "gmle":
        raise ValueError(f"prior={prior!r} belongs to method='gmle', but method={method!r}.")
    if isinstance(xi, str) and xi != "common":
        raise ValueError(f"xi={xi!r} must be None (free), a number (fixed) or 'common'.")
    common, rules = isinstance(xi, str), {}
    low, high = {"mle": (XI_FLOOR, XI_CEILING), "gmle": (-0.5, 0.5), "lmoments": (XI_FLOOR, 0.95)}[
        method
    ]
    if xi is not None and not common:
        if xi_bounds is not None:
            raise ValueError(f"xi={xi!r} fixes the shape, so xi_bounds={xi_bounds!r} cannot apply.")
        rules = dict.fromkeys(("xi_min", "xi_max"), number("xi", xi, low, high))
    if xi_bounds is not None:
        rules = _bounds(xi_bounds, low, high)
    if method == "gmle":
        a, b = _pair("prior", DEFAULT_PRIOR if prior is None else prior)
        rules |= {"prior_a": number("prior[0]", a, 1), "prior_b": number("prior[1]", b, 1)}
    return Options(method, common, whole_number("min_size", min_size, 3), rules)


def rule_variables(
    options: Options, censor: Any, data: xr.DataArray, dims: Sequence[Hashable]
) -> dict[str, xr.Variable]:
    rules = {name: xr.Variable((), value) for name, value in options.shape_rules.items()}
    if censor is not None:
        rules["censor"] = number_or_map(censor, data, dims, "censor")
    return rules


def weights_input(weights: Any, data: xr.DataArray, core: Sequence[Hashable]) -> dict[str, Input]:
    """Weights for `map_cells`. A plain list serves for a sample of one dimension."""
    if weights is None:
        return {}
    if not isinstance(weights, xr.DataArray | xr.Dataset) and len(core) == np.ndim(weights) == 1:
        weights = xr.DataArray(np.asarray(weights, dtype=float), dims=core)
    variable = per_cell(weights, data, data.dims, "weights")
    if variable.chunks is None and (bad := (variable.values < 0) | np.isinf(variable.values)).any():
        raise ValueError(f"weights must be finite and 0 or more, not {variable.values[bad][0]}.")
    sizes = {dim: data.sizes[dim] for dim in core}
    return {"weights": Input(variable.set_dims({**variable.sizes, **sizes}), core)}


def _pair(name: str, value: Any) -> tuple[Any, Any]:
    if np.ndim(value) != 1 or len(value) != 2:
        raise TypeError(f"{name}={value!r} must be a pair of numbers.")
    return value[0], value[1]


def _bounds(xi_bounds: Any, low: float, high: float) -> dict[str, float]:
    rules = {
        name: number("xi_bounds", bound)
        for name, bound in zip(("xi_min", "xi_max"), _pair("xi_bounds", xi_bounds), strict=True)
        if bound not in (None, -math.inf, math.inf)
    }
    least, most = rules.get("xi_min", -math.inf), rules.get("xi_max", math.inf)
    if not (least <= most and least < high and most > low):
        raise ValueError(
            f"xi_bounds={xi_bounds!r} must be (lower, upper), and leave some of the shapes from "
            f"{low:g} to {high:g} that this method can reach."
        )
    return rules
