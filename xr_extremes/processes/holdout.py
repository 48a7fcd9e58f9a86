"""Scoring a process on its own pairs, and at sites that were held out of the fit."""

import math
from typing import Any, NamedTuple

import numpy as np

from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.chunks.cells import Output
from xr_extremes.core.space.places import Places
from xr_extremes.kernels.maxstable import scores
from xr_extremes.kernels.maxstable.likelihood import Sample
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.types import Array, Status


class Holdout(NamedTuple):
    places: Places
    size: float  # A number of sites, or under 1 a share of them.
    seed: int

    @classmethod
    def checked(cls, places: Places, holdout: float | None, seed: int) -> "Holdout":
        size = 0.0
        if holdout is not None:
            share = isinstance(holdout, float)
            size = (
                number("holdout", holdout, 0, 1) if share else whole_number("holdout", holdout, 1)
            )
            if size > (count := math.prod(places.sizes.values())) - 2:
                raise ValueError(f"holdout={holdout!r} leaves no pair of the {count} sites to fit.")
        return cls(places, size, whole_number("seed", seed, 0))

    def sites(self, values: Array, min_size: int) -> Array:
        """A mask, among those with data. It does not depend on the model."""
        position = self.places.positions()
        enough = np.isfinite(values.reshape(len(position), -1)).sum(axis=1) >= min_size
        position = np.where(enough[:, None], position, np.nan)
        if not self.size or not (usable := np.asarray(np.isfinite(position).all(axis=1))).any():
            return np.zeros(len(position), dtype=bool)
        count = max(round(self.size * usable.sum()), 1) if self.size < 1 else int(self.size)
        return usable if count >= usable.sum() else scores.space_filling(position, count, self.seed)

    def outputs(self) -> dict[str, Output]:
        sizes = self.places.sizes
        outputs = {"pairs": Output(np.int64), "n": Output(np.int32, sizes), "misfit": Output()}
        if self.size:
            outputs |= {"held_out_misfit": Output(), "held_out_log_likelihood": Output()}
            outputs |= {"held_out_pairs": Output(np.int64), "held_out": Output(bool, sizes)}
        return outputs

    def scored(self, model: Model, parameters: Any, sample: Sample, held: Array) -> dict[str, Any]:
        """The `outputs`. `sample` has all sites; a failed fit's parameters are NaN."""
        shape = tuple(self.places.sizes.values())
        seen, unseen = scores.split(sample, held)
        fitted = np.isfinite(list(parameters.values())).all()
        tested = fitted and self.size
        return {
            "pairs": len(seen.pairs),
            "n": np.isfinite(seen.x).sum(axis=1).reshape(shape),
            "misfit": scores.misfit(model, parameters, seen) if fitted else np.nan,
            "held_out_misfit": scores.misfit(model, parameters, unseen) if tested else np.nan,
            "held_out_log_likelihood": scores.log_likelihood(model, parameters, unseen)
            if tested
            else np.nan,
            "held_out_pairs": len(unseen.pairs),
            "held_out": held.reshape(shape),
        }


def lacking_status(values: Array) -> Status:
    """Of a slice that has too little to fit."""
    return Status.NO_DATA if np.isnan(values).all() else Status.TOO_FEW
