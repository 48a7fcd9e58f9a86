"""From the sites' ratios and their regions to the variables of an index-flood fit."""

from typing import NamedTuple

import numpy as np

from xr_extremes.core.space.neighborhoods.packs import Table
from xr_extremes.kernels.lmoments import index
from xr_extremes.kernels.lmoments.regions import Members, Regions, squares_of
from xr_extremes.kernels.lmoments.sites import RATIOS, SiteRatios, simulated_pulls
from xr_extremes.kernels.neighbors import Neighbors
from xr_extremes.kernels.types import Array, Doubt, Status, has_parameters
from xr_extremes.laws.by_lmoments import LMomentLaw
from xr_extremes.laws.regional_limits import RATIO_NAMES

_MOST_UNLIKE = 3.5  # In standard deviations of a site's t about its region's.
_MOST_GAUGES = 30  # Among which one in doubt puts an ungauged place in doubt.
_MOST_PULL = 0.025  # On t3, which moves a 100-year flood by some 3%.
_TARGETS_AT_A_TIME = 4096


class Growth(NamedTuple):
    """What is the same for all targets."""

    law: LMomentLaw
    sign: int
    correlation: float | None  # Between the sites of a table.


def fit_neighborhoods(growth: Growth, near: Neighbors, sources: Table, targets: Table) -> Table:
    """Each target has a region of its own."""
    members = Members(near.starts, near.site)
    regions = Regions.of(_ratios_in(sources), members)
    return _at_targets(growth, regions, members, np.arange(len(near.radius)), sources, targets)


def fit_labelled(growth: Growth, sources: Table, targets: Table) -> Table:
    """Both sides have a "region", which is NaN or -1 for none."""
    names = np.unique(sources["region"][(sources["region"] != -1) & ~np.isnan(sources["region"])])
    of_sources, of_targets = (
        np.where(np.isin(side["region"], names), np.searchsorted(names, side["region"]), -1)
        for side in (sources, targets)
    )
    # One more region, with no sites, is that of the targets that have none.
    members = Members.by_label(of_sources, len(names) + 1)
    if "pulls" not in sources:
        sources = sources | _for_table(sources, of_sources, growth.correlation)
        targets = targets if "at" in targets else targets | sources
    regions = Regions.of(_ratios_in(sources), members)
    parts = []
    for start in range(0, len(of_targets), _TARGETS_AT_A_TIME):
        rows = slice(start, start + _TARGETS_AT_A_TIME)
        some = {name: values[rows] for name, values in targets.items()}
        parts.append(_at_targets(growth, regions, members, of_targets[rows], sources, some))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _ratios_in(side: Table) -> SiteRatios:
    return SiteRatios(*(side[name] for name in SiteRatios._fields))


def _for_table(sites: Table, labels: Array, correlation: float | None) -> Table:
    """The "bias" and "pulls". Without a correlation they are NaN, and so are the errors."""
    count = len(labels)
    if correlation is None:
        blank = np.full((count, RATIOS, 1), np.nan)
        return {"bias": blank[..., 0], "pulls": blank}
    bias = np.zeros((count, RATIOS))
    pulls = np.zeros((count, RATIOS, 1))
    for label in np.unique(labels[(labels >= 0) & (sites["years"] > 0)]):
        rows = (labels == label) & (sites["years"] > 0)
        t, t3 = np.average(sites["ratios"][rows, 1:3], axis=0, weights=sites["years"][rows])
        bias[rows], simulated = simulated_pulls(sites["years"][rows], t, t3, correlation)
        pulls = np.pad(pulls, ((0, 0), (0, 0), (0, max(simulated.shape[2] - pulls.shape[2], 0))))
        pulls[rows, :, : simulated.shape[2]] = simulated
    return {"bias": bias, "pulls": pulls}


