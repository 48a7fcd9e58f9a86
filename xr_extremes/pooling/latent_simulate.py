"""Block maxima from the latent model's posterior predictive law."""

import contextlib
import functools
import math
import zlib
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.checks import require_unset
from xr_extremes.core.chunks.cells import Input, Output, as_inputs, chunk_limit, map_single
from xr_extremes.core.labels import build_array, require_free
from xr_extremes.core.space.places import Targets, places_of
from xr_extremes.core.space.sites import find_sites
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.posterior import draw_dims
from xr_extremes.fits.reading import each_fit, view_of
from xr_extremes.kernels.types import Array
from xr_extremes.laws.gev import GEV
from xr_extremes.laws.law import at_least_censor

_STREAM = 3  # The sampler and `predict` take 0 to 2, and may have the same seed.


def simulate_latent(
    fit: xr.Dataset, n: int, at: Targets | None, seed: int, chunks: int | None, **of_processes: Any
) -> Any:
    require_unset("a process, as from fit_maxstable", **of_processes)
    return each_fit(fit, None, _simulate, n, at, seed, chunks)


def _simulate(fit: Fit, n: int, at: Targets | None, seed: int, chunks: int | None) -> xr.DataArray:
    """Each field takes one posterior draw, and given that, each site its own GEV value."""
    if at is not None:
        fit = view_of(fit.kind.predict(fit, at))
    fit = fit.kind.settled(fit, "simulate")
    require_free(fit.dataset, "realization")
    draws = draw_dims(fit["mu"])
    cells = {dim: size for dim, size in fit["mu"].sizes.items() if dim not in draws}
    inputs = {name: Input(fit[name].variable, draws) for name in GEV.parameters}
    inputs |= as_inputs(fit.optional("sign", "censor"))
    inputs["site"] = Input(_site_seeds(fit, cells))
    field_bytes = 8 * max(math.prod(cells.values()), 1)
    lazy = chunks is not None or n * field_bytes > 4 * chunk_limit()
    lazy |= any(variable.chunks is not None for variable, _ in inputs.values())
    # Each batch reads all the draws, so it should not be much smaller than they are.
    count = math.prod(fit["mu"].sizes[dim] for dim in draws)
    size = min(n, max(chunk_limit() // field_bytes // 4, count)) if lazy else n
    starts = xr.Variable("<batch>", np.arange(0, n, size))
    inputs["start"] = Input(starts.chunk(1) if lazy else starts)
    function = functools.partial(_maxima, seed, size)
    batches = map_single(function, inputs, Output(float, {"<draw>": size}), name="simulate")
    batches = batches.transpose("<batch>", "<draw>", ..., *cells)
    values = batches.data.reshape(starts.size * size, *batches.shape[2:])[:n]
    fields = xr.Variable(("realization", *batches.dims[2:]), values)
    fields = fields.chunk({"realization": chunks}) if chunks else fields
    return build_array(
        "simulation",
        fit.quantity.level(fields, "simulation"),
        fit.dataset.drop_dims(draws),
        {"realization": np.arange(n)},
    )


def _site_seeds(fit: Fit, cells: dict) -> xr.Variable:
    """From each site's place, so that neither their order nor a selection changes its values.

    As for a process, other dimensions share their random numbers.
    """
    sizes = cells
    position = np.zeros((1, 1))
    # Any seeds will do for sites whose places cannot be told, as long as they differ.
    with contextlib.suppress(ValueError):
        places = places_of(fit.dataset, find_sites(fit.dataset))
        sizes = places.sizes or cells
        position = np.nan_to_num(places.positions())
    shape = (math.prod(sizes.values()), position.shape[1])
    metres = np.broadcast_to(np.rint(1000 * position).astype("<i8"), shape)
    seen: Counter[int] = Counter()
    seeds = []
    for place in map(zlib.crc32, np.ascontiguousarray(metres)):
        seeds.append(place + (seen[place] << 32))  # Sites at one place are independent too.
        seen[place] += 1
    return xr.Variable(tuple(sizes), np.array(seeds, np.int64).reshape(tuple(sizes.values())))


def _maxima(seed: int, size: int, site: Array, start: Array, **cells: Array) -> Array:
    """As (cell, field). The fields go through the draws in a shuffled order, and round again."""
    fields = np.full((len(site), size), np.nan)
    order = np.random.default_rng([seed, _STREAM]).permutation(cells["mu"][0].size)
    for row in range(len(site)):
        cell = {name: array[row].ravel() for name, array in cells.items()}
        parameters = GEV.parameters_in(cell)
        kept = order[np.isfinite(parameters[order]).all(axis=1)]
        if not kept.size:
            continue
        stream = np.random.PCG64([seed, _STREAM, 1 + int(site[row])]).advance(int(start[row]))
        gumbel = -np.log(-np.log(np.random.Generator(stream).random(size)))
        drawn = parameters[kept[(start[row] + np.arange(size)) % kept.size]]
        fields[row] = cell["sign"] * at_least_censor(GEV.quantile(gumbel, drawn), cell)
    return fields
