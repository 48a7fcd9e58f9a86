"""From the maxima of all sites to a posterior, and from its chains back to the data's scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_extremes.kernels.gev.samples import at_precision_of, in_time_order
from xr_extremes.kernels.latent.chain import run_chain
from xr_extremes.kernels.latent.posterior import Posterior, Priors, approximate
from xr_extremes.kernels.types import Array, Status

_SHORT = 5  # Fewer values say nothing of a site's spread.


class Draws(NamedTuple):
    fields: Array  # (draw, field, site), with sigma itself.
    coefficients: Array
    range: Array  # (draw, field)
    variance: Array
    scale_slope: Array  # For one standard deviation of mu.


class Prepared(NamedTuple):
    """A posterior to sample, and the way back to the data's scale."""

    posterior: Posterior
    ranges: Array
    sites: Array  # Those that take part, in an order that their positions set.
    centre: float
    scale: float
    unstandardise: list[Array]  # For each field, from the sampler's coefficients to the user's.
    designs: Sequence[Array]

    def draw(self, warmup: int, draws: int, thin: int, rng: np.random.Generator) -> Draws:
        """One chain, on the scale of the data."""
        state = run_chain(self.posterior, warmup, draws, thin, rng)
        stretch = np.array([self.scale, 1, 1])
        shift = np.array([self.centre, np.log(self.scale), 0])
        fields = self.posterior.parameters(state.theta) * stretch[:, None] + shift[:, None]
        fields[:, 1] = np.exp(fields[:, 1])
        self._add_slope_to_trend(state.coefficients)
        coefficients = [
            stretch[k] * state.coefficients[:, k, : len(change)] @ change
            + shift[k] * np.eye(len(change))[0]
            for k, change in enumerate(self.unstandardise)
        ]
        variance = (np.exp(state.log_sd) * stretch) ** 2
        slope = self.posterior.scale_slope * np.exp(state.log_sd[:, 0])
        return Draws(fields, np.hstack(coefficients), self.ranges[state.place], variance, slope)

    def _add_slope_to_trend(self, coefficients: Array) -> None:
        """So that log sigma follows mu's departure from each draw's trend, not from the mode's."""
        of_mu, of_scale, _ = self.designs
        moved = coefficients[:, 0, : of_mu.shape[1]] @ of_mu.T - self.posterior.baseline
        change = self.posterior.scale_slope * moved @ np.linalg.pinv(of_scale).T
        coefficients[:, 1, : of_scale.shape[1]] += change


def screen(values: Array, censor: Array) -> Array:
    """The status of sites that would drag all the others with them.

    Ties at the minimum make the likelihood unbounded. A value far beyond the rest is a fill value;
    the lower tail is light, so less far will do there.
    """
    status = np.full(len(values), Status.OK)
    limits = at_precision_of(values, censor)
    for site, record in enumerate(values):
        record = np.sort(np.fmax(record[np.isfinite(record)], limits[site]))
        if (count := len(record)) < _SHORT or record[count // 2] <= limits[site]:
            continue
        inner = np.ptp(record[count // 5 : -(count // 5)])
        slack = 1 if count >= 15 else 20
        median = record[count // 2]
        if median == record[0]:
            status[site] = Status.NO_MAXIMUM
        elif max((median - record[0]) / 20, (record[-1] - median) / 200) > slack * inner > 0:
            status[site] = Status.DEGENERATE
    return status


def prepare(
    values: Array,
    censor: Array,
    position: Array,
    features: Sequence[Array],
    usable: Array,
    min_size: int,
) -> Prepared | Status:
    """`features` has each field's (site, covariate) values. A status says why there is no model."""
    from scipy.spatial.distance import cdist

    sites = np.lexsort(position.round(6).T)
    sites = sites[usable[sites]]
    distances = cdist(position[sites], position[sites])
    floored = np.maximum(
        values[sites].astype(float), np.nan_to_num(censor[sites, None], nan=-np.inf)
    )
    most_features = max(table.shape[1] for table in features)
    if len(sites) < most_features + 3 or np.isfinite(floored).sum() < min_size:
        return Status.TOO_FEW
    designs, changes = zip(*(_standard_design(table[sites]) for table in features), strict=True)
    medians = np.nanmedian(floored, axis=1)
    spreads = np.nanstd(floored, axis=1)
    varied = (spreads > 1e-12 * np.abs(medians)) & (np.isfinite(floored).sum(axis=1) >= _SHORT)
    centre = float(np.median(medians))
    scale = float(np.median(spreads[varied]) if varied.any() else np.nanstd(floored))
    collinear = (np.linalg.matrix_rank(x, 1e-6) < x.shape[1] for x in designs)
    if not (scale > 0 and distances.any()) or any(collinear):
        return Status.DEGENERATE
    medians = (medians - centre) / scale
    spreads = np.where(varied, spreads / scale, 1.0)
    priors = Priors.weak(medians, spreads, distances)
    padded, weights = in_time_order(values[sites], None, censor[sites])
    start = np.stack([medians - 0.3 * spreads, np.log(0.8 * spreads)])
    try:
        with np.errstate(all="ignore"):
            standard = (padded - centre) / scale
            posterior = approximate(standard, weights, start, distances, designs, priors)
    except np.linalg.LinAlgError:
        return Status.NO_MAXIMUM
    return Prepared(posterior, priors.ranges, sites, centre, scale, list(changes), designs)


def _standard_design(features: Array) -> tuple[Array, Array]:
    """A constant and the covariates in standard units, and the matrix that undoes that."""
    mean = features.mean(axis=0)
    spread = features.std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(mean), spread, np.inf)
    change = np.diag([1.0, *(1 / spread)])
    change[1:, 0] = -mean / spread
    return np.column_stack([np.ones(len(features)), (features - mean) / spread]), change
