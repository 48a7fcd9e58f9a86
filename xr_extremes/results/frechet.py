"""To and from unit Frechet margins, P(Z <= z) = exp(-1/z)."""

import functools
from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import warn
from xr_extremes.core.chunks.cells import Input, Output, map_single
from xr_extremes.core.labels import build_array, described, subject_of, with_coords_of
from xr_extremes.core.observations import Same, each_variable, require_observations, tail_sign
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.years import FREQUENCY_ATTR
from xr_extremes.fits.kind import Ability
from xr_extremes.fits.reading import split_fit
from xr_extremes.fits.with_data import fit_for, fitted_dims, in_units_of, require_one_quantity
from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array
from xr_extremes.margins.gpd import season_of, windows_of
from xr_extremes.results.levels import pointwise


def to_frechet(
    obj: Same,
    fit: xr.Dataset | None = None,
    *,
    tail: Literal["upper", "lower"] | None = None,
    dim: Dims = None,
) -> Same:
    """Put each site's values on the unit Frechet scale.

    A value with the distribution function F becomes z = -1/log F, so extreme values become large.
    All sites then have the same distribution, P(Z <= z) = exp(-1/z), and only their dependence is
    left.

    Parameters
    ----------
    obj
        Block extremes, or the series of a GPD fit, as a DataArray or a Dataset.
    fit
        A GEV fit that gives F. A censored value counts as the censoring level, and values outside
        the support give 0 or infinity. A GPD fit gives F over its threshold, and ranks do below.
        Without a fit, F is rank/(n + 1), with ties averaged.
    tail
        ``"lower"`` to rank minima. A fit knows its own tail.
    dim
        The sample dimension or dimensions, if they cannot be told.

    Returns
    -------
    DataArray or Dataset
        The values z, which have no units.

    See Also
    --------
    from_frechet : The way back.
    fit_maxstable : Model the dependence between sites.

    References
    ----------
    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Coles, S. G. and Tawn, J. A. (1991). Modelling extreme multivariate events. Journal of the Royal
    Statistical Society B, 53, 377-392. (For ranks below a GPD.)

    Examples
    --------
    >>> import xarray as xr, xr_extremes
    >>> maxima = xr.DataArray([45.0, 70, 120], dims="year")
    >>> model = xr_extremes.gev_model(mu=45, sigma=13, xi=0.1)
    >>> maxima.extremes.to_frechet(model).round(1).values.tolist()
    [1.0, 5.8, 95.1]
    """
    require_observations(obj)
    if fit is None:
        dims = sample_dims(obj, dim)
        return each_variable(obj, dims, _by_ranks, dims, tail)
    if tail is not None:
        raise ValueError(f"tail={tail!r} is for ranks; a fit knows its own tail. Leave it out.")
    dims = _dims_of(obj, fit, dim, ranking=True)
    require_one_quantity(obj, fit, dims)
    return each_variable(obj, dims, _by_fit, dims, fit)


def from_frechet(obj: Same, fit: xr.Dataset, *, dim: Dims = None) -> Same:
    """Put unit Frechet values on the scale of a fit's data.

    It is the inverse of :func:`to_frechet`: z becomes the fit's quantile at the probability
    exp(-1/z). Use it to give simulated fields the units of the data.

    Parameters
    ----------
    obj
        Unit Frechet values, as a DataArray or a Dataset.
    fit
        A GEV or GPD fit, which must cover the values' sites. Under a threshold the values come from
        the fit's small table of quantiles, and are approximate.
    dim
        For a Dataset, the sample dimension, if it cannot be told.

    Returns
    -------
    DataArray or Dataset
        The values in the units of the fit.

    See Also
    --------
    to_frechet : The way there.
    simulate : Draw fields from a model of dependence.

    References
    ----------
    Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. Springer.

    Examples
    --------
    >>> import xarray as xr, xr_extremes
    >>> z = xr.DataArray([1.0, 10, 100], dims="year")
    >>> model = xr_extremes.gev_model(mu=45, sigma=13, xi=0.1)
    >>> z.extremes.from_frechet(model).round().values.tolist()
    [45.0, 79.0, 121.0]
    """
    require_observations(obj)
    return each_variable(obj, _dims_of(obj, fit, dim, ranking=False), _on_data_scale, fit)


def warn_unless_frechet(data: xr.DataArray) -> None:
    """Only a tenth of unit Frechet values are over 10."""
    if data.chunks is None and (data > 10).sum() > max(int(data.count()) / 2, 20):
        warn(
            "margins='frechet', but most values are over 10, so they are not unit Frechet. Leave "
            "margins= out, or use to_frechet first."
        )


def _dims_of(obj: Labelled, dataset: xr.Dataset, dim: Dims, ranking: bool) -> tuple[Hashable, ...]:
    """A pointwise transform needs them only to rank, or to choose a Dataset's variables."""
    fit, *_ = split_fit(dataset, Ability.DISTRIBUTION, "fit").values()
    needed = (ranking and fit.law.over_threshold) or isinstance(obj, xr.Dataset) or dim is not None
    return fitted_dims(fit.settings, obj, dim) if needed else ()


def _by_ranks(data: xr.DataArray, dims: Sequence[Hashable], tail: str | None) -> xr.DataArray:
    return _as_frechet(data, _ranked(data.variable, dims, tail_sign(data, tail)), data)


def _by_fit(data: xr.DataArray, dims: Sequence[Hashable], dataset: xr.Dataset) -> xr.DataArray:
    fit = fit_for(dataset, data)
    data = in_units_of(fit, data)
    values = data.variable
    inputs = fit.inputs(optional=["censor"])
    if fit.law.over_threshold:
        data = windows_of(fit, data, dims)
        values = data.variable
        if season := season_of(fit, data):
            values = Exposure(data, dims, season).selected().variable
        ranked = _ranked(values * fit["sign"].variable, dims, 1)
        inputs = {"ranked": Input(ranked)} | fit.inputs("exceedance_probability")
    z = pointwise(fit.law.to_frechet, values, inputs, "to_frechet")
    return _as_frechet(data, z, with_coords_of(data, fit.dataset))


def _on_data_scale(data: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    fit = fit_for(dataset, data)
    inputs = (
        fit.inputs("exceedance_probability", "body")
        if fit.law.over_threshold
        else fit.inputs(optional=["censor"])
    )
    values = pointwise(fit.law.from_frechet, data.variable, inputs, "from_frechet")
    return _like(data, fit.quantity.level(values, "value"), with_coords_of(data, fit.dataset))


def _as_frechet(data: xr.DataArray, z: xr.Variable, source: Labelled) -> xr.DataArray:
    return _like(data, described(z, f"{subject_of(data)} on the unit Frechet scale", "1"), source)


def _like(data: xr.DataArray, variable: xr.Variable, source: Labelled) -> xr.DataArray:
    if FREQUENCY_ATTR in data.attrs:
        variable.attrs[FREQUENCY_ATTR] = data.attrs[FREQUENCY_ATTR]
    return build_array(data.name, variable.transpose(..., *data.dims), source)


def _ranked(values: xr.Variable, dims: Sequence[Hashable], sign: int) -> xr.Variable:
    output = Output(float, {dim: values.sizes[dim] for dim in dims})
    function = functools.partial(_rank_cells, sign)
    return map_single(function, {"values": Input(values, dims)}, output, name="to_frechet")


def _rank_cells(sign: int, values: Array) -> Array:
    positions = plotting_positions(sign * values.reshape(len(values), -1).astype(float))
    return -1 / np.log(positions).reshape(values.shape)
