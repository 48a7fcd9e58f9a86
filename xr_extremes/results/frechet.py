"""To and from unit Frechet margins, P(Z <= z) = exp(-1/z)."""

import functools
from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import warn
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import build_array, described, subject_of, with_coords_of
from xr_extremes.core.observations import Same, each_variable, require_observations, tail_sign
from xr_extremes.core.time.exposure import Exposure
from xr_extremes.core.time.years import FREQUENCY_ATTR
from xr_extremes.fits.reading import fit_for, fitted_dims, require_one_quantity, split_fit
from xr_extremes.kernels.gev.distribution import quantile, reduced
from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array
from xr_extremes.margins import gev_layout as layout
from xr_extremes.margins.gpd import BODY_LEVELS, season_of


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
        the support give 0 or infinity. A GPD fit gives F over its threshold, and ranks do below.
        Without a fit, F is rank/(n + 1), with ties averaged.
    tail
        ``"lower"`` to rank minima. A fit knows its own tail.
    dim
        The sample dimension or dimensions.
    """
    require_observations(obj)
    if fit is not None and tail is not None:
        raise ValueError(f"tail={tail!r} is for ranks; a fit knows its own tail. Leave it out.")
    dims = (
        sample_dims(obj, dim)
        if fit is None
        else _dims_of(obj, fit, dim, getattr(fit, "attrs", {}).get("extremes_model") == "gpd")
    )
    if fit is not None:
        require_one_quantity(obj, fit, dims)

    def transform(data: xr.DataArray) -> xr.DataArray:
        own = None if fit is None else fit_for(fit, data)
        if own is None:
            z = _by_ranks(data.variable, dims, tail_sign(data, tail))
        elif "threshold" in own:
            season = season_of(own)
            values = (Exposure(data, dims, season).select(data) if season else data).variable
            inputs = {
                "values": Input(values),
                "ranked": Input(_by_ranks(values * own["sign"].variable, dims, 1)),
            }
            inputs |= layout.inputs_of(own, "exceedance_probability")
            z = map_cells(_by_gpd, inputs, {"z": Output()}, name="to_frechet")["z"]
        else:
            inputs = {"values": Input(data.variable)} | layout.inputs_of(
                own, *{"censor"} & set(own)
            )
            z = map_cells(_by_fit, inputs, {"z": Output()}, name="to_frechet")["z"]
        z = described(z, f"{subject_of(data)} on the unit Frechet scale", "1")
        return _like(data, z, data if own is None else with_coords_of(data, own))

    return each_variable(obj, dims, transform)


def from_frechet(obj: Same, fit: xr.Dataset, *, dim: Dims = None) -> Same:
    """Put unit Frechet values on the scale of a fit's data: the inverse of `to_frechet`.

    Parameters
    ----------
    fit
        A GEV or GPD fit, which must cover the values' sites. Under a threshold the values come from
        the fit's small table of quantiles, and are approximate.
    dim
        For a Dataset, the sample dimension, if it cannot be told.
    """
    require_observations(obj)

    def transform(data: xr.DataArray) -> xr.DataArray:
        own = fit_for(fit, data)
        inputs = {"values": Input(data.variable)} | layout.inputs_of(own)
        if "threshold" in own:
            inputs |= layout.inputs_of(own, "exceedance_probability", "body")
            inputs["body"] = Input(own["body"].variable, ["body_level"])
        values = map_cells(
            _from_gpd if "threshold" in own else _from_frechet,
            inputs,
            {"y": Output()},
            name="from_frechet",
        )["y"]
        return _like(data, layout.as_level(values, own, "value"), with_coords_of(data, own))

    return each_variable(obj, _dims_of(obj, fit, dim), transform)


def warn_unless_frechet(data: xr.DataArray) -> None:
    """Only a tenth of unit Frechet values are over 10."""
    if (
        data.chunks is None
        and (count := int(data.count()))
        and (data > 10).sum() > max(count / 2, 20)
    ):
        warn(
            "margins='frechet', but most values are over 10, so they are not unit Frechet. Leave "
            "margins= out, or use to_frechet first."
        )


def _dims_of(
    obj: Labelled, fit: xr.Dataset, dim: Dims, ranked: bool = False
) -> tuple[Hashable, ...]:
    """A pointwise transform needs them only for a Dataset, to choose its variables."""
    split_fit(fit, "fit")
    needed = ranked or isinstance(obj, xr.Dataset) or dim is not None
    return fitted_dims(fit, obj, dim) if needed else ()


def _like(data: xr.DataArray, variable: xr.Variable, source: Labelled) -> xr.DataArray:
    if FREQUENCY_ATTR in data.attrs:
        variable.attrs[FREQUENCY_ATTR] = data.attrs[FREQUENCY_ATTR]
    return build_array(data.name, variable.transpose(..., *data.dims), source)


def _by_ranks(values: xr.Variable, dims: Sequence[Hashable], sign: int) -> xr.Variable:
    outputs = {"z": Output(float, {dim: values.sizes[dim] for dim in dims})}
    return map_cells(
        functools.partial(_ranked, sign),
        {"values": Input(values, dims)},
        outputs,
        name="to_frechet",
    )["z"]


def _ranked(sign: int, values: Array) -> list[Array]:
    positions = plotting_positions(sign * values.reshape(len(values), -1).astype(float))
    return [-1 / np.log(positions).reshape(values.shape)]


def _by_gpd(
    values: Array, ranked: Array, exceedance_probability: Array, **cells: Array
) -> list[Array]:
    threshold, sigma, xi = layout.parameters_from(cells).T
    excess = (cells["sign"] * values.astype(float) - threshold) / sigma
    with np.errstate(divide="ignore"):
        z = 1 / np.abs(
            np.log1p(-exceedance_probability * np.exp(-reduced(np.maximum(excess, 0), xi)))
        )
    return [np.where(excess > 0, z, np.minimum(ranked, z))]


def _from_gpd(
    values: Array, body: Array, exceedance_probability: Array, **cells: Array
) -> list[Array]:
    with np.errstate(divide="ignore", invalid="ignore"):
        survival = -np.expm1(-1 / values.astype(float))
        u = np.log(exceedance_probability / survival)
        share = np.nan_to_num((1 - survival) / (1 - exceedance_probability)).clip(0, 1)
    place = np.interp(share, BODY_LEVELS, np.arange(len(BODY_LEVELS)))
    rows, left = np.arange(len(place)), np.minimum(place.astype(int), len(BODY_LEVELS) - 2)
    under = body[rows, left] + (place - left) * (body[rows, left + 1] - body[rows, left])
    return [np.where(u <= 0, under, cells["sign"] * quantile(u, layout.parameters_from(cells)))]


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
