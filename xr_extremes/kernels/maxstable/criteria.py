"""What warping minimises, as a function of each pair's Husler-Reiss parameter a."""

from typing import Protocol

import numpy as np

from xr_extremes.kernels.maxstable import laws
from xr_extremes.kernels.maxstable.likelihood import Sample
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.scores import observed_coefficients
from xr_extremes.kernels.types import Array

_LOG_A = np.linspace(np.log(0.03), np.log(10.0), 32)  # The largest variance gives a = 10.
_STEP = 0.1  # In log a, over which a curvature is taken.


class Criterion(Protocol):
    ideal: Array  # The a that suits each pair best.
    worthwhile: float  # The share of the loss that another dimension must gain.

    def __call__(self, a: Array) -> tuple[float, Array]:
        """The loss, and its slope in each a."""


class Misfit:
    """The mean squared error in the pairs' extremal coefficients."""

    worthwhile = 0.05

    def __init__(self, sample: Sample) -> None:
        from scipy.special import ndtri

        self.theta = np.minimum(observed_coefficients(sample), 2)
        self.ideal = 2 * ndtri(self.theta / 2)

    def __call__(self, a: Array) -> tuple[float, Array]:
        from scipy.special import ndtr

        miss = 2 * ndtr(a / 2) - self.theta
        return miss @ miss / len(a), miss * np.exp(-a * a / 8) * (np.sqrt(2 / np.pi) / len(a))


class Likelihood:
    """Minus the pairwise log-likelihood, from a spline in log a for each pair."""

    worthwhile = 0.00025

    def __init__(self, model: Model, sample: Sample) -> None:
        from scipy.interpolate import CubicSpline

        parts = np.array_split(sample.pairs, sample.x.shape[1] * len(sample.pairs) // 12_000 + 1)
        table = np.concatenate([_tabulated(model, sample, part) for part in parts], axis=1)
        self.pieces = CubicSpline(_LOG_A, -table).c
        self.pairs = np.arange(table.shape[1])
        best = _LOG_A[table.argmax(axis=0)]
        for width in (_LOG_A[1] - _LOG_A[0]) / 4.0 ** np.arange(1, 5):
            trials = np.clip(best + width * np.arange(-4, 5)[:, None], _LOG_A[0], _LOG_A[-1])
            best = trials[self._by_pair(trials)[0].argmin(axis=0), self.pairs]
        self.ideal = np.exp(best)

    def __call__(self, a: Array) -> tuple[float, Array]:
        losses, slopes = self._by_pair(np.log(a))
        return losses.sum(), slopes / a

    def _by_pair(self, log_a: Array) -> tuple[Array, Array]:
        inside = np.clip(log_a, _LOG_A[0], _LOG_A[-1])
        place = (inside - _LOG_A[0]) / (_LOG_A[1] - _LOG_A[0])
        knot = np.minimum(place, len(_LOG_A) - 2).astype(int)
        t = inside - _LOG_A[knot]
        c3, c2, c1, c0 = self.pieces[:, knot, self.pairs]
        # Below the table, twins gain nothing more and other pairs go on losing.
        slope = c1 + t * (2 * c2 + 3 * t * c3)
        slope = np.where(log_a < inside, np.minimum(slope, 0), slope)
        return c0 + t * (c1 + t * (c2 + t * c3)) + slope * (log_a - inside), slope


class Penalised:
    """Another criterion, drawn by a `share` from 0 to 1 toward a simpler model's a.

    The penalty is as steep as the criterion's own mean, so each pair's best a moves about that
    share of the way.
    """

    def __init__(self, criterion: Criterion, simple: Array, share: float) -> None:
        self.criterion = criterion
        self.share = share
        self.worthwhile = criterion.worthwhile
        self.log_simple = np.log(simple.clip(*np.exp(_LOG_A[[0, -1]])))
        own = np.log(criterion.ideal.clip(*np.exp(_LOG_A[[0, -1]])))
        self.ideal = np.exp((1 - share) * own + share * self.log_simple)
        under, middle, over = (criterion(np.exp(own + step))[0] for step in (-_STEP, 0, _STEP))
        self.curvature = abs(under - 2 * middle + over) / (_STEP**2 * len(own))
        self.least = middle  # Kept in the loss, since a dimension must gain a share of that.

    def __call__(self, a: Array) -> tuple[float, Array]:
        loss, slope = self.criterion(a)
        away = np.log(a) - self.log_simple
        penalty = self.least + self.curvature * (away @ away) / 2
        return (
            loss + self.share * (penalty - loss),
            slope + self.share * (self.curvature * away / a - slope),
        )


def _tabulated(model: Model, sample: Sample, pairs: Array) -> Array:
    limits = np.full(len(sample.x), -np.inf) if sample.limits is None else sample.limits
    x1, x2 = sample.x[pairs.T]
    u1, u2 = limits[pairs.T, None]
    used = (x1 > u1) & (x2 > u2)
    rows = []
    for a in np.exp(_LOG_A):
        terms = laws.log_density(model, {"a": a}, x1, x2) - x1 - x2
        if sample.limits is not None:
            terms -= laws.log_both_above(model, {"a": a}, np.maximum(u1, -4), np.maximum(u2, -4))
        rows.append(terms.sum(axis=1, where=used))
    return np.array(rows)
