"""Scoring a process on its own pairs, and at sites that were held out of the fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xr_extremes.core.checks import number, whole_number
from xr_extremes.core.frames import Places
from xr_extremes.core.mapping import Output
from xr_extremes.kernels.maxstable import scores
from xr_extremes.kernels.maxstable.likelihood import Sample
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.types import Array


def held_sites(places: Places, holdout: float | None, seed: int) -> Array:
    position = places.positions()
    if holdout is None:
        return np.zeros(len(position), dtype=bool)
    sites = int(np.isfinite(position).all(axis=1).sum())
    count = (
        max(round(number("holdout", holdout, 0, 1) * sites), 1)
        if isinstance(holdout, float)
        else whole_number("holdout", holdout, 1)
    )
    if count > sites - 2:
        raise ValueError(f"holdout={holdout!r} leaves no pair of the {sites} sites to fit.")
    return scores.space_filling(position, count, whole_number("seed", seed, 0))


def outputs(held: Array, sizes: Mapping[Any, int]) -> dict[str, Output]:
    found = {"pairs": Output(np.int64), "n": Output(np.int32, sizes), "misfit": Output()}
    if held.any():
        found |= {"held_out_misfit": Output(), "held_out_log_likelihood": Output()}
        found["held_out"] = Output(bool, sizes)
    return found


def scored(
    model: Model, p: Mapping[str, float], sample: Sample, held: Array, shape: tuple[int, ...]
) -> list[Any]:
    """The values of `outputs`. `sample` has all sites; `p` is NaN if the fit failed."""
    rest, unseen = scores.split(sample, held)
    fitted = np.isfinite(list(p.values())).all()
    found = [len(rest.pairs), np.isfinite(rest.x).sum(axis=1).reshape(shape)]
    found.append(scores.misfit(model, p, rest) if fitted else np.nan)
    if held.any():
        for score in (scores.misfit, scores.log_likelihood):
            found.append(score(model, p, unseen) if fitted else np.nan)
        found.append(held.reshape(shape))
    return found
