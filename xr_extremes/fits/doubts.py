"""Doubts: a fit that succeeds on data that may not suit it says so, in a CF bit field."""

import functools
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xr_extremes.core.checks import warn
from xr_extremes.core.chunks.cells import Input, Output, map_single, spread_over
from xr_extremes.core.labels import Label
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import split_fit, warn_of_failures
from xr_extremes.kernels.types import Array, Doubt, Status
from xr_extremes.laws.law import Law
from xr_extremes.laws.likelihood import LikelihoodLaw

DOUBTS = Label("doubts about the fit (0 is none)", flags=Doubt)
ADVICE = {
    Doubt.OUTLIER: (
        "a value lies far beyond the rest. If it is a code such as 9999 or a slip, mask it with "
        "where; if it is a real event, keep it."
    ),
    Doubt.STRONG_SEASON: (
        "the blocks of a year differ by season, so one distribution does not suit them all. Fit "
        "annual maxima, or those of one season, from block_maxima(season=...). If a threshold "
        "changes in time, give fit_point_process harmonics= or covariates that follow it."
    ),
    Doubt.SPARSE_RECORD: (
        "much of the record is missing. If gaps made block_maxima drop the years, see "
        "block_details, and lower min_coverage. If it is missing because nothing happened, as in a "
        "table of wet days, the levels are too high: fill in the quiet times, or give fit_gpd "
        "years=."
    ),
    Doubt.IRREGULAR_SHAPE: (
        "the shape is under -0.5, where standard errors and intervals do not hold. Look for a cap "
        "on the values, or bound the shape with xi_bounds=(-0.4, None)."
    ),
    Doubt.PRIOR_CONFLICT: (
        "the data are at odds with the prior on the shape. The default suits rain; for temperature "
        "give prior=(6, 9), or use method='mle'. For a regional skew, check that it is this "
        "region's, or leave it out."
    ),
    Doubt.DURATIONS_CROSS: (
        "the levels of two durations are in the wrong order. Fit all durations together, with "
        "fit_idf; for minima, give them one shape, with xi= a number. In an IDF fit this touches "
        "only periods under 1.6 years, and model='offset' mends it."
    ),
    Doubt.CHANGING_STEP: (
        "the time step changes, and finer steps catch more and higher peaks. Resample the record "
        "to its longest step."
    ),
    Doubt.COARSE_VALUES: (
        "many values equal the least one, which bends the shape. If they were rounded, use a finer "
        "record or a lower threshold; if they are dry years, give censor=, or to fit_distribution "
        "zeros=True."
    ),
    Doubt.LOW_THRESHOLD: (
        "most of the series is over the threshold, or no value lies near it. Check the units of "
        "both, or raise it; if the series lists only events, give years=, and a threshold no lower "
        "than the list's own. If the threshold was chosen, a GPD fits over none of the candidates: "
        "try higher ones, or one season."
    ),
    Doubt.UNKNOWN_DEPARTURE: (
        "the sites are too few, or too far or unlike it, to tell how far a place may differ from "
        "the fit, so its intervals may not hold. Mask it with where(fit.doubts == 0), or use more "
        "sites, a wider window, or fewer covariates and degree=0."
    ),
    Doubt.CURVE_MISFIT: (
        "the IDF curve misses the maxima of some duration, as plot.idf shows. Check that "
        "duration's values and label, compare other models, or fit a narrower range of durations."
    ),
    Doubt.FAR_DURATION: (
        "a duration is beyond those with enough years by more than a factor of 1.5. There the "
        "curve's form is a guess that no interval allows for. Fit maxima of nearer durations."
    ),
    Doubt.BEYOND_BOUND: (
        "the fitted law ends short of the most extreme value on record, so its rare levels "
        "are too mild. Take another law. If a few tiny flows set the skew of the logs, set them "
        "to zero."
    ),
    Doubt.UNLIKE_REGION: (
        "the site's own values vary much more or less than its region's. Check them with "
        "regional_tests; then move the site to another region, or fit it alone."
    ),
    Doubt.RANKS_DISAGREE: (
        "the largest values do not follow the law that the lesser ones give. Take a smaller r, a "
        "higher threshold or a longer run=, give covariates= for a trend, and check tail=. In "
        "seasonal rain, try link={'mu': 'log'} or more harmonics. If a table's short blocks had no "
        "more storms over some level, fill them with it and give it as censor=."
    ),
}
_LEAST_REGULAR_SHAPE = -0.5
_MOST_PRIOR_DISTANCE = 2.33  # In standard deviations of the prior and the data together.


def advice() -> dict[str, str]:
    """What each doubt means and what to do, as attrs."""
    return {
        f"doubt_{doubt.value}_{_word(doubt)}": text[0].upper() + text[1:]
        for doubt, text in ADVICE.items()
    }


def any_doubt(doubts: xr.Variable, dims: Sequence[Hashable]) -> xr.Variable:
    """Those that any cell along `dims` has."""
    if not (along := [dim for dim in dims if dim in doubts.dims]):
        return doubts
    return map_single(
        _any_doubt, {"doubts": Input(doubts, along)}, Output(np.int16), name="any_doubt"
    )


