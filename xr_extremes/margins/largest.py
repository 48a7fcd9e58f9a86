"""Fitting the GEV to the largest values of each block."""

import functools
from collections.abc import Hashable
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import RANK, Dims, Labelled, sample_dims
from xr_extremes.core.checks import listed, options_in, whole_number
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.covariates import Covariates, Links
from xr_extremes.core.labels import dims_last
from xr_extremes.core.observations import each_variable, has_all_storms, require_observations
from xr_extremes.fits.doubts import concluded
from xr_extremes.kernels.doubts import Screening
from xr_extremes.kernels.gev.largest import fit_ranked
from xr_extremes.kernels.gev.ranked import (
    ended_at_floor,
    in_falling_order,
    only_rises,
    seems_to_run_out,
)
from xr_extremes.kernels.sandwich import years_with_values
from xr_extremes.kernels.types import Array, Doubt
from xr_extremes.laws.law import upper_samples
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.margins.driver import Estimation, trend_of
from xr_extremes.margins.estimates import coefficient_arrays, estimate_arrays, estimate_outputs
from xr_extremes.margins.options import FitOptions
from xr_extremes.margins.several_a_year import (
    LARGEST,
    OUTPUTS,
    MaximaAndMore,
    checked,
    criterion_arrays,
)
from xr_extremes.series.largest import in_rank_order


def fit_largest(
    obj: Labelled,
    r: int | None = None,
    *,
    method: Literal["mle", "gmle"] = "mle",
    covariates: Covariates = None,
    link: Links = None,
    xi: float | None = None,
    xi_bounds: tuple[float | None, float | None] | None = None,
    prior: tuple[float, float] | None = None,
    censor: float | Labelled | None = None,
    tail: Literal["upper", "lower"] | None = None,
    per_year: float | None = None,
    min_size: int = 10,
    dim: Dims = None,
    progress: bool = False,
) -> xr.Dataset:
    """Fit the GEV of a block's maximum to the largest few values of each block.

    More values a year narrow the intervals of a short record. With u = log(1 + xi
    (y - mu)/sigma)/xi, each value adds log sigma + (1 + xi) u to minus the log-likelihood, and a
    block's last also exp(-u).

    Parameters
    ----------
    obj
        Values along ``rank``, from :func:`block_largest` or a table of your own. They must come
        from separate storms. A block that ends in NaN had no more storms if it is from
        :func:`block_largest`; in a table of your own the rest is unknown.
    r
        Use only the `r` largest of each block. By default all are used.
    method
        ``"mle"`` is maximum likelihood, and ``"gmle"`` adds a Beta prior on the shape.
    covariates
        What location and log-scale are linear in, as in :func:`fit_gev`.
    link, xi_bounds, prior, censor
        As in :func:`fit_gev`.
    xi
        None leaves the shape free, and a number fixes it.
    tail
        ``"lower"`` for minima. Levels stay in the data's sign.
    per_year
        Blocks a year, if the dates do not tell.
    min_size
        Cells with fewer blocks get the status ``too_few``.
    dim
        The sample dimension, or a list of them to pool (years and ensemble members).
    progress
        Show a bar for data in memory.

    Returns
    -------
    Dataset
        As from :func:`fit_gev`. ``n`` counts blocks, and ``values_per_block`` is their mean number
        of values. ``covariance`` is a sandwich estimate over years, so it allows for years that are
        stormy throughout. ``clic`` is for :func:`compare`.

    See Also
    --------
    block_largest : Make the input from a series.
    fit_gev : Fit the maxima alone.
    fit_gpd : Fit all the storms over a threshold.

    References
    ----------
    Weissman, I. (1978). Estimation of parameters and large quantiles based on the k largest
    observations. Journal of the American Statistical Association, 73, 812-815.

    Smith, R. L. (1986). Extreme value theory based on the r largest annual events. Journal of
    Hydrology, 86, 27-43.

    Examples
    --------
    >>> import xr_extremes
    >>> rain = xr_extremes.tutorial.rainfall("stations", stations=1).squeeze()
    >>> fit = rain.extremes.block_largest(4).extremes.fit_largest()
    >>> fit.n.item(), fit.values_per_block.item()
    (50, 4.0)
    >>> round(fit.extremes.return_level(50).item())
    110
    """
    options = checked(options_in(locals(), FitOptions))
    require_observations(obj)
    if RANK not in obj.dims:
        raise ValueError(
            f"fit_largest needs the dimension 'rank', and there are {listed(obj.dims)}. Take "
            f"block_largest of a series first. If a table has a variable for each rank, join them "
            f"with to_dataarray('rank'); if its ranks have another name, rename it."
        )
    ranked = in_rank_order(obj)  # type: ignore[type-var]
    ranks = obj.sizes[RANK] if r is None else whole_number("r", r, 1, obj.sizes[RANK])
    if dim is not None:  # The ranks are part of the sample in any case.
        dim = [name for name in ([dim] if isinstance(dim, str) else dim) if name != RANK] or None
    dims = sample_dims(ranked.isel({RANK: 0}), dim)
    fit = each_variable(ranked, (*dims, RANK), _fit_variable, dims, options, ranks)
    return concluded(fit, options.remedy)


