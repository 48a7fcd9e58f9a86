"""Scoring a process on its own pairs, and at sites that were held out of the fit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.chunks.cells import Output
from xr_extremes.core.space.places import Places
from xr_extremes.kernels.maxstable import scores
from xr_extremes.kernels.maxstable.likelihood import Sample
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.types import Array


class Holdout(NamedTuple):
    position: Array
    size: float  # A number of sites, or under 1 a share of them.
    seed: int

    def sites(self, values: Array, min_size: int) -> Array:
        """A mask, among those with data. It does not depend on the model."""
        enough = np.isfinite(values.reshape(len(self.position), -1)).sum(axis=1) >= min_size
        position = np.where(enough[:, None], self.position, np.nan)
        if not self.size or not (usable := np.asarray(np.isfinite(position).all(axis=1))).any():
            return np.zeros(len(position), dtype=bool)
        count = max(round(self.size * usable.sum()), 1) if self.size < 1 else int(self.size)
        return usable if count >= usable.sum() else scores.space_filling(position, count, self.seed)


def checked_holdout(places: Places, holdout: float | None, seed: int) -> Holdout:
    position, size = places.positions(), 0.0
    if holdout is not None:
        share = isinstance(holdout, float)
        size = number("holdout", holdout, 0, 1) if share else whole_number("holdout", holdout, 1)
        if size > len(position) - 2:
            raise ValueError(
                f"holdout={holdout!r} leaves no pair of the {len(position)} sites to fit."
            )
    return Holdout(position, size, whole_number("seed", seed, 0))


def outputs(holdout: Holdout, sizes: Mapping[Any, int]) -> dict[str, Output]:
    found = {"pairs": Output(np.int64), "n": Output(np.int32, sizes), "misfit": Output()}
    if holdout.size:
        found |= {"held_out_misfit": Output(), "held_out_log_likelihood": Output()}
        found |= {"held_out_pairs": Output(np.int64), "held_out": Output(bool, sizes)}
    return found


def scored(
    model: Model,
    p: Mapping[str, float],
    sample: Sample,
    holdout: Holdout,
    held: Array,
    shape: tuple[int, ...],
) -> list[Any]:
    """The values of `outputs`. `sample` has all sites; `p` is NaN if the fit failed."""
    rest, unseen = scores.split(sample, held)
    fitted = np.isfinite(list(p.values())).all()
    found = [len(rest.pairs), np.isfinite(rest.x).sum(axis=1).reshape(shape)]
    found.append(scores.misfit(model, p, rest) if fitted else np.nan)
    if holdout.size:
        for score in (scores.misfit, scores.log_likelihood):
            found.append(score(model, p, unseen) if fitted else np.nan)
        found += [len(unseen.pairs), held.reshape(shape)]
    return found
