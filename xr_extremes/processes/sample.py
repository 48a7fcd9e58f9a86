"""Block maxima made ready for a process likelihood: their margins, censoring and pairs."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.observations import number_or_map, tail_sign
from xr_extremes.core.space.places import Places
from xr_extremes.core.time.years import require_distinct_times
from xr_extremes.fits.reading import fit_named
from xr_extremes.kernels.maxstable.errors import FirstStage
from xr_extremes.kernels.maxstable.likelihood import Sample
from xr_extremes.kernels.pairs import chosen_pairs
from xr_extremes.kernels.ranks import plotting_positions
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells
from xr_extremes.results.frechet import to_frechet, warn_unless_frechet

ProcessMargins: TypeAlias = xr.Dataset | Literal["frechet", "joint"] | None
DEFAULT_PAIRS = 100_000


def first_stage(margins: Any, name: Hashable, law: str) -> FirstStage | None:
    """How a variable's margins were estimated before the process. None if known, or joint."""
    if isinstance(margins, xr.Dataset):
        known = fit_named(margins, name, [law], "margins").settings.method == "given"
        return None if known else "fitted"
    return "ranks" if margins is None else None


class MaximaOptions(NamedTuple):
    """As `fit_maxstable` describes them."""

    margins: Any = None
    censor: Any = None
    tail: Any = None
    max_distance: float | None = None
    max_pairs: int = DEFAULT_PAIRS
    seed: int = 0
    min_size: int = 1

    def pairs(self, places: Places) -> Array:
        reach = (
            math.inf if self.max_distance is None else number("max_distance", self.max_distance, 0)
        )
        most = whole_number("max_pairs", self.max_pairs, 1)
        pairs = chosen_pairs(places.positions(), reach, most, whole_number("seed", self.seed, 0))
        if not len(pairs):
            raise ValueError(
                "There is no pair of sites apart from each other and within max_distance=."
            )
        return pairs

    def inputs(
        self, data: xr.DataArray, dims: Sequence[Hashable], places: Places
    ) -> dict[str, Input]:
        """All sites' "values" and perhaps "limits". With no `margins` they are yet to be ranked."""
        require_distinct_times(data, dims)
        margins = self.margins
        censor = self.censor
        if isinstance(margins, xr.Dataset):
            fit = fit_named(margins, data.name, ["gev"], "margins")
            censor = fit["censor"] if censor is None and fit.optional("censor") else censor
        elif not (
            margins is None or (isinstance(margins, str) and margins in ("frechet", "joint"))
        ):
            raise ValueError(
                f"margins={margins!r} must be None (ranks), a GEV fit, 'frechet' or 'joint'."
            )
        arrays = {"values": data}
        if censor is not None:
            sites = data.isel(dict.fromkeys(dims, 0), drop=True)
            zero = xr.zeros_like(sites.variable, dtype=np.result_type(data.dtype, np.float32))
            arrays["limits"] = sites.copy(
                data=(zero + number_or_map(censor, data, dims, "censor")).data
            )
        if isinstance(margins, xr.Dataset):
            scaled = {name: to_frechet(each, fit.dataset).variable for name, each in arrays.items()}
        else:
            if margins == "frechet":
                warn_unless_frechet(data)
            sign = 1 if margins == "frechet" else tail_sign(data, self.tail)
            scaled = {name: each.variable * sign for name, each in arrays.items()}
        cores = {"values": (*places.sizes, *dims), "limits": tuple(places.sizes)}
        return {name: Input(each, cores[name]) for name, each in scaled.items()}


class Pairing(NamedTuple):
    """What turns one slice's inputs into a likelihood's sample."""

    coordinates: Array
    pairs: Array
    ranked: bool
    min_size: int

    def sample(self, cells: Cells) -> Sample:
        """With the pairs that share enough years. Constant sites and bad values are gaps."""
        values = cells["values"].reshape(len(self.coordinates), -1).astype(float)
        varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
        with np.errstate(all="ignore"):
            gumbel = -np.log(-np.log(plotting_positions(values))) if self.ranked else np.log(values)
            limits = self._limits(values, cells["limits"]) if "limits" in cells else None
        usable = varies & np.isfinite(self.coordinates).all(axis=1)
        gumbel = np.where(np.isfinite(gumbel) & usable[:, None], gumbel, np.nan)
        when = cells["when"].reshape(gumbel.shape) if "when" in cells else None
        gumbel = gumbel if when is None else np.where(np.isnan(when), np.nan, gumbel)
        present = np.packbits(np.isfinite(gumbel), axis=1)
        shared = np.bitwise_count(present[self.pairs[:, 0]] & present[self.pairs[:, 1]]).sum(axis=1)
        return Sample(self.coordinates, gumbel, self.pairs[shared >= self.min_size], limits, when)

    def _limits(self, values: Array, limits: Array) -> Array:
        """The censoring levels on the Gumbel scale."""
        limits = limits.reshape(-1).astype(float)
        share = (values <= limits[:, None]).sum(axis=1) / (np.isfinite(values).sum(axis=1) + 1)
        gumbel = -np.log(-np.log(share)) if self.ranked else np.log(limits * (1 + 1e-9))
        return np.nan_to_num(gumbel, nan=-np.inf)
