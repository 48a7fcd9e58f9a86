"""To and from unit Frechet margins, P(Z <= z) = exp(-1/z)."""

import functools
from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.fits import fit_for, fitted_dims, require_one_quantity, split_fit
from xr_extremes.core.mapping import Input, Output, map_cells
from xr_extremes.core.observations import Same, each_variable, require_observations, tail_sign
from xr_extremes.core.results import build_array, described, subject_of, with_coords_of
from xr_extremes.core.years import FREQUENCY_ATTR
from xr_extremes.kernels.gev.distribution import quantile, reduced
from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout as layout


def to_frechet(
    obj: Same,
    fit: xr.Dataset | None = None,
    *,
    tail: Literal["upper", "lower"] | None = None,
    dim: Dims = None,
) -> Same:
    """Put each site on the unit Frechet scale, z = -1/log F. Extreme values become large.

    Parameters
    ----------
    fit
        A GEV fit that gives F. A censored value counts as the censoring level, and values outside
        the support give 0 or infinity. Without a fit, F is rank/(n + 1), with ties averaged.
    tail
        ``"lower"`` to rank minima. A fit knows its own tail.
    dim
        The sample dimension or dimensions.
    """
    require_observations(obj)
    if fit is not None and tail is not None:
        raise ValueError(f"tail={tail!r} is for ranks; a fit knows its own tail. Leave it out.")
    dims = sample_dims(obj, dim) if fit is None else _dims_of(obj, fit, dim)
    if fit is not None:
        require_one_quantity(obj, fit, dims)

    def transform(data: xr.DataArray) -> xr.DataArray:
        source: Labelled = data
        if fit is None:
            function = functools.partial(_by_ranks, tail_sign(data, tail))
            inputs = {"values": Input(data.variable, dims)}
            output = Output(float, {d: data.sizes[d] for d in dims})
        else:
            own = fit_for(fit, data)
            function, output, source = (
                functools.partial(_by_fit),
                Output(),
                with_coords_of(data, own),
            )
            inputs = {"values": Input(data.variable)} | layout.inputs_of(
                own, *{"censor"} & set(own)
            )
        z = map_cells(function, inputs, {"z": output}, name="to_frechet")["z"]
        return _like(
            data, described(z, f"{subject_of(data)} on the unit Frechet scale", "1"), source
        )

    return each_variable(obj, dims, transform)


def from_frechet(obj: Same, fit: xr.Dataset, *, dim: Dims = None) -> Same:
    """Put unit Frechet values on the scale of a fit's data: the inverse of `to_frechet`.

    Parameters
    ----------
    fit
        A GEV fit, which must cover the values' sites.
    dim
        For a Dataset, the sample dimension, if it cannot be told.
    """
    require_observations(obj)

    def transform(data: xr.DataArray) -> xr.DataArray:
        own = fit_for(fit, data)
        inputs = {"values": Input(data.variable)} | layout.inputs_of(own)
        values = map_cells(_from_frechet, inputs, {"y": Output()}, name="from_frechet")["y"]
        return _like(data, layout.as_level(values, own, "value"), with_coords_of(data, own))

    return each_variable(obj, _dims_of(obj, fit, dim), transform)


def _dims_of(obj: Labelled, fit: xr.Dataset, dim: Dims) -> tuple[Hashable, ...]:
    """A transform by a fit is pointwise, so only a Dataset needs them, to choose its variables."""
    split_fit(fit, "fit")
    return fitted_dims(fit, obj, dim) if isinstance(obj, xr.Dataset) or dim is not None else ()


def _like(data: xr.DataArray, variable: xr.Variable, source: Labelled) -> xr.DataArray:
    if FREQUENCY_ATTR in data.attrs:
        variable.attrs[FREQUENCY_ATTR] = data.attrs[FREQUENCY_ATTR]
    return build_array(data.name, variable.transpose(..., *data.dims), source)


def _by_ranks(sign: int, values: Array) -> list[Array]:
    positions = plotting_positions(sign * values.reshape(len(values), -1).astype(float))
    return [-1 / np.log(positions).reshape(values.shape)]


def _by_fit(values: Array, **cells: Array) -> list[Array]:
    mu, sigma, xi = layout.parameters_from(cells).T
    upper, censor = cells["sign"] * values.astype(float), layout.rules_from(cells).censor
    with np.errstate(over="ignore"):
        return [np.exp(reduced((np.where(upper < censor, censor, upper) - mu) / sigma, xi))]


def _from_frechet(values: Array, **cells: Array) -> list[Array]:
    with np.errstate(divide="ignore", invalid="ignore"):
        return [
            cells["sign"] * quantile(np.log(values.astype(float)), layout.parameters_from(cells))
        ]
