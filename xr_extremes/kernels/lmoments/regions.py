"""A region's L-moment ratios, their errors, and how far its sites depart from them."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.compile import kernel
from xr_extremes.kernels.lmoments.sites import SiteRatios
from xr_extremes.kernels.types import Array

# What is usual where the sites cannot tell: the departure of t over its own size, and that of t3
# over that one and apart from it.
_USUAL_DEPARTURE = 0.1
_T3_PER_T = 0.3
_T3_ALONE = 0.03
_JACKKNIFE_EXCESS = np.array([0, 1.3, 6.5, 9])  # Over n, its excess of variance; by simulation.
_DEPARTURE_GRID = np.geomspace(0.1, 10, 24)  # In units of the usual one.


class Members(NamedTuple):
    """Region r has the sites from starts[r] to starts[r + 1]."""

    starts: Array
    site: Array

    @classmethod
    def by_label(cls, labels: Array, count: int) -> "Members":
        """From labels that run from 0 to under `count`; others are in no region."""
        order = np.argsort(labels, kind="stable")
        return cls(np.searchsorted(labels[order], np.arange(count + 1)), order)

    def sum(self, values: Array, weights: Array) -> Array:
        """Over each region's sites, in their order, so that chunks cannot change the rounding."""
        rows = np.ascontiguousarray(values, float).reshape(len(values), -1)
        sums = np.zeros((len(self.starts) - 1, rows.shape[1]))
        _add_up(self.starts, self.site, np.ascontiguousarray(weights, float), rows, sums)
        return sums.reshape(-1, *values.shape[1:])

    def most(self, values: Array) -> Array:
        """The largest of each region's values, or NaN."""
        result = np.full((len(self.starts) - 1, *values.shape[1:]), np.nan)
        if (filled := np.diff(self.starts) > 0).any():
            members = values[self.site[: self.starts[-1]]]
            result[filled] = np.fmax.reduceat(members, self.starts[:-1][filled])
        return result


@kernel
def _add_up(starts: Array, site: Array, weights: Array, rows: Array, sums: Array) -> None:
    for region in range(len(sums)):
        total = sums[region]
        for pair in range(starts[region], starts[region + 1]):
            weight = weights[site[pair]]
            if weight != 0:
                row = rows[site[pair]]
                for i in range(len(total)):
                    total[i] += weight * row[i]


class Regions(NamedTuple):
    """Means over each region's sites, weighted by the lengths of their records."""

    ratios: Array
    bias: Array
    pulls: Array
    years: Array  # Summed over the sites.
    sites: Array
    concentration: Array  # The sum of the squared weights.
    unit_variance: Array  # Of a site's ratios, times the length of its record.
    departure: Array  # The variances of the sites' true t and t3.

    @classmethod
    def of(cls, sites: SiteRatios, members: Members) -> "Regions":
        years = members.sum(np.ones(len(sites.years)), sites.years)
        total = np.where(years > 0, years, np.nan)

        def mean(values: Array) -> Array:
            return (members.sum(values, sites.years).T / total).T

        ratios = mean(sites.ratios)
        pulls = mean(sites.pulls)
        variance = squares_of(sites.pulls)
        concentration = mean(sites.years) / total
        scatter = mean(sites.ratios**2) - ratios**2
        by_chance = mean(variance) - squares_of(pulls)
        by_chance /= 1 + _JACKKNIFE_EXCESS * mean(1 / np.maximum(sites.years, 1))[:, None]
        t = ratios[:, 1]
        of_t = _departure(scatter[:, 1], by_chance[:, 1], _USUAL_DEPARTURE * t, concentration)
        usual = np.hypot(_T3_PER_T * of_t**0.5 / t, _T3_ALONE)
        of_t3 = _departure(scatter[:, 2], by_chance[:, 2], usual, concentration)
        departure = np.stack([of_t, of_t3], axis=1)
        count = members.sum(np.ones(len(sites.years)), sites.years > 0)
        unit_variance = mean(variance * sites.years[:, None])
        means = (ratios, mean(sites.bias), pulls)
        return cls(*means, years, count, concentration, unit_variance, departure)

    def effective_years(self) -> Array:
        """The length of one record that would tell t and t3 as well."""
        shares = squares_of(self.pulls)[:, 1:3] / self.unit_variance[:, 1:3]
        return np.minimum(1 / shares.mean(axis=1), self.years)

    def take(self, rows: Array) -> "Regions":
        return Regions(*(field[rows] for field in self))


def squares_of(pulls: Array) -> Array:
    return (pulls * pulls).cumsum(axis=-1)[..., -1]


def _departure(scatter: Array, by_chance: Array, usual: Array, concentration: Array) -> Array:
    """The posterior mean. The scatter is chi-square, and the prior is Student's with 3 degrees."""
    variances = (usual[:, None] * _DEPARTURE_GRID) ** 2
    expected = np.maximum(by_chance, 0)[:, None] + variances * (1 - concentration)[:, None]
    degrees = np.maximum(1 / concentration - 1, 0)[:, None]
    with np.errstate(all="ignore"):
        misfit = np.where(degrees > 1e-9, scatter[:, None] / expected + np.log(expected), 0)
    log_weight = -degrees / 2 * misfit + np.log(_DEPARTURE_GRID / (3 + _DEPARTURE_GRID**2) ** 2)
    weight = np.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    return (weight * variances).cumsum(axis=-1)[..., -1] / weight.cumsum(axis=-1)[..., -1]
