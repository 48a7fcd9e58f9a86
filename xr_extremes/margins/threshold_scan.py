"""The GPD at each of several thresholds, as an aid to choosing one."""

import functools
from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import candidates, number, whole_number
from xr_extremes.core.chunks.cells import Output, map_cells
from xr_extremes.core.labels import build, described, flagged, require_free
from xr_extremes.core.observations import (
    each_variable,
    require_observations,
    tail_sign,
    upper_level,
)
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.kernels.gev.fit import fit_samples
from xr_extremes.kernels.types import Array, Status
from xr_extremes.margins import gev_layout as layout
from xr_extremes.series.exceedances import EventFinder, Thresholded

_SCANNED = ("mean_excess", "modified_scale", "xi")


def threshold_scan(
    obj: Labelled,
    quantiles: Sequence[float] | None = None,
    *,
    run: int | str | None = None,
    season: SeasonLike = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
) -> xr.Dataset:
    """The mean excess and the GPD's parameters at each of several thresholds.

    Above a good threshold the mean excess is linear, and the shape and the modified scale
    sigma - xi threshold are constant. The other options are those of `fit_gpd`.

    Parameters
    ----------
    quantiles
        By default 20, from 0.9 to 0.998, or their mirror images for a lower tail.

    Returns
    -------
    Dataset
        Along ``quantile``: ``threshold``, ``mean_excess``, ``modified_scale`` and ``xi``, the last
        three with their ``_error``, and ``n`` and ``status``.
    """
    require_observations(obj)
    dims, min_size = sample_dims(obj, dim), whole_number("min_size", min_size, 3)

    def scan(data: xr.DataArray) -> xr.Dataset:
        require_free(data, "quantile")
        sign, rare = tail_sign(data, tail), np.geomspace(0.1, 0.002, 20).round(4)
        wanted = (1 - rare if sign > 0 else rare) if quantiles is None else quantiles
        wanted = [number("quantiles", each, 0, 1) for each in candidates("quantiles", wanted)]
        levels = [upper_level(each, sign) for each in wanted]
        source = Thresholded(
            data, dims, sign, None, wanted[int(np.argmin(levels))], run, parse_season(season)
        )
        names = [
            "threshold",
            *(f"{name}{end}" for name in _SCANNED for end in ("", "_error")),
            "n",
            "status",
        ]
        types = {"n": np.int32, "status": np.int8}
        outputs = {
            name: Output(types.get(name, float), {"quantile": len(levels)}) for name in names
        }
        found = map_cells(
            functools.partial(_scan, source.reader, levels, min_size),
            source.inputs,
            outputs,
            name="threshold_scan",
            batch=256,
        )
        long_names = {"xi": "shape", "xi_error": "shape error", "n": "events"}
        variables = {
            name: described(
                each,
                long_names.get(name, name.replace("_", " ")),
                "1" if name in long_names else data.attrs.get("units"),
            )
            for name, each in found.items()
        }
        return build(
            variables | {"status": flagged(found["status"], "status of the fit", Status)},
            data,
            {"quantile": wanted},
        )

    return each_variable(obj, dims, scan)


def _scan(reader: EventFinder, levels: list[float], min_size: int, **cells: Array) -> list[Array]:
    found = []
    for level in levels:
        over = reader(cells, level)
        values, limit = over.peaks(reader.run)[0], over.threshold
        rules = layout.rules_from({"sign": cells["sign"], "threshold": cells["sign"] * limit})
        fit = fit_samples(values, None, rules, False, min_size)
        with np.errstate(all="ignore"):
            excess = values - limit[:, None]
            mean = np.nancumsum(excess, axis=1)[:, -1] / np.where(fit.n > 1, fit.n, np.nan)
            error = (
                np.sqrt(
                    np.nancumsum((excess - mean[:, None]) ** 2, axis=1)[:, -1] / (fit.n - 1) / fit.n
                )
                + 0 * mean
            )
        (_, sigma, xi), c = fit.parameters.T, fit.covariance
        scale_error = np.sqrt(c[:, 1, 1] - 2 * limit * c[:, 1, 2] + limit**2 * c[:, 2, 2])
        found.append(
            (
                cells["sign"] * limit,
                mean,
                error,
                sigma - xi * limit,
                scale_error,
                xi,
                np.sqrt(c[:, 2, 2]),
                fit.n,
                fit.status,
            )
        )
    return [np.stack(part, axis=1) for part in zip(*found, strict=True)]
