"""A process model's likelihood on any data."""

import functools
import json
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import one_of, require_unset, warn
from xr_extremes.core.chunks.cells import Output, map_cells
from xr_extremes.core.labels import MODEL_ATTR, build_array, described
from xr_extremes.core.observations import require_observations, unpacked
from xr_extremes.core.time.seasons import SeasonLike
from xr_extremes.fits.reading import data_for, each_fit, fitted_dims
from xr_extremes.kernels.maxstable import scores
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.pareto.fit import total
from xr_extremes.kernels.pareto.objectives import objective
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.kernels.types import Array, Status
from xr_extremes.processes import coordinates as space
from xr_extremes.processes import event_risk as risks
from xr_extremes.processes import model as layout
from xr_extremes.processes.events import EventOptions, event_dims, events_of
from xr_extremes.processes.pareto import Job, planned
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
    choice = EventOptions(margins, quantile, threshold, run, season, min_coverage, tail)
    if layout.is_process(fit) and fit.attrs[MODEL_ATTR] == "pareto":
        require_unset("a max-stable model", censor=censor, max_distance=max_distance)
        if method == "gradient-score":
            raise ValueError(
                "method='gradient-score' is no likelihood. For the score, use fit_pareto with all "
                "parameters in fixed=."
            )

        return each_fit(
            fit, functools.partial(_of_events, data, dim, method, choice), layout.PROCESSES
        )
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


def _of_events(
    observations: Labelled,
    dim: Dims,
    method: str | None,
    choice: EventOptions,
    fit: xr.Dataset,
    name: Hashable,
) -> xr.DataArray:
    data = unpacked(data_for(observations, fit, name))
    model, (places, _) = layout.model_of(fit), layout.targets_of(fit, data)
    recorded = json.loads(fit.attrs.get("extremes_dims", "[]"))
    dims = event_dims(
        data,
        dim or (recorded if recorded and set(recorded) <= set(data.dims) else None),
        *layout.shared_names(fit, data),
    )
    risk = risks.risk_of(fit, data, places)
    method = method or _usual_method(fit, risk)
    if choice.threshold is None and choice.quantile is None:
        if (
            "n" in fit
            and risk.site is None
            and any(fit.sizes.get(d) != n for d, n in places.sizes.items())
        ):
            raise ValueError(
                "The fit's threshold is that of its own sites. For these give quantile= or "
                "threshold=."
            )
        choice = choice._replace(threshold=layout.whole(fit, "threshold"))
    own = {"min_coverage": 0.5, "tail": layout.fitted_tail(fit, None)} | json.loads(
        fit.attrs.get("extremes_choice", "{}")
    )
    choice = choice._replace(
        **{key: value for key, value in own.items() if getattr(choice, key) is None}
    )
    job, picked = planned(
        model, method, layout.coordinates_at(fit, data, places), risk, 1, data, dims, places, choice
    )
    inputs = picked.inputs | layout.parameter_inputs(fit, data)
    found = map_cells(
        functools.partial(_evaluate_events, job),
        inputs,
        {"value": Output()},
        name="log_likelihood",
        batch=1,
    )["value"]
    if found.chunks is None and found.isnull().any():
        warn(
            "A log-likelihood is NaN: there is no fit, no event, or a value that the model or its "
            "margins rule out."
        )
    return build_array(
        "log_likelihood",
        described(found, f"{method} log-likelihood of the events", "1"),
        layout.labels_with(data, fit),
    )


def _usual_method(fit: xr.Dataset, risk: Risk) -> str:
    if (own := fit.attrs.get("extremes_objective")) not in (None, "gradient-score"):
        return str(own)
    if risk.power == np.inf or fit.attrs["extremes_family"] == "extremal-t":
        return "censored"
    if not risk.is_linear and np.isfinite(risk.power):
        raise ValueError(
            "A p-norm risk has no likelihood. For its score, use fit_pareto with all parameters "
            "in fixed=."
        )
    return "spectral" if risk.is_linear else "poisson"


def _evaluate_events(job: Job, **region: Array) -> list[Array]:
    own = events_of(
        region, job.coordinates, job.risk, job.years, job.method == "censored", job.min_size
    )
    if own.status != Status.OK or not (p := layout.parameters_in(job.model, region, 0)):
        return [np.full(1, np.nan)]
    with np.errstate(all="ignore"):
        return [np.full(1, total(objective(job.method, job.model, own.events), p))]
