"""Choosing the window of a weighted fit by leaving out one site at a time."""

import itertools
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled
from xr_extremes.core.checks import candidates, options_in
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import DATA_UNITS, Label, Variables, build, labelled, require_free
from xr_extremes.core.observations import each_sample
from xr_extremes.fits.kind import COMMON_LABELS
from xr_extremes.fits.reading import view_of
from xr_extremes.kernels.gev.scores import prediction_scores
from xr_extremes.kernels.types import Array
from xr_extremes.laws.gev import GEV
from xr_extremes.laws.law import Cells, upper_samples
from xr_extremes.laws.likelihood import rules_in
from xr_extremes.pooling.neighbors import NeighborSearch, SearchOptions
from xr_extremes.pooling.weighted import fit_weighted_gev

_DEFAULT_COUNTS = (5, 10, 15, 25, 40, 60)
_LABELS = {
    "pinball": Label("leave-one-out pinball loss", DATA_UNITS),
    "log_score": Label("leave-one-out negative log density"),
    "status": COMMON_LABELS["status"],
}


def cross_validate(
    obj: Labelled,
    *,
    neighbors: float | Sequence[float] | None = None,
    bandwidth: float | Sequence[float] | None = None,
    dim: Dims = None,
    **options: Any,
) -> xr.Dataset:
    """Score windows for a weighted fit by leaving out one site at a time.

    Each site's maxima are predicted from its neighbours alone. The window that does this best is
    the one to give to :func:`fit_weighted_gev`.

    Parameters
    ----------
    obj
        Block maxima or minima at stations or on a grid.
    neighbors
        The numbers of neighbours to try. A list adds a dimension of this name. If there is no
        `bandwidth` either, they are 5, 10, 15, 25, 40 and 60, as far as there are sites.
    bandwidth
        The radii to try, in km. A list adds a dimension of this name, and two lists give every
        pair.
    dim
        As in :func:`fit_gev`.
    **options
        Other options of :func:`fit_weighted_gev`, but not `at`, `leave_out` or a covariate in time.

    Returns
    -------
    Dataset
        For each candidate and site: ``pinball``, the mean loss of the quantiles 0.5, 0.8, 0.9, 0.95
        and 0.98; ``log_score``, minus the mean log density, infinite if a value is outside the
        support; and ``status``. Lower is better. Compare candidates on the sites that all of them
        fit.

    See Also
    --------
    fit_weighted_gev : The fit that is scored.
    embed : Another measure of distance to try as `metric`.

    References
    ----------
    Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and
    estimation. Journal of the American Statistical Association, 102, 359-378.

    Carreau, J. and Girard, S. (2011). Spatial extreme quantile estimation using a weighted
    log-likelihood approach. Journal de la Société Française de Statistique, 152, 66-82.

    Examples
    --------
    This synthetic rain grows with altitude, so that covariate lowers the loss:

    >>> import xr_extremes
    >>> maxima = xr_extremes.tutorial.rainfall("stations", years=30).extremes.block_maxima()
    >>> for covariates in (None, ["alt"]):
    ...     scores = maxima.extremes.cross_validate(neighbors=[15, 40], covariates=covariates)
    ...     print(scores.pinball.mean("station").values.round(1).tolist())
    [4.5, 4.6]
    [4.3, 4.3]
    """
    if fixed := {"at", "leave_out"} & set(options):
        raise TypeError(
            f"cross_validate leaves out the data's own sites, so it takes no {fixed.pop()}=."
        )
    return each_sample(
        obj, dim, _validate, {"neighbors": neighbors, "bandwidth": bandwidth}, options
    )


def _validate(
    data: xr.DataArray, dims: tuple[Hashable, ...], windows: dict[str, Any], options: dict[str, Any]
) -> xr.Dataset:
    if all(value is None for value in windows.values()):
        where = options_in(options, SearchOptions)._replace(metric=None)
        sites = NeighborSearch(data, dims, where).size
        windows = {"neighbors": [count for count in _DEFAULT_COUNTS if count < sites] or [1]}
    lists = {name: candidates(name, value) for name, value in windows.items() if np.ndim(value)}
    require_free(data, *lists)
    choices = (
        dict(zip(lists, choice, strict=True)) for choice in itertools.product(*lists.values())
    )
    scores = [_scores(data, dims, options | windows | choice) for choice in choices]
    joined = {name: _joined([score[name] for score in scores], lists) for name in _LABELS}
    return build(labelled(joined, _LABELS, data.attrs.get("units")), data, lists)


def _scores(data: xr.DataArray, dims: tuple[Hashable, ...], options: dict[str, Any]) -> Variables:
    with warnings.catch_warnings():  # Candidates are expected to fail here and there.
        warnings.filterwarnings("ignore", "Some cells have no fit|Some fits are in doubt")
        fit = view_of(fit_weighted_gev(data, leave_out=True, dim=list(map(str, dims)), **options))
    if fit.settings.formula is not None:
        raise ValueError(
            "cross_validate scores fits that do not change in time; drop that covariate."
        )
    inputs = {"values": Input(data.variable, dims)} | fit.inputs(optional=["censor"])
    outputs = {"pinball": Output(), "log_score": Output()}
    return map_cells(_score_cells, inputs, outputs, name="cross_validate") | fit.optional("status")


def _score_cells(**cells: Array) -> Cells:
    values = upper_samples(cells)[0]
    pinball, log_score = prediction_scores(values, GEV.parameters_in(cells), rules_in(cells).censor)
    return {"pinball": pinball, "log_score": log_score}


def _joined(scores: list[xr.Variable], lists: dict[str, list[Any]]) -> xr.Variable:
    for dim, values in reversed(lists.items()):
        starts = range(0, len(scores), len(values))
        scores = [xr.Variable.concat(scores[i : i + len(values)], dim) for i in starts]
    return scores[0]
