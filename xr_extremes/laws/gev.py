"""The generalised extreme-value distribution, G(y) = exp(-(1 + xi (y - mu)/sigma)^(-1/xi))."""

from typing import Any

from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import BlockLaw, Cells
from xr_extremes.laws.likelihood import LikelihoodLaw


class Gev(BlockLaw, LikelihoodLaw):
    name = "gev"
    title = "GEV"

    def level_covariance(self, cells: Cells, u: Array) -> Array:
        return self.upper_covariance(cells, cells["covariance"])[:, None]

    def frozen(self, mu: Array, sigma: Array, xi: Array, *, lower: bool) -> Any:
        from xr_extremes.laws.scipy_forms import scipy_form

        return scipy_form("genextreme_minima" if lower else "genextreme")(-xi, loc=mu, scale=sigma)


GEV = Gev()
