"""What a regional fit needs of each site: its L-moment ratios, and each year's pull on them.

The ratios come in one order throughout: the log of the mean, then t, t3 and t4. They are in the
data's sign.
"""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.distribution import growth
from xr_extremes.kernels.gev.lmoments import exact_shape, theta_at_shape
from xr_extremes.kernels.lmoments.sample import leaving_each_out, sample_lmoments
from xr_extremes.kernels.sandwich import sum_by_label
from xr_extremes.kernels.types import Array, Status

RATIOS = 4
_SYNTHETIC_YEARS = 3000  # For each site of a table, in records of the lengths that it lists.


class SiteRatios(NamedTuple):
    """A row for each site. One whose status is not ok has zeros, and so no weight."""

    ratios: Array
    years: Array  # The length of its record.
    status: Array
    bias: Array
    pulls: Array  # (site, ratio, year). Their products sum to the covariances, between sites too.

    def take(self, rows: Array) -> "SiteRatios":
        return SiteRatios(*(field[rows] for field in self))


def ratios_of(flows: Array, min_size: int) -> tuple[Array, Array, Array]:
    """The first three fields. A negative value rules a site out, since zero must mean nothing."""
    ordered = np.sort(flows, axis=1)
    moments = sample_lmoments(ordered)
    status = moments.status(min_size)
    status[(status == Status.OK) & (ordered[:, 0] < 0)] = Status.DEGENERATE
    with np.errstate(all="ignore"):
        ratios = [np.log(moments.l1), moments.l2 / moments.l1, moments.t3, moments.t4]
    ok = status == Status.OK
    return np.where(ok[:, None], np.stack(ratios, axis=1), 0), moments.n * ok, status


def from_records(flows: Array, labels: Array, min_size: int) -> SiteRatios:
    """By the jackknife. Values that have one label may depend on each other."""
    flows = np.ascontiguousarray(flows, float)
    ratios, years, status = ratios_of(flows, min_size)
    used = ~np.isnan(flows) & (status == Status.OK)[:, None]
    l1, l2, l3, l4 = leaving_each_out(np.where(used, flows, np.nan))
    n = np.maximum(years, 2)[:, None, None]
    with np.errstate(all="ignore"):
        without = np.stack([np.log(l1), l2 / l1, l3 / l2, l4 / l2], axis=1)
    pulls = np.where(used[:, None], (ratios[..., None] - without) * (n - 1) / n, 0)
    mean = pulls.cumsum(axis=2)[..., -1:] / n
    pulls = (pulls - mean * used[:, None]) * np.sqrt(n / (n - 1))
    return SiteRatios(ratios, years, status, -(mean * n)[..., 0], sum_by_label(pulls, labels))


def from_table(table: Array, min_size: int) -> tuple[Array, Array, Array]:
    """As `ratios_of`, from rows of n, the mean, t, t3 and t4."""
    n, mean, t, t3, t4 = table.T
    possible = (mean > 0) & (t > 0) & (t < 1) & (np.abs(t3) < 1) & (np.abs(t4) < 1) & (n % 1 == 0)
    faults = [~(n > 0), n < min_size, ~(possible & np.isfinite(n + mean))]
    status = np.select(faults, [Status.NO_DATA, Status.TOO_FEW, Status.DEGENERATE])
    ok = status == Status.OK
    ratios = np.stack([np.log(np.where(ok, mean, 1)), t, t3, t4], axis=1)
    return np.where(ok[:, None], ratios, 0), np.where(ok, n, 0).astype(np.int64), status


def simulated_pulls(years: Array, t: float, t3: float, correlation: float) -> tuple[Array, Array]:
    """The bias and pulls of a region's sites that have no records, only their lengths.

    They are those of synthetic GEV records that end in one year, under a Gaussian copula.
    """
    from scipy.special import log_ndtr

    rng = np.random.default_rng(0)
    longest = int(years.max())
    records = -(-_SYNTHETIC_YEARS // longest)
    normal = np.sqrt(correlation) * rng.normal(size=(records, longest))
    normal = normal + np.sqrt(1 - correlation) * rng.normal(size=(len(years), records, longest))
    location, log_scale, xi = theta_at_shape(np.zeros(1), exact_shape(np.array([t3])))[0]
    standard = location + np.exp(log_scale) * growth(-np.log(-log_ndtr(normal)), xi)
    order = np.argsort(np.argsort(years, kind="stable"))
    flows = np.maximum(1 + t * standard[order], 0)
    flows = np.where(np.arange(longest) < years[:, None, None], flows, np.nan)
    sites = from_records(flows.reshape(-1, longest), np.arange(longest), 5)
    pulls = sites.pulls.reshape(len(years), records, RATIOS, longest).swapaxes(1, 2)
    bias = sites.bias.reshape(len(years), records, RATIOS).mean(axis=1)
    return bias, pulls.reshape(len(years), RATIOS, -1) / np.sqrt(records)
