"""The extremal coefficient of many sites at once."""

import functools
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import require_unset, warn
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import build, described, flagged
from xr_extremes.core.observations import each_variable
from xr_extremes.core.space.pairs import FEATURE
from xr_extremes.core.space.places import Targets
from xr_extremes.dependence.pair_options import FOR_MODELS
from xr_extremes.dependence.sample import Margins, SampleOptions, sample_options
from xr_extremes.kernels.types import Array, Status
from xr_extremes.processes.kinds import is_process
from xr_extremes.processes.measures import measure
from xr_extremes.results.levels import Numbers


def extremal_coefficient(
    obj: Labelled,
    at: Targets | None = None,
    *,
    distance: Numbers | None = None,
    seed: int = 0,
    reference: Any = None,
    margins: Margins = None,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    x: str | None = None,
    y: str | None = None,
) -> Any:
    """Count how many independent sites a set of dependent sites is worth.

    The extremal coefficient theta runs from 1, if the block maxima of all sites move together, to
    the number of sites, if they are independent. For data it is ``m/(1 - m)``, where m is the mean
    over years of the largest of the sites' probabilities F. That uses the years that all sites
    have, less the sites with no data.

    Parameters
    ----------
    obj
        Block maxima or minima at the sites of the set, or a process model as from
        :func:`fit_maxstable`.
    at
        For a model, the sites: any xarray object, or a dict, with coordinates. By default they are
        the fitted ones. Without `reference` or `distance`, the result is of all of them together.
    distance
        For a model, the distances in km at which to give it for a pair of sites. If the model is
        anisotropic, they are along its long axis.
    seed
        For a model, the seed by which a large set of sites is simulated.
    reference
        For a model, one site, for a map of its pairs: a station's label, or a position such as
        ``{"lon": 8, "lat": 47}``.
    margins, tail, dim, x, y
        For data, as in :func:`madogram`.
    min_size
        For data, the fewest years that all sites must share.

    Returns
    -------
    DataArray
        For data it has the coordinates ``n``, those years, and ``status``; for a Dataset they are
        variables. The estimate cannot pass n and is too low from about n/3 on, where the status is
        ``at_bound``.

    See Also
    --------
    madogram : The coefficient of each pair of observed sites.
    pickands : The whole dependence function of a few sites.
    risk : The chance of a level over an area.

    References
    ----------
    Schlather, M. and Tawn, J. A. (2003). A dependence measure for multivariate and spatial extreme
    values: properties and inference. Biometrika, 90, 139-156.

    Examples
    --------
    Twelve synthetic gauges in a small area, and then pairs of sites in a model:

    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=12, extent=(8, 9, 46, 47))
    >>> round(rain.extremes.block_maxima().extremes.extremal_coefficient().item(), 1)
    2.5
    >>> model = xr_extremes.maxstable_model("brown-resnick", range=30, smoothness=1)
    >>> model.extremes.extremal_coefficient(distance=[0, 30, 300]).values.round(2).tolist()
    [1.0, 1.52, 1.97]
    """
    if is_process(obj):
        return measure("extremal_coefficient", obj, at, distance, reference, seed)  # type: ignore[arg-type]
    require_unset(FOR_MODELS, at=at, distance=distance, reference=reference)
    sample = sample_options(obj, dim, margins, tail, min_size, x, y)
    result = each_variable(obj, sample.dims, functools.partial(_coefficient, sample))
    return main_variable("extremal_coefficient", obj, result)


def main_variable(name: str, obj: Labelled, result: xr.Dataset) -> Labelled:
    """One array with the rest as its coordinates; for a Dataset, under each variable's own name."""
    if isinstance(obj, xr.DataArray):
        return result.set_coords([key for key in result.data_vars if key != name])[name]
    renames = {f"{key}_{name}": key for key in obj.data_vars if f"{key}_{name}" in result}
    return result.rename_vars(renames)


def _coefficient(sample: SampleOptions, data: xr.DataArray) -> xr.Dataset:
    sites = list(sample.site_sizes(data))
    largest = sample.probabilities(data)
    if sites:
        # A site with no data counts as -1, so that it is never the largest and spoils no year.
        has_data = largest.notnull().any(FEATURE)
        largest = largest.where(has_data, -1.0).max(sites, skipna=False)
    inputs = {"largest": Input(largest, [FEATURE])}
    outputs = {"theta": Output(), "n": Output(np.int32), "status": Output(np.int8)}
    kernel = functools.partial(_theta, sample.min_size)
    results = map_cells(kernel, inputs, outputs, name="extremal_coefficient")
    if results["status"].chunks is None and (results["status"] == Status.AT_BOUND).any():
        warn(
            "The extremal coefficient is over a third of the number of years, so it is too "
            "low. Use fewer sites."
        )
    variables = {
        "extremal_coefficient": described(results["theta"], "extremal coefficient", "1"),
        "n": described(results["n"], "blocks that all sites have", "1"),
        "status": flagged(results["status"], "status of the estimate", Status),
    }
    return build(variables, data)


def _theta(min_size: int, largest: Array) -> dict[str, Array]:
    shared = np.ascontiguousarray(largest >= 0)
    n = shared.sum(axis=1)
    total = np.ascontiguousarray(np.where(shared, largest, 0)).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = total / np.where(n >= min_size, n, np.nan)
        theta = mean / (1 - mean)
    faults = [(largest < 0).all(axis=1), n < min_size, theta > n / 3]
    status = np.select(faults, [Status.NO_DATA, Status.TOO_FEW, Status.AT_BOUND])
    return {"theta": theta, "n": n, "status": status}
