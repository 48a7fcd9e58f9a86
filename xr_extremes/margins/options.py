"""The options that all fits of margins share."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number, one_of, whole_number
from xr_extremes.core.chunks.cells import Input, spread_over
from xr_extremes.core.covariates import Covariates, Links
from xr_extremes.core.time.matching import following_draws
from xr_extremes.kernels.gev.problem import XI_CEILING, XI_FLOOR

DEFAULT_PRIOR = (9.0, 6.0)
_SHAPES_IN_REACH = {
    "mle": (XI_FLOOR, XI_CEILING),
    "gmle": (-0.5, 0.5),
    "lmoments": (XI_FLOOR, 0.95),
}


class FitOptions(NamedTuple):
    """As `fit_gev` describes them."""

    method: str = "mle"
    covariates: Covariates = None
    link: Links = None
    change: str | None = None
    xi: Any = None
    xi_bounds: Any = None
    prior: Any = None
    censor: Any = None
    weights: Any = None
    tail: Any = None
    per_year: float | None = None
    min_size: int = 10
    x: str | None = None
    y: str | None = None
    progress: bool = False

    @property
    def common_shape(self) -> bool:
        return isinstance(self.xi, str)

    @property
    def remedy(self) -> str:
        advice = "censor= handles ties such as dry years."
        if self.tail == "lower":  # Censoring hides the mild end, and these ties are at the other.
            advice = "for years that ran dry, use fit_distribution, which makes them a point mass."
        if self.method != "gmle":  # On ties it succeeds too, with levels that are far too low.
            advice += (
                " Where there are no ties, method='gmle' keeps the shape in a plausible range."
            )
        if self.change == "scale":
            advice += " change='scale' needs positive values; for others use change='shift'."
        return f"Constant or infinite values cannot be fitted, nor very coarse ones; {advice}"

    def checked(self, *, pooling: bool = False) -> "FitOptions":
        """With `pooling`, for a fit that weights sites, which takes a likelihood."""
        method = self.method
        if pooling and method == "lmoments":
            raise ValueError(
                "method='lmoments' cannot pool sites in this way; use 'mle' or 'gmle'."
            )
        one_of("method", method, ("mle", "gmle") if pooling else _SHAPES_IN_REACH)
        for name in ("censor", "weights"):
            if getattr(self, name) is not None and method == "lmoments":
                raise ValueError(f"{name}= needs a likelihood; use method='mle' or 'gmle'.")
        if self.prior is not None and method != "gmle":
            raise ValueError(f"prior={self.prior!r} belongs to method='gmle', but {method=}.")
        if self.common_shape and self.xi != "common":
            raise ValueError(f"xi={self.xi!r} must be None (free), a number (fixed) or 'common'.")
        self.require_plain_change()
        self.shape_rules()
        return self._replace(min_size=whole_number("min_size", self.min_size, 3))

    def require_plain_change(self) -> None:
        if self.change is not None:
            one_of("change", self.change, ("shift", "scale"))
            if self.link or isinstance(self.covariates, Mapping):
                raise ValueError(
                    "change= says which parameters the covariates move, and how. Give them as a "
                    "list, and leave link= out."
                )

    def shape_rules(self) -> dict[str, xr.Variable]:
        """The bounds and the prior, as a fit records them. A fixed shape has equal bounds."""
        reach = _SHAPES_IN_REACH.get(self.method, (-math.inf, math.inf))
        rules = {}
        if self.xi is not None and not self.common_shape:
            if self.xi_bounds is not None:
                raise ValueError(
                    f"xi={self.xi!r} fixes the shape, so xi_bounds={self.xi_bounds!r} cannot apply."
                )
            rules = dict.fromkeys(("xi_min", "xi_max"), number("xi", self.xi, *reach))
        if self.xi_bounds is not None:
            rules = _bounds(self.xi_bounds, *reach)
        if self.method == "gmle":
            a, b = _pair("prior", DEFAULT_PRIOR if self.prior is None else self.prior)
            rules |= {"prior_a": number("prior[0]", a, 1), "prior_b": number("prior[1]", b, 1)}
        return {name: xr.Variable((), value) for name, value in rules.items()}


def values_and_weights(
    data: xr.DataArray, dims: Sequence[Hashable], weights: Any
) -> dict[str, Input]:
    """The "values" and any "weights". A plain list of them serves for a sample of one dimension."""
    inputs = {"values": Input(data.variable, dims)}
    if weights is None:
        return inputs
    if not isinstance(weights, xr.DataArray | xr.Dataset) and len(dims) == np.ndim(weights) == 1:
        weights = xr.DataArray(np.asarray(weights, dtype=float), dims=dims)
    variable = following_draws(weights, data, dims, "weights")
    if variable.chunks is None and (bad := (variable.values < 0) | np.isinf(variable.values)).any():
        raise ValueError(f"weights must be finite and 0 or more, not {variable.values[bad][0]}.")
    return inputs | spread_over(
        {dim: data.sizes[dim] for dim in dims}, {"weights": Input(variable)}
    )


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
    least = rules.get("xi_min", -math.inf)
    most = rules.get("xi_max", math.inf)
    if not (least <= most and least < high and most > low):
        raise ValueError(
            f"xi_bounds={xi_bounds!r} must be (lower, upper), and leave some of the shapes from "
            f"{low:g} to {high:g} that this method can reach."
        )
    return rules
