"""Seeded batches of fields that pass through given values."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xr_extremes.core.checks import warn
from xr_extremes.kernels.maxstable.conditional import Chains, conditional_fields, settled_chains
from xr_extremes.kernels.maxstable.simulate import Simulator
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells
from xr_extremes.processes.coordinates import located
from xr_extremes.processes.draws import Batch, Sampler
from xr_extremes.processes.model import parameters_in

# Beyond these unit Frechet values, the distribution function is 0 or 1 in double precision.
_POSSIBLE = (1 / 700, 1e16)
_IMPOSSIBLE = (
    "Some given values are impossible under their margins, and those fields are NaN. Check their "
    "units; then mask them with where, or use margins that hold them, as from fit_gev(xi=0)."
)
_CONFLICT = (
    "Two given sites at one place have different values, and those fields are NaN. Keep one site."
)
_UNPLACED = (
    "Some given values have no margins or no coordinates, and are left out. If margins= is masked, "
    "pass the whole fit as given_margins=."
)
_UNSETTLED = (
    "The model is too smooth to pass through so many or such close given values, and those fields "
    "are NaN. Fit it with a lower smoothness, as by fixed={'smoothness': 1.5}, or give fewer sites."
)


class _Conditions(NamedTuple):
    """What all batches of one slice share."""

    simulator: Simulator  # Of the given sites, and then of the `free` targets.
    chains: Chains | None  # None if all values are gaps.
    free: Array  # Of the usable targets, those that are not at a given site.
    observed: Array  # At the others.


@dataclasses.dataclass(frozen=True)
class ConditionalSampler(Sampler):
    gauges: Array  # Their coordinates.
    place: Array  # For the gauges and then the targets, the first gauge at that place, or -1.

    def batches(self, rows: Cells) -> Iterator[Batch]:
        """Rows of one slice should follow each other, since its chains are settled once."""
        last = conditions = None
        for row, batch in enumerate(rows["batch"].tolist()):
            cells = {name: array[row] for name, array in rows.items()}
            sites = self.usable(cells)
            key = [cells[name].tobytes() for name in cells if name not in ("batch", "draws")]
            if key != last:
                last = key
                conditions = self._conditions(cells, sites)
            if conditions is not None:
                # Each slice has random numbers of its own, so that years are independent.
                rng = np.random.default_rng([self.seed, batch, int(cells["slice"]), 1])
                size = int(cells["draws"])
                yield Batch(row, cells, sites, conditions.simulator, size, rng, conditions)

    def maxima(self, batch: Batch) -> Array:
        simulator, chains, free, observed = batch.conditions
        if chains is None:
            return super().maxima(batch)
        gumbel = np.zeros((batch.size, len(free)))
        if free.any():
            drawn = conditional_fields(simulator, chains, batch.size, batch.rng)
            gumbel[:, free] = drawn[:, len(chains.gauges.values) :]
        fields = self.on_data_scale(batch, gumbel)
        fields[:, ~free] = observed
        return fields

    def _conditions(self, cells: Cells, sites: Array) -> _Conditions | None:
        if not (parameters := parameters_in(self.model, cells)) or not sites.any():
            return None
        if (used := self._used_gauges(cells)) is None:
            return None
        at_gauge = self.place[len(self.gauges) :][sites, None] == self.place[used]
        free = ~at_gauge.any(axis=1)
        observed = cells["observed"].ravel()[used[at_gauge.nonzero()[1]]]
        coordinates = np.vstack([self.gauges[used], self.coordinates[sites][free]])
        simulator = Simulator(self.model, parameters, located(self.model, coordinates, cells))
        if not len(used):
            return _Conditions(simulator, None, free, observed)
        frechet = cells["given"].ravel()[used].astype(float)
        exact = np.ones(len(used), bool)
        if "limit" in cells:
            exact = ~(frechet <= cells["limit"].ravel()[used] * (1 + 1e-9))
        rng = np.random.default_rng([self.seed, 0, int(cells["slice"]), 2])
        if (chains := settled_chains(simulator, np.log(frechet), exact, rng)) is None:
            warn(_UNSETTLED)
            return None
        return _Conditions(simulator, chains, free, observed)

    def _used_gauges(self, cells: Cells) -> Array | None:
        """One for each place that has a value. None if no field can pass through the values."""
        frechet = cells["given"].ravel()
        observed = cells["observed"].ravel()
        used = np.flatnonzero(~np.isnan(frechet) & np.isfinite(self.gauges).all(axis=1))
        if len(used) < np.count_nonzero(~np.isnan(observed)):
            warn(_UNPLACED)
        if ((frechet[used] < _POSSIBLE[0]) | (frechet[used] > _POSSIBLE[1])).any():
            warn(_IMPOSSIBLE)
            return None
        _, first, place = np.unique(self.place[used], return_index=True, return_inverse=True)
        if not np.allclose(observed[used], observed[used][first][place], rtol=1e-6, atol=0):
            warn(_CONFLICT)
            return None
        return used[first]