def _at_targets(
    growth: Growth,
    regions: Regions,
    members: Members,
    labels: Array,
    sources: Table,
    targets: Table,
) -> Table:
    region = regions.take(labels)
    with np.errstate(all="ignore"):
        if "at" in targets:
            arrays, ratios, pulls = _ungauged(region, members, labels, sources, targets)
        else:
            arrays, ratios, pulls = _gauged(region, targets)
            bent = _bent_by_outliers(region, members, labels, sources)
            shared = _shared_doubts(members, labels, sources) & Doubt.STRONG_SEASON.value
            arrays["doubts"] = arrays["doubts"] | shared | bent * Doubt.OUTLIER.value
        values = np.column_stack([np.exp(ratios[:, 0]), ratios[:, 1:]])
        mean, t, t3, t4 = values.T
        parameters = growth.law.with_lmoments(growth.sign * mean, mean * t, growth.sign * t3, t4)
        if "record" in targets:
            short = growth.law.ends_short(parameters, targets["record"])
            arrays["doubts"] = arrays["doubts"] | short * Doubt.BEYOND_BOUND.value
    arrays |= growth.law.judged(parameters, arrays["status"])
    covariance = pulls @ pulls.transpose(0, 2, 1)
    covariance[:, 0, 0] += arrays.pop("index_variance", 0)
    units = np.where(np.arange(RATIOS) == 0, values, 1)
    departure = np.sqrt(region.departure * np.maximum(arrays.pop("departure_share"), 0)[:, None])
    with np.errstate(all="ignore"):
        effective = region.effective_years()
        # The limits of a record that long already hold this much of the bias and of the variance.
        bias = region.bias * np.maximum(1 - region.years / region.sites / effective, 0)[:, None]
        of_index = np.maximum(covariance[:, 0, 0] - region.unit_variance[:, 0] / effective, 0)
    estimates = dict(zip(RATIO_NAMES, values.T, strict=True)) | {
        "covariance": covariance * units[:, :, None] * units[:, None],
        "ratio_bias": bias * (np.arange(RATIOS) > 0),
        "effective_n": effective,
        "index_departure": np.sqrt(of_index),
        "t_departure": departure[:, 0],
        "t3_departure": departure[:, 1],
        "zero_probability": arrays["zero_probability"],
    }
    fitted = has_parameters(arrays["status"])
    arrays |= {name: np.where(fitted, each.T, np.nan).T for name, each in estimates.items()}
    years = (region.pulls[:, 1] != 0).sum(axis=1) * fitted
    arrays.setdefault("index_degrees", years - 1)
    arrays |= {"sandwich_years": years, "region_sites": region.sites, "region_n": region.years}
    arrays["law_code"] = np.full(len(labels), growth.law.code)
    return arrays | growth.law.named(arrays["parameters"], np.array(growth.sign))


def _shared_doubts(members: Members, labels: Array, sources: Table) -> Array:
    """A gauge's missing years say nothing against its region, and one among very many little."""
    used = sources["years"] > 0
    bits = np.array([doubt for doubt in Doubt if doubt != Doubt.SPARSE_RECORD], np.int16)
    doubted = members.sum(sources["doubts"][:, None] & bits > 0, used)[labels]
    return (bits * (doubted * _MOST_GAUGES > members.sum(used, used)[labels, None])).sum(axis=1)


def _bent_by_outliers(region: Regions, members: Members, labels: Array, sources: Table) -> Array:
    """Whether the gauges that have an outlier move the region's t3 by more than a trifle."""
    years = sources["years"] * (sources["doubts"] & Doubt.OUTLIER.value > 0)
    pull = members.sum(sources["ratios"][:, 2], years)[labels]
    pull -= region.ratios[:, 2] * members.sum(np.ones(len(years)), years)[labels]
    return np.abs(pull) > _MOST_PULL * region.years


def _gauged(region: Regions, targets: Table) -> tuple[Table, Array, Array]:
    """The index flood is the site's own mean."""
    site = _ratios_in(targets)
    status = np.where((site.status == Status.OK) & (region.sites == 0), Status.NO_DATA, site.status)
    own_variance = squares_of(site.pulls)
    usual_variance = region.unit_variance / site.years[:, None]
    # A short record tells its own variance badly, so the region's counts as much.
    steadied = np.sqrt((1 + usual_variance[:, :1] / own_variance[:, :1]) / 2)
    pulls = np.concatenate([(site.pulls[:, 0] * steadied)[:, None], region.pulls[:, 1:]], axis=1)
    spread = np.maximum(own_variance, usual_variance)[:, 1] + region.departure[:, 0]
    unlike = np.abs(site.ratios[:, 1] - region.ratios[:, 1]) > _MOST_UNLIKE * np.sqrt(spread)
    arrays = {name: targets[name] for name in ("n", "zero_probability")} | {
        "status": status,
        "doubts": targets["doubts"] | (unlike * np.int16(Doubt.UNLIKE_REGION)),
        "departure_share": 1 - 2 * site.years / region.years + region.concentration,
    }
    return arrays, np.column_stack([site.ratios[:, 0], region.ratios[:, 1:]]), pulls


def _ungauged(
    region: Regions, members: Members, labels: Array, sources: Table, targets: Table
) -> tuple[Table, Array, Array]:
    """The index flood comes from a regression."""
    used = sources["years"] > 0
    features, at = (
        index.in_logs(values, targets["index_logged"][0])
        for values in (sources["features"], targets["at"])
    )
    predicted = index.regressed(sources["ratios"][:, 0], used, features, members, labels, at)
    faults = [(region.sites == 0) | np.isnan(at).any(axis=1), np.isnan(predicted.log_mean)]
    shares = sources["zero_probability"]
    has_mass = members.sum(~np.isnan(shares), used)[labels] > 0
    share = members.sum(np.nan_to_num(shares), used)[labels] / region.sites
    arrays = {
        "status": np.select(faults, [Status.NO_DATA, Status.TOO_FEW]),
        "n": np.zeros(len(labels)),
        "doubts": _shared_doubts(members, labels, sources),
        "zero_probability": np.where(has_mass, share, np.nan),
        "departure_share": 1 + region.concentration,
        "index_variance": predicted.variance,
        "index_degrees": np.maximum(predicted.degrees, 0),
        "index_slope": predicted.slopes,
        "extrapolated": predicted.extrapolated,
    }
    return arrays, np.column_stack([predicted.log_mean, region.ratios[:, 1:]]), region.pulls
