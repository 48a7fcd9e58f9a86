"""An objective of many samples of events at the same sites, which share its costly parts."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xr_extremes.kernels.maxstable.models import Model, Parameters
from xr_extremes.kernels.maxstable.multivariate import COARSE_POWER
from xr_extremes.kernels.pareto.intensity import Quadratic, Weights
from xr_extremes.kernels.pareto.objectives import Events, Factorised, censored, exposures, measures
from xr_extremes.kernels.types import Array

_VALUES_AT_A_TIME = 1_000_000


def sums_of_samples(
    method: str,
    model: Model,
    events: Events,
    samples: Callable[[], Iterator[Events]],
    points: Sequence[Parameters],
) -> Array:
    """As (point, sample), up to terms without the parameters. `samples` makes them on demand."""
    if method == "censored":
        parts = []
        for batch in _batches(samples()):
            terms = censored(model, _joined(batch), COARSE_POWER)
            parts.append([_sums(terms(p), batch) for p in points])
        return np.concatenate(parts, axis=1)
    factorised = Factorised(model, events)
    rows: list[Array] = []
    for unit, together in itertools.groupby(points, lambda p: factorised.rescaled(p)[0]):
        alike = list(together)
        field = factorised.field(unit)
        parts = []
        for batch in _batches(samples()):
            joined = _joined(batch)
            quadratic = Quadratic.of(field, joined.y)
            scales = [factorised.rescaled(p)[1] for p in alike]
            if method == "gradient-score":
                weights = Weights.of(joined.y, events.risk)
                values = [-quadratic.score(weights, scale) for scale in scales]
            else:
                values = [quadratic.log_intensity(joined.y, scale) for scale in scales]
            if method == "poisson":
                exposure = np.concatenate([exposures(sample) for sample in batch])
                values -= exposure * np.array([measures(model, p, joined) for p in alike])
            parts.append([_sums(each, batch) for each in values])
        rows.append(np.concatenate(parts, axis=1))
        del field  # Before the next is made, since it is as large as the sites squared.
    return np.concatenate(rows)


def _batches(samples: Iterator[Events]) -> Iterator[list[Events]]:
    batch: list[Events] = []
    for sample in samples:
        if batch and sum(each.y.size for each in (*batch, sample)) > _VALUES_AT_A_TIME:
            yield batch
            batch = []
        batch.append(sample)
    yield batch


def _joined(batch: list[Events]) -> Events:
    return batch[0]._replace(y=np.concatenate([sample.y for sample in batch]))


def _sums(terms: Array, batch: list[Events]) -> Array:
    return np.add.reduceat(terms, np.cumsum([0, *(len(sample.y) for sample in batch[:-1])]))
