"""What a task does with its cells: pick the events, count the observed time, fit, and widen."""

from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.clustering import cluster_effect, rate_dispersion
from xr_extremes.kernels.doubts import Screening
from xr_extremes.kernels.exceedances import Exceedances
from xr_extremes.kernels.gev.fit import Estimates
from xr_extremes.kernels.gev.regression import Design
from xr_extremes.kernels.gev.samples import at_precision_of
from xr_extremes.kernels.point_process.fit import Record, fit_records
from xr_extremes.kernels.point_process.presence import running_sums, steps_observed
from xr_extremes.kernels.point_process.year import Year
from xr_extremes.kernels.rounding import thresholds_between_steps
from xr_extremes.kernels.types import Array, Doubt, Status, has_parameters
from xr_extremes.laws.gev import GEV
from xr_extremes.laws.law import Cells
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.laws.seasonal import days_as_words
from xr_extremes.margins.estimates import coefficient_arrays, estimate_arrays
from xr_extremes.series.exceedances import EventFinder

_SURE_MISS = 4.5  # Standard deviations of a count.
_FAR_MISS = 1.3  # As a factor.
_TOP_COUNTS = (2, 4, 8, 16)
_MOST_CHANCE = 0.01  # For each count. The fit follows the same events, so far fewer get the doubt.


class Plan(NamedTuple):
    """All that a task needs besides its cells. Arrays run along one member's sorted steps."""

    finder: EventFinder
    design: Design
    min_size: int
    states: Array  # Steps of one state share their covariates and threshold.
    bits: Array  # Where each step is among the "gaps".
    shared_covariates: bool
    slots: Array | None  # Each step's sixth of a month, if those may be unevenly observed.
    days: Array | None  # Each step's day of the year, if the parameters change within the year.
    whole_season: bool  # Whether days that a cell never observed count in its year.


@np.errstate(all="ignore")
def fit_cells(plan: Plan, **cells: Array) -> dict[str, Array]:
    over = plan.finder(cells)
    values, steps = over.peaks()
    record = _record(plan, cells, over, values, steps)
    years = record.years.sum(axis=1)
    has_data = years > 0
    events = (~np.isnan(values)).sum(axis=1)
    evened = _evening(plan, cells, values, steps, years)
    record = record._replace(years=record.years * evened[:, None])
    fit = fit_records(record, plan.design, rules_in(cells), plan.min_size)
    # That of the time as it was observed, so that it compares with fits that know the season.
    fit = fit._replace(log_likelihood=fit.log_likelihood + events * np.log(evened))
    features = np.pad(record.features, ((0, 0), (1, 0), (0, 0)), constant_values=1)
    year = Year.of(plan.design, fit.parameters, np.nan_to_num(features), record.years)
    fit, factors = _widened(plan, cells, over, record, steps, fit, year)
    sign = cells["sign"]
    if record.features.shape[1]:
        arrays = coefficient_arrays(fit, plan.design, sign, GEV)
    else:
        arrays = estimate_arrays(fit, sign, GEV)
    excesses = record.values - record.at_events(record.thresholds)
    screened = excesses if "thresholds" in cells else values
    arrays |= Screening(over_threshold=True)(screened, None, np.full(len(sign), np.nan))
    low = (over.sizes > 0.5 * over.observed) & (cells["steps_per_year"] > 50)
    arrays["doubts"] = arrays["doubts"] | cells.get("doubts", 0) | low * Doubt.LOW_THRESHOLD
    if "thresholds" in cells:
        arrays["doubts"] |= _misses_the_threshold(record, year) * Doubt.STRONG_SEASON
    clusters = factors.get("cluster_effect", np.ones(len(sign)))
    arrays["doubts"] |= _tail_is_too_light(record, year, clusters) * Doubt.RANKS_DISAGREE
    # A cell with data and no exceedance has too few of them.
    few = (fit.status == Status.NO_DATA) & has_data
    arrays["status"] = np.where(few, Status.TOO_FEW, fit.status)
    arrays |= {
        name: np.where(has_data, each, np.nan)
        for name, each in {
            "threshold": sign * record.mean_threshold(),
            "censor": sign * np.where(record.years > 0, record.thresholds, np.inf).min(axis=1),
            "rate": events / (years * evened),
            "observed_years": years,
            **factors,
        }.items()
    }
    if plan.days is not None:
        seen = _observed(plan, cells, plan.days, 366).sum(axis=1)
        arrays["days_counted"] = days_as_words((seen > 0) | plan.whole_season)
    return arrays


def _observed(plan: Plan, cells: Cells, labels: Array, count: int) -> Array:
    """The steps with a value, as (cell, member, label)."""
    gaps = cells["gaps"]
    totals = steps_observed(gaps.reshape(-1, gaps.shape[-1]), plan.bits, labels, count)
    return totals.reshape(len(gaps), -1, count)


def _state_of(plan: Plan, steps: Array) -> Array:
    """Each pooled member has states of its own."""
    member, time = np.divmod(steps, len(plan.states))
    return member * (plan.states.max() + 1) + plan.states[time]


