"""Choosing the window of a weighted fit by leaving out one site at a time."""

import itertools
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import candidates
from xr_extremes.core.chunks.cells import Input, Output, map_cells
from xr_extremes.core.labels import build, described, flagged, require_free
from xr_extremes.core.observations import each_variable, require_observations
from xr_extremes.kernels.gev.scores import prediction_scores
from xr_extremes.kernels.types import Array, Status
from xr_extremes.margins import gev_layout as layout
from xr_extremes.pooling.neighbors import Search
from xr_extremes.pooling.weighted import fit_weighted_gev

_DEFAULT_COUNTS = (5, 10, 15, 25, 40, 60)


def cross_validate(
    obj: Labelled,
    *,
    neighbors: float | Sequence[float] | None = None,
    bandwidth: float | Sequence[float] | None = None,
    dim: Dims = None,
    **options: Any,
) -> xr.Dataset:
    """Score weighted fits by how they predict each site's maxima without that site.

    Parameters
    ----------
    neighbors, bandwidth
        The candidates. A list adds a dimension of that name, and two lists give every pair. By
        default the counts 5, 10, 15, 25, 40 and 60 are tried, as far as there are sites.
    **options
        For `fit_weighted_gev`.

    Returns
    -------
    Dataset
        For each candidate and site: ``pinball``, the mean loss of the quantiles 0.5, 0.8, 0.9, 0.95
        and 0.98; ``log_score``, minus the mean log density, infinite if a value is outside the
        support; and ``status``. Lower is better. Compare candidates on the sites that all reach.
    """
    require_observations(obj)
    if fixed := {"at", "leave_out"} & set(options):
        raise TypeError(
            f"cross_validate leaves out the data's own sites, so it takes no {fixed.pop()}=."
        )
    dims = sample_dims(obj, dim)

    def validate(data: xr.DataArray) -> xr.Dataset:
        given: dict[str, Any] = {"neighbors": neighbors, "bandwidth": bandwidth}
        if neighbors is None and bandwidth is None:
            size = Search(data, dims, None, None, *map(options.get, ("mask", "x", "y"))).size
            given["neighbors"] = [count for count in _DEFAULT_COUNTS if count < size] or [1]
        lists = {name: candidates(name, value) for name, value in given.items() if np.ndim(value)}
        require_free(data, *lists)
        choices = itertools.product(*lists.values())
        found = [
            _scores(data, dims, options | given | dict(zip(lists, each, strict=True)))
            for each in choices
        ]
        sizes = {name: len(values) for name, values in lists.items()}
        joined = {key: _joined([each[key] for each in found], sizes) for key in found[0]}
        variables = {
            "pinball": described(
                joined["pinball"], "leave-one-out pinball loss", data.attrs.get("units")
            ),
            "log_score": described(joined["log_score"], "leave-one-out negative log density", "1"),
            "status": flagged(joined["status"], "status of the fit", Status),
        }
        return build(variables, data, lists)

    return each_variable(obj, dims, validate)


def _scores(
    data: xr.DataArray, dims: tuple[Hashable, ...], options: dict[str, Any]
) -> dict[str, xr.Variable]:
    with warnings.catch_warnings():  # Candidates are expected to fail here and there.
        warnings.filterwarnings("ignore", "Some cells have no fit")
        fit = fit_weighted_gev(data, leave_out=True, dim=list(map(str, dims)), **options)
    if "coefficients" in fit:
        raise ValueError(
            "cross_validate scores fits that do not change in time; drop that covariate."
        )
    inputs = {"values": Input(data.variable, dims)} | layout.inputs_of(fit, *{"censor"} & set(fit))
    outputs = {"pinball": Output(), "log_score": Output()}
    return map_cells(_score_cells, inputs, outputs, name="cross_validate") | {
        "status": fit["status"].variable
    }


def _score_cells(**cells: Array) -> tuple[Array, Array]:
    values, censor = layout.samples_from(cells)[0], layout.rules_from(cells).censor
    return prediction_scores(values, layout.parameters_from(cells), censor)


def _joined(parts: list[xr.Variable], sizes: dict[str, int]) -> xr.Variable:
    for dim, size in reversed(sizes.items()):
        parts = [xr.Variable.concat(parts[i : i + size], dim) for i in range(0, len(parts), size)]
    return parts[0]
