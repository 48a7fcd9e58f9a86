"""A process model's likelihood on any data."""

import functools
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import one_of, require_unset
from xr_extremes.core.fits import data_for, each_fit, fitted_dims
from xr_extremes.core.mapping import Output, map_cells
from xr_extremes.core.observations import require_observations, unpacked
from xr_extremes.core.results import MODEL_ATTR, build_array, described
from xr_extremes.core.seasons import SeasonLike
from xr_extremes.kernels.maxstable import scores
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.types import Array
from xr_extremes.processes import layout, space
from xr_extremes.processes.events import Choice, event_dims
from xr_extremes.processes.pareto import event_likelihood
from xr_extremes.processes.sample import (
    DEFAULT_PAIRS,
    pairs_of,
    sample_inputs,
    sample_of,
)


def log_likelihood(
    fit: xr.Dataset,
    data: Labelled,
    *,
    margins: xr.Dataset | Literal["frechet", "pareto"] | None = None,
    censor: float | Labelled | None = None,
    max_distance: float | None = None,
    max_pairs: int = DEFAULT_PAIRS,
    seed: int = 0,
    tail: Literal["upper", "lower"] | None = None,
    min_size: int = 10,
    dim: Dims = None,
    method: Literal["spectral", "poisson", "censored"] | None = None,
    quantile: float | None = None,
    threshold: float | Labelled | None = None,
    run: int | str | None = None,
    season: SeasonLike = None,
    min_coverage: float | None = None,
) -> Any:
    """A process model's log-likelihood on any data, such as held-out years.

    For a max-stable model it is the pairwise one of block maxima on the unit Frechet scale, with
    the options of `fit_maxstable`. For a Pareto process it is that of the events divided by the
    threshold. The options from `method` on are those of `fit_pareto`, and by default the fit's own;
    the likelihood of a gradient-score fit is the spectral one, or for the maximum the censored.
    """
    require_observations(data, "data")
    choice = Choice(margins, quantile, threshold, run, season, min_coverage, tail)
    if getattr(fit, "attrs", {}).get(MODEL_ATTR) == "pareto":
        require_unset("a max-stable model", censor=censor, max_distance=max_distance)
        if method == "gradient-score":
            raise ValueError(
                "method='gradient-score' is no likelihood. For the score, use fit_pareto with all "
                "parameters in fixed=."
            )

        def of_events(own: xr.Dataset, name: Hashable) -> xr.DataArray:
            values = unpacked(data_for(data, own, name))
            dims = (
                event_dims(values, dim, *layout.shared_names(own, values))
                if "extremes_dims" not in own.attrs or values.ndim == 2
                else fitted_dims(own, values, dim)
            )
            return event_likelihood(
                own,
                values,
                dims,
                method,
                choice._replace(tail=layout.fitted_tail(own, tail)),
                min_size,
            )

        return each_fit(fit, of_events, layout.PROCESSES)
    require_unset(
        "a Pareto process",
        method=method,
        quantile=quantile,
        threshold=threshold,
        run=run,
        season=season,
        min_coverage=min_coverage,
    )
    if isinstance(margins, str):
        one_of("margins", margins, ["frechet"])

    def evaluate(own: xr.Dataset, name: Hashable) -> xr.DataArray:
        model, values = layout.model_of(own), unpacked(data_for(data, own, name))
        places, _ = layout.targets_of(own, values)
        inputs, ranked = sample_inputs(
            values,
            fitted_dims(own, values, dim),
            places,
            margins,
            censor,
            layout.fitted_tail(own, tail),
        )
        arguments = (
            model,
            layout.coordinates_at(own, values, places),
            pairs_of(places, max_distance, max_pairs, seed),
            ranked,
            min_size,
        )
        found = map_cells(
            functools.partial(_evaluate, *arguments),
            inputs | layout.parameter_inputs(own, values),
            {"value": Output()},
            name="log_likelihood",
            batch=1,
        )
        return build_array(
            "log_likelihood",
            described(found["value"], "pairwise log-likelihood", "1"),
            layout.labels_with(values, own),
        )

    return each_fit(fit, evaluate, layout.PROCESSES)


def _evaluate(
    model: Model, coordinates: Array, pairs: Array, ranked: bool, min_size: int, **region: Array
) -> list[Array]:
    sample = sample_of(
        {name: part[0] for name, part in region.items()},
        space.located(model, coordinates, region, 0),
        pairs,
        ranked,
        min_size,
    )
    p = layout.parameters_in(model, region, 0)
    return [np.array([scores.log_likelihood(model, p, sample) if p else np.nan])]
