"""Fitting intensity-duration-frequency curves at each site."""

import functools
from collections.abc import Hashable
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import listed, one_of
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import Quantity, build, require_free
from xr_extremes.core.observations import (
    BLOCK_ATTR,
    each_variable,
    require_observations,
    require_unranked,
)
from xr_extremes.core.time.durations import DURATION, HOURS, VALUES_ATTR, hours_along
from xr_extremes.fits.doubts import concluded
from xr_extremes.fits.fit import fit_variables
from xr_extremes.fits.kind import MATRIX, matrix_coords
from xr_extremes.kernels.doubts import Screening
from xr_extremes.kernels.idf.checks import screened
from xr_extremes.kernels.idf.curve import COEFFICIENTS, MODELS, XI
from xr_extremes.kernels.idf.fit import fit_curves
from xr_extremes.kernels.types import Array
from xr_extremes.laws.gev import GEV
from xr_extremes.margins.idf_kind import IdfFit, at_durations
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.samples import SCREENED, BlockSample

_REMEDY = (
    "Depths must rise with duration and intensities fall, so check values=, and mask codes such as "
    "-99.9. Constant, infinite or mostly zero maxima cannot be fitted; where there is no maximum, "
    "try a simpler model."
)
_OUTPUTS = {
    "xi": Output(),
    "coefficients": Output(float, {"parameter": len(COEFFICIENTS)}),
    "covariance": Output(float, dict.fromkeys(MATRIX, len(COEFFICIENTS))),
    **dict.fromkeys(("log_likelihood", "clic", "effective_parameters"), Output()),
    **dict.fromkeys(("shortest_hours", "longest_hours"), Output()),
    **dict.fromkeys(("n", "sandwich_years", "shortest_years", "longest_years"), Output(np.int32)),
    "status": Output(np.int8),
    **SCREENED,
}


class Estimation(NamedTuple):
    """All that a task needs besides its cells."""

    model: str
    hours: Array
    is_depth: bool
    years: Array
    screening: Screening
    min_size: int


def fit_idf(
    obj: Labelled,
    model: Literal["simple", "offset", "multiscaling", "flattening", "full"] = "offset",
    *,
    values: Literal["depth", "intensity"] | None = None,
    per_year: float | None = None,
    min_size: int = 10,
    dim: Dims = None,
) -> xr.Dataset:
    """Fit intensity-duration-frequency (IDF) curves to the maxima of several durations.

    One GEV serves all the durations of a cell. The intensity over d hours has one shape xi, the
    location ``mut (sigma0 (d + theta)^-eta + tau)`` and the scale
    ``sigma0 (d + theta)^-(eta + eta2) + tau``. Theta and tau are 0 or more, and eta and eta + eta2
    are from 0 to 1, so that depth rises with duration and intensity falls.

    Parameters
    ----------
    obj
        Block maxima with a ``duration`` dimension, labelled by text (``"10min"``, ``"1h"``,
        ``"2D"``), by timedeltas, or by numbers with a ``units`` attribute.
    model
        Which of theta, eta2 and tau are fitted; the others are 0. ``"simple"`` fits none, and needs
        two durations. ``"offset"`` fits theta, and ``"multiscaling"`` eta2 too; they need three.
        ``"flattening"`` fits theta and tau, and ``"full"`` all; they need four.
    values
        Whether the maxima are totals (``"depth"``) or rates (``"intensity"``). Levels are of the
        same quantity. It is required unless :func:`block_maxima` has recorded it. A cell whose
        values are plainly the other quantity gets the status ``degenerate``.
    per_year
        Blocks a year, if the dates do not tell.
    min_size
        The years that a duration needs in order to count; shorter records only add their values. A
        cell with too few such durations for the model gets the status ``too_few``.
    dim
        The sample dimension, or a list of them to pool (years and ensemble members).

    Returns
    -------
    Dataset
        ``mu`` and ``sigma`` along ``duration``, ``xi``, the ``coefficients`` and their
        ``covariance``, ``log_likelihood``, ``clic``, ``n``, ``status`` and ``doubts`` (see
        :doc:`/doubts`), and the settings that later steps need.

    See Also
    --------
    block_maxima : Make the input, with ``duration=``.
    predict : The fit at any other duration.
    compare : Choose among the models.
    return_level_interval : The design table, with limits.

    Notes
    -----
    The likelihood takes the durations as independent. One storm often sets several of a year's
    maxima, so the covariance is a sandwich estimate over years, and :func:`compare` gives the
    composite likelihood information criterion (CLIC).

    References
    ----------
    Koutsoyiannis, D., Kozonis, D. and Manetas, A. (1998). A mathematical framework for studying
    rainfall intensity-duration-frequency relationships. Journal of Hydrology, 206, 118-135. (The
    offset model.)

    Ulrich, J., Jurado, O. E., Peter, M., Scheibel, M. and Rust, H. W. (2020). Estimating IDF curves
    consistently over durations with spatial covariates. Water, 12, 3119. (Its likelihood.)

    Fauer, F. S., Ulrich, J., Jurado, O. E. and Rust, H. W. (2021). Flexible and consistent quantile
    estimation for intensity-duration-frequency curves. Hydrology and Earth System Sciences, 25,
    6479-6494. (Multiscaling and flattening.)

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze()
    >>> maxima = rain.extremes.block_maxima(duration=["1D", "2D", "4D", "8D"])
    >>> maxima.extremes.fit_idf().extremes.return_level(10).round().values.tolist()
    [71.0, 82.0, 95.0, 110.0]
    """
    require_observations(obj)
    require_unranked(obj)
    one_of("model", model, MODELS)
    options = FitOptions(per_year=per_year, min_size=min_size).checked()
    hours = _checked_hours(obj, model)
    dims = sample_dims(obj.isel({DURATION: 0}, drop=True), dim)
    if isinstance(obj, xr.Dataset):  # Such as a count of each year's days with data.
        plain = (name for name, each in obj.data_vars.items() if DURATION not in each.dims)
        obj = obj.drop_vars([name for name in plain if set(dims) <= set(obj[name].dims)])
    obj = obj.assign_coords({HOURS: hours})
    return concluded(each_variable(obj, dims, _fit_variable, dims, model, values, options), _REMEDY)


