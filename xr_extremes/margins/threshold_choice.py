"""Choosing each cell's threshold by a rule."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import options_in, warn
from xr_extremes.core.labels import DATA_UNITS, Label, build, dims_last, labelled, require_free
from xr_extremes.core.observations import each_sample, tail_sign
from xr_extremes.core.time.cell_seasons import SeasonsLike
from xr_extremes.core.units import DIFFERENCE, is_difference
from xr_extremes.fits.doubts import DOUBTS
from xr_extremes.fits.kind import COMMON_LABELS
from xr_extremes.kernels.types import Status
from xr_extremes.laws.gpd import GPD
from xr_extremes.margins.threshold_candidates import CANDIDATE, ladder_of
from xr_extremes.margins.threshold_race import Rule, race
from xr_extremes.series.blocks import Durations
from xr_extremes.series.exceedances import Picking, Thresholded
from xr_extremes.series.windows import Windowing, each_duration, joined_durations

_LABELS = {
    "threshold": Label("chosen threshold", DATA_UNITS),
    "higher_threshold": GPD.labels["higher_threshold"],
    "status": COMMON_LABELS["status"],
    "doubts": DOUBTS,
    "candidate_threshold": Label("threshold", DATA_UNITS),
    "discrepancy": Label("expected quantile discrepancy", DATA_UNITS),
    "anderson_darling": Label("Anderson-Darling statistic"),
    "p_value": Label("p-value of the Anderson-Darling test"),
    "forward_stop": Label("running mean of -log(1 - p)"),
    "sigma": Label("scale", DATA_UNITS),
    "xi": Label("shape"),
    "n": Label("events"),
}


def choose_threshold(
    obj: Labelled,
    quantiles: Sequence[float] | None = None,
    *,
    thresholds: Sequence[float] | Labelled | None = None,
    method: Literal["eqd", "forward_stop"] = "eqd",
    n: int = 100,
    alpha: float = 0.05,
    seed: int = 0,
    run: int | str | None = None,
    season: SeasonsLike = None,
    duration: Durations = None,
    how: Literal["sum", "mean"] = "sum",
    per_year: float | None = None,
    years: float | Labelled | None = None,
    resolution: float | Labelled | None = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    progress: bool = False,
) -> xr.Dataset:
    """Choose each cell's threshold for a GPD among candidates.

    Too low a threshold biases the levels, and too high a one wastes events. Give :func:`fit_gpd`
    the whole result as its ``threshold=``, with the same options, and its intervals allow for the
    choice.

    Parameters
    ----------
    obj
        A whole series, or a list of events with `years`, as a DataArray or a Dataset.
    quantiles, thresholds
        The candidates, as quantiles of all of a cell's values, or as values or maps. By default
        they are 20 quantiles: 0.9 to 0.998 of daily data, and 0 to 0.9 of a list of events (a long
        one gets a few more), or their mirror images for a lower tail. A candidate needs more than
        10 events. Among rounded values it moves to midway between two steps, and keeps the same
        events.
    method
        ``"eqd"`` takes the least expected quantile discrepancy: the mean distance between the
        quantiles of resampled excesses and those of the GPD fitted to them. ``"forward_stop"``
        tests the candidates from the lowest up, and takes the first after the last at which the
        running mean of -log(1 - p) is at most `alpha`.
    n, seed
        The number of resamples, and their seed. The seed also spreads rounded values within their
        steps.
    alpha
        The share of false rejections that ForwardStop allows.
    run
        Keep only each cluster's peak. This many quiet steps (or a duration, ``"3D"``) end a
        cluster.
    season, duration, how, per_year, resolution
        As in :func:`fit_gpd`.
    years
        For a list of events, the years that it covers: a number, or one for each site.
    tail
        ``"lower"`` takes the values under a low threshold, such as the quantile 0.02.
    min_size
        The fewest events that a candidate needs. Anything under 11 counts as 11.
    dim
        The sample dimension, or a list of them to pool (years and ensemble members).
    progress
        Show a bar for data in memory.

    Returns
    -------
    Dataset
        The winning ``threshold``, its ``status``, and ``doubts``, which is ``low_threshold`` where
        the tests reject every candidate. Along ``candidate``: ``candidate_threshold``,
        ``discrepancy`` (for ``"eqd"``), ``anderson_darling``, ``p_value``, ``forward_stop``,
        ``sigma``, ``xi`` and ``n``. ``higher_threshold`` serves the intervals of :func:`fit_gpd`.

    See Also
    --------
    fit_gpd : Fit over the chosen threshold.
    threshold_scan : Curves from which to choose by eye.

    References
    ----------
    Murphy, C., Tawn, J. A. and Varty, Z. (2025). Automated threshold selection and associated
    inference uncertainty for univariate extremes. Technometrics, 67, 215-224. (For ``"eqd"``.)

    Bader, B., Yan, J. and Zhang, X. (2018). Automated threshold selection for extreme value
    analysis via ordered goodness-of-fit tests with adjustment for false discovery rate. Annals of
    Applied Statistics, 12, 310-329. (For ``"forward_stop"``.)

    G'Sell, M. G., Wager, S., Chouldechova, A. and Tibshirani, R. (2016). Sequential selection
    procedures and false discovery rate control. Journal of the Royal Statistical Society B, 78,
    423-444. (The ForwardStop rule.)

    Examples
    --------
    Synthetic floods that follow a GPD only from 100 on:

    >>> import numpy as np, xarray as xr, xr_extremes
    >>> rng = np.random.default_rng(1)
    >>> floods = np.append(rng.uniform(60, 100, 200), 100 + rng.exponential(20, 400))
    >>> floods = xr.DataArray(floods, dims="event")
    >>> choice = floods.extremes.choose_threshold(thresholds=[60, 80, 100, 130], years=60)
    >>> choice.threshold.item()
    100.0
    >>> floods.extremes.fit_gpd(threshold=choice, years=60).n.item()
    400
    """
    rule = options_in(locals(), Rule).checked()
    windowing = options_in(locals(), Windowing)
    picking = Picking(thresholds, quantiles, None, season, resolution, years is not None)

    def choose(data: xr.DataArray, dims: Sequence[Hashable]) -> xr.Dataset:
        require_free(data, CANDIDATE)
        sign = tail_sign(data, tail)

        def of_series(series: xr.DataArray, run: Any, _: Any) -> xr.Dataset:
            ladder = ladder_of(series, dims, sign, picking._replace(run=run), per_year)
            results = race(Thresholded(series, dims, sign, ladder.picking), ladder, rule)
            chosen = results["status"] == Status.OK
            for name in ("threshold", "higher_threshold"):
                results[name] = results[name].where(chosen)
            results["doubts"] = results["doubts"] * chosen
            variables = labelled(dims_last(results, data.dims), _LABELS, data.attrs.get("units"))
            for name in ("threshold", "higher_threshold"):
                variables[name].attrs |= DIFFERENCE if is_difference(data) else {}
            return build(variables, series, {CANDIDATE: ladder.coordinate})

        choice = joined_durations(each_duration(data, dims, sign, windowing, of_series), windowing)
        _warn_of(choice)
        return choice

    return each_sample(obj, dim, choose)


def _warn_of(choice: xr.Dataset) -> None:
    """On lazy data the status and the doubts say it alone."""
    if choice["status"].chunks is not None:
        return
    cells = choice["status"].size
    lines = []
    if count := np.count_nonzero(choice["doubts"]):
        lines.append(
            f"Some fits are in doubt (see doubts): low_threshold in {count} of {cells}. A "
            f"GPD fits over none of the candidates: try higher ones, or one season."
        )
    if count := np.count_nonzero(choice["status"] >= Status.DEGENERATE):
        lines.append(
            f"No candidate can be fitted in {count} of {cells} cells, whose thresholds are NaN "
            f"(see status). Look for infinite values, ties or a cap."
        )
    if lines:
        warn("\n".join(lines))
