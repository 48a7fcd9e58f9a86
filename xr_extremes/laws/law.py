"""What a distribution must provide, and what follows from that.

A law works on `cells`: a fit's variables as bare arrays, in the data's sign. Its quantiles are of
an upper tail, so a lower one is mirrored on the way in and out. They are functions of a reduced
variate u, which for blocks is Gumbel's, -log(-log F), and keeps its precision far out in the tail.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeAlias

import numpy as np

from xr_extremes.core.labels import DATA_UNITS, Label, Labels
from xr_extremes.kernels.calibration.curve import Curve
from xr_extremes.kernels.gev import distribution
from xr_extremes.kernels.types import Array
from xr_extremes.laws.calibrated import calibrated_limits

Cells: TypeAlias = Mapping[str, Array]
LAWS: dict[str, "Law"] = {}


class Law:
    """One distribution. A subclass that has a `name` is added to `LAWS`."""

    name: ClassVar[str]  # As saved in a fit's attrs.
    title: ClassVar[str]  # For legends.
    code: ClassVar[int] = 0  # Saved as law_code, since concat keeps only the first fit's name.
    parameters: ClassVar[tuple[str, ...]] = ("mu", "sigma", "xi")  # The first has the data's sign.
    estimated: ClassVar[tuple[str, ...]] = parameters
    variables: ClassVar[tuple[str, ...]]  # All that a level needs.
    optional_variables: ClassVar[tuple[str, ...]] = ()  # What it takes besides, if a fit has them.
    error_variables: ClassVar[tuple[str, ...]] = ()  # What its delta interval needs besides.
    optional_error_variables: ClassVar[tuple[str, ...]] = ()  # What it takes if a fit has them.
    refit_variables: ClassVar[tuple[str, ...]] = ("n",)  # What repeating a fit needs besides.
    over_threshold: ClassVar[bool]  # Whether it is of events, or of one value a block.
    is_normal: ClassVar[bool] = False  # Whether it has the normal likelihood.
    unit_covariance: ClassVar[Any]  # The likelihood's, for one value, with sigma 1 and xi 0.
    labels: ClassVar[Labels] = {
        "sigma": Label("scale", DATA_UNITS),
        "xi": Label("shape (positive is a heavy tail)"),
        "sign": Label("1 for an upper tail, -1 for a lower"),
        "per_year": Label("blocks or observations a year"),
    }

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            LAWS[cls.name] = cls()

    def parameters_in(self, cells: Cells) -> Array:
        """Those of the upper tail, along the last axis."""
        first, *rest = (cells[name] for name in self.parameters)
        return np.stack([cells["sign"] * first, *rest], axis=-1).astype(float)

    def variate(self, u: Array) -> Array:
        """The y in which the quantile is location + sigma (exp(xi y) - 1)/xi."""
        return u

    def quantile(self, u: Array, parameters: Array) -> Array:
        return distribution.quantile(self.variate(u), parameters)

    def curve(self, parameters: Array) -> tuple[Array, Array, Curve]:
        """The location, the scale, and the quantiles in their frame, for calibrated limits."""
        return parameters[:, 0], parameters[:, 1], Curve(parameters[:, 2])

    def calibrated_limits(self, cells: Cells, periods: Array, confidence: float) -> Array:
        return calibrated_limits(self, cells, periods, confidence)

    def reduced(self, value: Array, parameters: Array) -> Array:
        """The inverse of `quantile`."""
        location, sigma, xi = np.moveaxis(parameters, -1, 0)
        return distribution.reduced((value - location) / sigma, xi)

    def level(self, cells: Cells, period: Array) -> Array:
        u = self.reduced_at(cells, period)
        return cells["sign"] * self.quantile(u, self.parameters_in(cells))

    def chance(self, period: Array) -> Array:
        """The probability of reaching a level in a year. A threshold's period is a mean wait."""
        return -np.expm1(-1 / period) if self.over_threshold else 1 / period

    # Each law writes those of the following that its kinds of fit offer.
    reduced_at: Any  # (cells, period): u at a return period.
    upper_covariance: Any  # (cells, covariance): of the upper tail's location, sigma and xi.
    log_rate_error: Any  # (cells)
    period: Any  # (cells, value): the inverse of `level`.
    period_at: Any  # (cells, probability): the period of the value that has this F.
    to_frechet: Any  # (cells, values)
    from_frechet: Any  # (cells, values)
    frozen: Any  # (*parameters, lower): as a distribution of scipy's.
    # Limits of the upper tail's level, as (cell, period, 2), from (cells, periods, confidence).
    delta_limits: Any
    profile_limits: Any
    bootstrap_limits: Any


class BlockLaw(Law):
    """The law of each block's extreme."""

    variables: ClassVar[tuple[str, ...]] = (*Law.parameters, "sign", "per_year")
    over_threshold = False
    unit_covariance = ((1.25, 0.34, -0.26), (0.34, 0.65, -0.15), (-0.26, -0.15, 0.48))
    labels: ClassVar[Labels] = {
        **Law.labels,
        "mu": Label("location", DATA_UNITS),
        "law_code": Label("number of the distribution"),
    }

    def upper_covariance(self, cells: Cells, covariance: Array) -> Array:
        return mirrored(covariance, cells["sign"])

    def reduced_at(self, cells: Cells, period: Array) -> Array:
        return distribution.reduced_at_period(period, cells["per_year"])

    def period(self, cells: Cells, value: Array) -> Array:
        u = self.reduced(cells["sign"] * value, self.parameters_in(cells))
        return distribution.period_at_reduced(u, cells["per_year"])

    def period_at(self, cells: Cells, probability: Array) -> Array:
        return distribution.period_at_reduced(-np.log(-np.log(probability)), cells["per_year"])

    def to_frechet(self, cells: Cells, values: Array) -> Array:
        u = self.reduced(at_least_censor(cells["sign"] * values, cells), self.parameters_in(cells))
        with np.errstate(over="ignore"):
            return np.exp(u)

    def from_frechet(self, cells: Cells, values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            upper = self.quantile(np.log(values), self.parameters_in(cells))
        return cells["sign"] * at_least_censor(upper, cells)


def mirrored(covariance: Array, sign: Array) -> Array:
    """The covariance with the location multiplied by `sign`."""
    if not (sign < 0).any():
        return covariance
    factor = np.ones(covariance.shape[:2])
    factor[:, 0] = sign
    return covariance * factor[:, :, None] * factor[:, None, :]


def at_least_censor(upper: Array, cells: Cells) -> Array:
    """A censored value counts as the censoring level."""
    censor = cells["sign"] * cells.get("censor", np.nan)
    return np.where(upper < censor, censor, upper)


def log_events(rate: Array, period: Array) -> Array:
    """The log of the events in a period; NaN under one, which is below the start of the tail."""
    events = rate * period
    return np.log(np.where(events >= 1 - 1e-12, events, np.nan))


def upper_samples(cells: Cells) -> tuple[Array, Array | None]:
    """The "values" in the upper tail and any "weights", one pooled sample a row."""
    count = len(cells["values"])
    values = cells["values"].reshape(count, -1)
    if (lower := cells["sign"] < 0).any():
        values = values * np.where(lower, -1, 1).astype(np.float32)[:, None]
    if "weights" not in cells:
        return values, None
    return values, np.broadcast_to(cells["weights"], cells["values"].shape).reshape(count, -1)
