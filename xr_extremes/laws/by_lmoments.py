"""Laws of block extremes that are fitted by their L-moments."""

from typing import Any

import numpy as np

from xr_extremes.kernels.gev.fitted import gumbel_draws
from xr_extremes.kernels.gev.samples import prepare
from xr_extremes.kernels.types import Array, Status
from xr_extremes.laws.law import BlockLaw, Cells

# Past this one value sets all the L-moments.
_MOST_SKEWED = 0.95


class LMomentLaw(BlockLaw):
    """A subclass with a `name` and a `code` of its own is a choice of `fit_distribution`.

    It writes `variate`, `reduced` and the two methods below.
    """

    matched: Any  # (l1, l2, t3): the parameters that have this mean, L-scale and L-skewness.
    log_density: Any  # (value, parameters)

    def has_moment(self, order: int, parameters: Array) -> Any:
        return True

    def estimate(self, values: Array, min_size: int) -> dict[str, Array]:
        """The "parameters", "n" and "status" of one sample of the upper tail a row."""
        samples = prepare(values, None, np.full(len(values), np.nan), min_size)
        regular = samples.varied & (np.abs(samples.skewness) < _MOST_SKEWED)
        status = np.where(
            (samples.status == Status.OK) & ~regular, Status.NO_MAXIMUM, samples.status
        )
        mean = samples.centre + samples.scale * samples.mean
        parameters = np.full((len(values), len(self.parameters)), np.nan)
        ok = status == Status.OK
        parameters[ok] = np.stack(
            self.matched(mean[ok], samples.scale[ok], samples.skewness[ok]), -1
        )
        return {"parameters": parameters, "n": samples.n, "status": status}

    def bootstrap_limits(
        self, cells: Cells, periods: Array, confidence: float, draws: int, seed: int
    ) -> Array:
        """Percentile limits over the refits that succeed; NaN if under half of them do."""
        parameters = self.parameters_in(cells)
        u = self.reduced_at(cells, periods.T).T
        rows = np.flatnonzero(np.isfinite(parameters).all(axis=1))
        gumbel = gumbel_draws(int(cells["n"][rows].max(initial=0)), draws, seed)
        limits = np.full((*u.shape, 2), np.nan)
        for row in rows.tolist():
            refits = self.estimate(
                self.quantile(gumbel[:, : int(cells["n"][row])], parameters[row]), 3
            )
            if 2 * np.count_nonzero(ok := refits["status"] == Status.OK) >= draws:
                levels = self.quantile(u[row, :, None], refits["parameters"][ok])
                limits[row] = np.quantile(
                    levels, [(1 - confidence) / 2, (1 + confidence) / 2], axis=1
                ).T
        return limits

    def frozen(self, location: Array, scale: Array, *shapes: Array, lower: bool) -> Any:
        from xr_extremes.laws.scipy_forms import scipy_form

        form = scipy_form(f"{self.name}_minima" if lower else self.name)
        return form(*shapes, loc=location, scale=scale)
