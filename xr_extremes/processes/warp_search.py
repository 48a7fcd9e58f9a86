"""One slice's warp: placing its sites, the map through them, and the choice of a penalty."""

from typing import Literal, NamedTuple

import numpy as np

from xr_extremes.kernels.kriging import Kriging, krige
from xr_extremes.kernels.maxstable import criteria, scores
from xr_extremes.kernels.maxstable.fit import fit_model
from xr_extremes.kernels.maxstable.likelihood import Sample
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.maxstable.warping import MOST_COMPONENTS, Warping
from xr_extremes.kernels.types import Array
from xr_extremes.processes.coordinates import flattened, warped

FEWEST_SITES = MOST_COMPONENTS + 2
_PENALTIES = (0.0, 0.25, 0.5, 0.75)
_TRIALS = 3
_SHARE_HELD = 0.2


class FoundWarp(NamedTuple):
    parameters: dict[str, float]
    kriging: Kriging
    placed: Array  # All the sample's sites, also those without pairs.
    components: int
    at_bound: bool
    penalty: float


class WarpSearch(NamedTuple):
    model: Model
    climate: Model | None  # What a penalty draws toward.
    fixed: dict[str, float]
    method: str
    scaling: str
    components: int | None
    penalty: float | Literal["auto"]
    seed: int

    @np.errstate(all="ignore")
    def __call__(self, sample: Sample) -> FoundWarp | None:
        """None if too few sites have pairs."""
        penalty = self._best_penalty(sample) if self.penalty == "auto" else self.penalty
        return next(iter(self._warps(sample, (penalty,))), None)

    def _best_penalty(self, sample: Sample) -> float:
        """By the likelihood at sites that are left out, with the same few splits for each."""
        axes = sample.coordinates.shape[1] - len(self.model.warped or ())
        paired = np.unique(sample.pairs)
        position = np.full((len(sample.x), axes), np.nan)
        position[paired] = sample.coordinates[paired, :axes]
        count = round(_SHARE_HELD * len(paired))
        totals = np.zeros(len(_PENALTIES))
        for trial in range(_TRIALS if count else 0):
            seen, unseen = scores.split(
                sample, scores.space_filling(position, count, self.seed + trial)
            )
            for i, found in enumerate(self._warps(seen, _PENALTIES)):
                placed = unseen._replace(coordinates=found.placed)
                totals[i] += scores.log_likelihood(self.model, found.parameters, placed)
        # Where sites are too few to tell, the simplest stands.
        return _PENALTIES[-1 - int(np.argmax(np.nan_to_num(totals, nan=-np.inf)[::-1]))]

    def _warps(self, sample: Sample, penalties: tuple[float, ...]) -> list[FoundWarp]:
        used, distinct = _distinct_sites(sample)
        if len(used) < FEWEST_SITES:
            return []
        known = np.zeros((len(used),) * 2, dtype=bool)
        known[tuple(distinct.pairs.T)] = True
        known = known[np.triu_indices(len(known), 1)]
        own: criteria.Criterion = (
            criteria.Likelihood(self.model, distinct)
            if self.method == "likelihood"
            else criteria.Misfit(distinct)
        )
        simple = self._climate_space(distinct) if any(penalties) else None
        found = []
        for penalty in penalties:
            share = 0.0 if simple is None else penalty
            criterion = (
                criteria.Penalised(own, simple, share) if simple is not None and share else own
            )
            warping = Warping(self.model, self.fixed, criterion, known)
            warp = warping.best(self.scaling, self.components)
            kriging = self._kriged(sample.coordinates, used, warp.points)
            placed = warped(self.model, kriging, sample.coordinates)
            size = warp.points.shape[1]
            found.append(
                FoundWarp(warp.parameters, kriging, placed, size, warping.at_bound(warp), share)
            )
        return found

    def _climate_space(self, sample: Sample) -> Array | None:
        """Each pair's a under it, or None if it has no maximum."""
        assert self.climate is not None
        years = np.arange(sample.x.shape[1])
        fitted = fit_model(
            self.climate, self.fixed, sample, "pairwise", years, None, None
        ).parameters
        if not np.isfinite(fitted).all():
            return None
        parameters = dict(zip(self.climate.parameters, fitted, strict=True))
        return self.climate.pair(parameters, sample.offsets(self.climate))["a"][:, 0]

    def _kriged(self, coordinates: Array, used: Array, points: Array) -> Kriging:
        stored = self.blank_kriging(coordinates)
        stored.knots[used] = coordinates[used]
        points = np.pad(points, ((0, 0), (0, len(stored.means) - points.shape[1])))
        kriged = krige(flattened(self.model, stored.knots, stored.knots[used]), points)
        stored.weights[used] = kriged.weights
        stored.means[:] = kriged.means
        stored.lengths[:, : kriged.lengths.shape[1]] = kriged.lengths
        return stored

    def blank_kriging(self, coordinates: Array) -> Kriging:
        count, axes = coordinates.shape
        width = self.components or MOST_COMPONENTS
        shapes = [(count, axes), (count, width), (width,), (width, axes)]
        return Kriging(*(np.full(shape, np.nan) for shape in shapes))


def _distinct_sites(sample: Sample) -> tuple[Array, Sample]:
    """The sites to place, and their sample.

    Groups that no pair links have no place beside each other, so the largest stays. A map has one
    value at a point, so of twins the longer record stays.
    """
    from scipy import sparse

    links = sparse.coo_array((np.ones(len(sample.pairs)), sample.pairs.T), (len(sample.x),) * 2)
    group = sparse.csgraph.connected_components(links, directed=False)[1]
    paired = np.intersect1d(sample.pairs, np.flatnonzero(group == np.bincount(group).argmax()))
    paired = paired[np.argsort(np.isnan(sample.x[paired]).sum(axis=1), kind="stable")]
    used = paired[np.unique(sample.coordinates[paired].round(6), axis=0, return_index=True)[1]]
    number = np.full(len(sample.x), -1)
    number[used] = np.arange(len(used))
    pairs = np.sort(number[sample.pairs], axis=1)
    pairs = np.unique(pairs[pairs[:, 0] >= 0], axis=0)
    limits = None if sample.limits is None else sample.limits[used]
    return used, Sample(sample.coordinates[used], sample.x[used], pairs, limits)
