"""Laws of block extremes that are fitted by their L-moments, with or without years of zero."""

import functools
from typing import Any, ClassVar

import numpy as np

from xr_extremes.core.labels import Label, Labels
from xr_extremes.kernels.calibration.band import Band
from xr_extremes.kernels.calibration.errors import Errors
from xr_extremes.kernels.doubts import sorted_rows
from xr_extremes.kernels.gev import distribution
from xr_extremes.kernels.gev.fitted import gumbel_draws
from xr_extremes.kernels.lmoments.sample import sample_lmoments
from xr_extremes.kernels.lmoments.shapes import kurtosis_of
from xr_extremes.kernels.types import Array, Estimator, Status
from xr_extremes.laws import zeros
from xr_extremes.laws.law import BlockLaw, Cells
from xr_extremes.laws.regional_limits import regional_limits

_MOST_OVERSHOOT = 0.25  # Of a bounded law's end, over its distance from the median.


class LMomentLaw(BlockLaw):
    """A subclass with a `name` and a `code` of its own is a choice of `fit_distribution`.

    It writes `variate`, `reduced`, `matched` and `log_density`.
    """

    optional_variables: ClassVar[tuple[str, ...]] = ("zero_probability",)
    refit_variables = ("n", "fitted_by")
    labels: ClassVar[Labels] = {
        **BlockLaw.labels,
        "zero_probability": Label("share of the blocks in the point mass at zero"),
    }
    estimators: ClassVar[tuple[Estimator, ...]] = (Estimator.LMOMENTS,)
    has_shape: ClassVar[bool] = True  # Without one, xi is 0.
    in_logs: ClassVar[bool] = False  # Whether it is fitted to the logs of the values.
    matched: Any  # (l1, l2, t3), and t4 for four parameters: those that have these L-moments.
    log_density: Any  # (value, parameters)

    def has_moment(self, order: int, parameters: Array) -> Any:
        return True

    def with_lmoments(self, *moments: Array) -> Array:
        """The upper tail's parameters, along a last axis, from l1, l2, t3 and t4."""
        with np.errstate(all="ignore"):
            matched = self.matched(*moments[: len(self.parameters)])
        return np.stack(np.broadcast_arrays(*matched), axis=-1)

    def kurtosis(self, t3: Array) -> Array:
        """The L-kurtosis that it has at this L-skewness."""
        parameters = self.with_lmoments(np.zeros(t3.shape), np.ones(t3.shape), t3)
        return kurtosis_of(functools.partial(self.quantile, parameters=parameters[..., None, :]))

    def estimate(self, ordered: Array, cells: Cells, min_size: int) -> dict[str, Array]:
        """The "parameters", "n" and "status" of one sorted sample of the upper tail a row."""
        moments = sample_lmoments(ordered)
        status = moments.status(min_size)
        skewness = np.where(status == Status.OK, moments.t3, np.nan)
        parameters = self.with_lmoments(moments.l1, moments.l2, skewness, moments.t4)
        return self.judged(parameters, status) | {"n": moments.n}

    def judged(self, parameters: Array, status: Array) -> dict[str, Array]:
        """The "parameters" and "status", where the law may not have the sample's L-moments."""
        failed = (status == Status.OK) & np.isnan(parameters.sum(axis=1))
        status = np.where(failed, Status.NO_MAXIMUM, status)
        parameters[status != Status.OK] = np.nan
        return {"parameters": parameters, "status": status}

    def ends_short(self, parameters: Array, record: Array) -> Array:
        """Whether the upper tail ends too far under the largest of `median_and_largest`."""
        median, largest = record.T
        end = self.quantile(np.array(np.inf), parameters)
        # In logs, a few small years can end the law under the largest flood, so nothing is allowed.
        floods_in_logs = self.in_logs & (median > 0)  # Low flows are mirrored, and so negative.
        return largest - end > np.where(floods_in_logs, 0, _MOST_OVERSHOOT) * (end - median)

    def named(self, parameters: Array, sign: Array) -> dict[str, Array]:
        """The inverse of `parameters_in`."""
        in_sign = self.parameters_in(dict(zip(self.parameters, parameters.T), sign=sign))  # noqa: B905
        return dict(zip(self.parameters, in_sign.T, strict=True))

    def upper_level(self, cells: Cells, u: Array) -> Array:
        parameters = self.parameters_in(cells)
        if (share := cells.get("zero_probability")) is None:
            return self.quantile(u, parameters)
        u = zeros.among_flows(u, share, cells["sign"])
        return zeros.floored(self.quantile(u, parameters), u, share, cells["sign"])

    def reduced_of(self, cells: Cells, value: Array, counted: float = 1.0) -> Array:
        """The inverse of `upper_level`. Of a mass at the value, `counted` is more extreme."""
        u = self.reduced(cells["sign"] * value, self.parameters_in(cells))
        return zeros.among_all(u, value, cells, counted) if "zero_probability" in cells else u

    def level(self, cells: Cells, period: Array) -> Array:
        return cells["sign"] * self.upper_level(cells, self.reduced_at(cells, period))

    def period(self, cells: Cells, value: Array) -> Array:
        return distribution.period_at_reduced(self.reduced_of(cells, value), cells["per_year"])

    def to_frechet(self, cells: Cells, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.reduced_of(cells, values, 0.5))  # As tied ranks are averaged.

    def from_frechet(self, cells: Cells, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return cells["sign"] * self.upper_level(cells, np.log(values))

    def calibrated_limits(self, cells: Cells, periods: Array, confidence: float) -> Array:
        u = self.reduced_at(cells, periods.T).T
        with np.errstate(all="ignore"):
            if "zero_probability" in cells:
                return zeros.limits_with_zeros(self._limits, cells, u, confidence)
            return self._limits(cells, u, confidence)

    def _limits(self, cells: Cells, u: Array, confidence: float) -> Array:
        """Joined fits may differ in their estimator, and each cell keeps its own."""
        limits = np.full((*u.shape, 2), np.nan)
        if "index_flood" in cells and (rows := cells["fitted_by"] == Estimator.POOLED).any():
            part = {name: values[rows] for name, values in cells.items()}
            limits[rows] = regional_limits(self, part, u[rows], confidence)
        for estimator in self.estimators:
            if (rows := cells["fitted_by"] == estimator).any():
                part = {name: values[rows] for name, values in cells.items()}
                limits[rows] = self.own_limits(part, u[rows], confidence, estimator)
        return limits

    def own_limits(self, cells: Cells, u: Array, confidence: float, by: Estimator) -> Array:
        """Of a fit to one site's record."""
        location, scale, curve = self.curve(self.parameters_in(cells))
        band = Band(f"{self.family} {by.name.lower()}", curve, self.errors(cells), False)
        limits = band.limits(self.variate(u), confidence)
        return location[:, None, None] + scale[:, None, None] * limits

    @property
    def family(self) -> str:
        """The name under which its limits were calibrated."""
        return self.name

    def errors(self, cells: Cells) -> Errors:
        flows = cells["n"] * (1 - np.nan_to_num(cells.get("zero_probability", 0)))
        return Errors.nominal(self.unit_covariance, flows, np.array(not self.has_shape))

    def refitted(self, cells: Cells, values: Array) -> dict[str, Array]:
        """The cells of fits like these, each to a row of other values of the upper tail."""
        refits = dict(cells)
        if "zero_probability" in cells:
            wanted = ~np.isnan(refits["zero_probability"])
            values, refits["zero_probability"] = zeros.split_off(values, refits["sign"], wanted)
        parameters = self.estimate(sorted_rows(values), refits, 3)["parameters"]
        return refits | self.named(parameters, refits["sign"])

    def bootstrap_limits(
        self, cells: Cells, periods: Array, confidence: float, draws: int, seed: int
    ) -> Array:
        """Percentile limits over the refits that succeed; NaN if under half of them do."""
        u = self.reduced_at(cells, periods.T).T
        rows = np.flatnonzero(np.isfinite(self.parameters_in(cells)).all(axis=1))
        gumbel = gumbel_draws(int(cells["n"][rows].max(initial=0)), draws, seed)
        shares = [(1 - confidence) / 2, (1 + confidence) / 2]
        limits = np.full((*u.shape, 2), np.nan)
        for row in rows.tolist():
            own = {name: each[row] for name, each in cells.items()}
            values = self.upper_level(own, gumbel[:, : int(own["n"])])
            refits = self.refitted({name: np.full(draws, own[name]) for name in own}, values)
            if 2 * np.count_nonzero(ok := ~np.isnan(refits[self.parameters[0]])) >= draws:
                levels = self.upper_level(refits, u[row, :, None])[:, ok]
                limits[row] = np.quantile(levels, shares, axis=1).T
        return limits

    def frozen(self, *parameters: Array, lower: bool, zero_probability: Any = np.nan) -> Any:
        from xr_extremes.laws.scipy_forms import whole_form

        if self.in_logs or not np.isnan(zero_probability).all():
            share = np.nan_to_num(zero_probability, nan=-1)
            return whole_form(self.name, lower)(*parameters, share)
        return self.frozen_without_zeros(*parameters, lower=lower)

    def frozen_without_zeros(self, location: Array, scale: Array, *shapes: Any, lower: bool) -> Any:
        from xr_extremes.laws.scipy_forms import scipy_form

        form = scipy_form(f"{self.name}_minima" if lower else self.name)
        return form(*shapes, loc=location, scale=scale)