def _checked_hours(obj: Labelled, model: str) -> xr.Variable:
    if DURATION not in obj.dims:
        raise ValueError(
            f"fit_idf needs maxima with a 'duration' dimension, and these have {listed(obj.dims)}. "
            f"Take block_maxima(duration=['1h', '6h', '1D']) first, or rename the dimension."
        )
    hours = hours_along(obj)
    order = np.argsort(hours.values)
    for place in np.flatnonzero(np.diff(np.log(hours.values[order])) < 1e-6):
        labels = [str(label) for label in obj[DURATION].values[order[place : place + 2]]]
        raise ValueError(f"The durations {listed(labels)} are the same. Keep one of them.")
    if hours.size < (fewest := MODELS[model].fewest_durations):
        simpler = [name for name, each in MODELS.items() if each.fewest_durations <= hours.size]
        raise ValueError(
            f"model={model!r} needs {fewest} durations or more, and there are {hours.size}. "
            + (f"Use one of the models {listed(simpler)}." if simpler else "For one, use fit_gev.")
        )
    return hours


def _is_depth(data: xr.DataArray, values: str | None) -> bool:
    if data.attrs.get(BLOCK_ATTR) == "minima":
        raise ValueError(
            "These data came from block_minima, and IDF curves are of maxima. Fit each duration "
            "with fit_gev(tail='lower')."
        )
    if values is None and (values := data.attrs.get(VALUES_ATTR)) is None:
        raise ValueError(
            "Say what the maxima are: values='depth' for totals, such as mm, or values='intensity' "
            "for rates, such as mm/h."
        )
    return one_of("values", values, ("depth", "intensity")) == "depth"


def _fit_variable(
    data: xr.DataArray,
    dims: tuple[Hashable, ...],
    model: str,
    values: str | None,
    options: FitOptions,
) -> xr.Dataset:
    require_free(data, "parameter", *MATRIX)
    is_depth = _is_depth(data, values)
    sample = BlockSample(data, dims, options, pooled=True)
    sample.for_all_sites([DURATION])
    hours = data[HOURS].variable
    how = Estimation(
        model, hours.values, is_depth, sample.years(), sample.screening(), options.min_size
    )
    inputs = {"values": Input(data.variable, (DURATION, *dims))}
    variables = map_cells(functools.partial(_fit_cells, how), inputs, _OUTPUTS, name="fit_idf")
    variables |= sample.settings | {"is_depth": xr.Variable((), np.int8(is_depth))}
    variables = at_durations(variables, hours, keep_doubts_whole=True)
    described = fit_variables(variables, GEV, IdfFit.labels, Quantity.of(data))
    coords = matrix_coords(COEFFICIENTS, "coefficient", ("parameter", *MATRIX))
    return build(described, data, coords, attrs=sample.attrs(idf=model))


def _fit_cells(how: Estimation, values: Array) -> dict[str, Array]:
    order = np.argsort(how.hours)
    hours = how.hours[order]
    maxima = np.ascontiguousarray(values.reshape(*values.shape[:2], -1)[:, order], dtype=float)
    intensities = maxima / hours[:, None] if how.is_depth else maxima
    curves = fit_curves(intensities, hours, how.years, how.model, how.min_size)
    counts = (~np.isnan(maxima)).sum(axis=2)
    log_likelihood = curves.log_likelihood - how.is_depth * (counts * np.log(hours)).sum(axis=1)
    known = np.where(curves.duration_years >= how.min_size, hours, np.nan)
    shortest = np.fmin.reduce(known, axis=1)
    longest = np.fmax.reduce(known, axis=1)
    return curves._asdict() | {
        "xi": curves.coefficients[:, XI],
        "log_likelihood": log_likelihood,
        "clic": 2 * (curves.effective_parameters - log_likelihood),
        "shortest_hours": shortest,
        "longest_hours": longest,
        "shortest_years": (curves.duration_years * (known == shortest[:, None])).sum(axis=1),
        "longest_years": (curves.duration_years * (known == longest[:, None])).sum(axis=1),
        "n": counts.sum(axis=1),
        **screened(how.screening, intensities, hours, curves.coefficients),
    }