def _record(plan: Plan, cells: Cells, over: Exceedances, values: Array, steps: Array) -> Record:
    count = len(values)
    if "gaps" in cells:
        observed = _observed(plan, cells, plan.states, plan.states.max() + 1).reshape(count, -1)
        state = _state_of(plan, steps)
    else:
        observed = over.observed[:, None]
        state = np.zeros(steps.shape, np.int64)
    thresholds = np.broadcast_to(over.threshold[:, None], observed.shape)
    if "thresholds" in cells:
        upper = cells["sign"][:, None] * cells["thresholds"].reshape(count, -1)
        thresholds = at_precision_of(over.values, upper)
        excesses = over.values - np.take_along_axis(thresholds, _state_of(plan, over.rows), axis=1)
        thresholds = thresholds_between_steps(
            over.values, excesses, thresholds, cells["resolution"]
        )
    years = np.nan_to_num(observed * np.isfinite(thresholds) / cells["steps_per_year"][:, None])
    features = np.empty((1, 0, observed.shape[1]))
    if "features" in cells:
        features = cells["features"][:1] if plan.shared_covariates else cells["features"]
        features = np.ascontiguousarray(features.reshape(*features.shape[:2], -1))
    arrays = (values.astype(float), state, thresholds, years)
    return Record._make([*map(np.ascontiguousarray, arrays), features])


def _evening(plan: Plan, cells: Cells, values: Array, steps: Array, years: Array) -> Array:
    """A factor on the observed time, where some months were observed more often than others.

    It gives the rate of `fit_gpd`, where an event counts for more the less its month was observed.
    """
    if plan.slots is None or not (uneven := ~np.isnan(cells["years_in_slot"][:, 0])).any():
        return np.ones(len(values))
    slots = plan.slots[steps % len(plan.slots)]
    observed = np.take_along_axis(cells["years_in_slot"], slots, axis=1)
    rate = (1 / np.where(np.isnan(values), np.inf, observed)).cumsum(axis=1)[:, -1]
    return np.where(uneven & (rate > 0), (~np.isnan(values)).sum(axis=1) / (rate * years), 1)


def _misses_the_threshold(record: Record, year: Year) -> Array:
    """Whether the fit expects far too few events while the threshold is high, or far too many."""
    high = record.thresholds > record.mean_threshold()[:, None]
    expected = year.rates(record.thresholds)[0]
    there = ~np.isnan(record.values)
    missed = np.zeros(len(high), bool)
    for half in (high, ~high):
        fitted = (expected * half).sum(axis=1)
        seen = (record.at_events(half) & there).sum(axis=1)
        sure = 2 * np.abs(np.sqrt(seen) - np.sqrt(fitted)) > _SURE_MISS
        missed |= sure & (np.abs(np.log(seen / fitted)) > np.log(_FAR_MISS))
    return missed


def _tail_is_too_light(record: Record, year: Year, clusters: Array) -> Array:
    """Whether many more events pass some high level than the fit expects there."""
    from scipy.special import gammainc

    falling = -np.sort(-record.values, axis=1)
    light = np.zeros(len(falling), bool)
    for count in (each for each in _TOP_COUNTS if each <= falling.shape[1]):
        level = np.maximum(falling[:, count - 1 : count], record.thresholds)
        expected = year.rates(level)[0].sum(axis=1)
        light |= gammainc(count / clusters, expected / clusters) < _MOST_CHANCE
    return light


def _widened(
    plan: Plan,
    cells: Cells,
    over: Exceedances,
    record: Record,
    steps: Array,
    fit: Estimates,
    year: Year,
) -> tuple[Estimates, dict[str, Array]]:
    """Clusters raise all variances, and years that differ raise those that come from the counts."""
    expected, scales = year.rates(record.thresholds)
    there = ~np.isnan(record.values)
    if "gaps" in cells:
        # On a clock that runs with the fitted rate, a trend that the fit knows is no dispersion.
        worth = np.nan_to_num(expected / record.years / expected.sum(axis=1, keepdims=True))
        worth *= record.years.sum(axis=1, keepdims=True)
        gaps = cells["gaps"].reshape(len(worth), -1, cells["gaps"].shape[-1])
        worth = worth.reshape(*gaps.shape[:2], -1)
        clock = running_sums(gaps, plan.bits, plan.states, worth, np.where(there, steps, -1))
        waits = np.diff(clock, axis=1, prepend=0) * there
        events = there
    else:
        waits = over.steps
        events = ~np.isnan(over.values) & (True if over.starts is None else over.starts)
    dispersion = rate_dispersion(events, waits, over.observed, cells["steps_per_year"])
    factors = {"rate_dispersion": dispersion}
    effect = np.ones(len(there))
    if over.starts is None:
        sizes = (record.values - record.at_events(record.thresholds)) / record.at_events(scales)
        sizes = np.where(there & np.isnan(sizes), 0, sizes) if "gaps" in cells else over.values
        # A year with many exceedances tends to have larger ones too, though less surely.
        effect = np.maximum(cluster_effect(sizes, over.steps), np.cbrt(dispersion))
        factors["cluster_effect"] = effect
    covariance = fit.covariance * effect[:, None, None]
    for row in np.flatnonzero(dispersion > effect).tolist():
        one = slice(row, row + 1)
        own = year.features[one] if len(year.features) > 1 else year.features
        alone = Year.of(plan.design, fit.parameters[one], own, record.years[one])
        pulls = fit.covariance[row] @ alone.log_rate_gradients(record.thresholds[one])[0]
        covariance[row] += (dispersion[row] - effect[row]) * (pulls * expected[row]) @ pulls.T
    fitted = has_parameters(fit.status)
    factors = {name: np.where(fitted, each, np.nan) for name, each in factors.items()}
    return fit._replace(covariance=covariance), factors
