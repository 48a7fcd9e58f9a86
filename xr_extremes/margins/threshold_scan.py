"""The GPD at each of several thresholds, as an aid to choosing one."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import candidates, number, whole_number
from xr_extremes.core.chunks.cells import Output, map_cells
from xr_extremes.core.labels import DATA_UNITS, Label, build, labelled, require_free
from xr_extremes.core.observations import each_sample, tail_sign, upper_level
from xr_extremes.core.time.cell_seasons import SeasonsLike
from xr_extremes.fits.kind import COMMON_LABELS
from xr_extremes.kernels.gev.fit import fit_samples
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.series.exceedances import EventFinder, Picking, Thresholded

_LABELS = {
    "threshold": Label("threshold", DATA_UNITS),
    "mean_excess": Label("mean excess", DATA_UNITS),
    "mean_excess_error": Label("mean excess error", DATA_UNITS),
    "modified_scale": Label("modified scale", DATA_UNITS),
    "modified_scale_error": Label("modified scale error", DATA_UNITS),
    "xi": Label("shape"),
    "xi_error": Label("shape error"),
    "n": Label("events"),
    "status": COMMON_LABELS["status"],
}


def threshold_scan(
    obj: Labelled,
    quantiles: Sequence[float] | None = None,
    *,
    run: int | str | None = None,
    season: SeasonsLike = None,
    resolution: float | Labelled | None = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
) -> xr.Dataset:
    """Compute the mean excess and the GPD's parameters at each of several thresholds.

    Use it to choose a threshold by eye, with ``plot.threshold``. Above a good one the mean excess
    is linear in the threshold, and the shape and the modified scale, sigma - xi threshold, are
    constant. For a lower tail the modified scale is sigma + xi threshold.

    Parameters
    ----------
    obj
        A whole series, dry days included, as a DataArray or a Dataset.
    quantiles
        The thresholds, as quantiles of all of a cell's values. By default there are 20, from 0.9 to
        0.998, or their mirror images for a lower tail.
    run
        Keep only each cluster's peak. This many quiet steps (or a duration, ``"3D"``) end a
        cluster.
    season
        Use only this part of the year (``"JJA"``), as in :func:`block_maxima`.
    resolution
        As in :func:`fit_gpd`.
    tail
        ``"lower"`` takes the values under a low threshold, such as the quantile 0.02.
    min_size
        A threshold with fewer events gets the status ``too_few``.
    dim
        The sample dimension, or a list of them to pool (years and ensemble members).

    Returns
    -------
    Dataset
        Along ``quantile``: ``threshold``, ``mean_excess``, ``modified_scale`` and ``xi``, the last
        three with their ``_error``, and ``n`` and ``status``.

    See Also
    --------
    choose_threshold : Choose by a rule.
    fit_gpd : Fit over one threshold.

    References
    ----------
    Davison, A. C. and Smith, R. L. (1990). Models for exceedances over high thresholds. Journal of
    the Royal Statistical Society B, 52, 393-442.

    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze()
    >>> scan = rain.extremes.threshold_scan([0.95, 0.99, 0.995])
    >>> scan.threshold.round().values.tolist(), scan.mean_excess.round().values.tolist()
    ([11.0, 26.0, 35.0], [10.0, 13.0, 13.0])
    """
    min_size = whole_number("min_size", min_size, 3)

    def scan(data: xr.DataArray, dims: Sequence[Hashable]) -> xr.Dataset:
        require_free(data, "quantile")
        sign = tail_sign(data, tail)
        wanted = _quantiles(quantiles, sign)
        levels = [upper_level(quantile, sign) for quantile in wanted]
        lowest = wanted[int(np.argmin(levels))]
        series = Thresholded(data, dims, sign, Picking(None, lowest, run, season, resolution))
        types = {"n": np.int32, "status": np.int8}
        outputs = {
            name: Output(types.get(name, float), {"quantile": len(levels)}) for name in _LABELS
        }
        function = functools.partial(_scan, series.finder, levels, min_size)
        results = map_cells(function, series.inputs, outputs, name="threshold_scan", batch=256)
        return build(
            labelled(results, _LABELS, data.attrs.get("units")), data, {"quantile": wanted}
        )

    return each_sample(obj, dim, scan)


def _quantiles(quantiles: Any, sign: int) -> list[float]:
    if quantiles is None:
        rare = np.geomspace(0.1, 0.002, 20).round(4)
        quantiles = 1 - rare if sign > 0 else rare
    return [number("quantiles", quantile, 0, 1) for quantile in candidates("quantiles", quantiles)]


def _scan(finder: EventFinder, levels: list[float], min_size: int, **cells: Array) -> Cells:
    results = [_at_level(finder, level, min_size, cells) for level in levels]
    return {name: np.stack([result[name] for result in results], axis=1) for name in _LABELS}


def _at_level(finder: EventFinder, level: float, min_size: int, cells: Cells) -> Cells:
    exceedances = finder(cells, level)
    values = exceedances.peaks()[0]
    limit = exceedances.threshold
    threshold = cells["sign"] * limit
    fit = fit_samples(
        values, None, rules_in({"sign": cells["sign"], "threshold": threshold}), False, min_size
    )
    with np.errstate(all="ignore"):
        excess = values - limit[:, None]
        mean = np.nancumsum(excess, axis=1)[:, -1] / np.where(fit.n > 1, fit.n, np.nan)
        squares = np.nancumsum((excess - mean[:, None]) ** 2, axis=1)[:, -1]
        mean_error = np.sqrt(squares / (fit.n - 1) / fit.n) + 0 * mean
    _, sigma, xi = fit.parameters.T
    (of_scale, of_both), (_, of_shape) = fit.covariance[:, 1:, 1:].transpose(1, 2, 0)
    return fit._asdict() | {
        "threshold": threshold,
        "mean_excess": mean,
        "mean_excess_error": mean_error,
        "modified_scale": sigma - xi * limit,
        "modified_scale_error": np.sqrt(of_scale - 2 * limit * of_both + limit**2 * of_shape),
        "xi": xi,
        "xi_error": np.sqrt(of_shape),
    }