def with_any_doubt(fit: Fit, dims: Sequence[Hashable]) -> Fit:
    doubts = {name: any_doubt(each, dims) for name, each in fit.optional("doubts").items()}
    return fit.holding(fit.dataset.assign(doubts))


def concluded(dataset: xr.Dataset, remedy: str) -> xr.Dataset:
    """A new fit of margins, with the doubts that its estimates raise. In memory it warns."""
    warn_of_failures(dataset, remedy)
    raised = {
        "doubts" if name is None else f"{name}_doubts": _all_doubts(fit)
        for name, fit in split_fit(dataset, None).items()
    }
    warn_of_doubts(list(raised.values()))
    return dataset.assign(raised)


def warn_of_doubts(fields: Sequence[xr.Variable]) -> None:
    """One warning for all that are in memory."""
    counts = dict.fromkeys(ADVICE, 0)
    cells = 0
    for doubts in fields:
        cells += doubts.size
        if doubts.chunks is None and doubts.values.any():
            counts = {
                doubt: counts[doubt] + int(np.count_nonzero(doubts.values & doubt))
                for doubt in counts
            }
    if any(counts.values()):
        lines = (
            f"{_word(doubt)} in {counts[doubt]} of {cells}: {ADVICE[doubt]}"
            for doubt in counts
            if counts[doubt]
        )
        warn("\n- ".join(["Some fits are in doubt (see doubts).", *lines]))


def _word(doubt: Doubt) -> str:
    return str(doubt.name).lower()


def _any_doubt(doubts: Array) -> Array:
    bits = np.nan_to_num(doubts).astype(np.int16)
    return np.bitwise_or.reduce(bits.reshape(len(bits), -1), axis=1)


def _all_doubts(fit: Fit) -> xr.Variable:
    """None where there is no fit, since the status then says more."""
    screened = fit["doubts"].variable
    fit = fit.kind.one_law(fit)
    raised = {}
    if isinstance(fit.law, LikelihoodLaw):
        irregular = fit["xi"].variable < _LEAST_REGULAR_SHAPE
        bounds = list(fit.optional("xi_min", "xi_max").values())
        raised[Doubt.IRREGULAR_SHAPE] = (
            irregular & (bounds[0] < bounds[1]) if len(bounds) == 2 else irregular
        )
    for share in fit.optional("exceedance_probability").values():
        per_year = fit["per_year"].variable
        raised[Doubt.LOW_THRESHOLD] = (share > 0.5) & (per_year > 50) & (per_year < np.inf)
    for departure in fit.optional("mu_departure").values():
        raised[Doubt.UNKNOWN_DEPARTURE] = departure.isnull()
    if fit.optional("prior_a"):
        raised[Doubt.PRIOR_CONFLICT] = _prior_distance(fit) > _MOST_PRIOR_DISTANCE
    if fit.first.sizes.get("duration", 0) > 1 and not fit.kind.ties_durations:
        inputs = spread_over({"duration": fit.first.sizes["duration"]}, fit.inputs())
        output = Output(bool, {"duration": fit.first.sizes["duration"]})
        raised[Doubt.DURATIONS_CROSS] = map_single(
            functools.partial(_cross, fit.law), inputs, output, name="durations_cross"
        )
    doubts = screened
    for doubt, where in raised.items():
        others = [dim for dim in where.dims if dim not in screened.dims]
        doubts = doubts | (where.any(others) if others else where) * np.int16(doubt)
    status = fit["status"].variable
    doubts = doubts * ((status == Status.OK) | (status >= Status.AT_BOUND))
    return xr.Variable(screened.dims, doubts.transpose(*screened.dims).data, screened.attrs)


def _prior_distance(fit: Fit) -> xr.Variable:
    """Of the data's own shape from the prior's mean. One Newton step undoes the prior's pull."""
    a, b, xi = (fit[name].variable for name in ("prior_a", "prior_b", "xi"))
    variance = fit["covariance"].sel(cov_i="xi", cov_j="xi").variable
    pull = (a - 1) / (xi + 0.5) - (b - 1) / (0.5 - xi)
    information = (
        1 / variance.where(variance > 0) - (a - 1) / (xi + 0.5) ** 2 - (b - 1) / (0.5 - xi) ** 2
    )
    information = information.where(information > 0)
    prior_variance = a * b / ((a + b) ** 2 * (a + b + 1))
    return (
        abs(xi - pull / information - (a / (a + b) - 0.5))
        / (prior_variance + 1 / information) ** 0.5
    )


def _cross(law: Law, **cells: Array) -> Array:
    """Totals rise with duration and means fall, so rare levels must keep common ones' order."""
    with np.errstate(all="ignore"):
        common, rare = (law.level(cells, np.array(period)) for period in (2.0, 100.0))
        apart = [levels[:, :, None] - levels[:, None] for levels in (common, rare)]
        return (apart[0] * apart[1] < 0).any(axis=2)
