"""A process model's likelihood on any data."""

import functools
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import one_of, options_in, require_unset, warn
from xr_extremes.core.chunks.cells import Input, Output, map_slices
from xr_extremes.core.labels import build_array, described
from xr_extremes.core.observations import require_observations
from xr_extremes.core.time.seasons import SeasonLike
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import each_fit
from xr_extremes.fits.settings import model_name
from xr_extremes.fits.with_data import data_for, fitted_dims
from xr_extremes.kernels.maxstable import scores
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.pareto.fit import summed_objective
from xr_extremes.kernels.pareto.objectives import objective
from xr_extremes.kernels.pareto.risk import Risk
from xr_extremes.kernels.types import Array, Status
from xr_extremes.processes.coordinates import located
from xr_extremes.processes.events import EventJob, EventOptions
from xr_extremes.processes.fitted_events import for_each_slice, picking_of
from xr_extremes.processes.fitted_sites import coords_with
from xr_extremes.processes.kinds import PROCESSES, Pareto, parameter_inputs
from xr_extremes.processes.model import parameters_in
from xr_extremes.processes.pareto import pick_events
from xr_extremes.processes.sample import DEFAULT_PAIRS, MaximaOptions, Pairing
from xr_extremes.processes.targets import TargetSites


def log_likelihood(
    fit: xr.Dataset,
    data: Labelled,
    *,
    margins: xr.Dataset | Literal["frechet", "pareto", "ranks"] | None = None,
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
    """Score a process model on any data, such as years that it has not seen.

    For a max-stable model it is the pairwise log-likelihood of block maxima on the unit Frechet
    scale. For a Pareto process it is that of the events divided by the threshold. Of two models on
    the same data, the one with the higher value predicts them better.

    Parameters
    ----------
    fit
        A fitted or known process model.
    data
        Block maxima for a max-stable model, or raw series for a Pareto process.
    margins
        As in :func:`fit_maxstable`, but not ``"joint"``. For a Pareto process they are as in
        :func:`fit_pareto`, and by default the fit's own; ``"ranks"`` ranks the data instead.
    censor, max_distance, max_pairs, seed, min_size
        For a max-stable model, which values and pairs count, as in :func:`fit_maxstable`.
    tail, dim
        As in :func:`fit_maxstable`. By default they are the fit's own.
    method
        For a Pareto process, ``"spectral"``, ``"poisson"`` or ``"censored"``; by default the fit's
        own. That of a gradient-score fit is the spectral one, or for the maximum the censored and
        for the minimum the Poisson.
    quantile, threshold, run, season, min_coverage
        For a Pareto process, which steps are events, as in :func:`fit_pareto`. By default they are
        the fit's own.

    Returns
    -------
    DataArray
        The log-likelihood, summed over the pairs and years, or over the events.

    See Also
    --------
    compare : Rank fits on the data that they were fitted to.
    check : Test a model on groups of sites.

    References
    ----------
    Padoan, S. A., Ribatet, M. and Sisson, S. A. (2010). Likelihood-based inference for max-stable
    processes. Journal of the American Statistical Association, 105, 263-277.

    de Fondeville, R. and Davison, A. C. (2018). High-dimensional peaks-over-threshold inference.
    Biometrika, 105, 575-592.

    Examples
    --------
    Simulated maxima are more likely under the range that made them than under others:

    >>> import xr_extremes
    >>> models = [xr_extremes.maxstable_model("smith", range=km) for km in (15, 30, 60)]
    >>> maxima = models[1].extremes.simulate(200, {"x": [0, 20, 50], "y": [0, 0, 0]})
    >>> scores = [model.extremes.log_likelihood(maxima, dim="realization") for model in models]
    >>> bool(scores[0] < scores[1] > scores[2])
    True
    """
    require_observations(data, "data")
    if model_name(fit) == "pareto":
        require_unset("a max-stable model", censor=censor, max_distance=max_distance)
        if method == "gradient-score":
            raise ValueError(
                "method='gradient-score' is no likelihood. For the score, use fit_pareto with all "
                "parameters in fixed=."
            )
        picking = options_in(locals(), EventOptions)
        return each_fit(fit, PROCESSES, _of_events, data, dim, method, picking)
    require_unset("a Pareto process", method=method, quantile=quantile, threshold=threshold)
    require_unset("a Pareto process", run=run, season=season, min_coverage=min_coverage)
    if isinstance(margins, str):
        one_of("margins", margins, ["frechet"])
    return each_fit(fit, PROCESSES, _of_maxima, data, dim, options_in(locals(), MaximaOptions))


def _of_maxima(fit: Fit, observations: Labelled, dim: Dims, maxima: MaximaOptions) -> xr.DataArray:
    data = data_for(fit, observations)
    targets = TargetSites(fit, data)
    maxima = maxima._replace(tail=maxima.tail or fit.settings.tail)
    inputs = maxima.inputs(data, fitted_dims(fit.settings, data, dim), targets.places)
    pairs = maxima.pairs(targets.places)
    pairing = Pairing(targets.coordinates(), pairs, maxima.margins is None, maxima.min_size)
    function = functools.partial(_pairwise, targets.model, pairing)
    return _evaluated(function, inputs, fit, data, "pairwise log-likelihood")


def _of_events(
    fit: Fit, observations: Labelled, dim: Dims, method: str | None, picking: EventOptions
) -> xr.DataArray:
    assert isinstance(fit.kind, Pareto)
    data = data_for(fit, observations)
    targets = TargetSites(fit, data)
    dims, risk, picking = picking_of(fit, data, targets.places, dim, picking)
    data = for_each_slice(fit, data)
    method = method or _usual_method(fit.kind.objective, targets.model, risk)
    job = EventJob(targets.model, method, targets.coordinates(), risk, 1)
    job, picked = pick_events(job, data, dims, targets.places, picking)
    function = functools.partial(_by_event, job)
    result = _evaluated(
        function, picked.inputs(), fit, data, f"{method} log-likelihood of the events"
    )
    if result.chunks is None and result.isnull().any():
        warn(
            "A log-likelihood is NaN: there is no fit, no event, or a value that the model or its "
            "margins rule out."
        )
    return result


def _evaluated(
    function: Any, inputs: dict[str, Input], fit: Fit, data: xr.DataArray, long_name: str
) -> xr.DataArray:
    inputs = inputs | parameter_inputs(fit, data)
    value = map_slices(function, inputs, {"value": Output()}, name="log_likelihood")["value"]
    return build_array("log_likelihood", described(value, long_name, "1"), coords_with(data, fit))


def _usual_method(fitted_by: str | None, model: Model, risk: Risk) -> str:
    if fitted_by not in (None, "gradient-score"):
        return str(fitted_by)
    if risk.power == np.inf or model.name == "extremal-t":
        return "censored"
    if not risk.is_linear and np.isfinite(risk.power):
        raise ValueError(
            "A p-norm risk has no likelihood. For its score, use fit_pareto with all parameters "
            "in fixed=."
        )
    return "spectral" if risk.is_linear else "poisson"


def _pairwise(model: Model, pairing: Pairing, **cells: Array) -> dict[str, Any]:
    sample = pairing._replace(coordinates=located(model, pairing.coordinates, cells)).sample(cells)
    parameters = parameters_in(model, cells)
    return {"value": scores.log_likelihood(model, parameters, sample) if parameters else np.nan}


def _by_event(job: EventJob, **cells: Array) -> dict[str, Any]:
    events, _, status = job.events_in(cells)
    if status != Status.OK or not (parameters := parameters_in(job.model, cells)):
        return {"value": np.nan}
    with np.errstate(all="ignore"):
        return {"value": summed_objective(objective(job.method, job.model, events), parameters)}