def _fit_variable(
    data: xr.DataArray, dims: tuple[Hashable, ...], options: FitOptions, ranks: int
) -> xr.Dataset:
    sample = MaximaAndMore(data.isel({RANK: 0}, drop=True), dims, options, LARGEST)
    trend = trend_of(sample)
    inputs = {"values": Input(data.variable, (RANK, *dims))} | sample.rules()
    if trend:
        inputs["features"] = sample.features(trend)
    outputs = trend.outputs() if trend else estimate_outputs(sample.law.estimated)
    estimates = map_cells(
        functools.partial(
            _fit_cells,
            Estimation.of(sample, trend),
            ranks,
            RANK in data.coords,
            has_all_storms(data),
        ),
        inputs,
        outputs | OUTPUTS | {"values_per_block": Output()},
        name="fit_largest",
        progress=options.progress,
    )
    return sample.fit_of(dims_last(estimates, data.dims), trend)


def _fit_cells(
    how: Estimation, ranks: int, labelled: bool, all_storms: bool, **cells: Array
) -> dict[str, Array]:
    count, given = cells["values"].shape[:2]
    table = upper_samples(cells)[0].reshape(count, given, -1)
    values = in_falling_order(table)
    # Ranks that run the other way are those of the other tail.
    of_other_tail = labelled and values is not table and only_rises(table)
    values = values[:, :ranks]
    present = ~np.isnan(values)
    rules = rules_in(cells)
    if all_storms:
        values, censor = ended_at_floor(values, rules.censor)
        rules = rules._replace(censor=censor)
    if how.design is None:
        result = fit_ranked(values, rules, how.min_size, how.years)
        arrays = estimate_arrays(result.fit, cells["sign"], how.law)
    else:
        features = cells["features"][: 1 if how.shared_covariates else None]
        features = np.ascontiguousarray(features.reshape(*features.shape[:2], -1), float)
        result = fit_ranked(values, rules, how.min_size, how.years, features, how.design)
        arrays = coefficient_arrays(result.fit, how.design, cells["sign"], how.law)
    arrays["sandwich_years"] = years_with_values(present[:, 0], how.years)
    arrays["values_per_block"] = present.sum(axis=(1, 2)) / np.maximum(result.fit.n, 1)
    arrays |= Screening()(values.reshape(count, -1), None, rules.censor)
    arrays["doubts"] |= how.screening(values[:, 0], None, rules.censor)["doubts"]
    arrays["doubts"][result.misfit | of_other_tail | seems_to_run_out(values)] |= (
        Doubt.RANKS_DISAGREE
    )
    return arrays | criterion_arrays(result)
