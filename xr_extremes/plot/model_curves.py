"""The curves of process models on a plot of dependence against distance."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import single_fit
from xr_extremes.kernels.types import Array
from xr_extremes.plot.labels import plain
from xr_extremes.processes.fitted_sites import of_whole_model
from xr_extremes.processes.kinds import PROCESSES, is_process, model_of
from xr_extremes.processes.measures import LONG_NAMES, measure

Models: TypeAlias = xr.Dataset | Sequence[xr.Dataset] | Mapping[str, xr.Dataset]


def draw_models(ax: Any, models: Models, values: xr.DataArray) -> None:
    """A model that the axes have already is not drawn twice. Others of its name get a number."""
    lags = np.linspace(0, float(values["distance"].max()), 200)
    for name, fit in _named(models):
        curve = functools.partial(_curve, fit, values)
        namesakes = [line for line in ax.lines if line.get_gid() == f"model {name}"]
        same = [
            line
            for line in namesakes
            if np.array_equal(line.get_ydata(), curve(line.get_xdata()), equal_nan=True)
        ]
        if not same:
            label = f"{name} ({len(namesakes) + 1})" if namesakes else name
            ax.plot(lags, curve(lags), label=plain(label), gid=f"model {name}", zorder=3)
        elif lags[-1] > same[0].get_xdata()[-1]:
            same[0].set_data(lags, curve(lags))


def _named(models: Any) -> list[tuple[str, Fit]]:
    if isinstance(models, Mapping) and not isinstance(models, xr.Dataset):
        return [(str(name), _one_model(model)) for name, model in models.items()]
    fits = map(_one_model, models if isinstance(models, list | tuple) else [models])
    return [("inverted " * model_of(fit).inverted + model_of(fit).name, fit) for fit in fits]


def _one_model(model: Any) -> Fit:
    fit = single_fit(model, PROCESSES, "model=") if is_process(model) else None
    if fit is None or of_whole_model(fit, "range").ndim:
        raise ValueError(
            "model= must be one result of fit_maxstable or fit_pareto, or a model like it. Give "
            "several as a list or a dict."
        )
    return fit


def _measure_in(values: xr.DataArray) -> str:
    """A result that was renamed is known by its long name."""
    by_name = [what for what in LONG_NAMES if str(values.name).endswith(what)]
    by_label = [
        what for what, label in LONG_NAMES.items() if values.attrs.get("long_name") == label
    ]
    return (*by_name, *by_label, "extremal_coefficient")[0]


def _curve(fit: Fit, values: xr.DataArray, lags: Array) -> Any:
    """What the estimate in `values` tends to if the model is true, max-stable or not."""
    what = _measure_in(values)
    if what == "extremal_coefficient":
        nu = measure("madogram", fit.dataset, None, lags, None, 0).values
        return (1 + 2 * nu) / (1 - 2 * nu)
    share = values["tail_share"].item() if "tail_share" in values.coords else None
    return measure(what, fit.dataset, None, lags, None, 0, share).values
