"""Reading a fit back: it is a plain Dataset that may have been sliced, joined or saved."""

import json
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.axes import Dims, Labelled, sample_dims
from xr_extremes.core.checks import listed, warn
from xr_extremes.core.labels import FORMAT, FORMAT_ATTR, MODEL_ATTR, gather
from xr_extremes.core.observations import aligned, for_variable, variables_of
from xr_extremes.core.space.sites import is_grid_mapping
from xr_extremes.kernels.types import Status

SUBJECT_ATTR = "extremes_subject"
# The variables without which each model cannot be used. The first one names the variables' fits.
_NEEDED = {
    "gev": ("mu", "sigma", "xi", "per_year", "sign"),
    "tail_index": ("tail_index", "anchor", "k", "m", "per_year"),
    "gpd": ("threshold", "sigma", "xi", "rate", "sign"),
    "embedding": ("coordinates",),
    "maxstable": ("range",),
    "pareto": ("range", "threshold"),
}
_OPTIONAL = (
    *("covariance", "log_likelihood", "n", "status", "fitted_by"),
    *("censor", "xi_min", "xi_max", "prior_a", "prior_b"),
    *("coefficients", "clic", "effective_parameters", "standard_error"),
    *("per_year", "exceedance_probability", "body", "run_length", "season_days"),
    *(
        "smoothness",
        "variance",
        "df",
        "radius",
        "nugget",
        "ratio",
        "angle",
        "pairs",
        "mu",
        "sigma",
        "xi",
        "sign",
    ),
    *(
        "misfit",
        "held_out",
        "held_out_pairs",
        "held_out_misfit",
        "held_out_log_likelihood",
        "signature",
    ),
    *("coordinates", "components"),
    *("kriging_knots", "kriging_weights", "kriging_means", "kriging_lengths"),
    *("range", "rhat", "ess", "hyper_rhat", "hyper_ess"),
    *("score", "events", "dropped", "rate", "risk_measure"),
    *("stress", "dissimilarity", "separation"),
    *("hidden_weights", "hidden_bias", "output_weights", "output_bias"),
)
_MADE_BY = {
    "gev": "fit_gev",
    "gpd": "fit_gpd",
    "maxstable": "fit_maxstable",
    "pareto": "fit_pareto",
    "tail_index": "tail_index",
    "embedding": "embed",
}
LIKELIHOOD_FITS = ("gev", "gpd")


def fit_attrs(model: str, **settings: Any) -> dict[str, Any]:
    return {MODEL_ATTR: model, FORMAT_ATTR: FORMAT} | {
        f"extremes_{k}": v for k, v in settings.items()
    }


def split_fit(
    fit: Any, argument: str = "The input", models: Sequence[str] = LIKELIHOOD_FITS
) -> dict[Hashable, xr.Dataset]:
    """The fit of each variable under plain names. The fit of a DataArray has the key None."""
    needed = _NEEDED[_model_of(fit, argument, models)]
    # A file gives the CRS back as a data variable.
    fit = fit.set_coords([name for name, v in fit.data_vars.items() if is_grid_mapping(v.variable)])
    names, first = {str(name) for name in fit.data_vars}, needed[0]
    prefixes = [
        prefix
        for name in map(str, fit.data_vars)
        if name == first or name.endswith(f"_{first}")
        if all(f"{(prefix := name.removesuffix(first))}{each}" in names for each in needed)
    ]
    if not prefixes:
        raise ValueError(
            f"{argument} has lost variables: a fit needs {listed(needed)}, "
            f"and it has {listed(fit.data_vars)}."
        )
    fits: dict[Hashable, xr.Dataset] = {}
    optional = (*_OPTIONAL, *json.loads(fit.attrs.get("extremes_variables", "[]")))
    for prefix in prefixes:
        own = {
            f"{prefix}{each}": each for each in (*needed, *optional) if f"{prefix}{each}" in names
        }
        part = fit.drop_vars([name for name in fit.data_vars if name not in own])
        fits[prefix[:-1] or None] = part.rename_vars({k: v for k, v in own.items() if k != v})
    return fits


def each_fit(
    fit: Any, method: Callable[[xr.Dataset, Hashable], Any], models: Sequence[str] = LIKELIHOOD_FITS
) -> Any:
    """Run a method on a fit and its variable's name, or on each variable's and gather."""
    fits = split_fit(fit, models=models)
    if list(fits) == [None]:
        return method(fits[None], None)
    return gather({name: method(part, name) for name, part in fits.items()}, {})


def single_fit(
    fit: Any, method: str, models: Sequence[str] = LIKELIHOOD_FITS
) -> tuple[Hashable, xr.Dataset]:
    fits = split_fit(fit, models=models)
    if len(fits) > 1:
        raise ValueError(
            f"{method} takes the fit of one variable, and this holds {listed(fits)}. "
            f"Fit one, or select the variables whose names start with '{next(iter(fits))}_'."
        )
    return next(iter(fits.items()))


def data_scale_variable(fit: xr.Dataset) -> xr.DataArray:
    """The variable of one variable's fit that has the data's units and the sites' dimensions."""
    return fit[next(name for name in ("mu", "threshold", "anchor") if name in fit)]


def cell_dims(fit: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions of its parameters, of which some may change in time."""
    own = [
        data_scale_variable(fit).dims,
        *(fit[name].dims for name in ("sigma", "xi") if name in fit),
    ]
    return max(own, key=len)


def collapsed(
    fit: xr.Dataset, names: Sequence[str], dims: Sequence[Hashable], varying: Sequence[str] = ()
) -> xr.Dataset:
    """Undo the spreading of a whole model's variables over `dims` that `where` does.

    If they differ, `concat` has joined two models: an error, or NaN if lazy. Of those that may be
    `varying`, the largest stands.
    """
    found = {}
    for name in (*names, *varying):
        if name in fit and (own := [dim for dim in dims if dim in fit[name].dims]):
            variable = fit[name].variable
            found[name] = most = variable.max(own)
            if name not in varying:
                mixed = variable.min(own) < most
                if mixed.chunks is None and mixed.any():
                    raise ValueError(
                        f"{name!r} changes along {listed(own)}, but must be one for the whole "
                        f"model. Use fits one at a time, and join the results."
                    )
                found[name] = most.where(~mixed)
    return fit.assign(found)


def own_fit(
    fit: Any, name: Hashable, argument: str, models: Sequence[str] = LIKELIHOOD_FITS
) -> xr.Dataset:
    """The fit of one variable."""
    fits = split_fit(fit, argument, models)
    if name not in fits and None not in fits and (len(fits) > 1 or name is not None):
        raise ValueError(f"{argument} has no fit of {name!r}; it has {listed(fits)}.")
    return fits[name] if name in fits else next(iter(fits.values()))


def require_one_quantity(obj: Labelled, fit: xr.Dataset, dims: Sequence[Hashable]) -> None:
    """One variable's fit must not be applied to a Dataset's variables of other units."""
    if isinstance(obj, xr.Dataset) and None in split_fit(fit, "fit"):
        units = {name: data.attrs.get("units") for name, data in variables_of(obj, dims).items()}
        if len(set(units.values())) > 1:
            raise ValueError(
                f"fit is of one variable, and the data have {units}. Select that one, or fit the "
                f"Dataset."
            )


def fit_for(fit: Any, data: xr.DataArray, dims: tuple[Hashable, ...] = ()) -> xr.Dataset:
    """The fit that belongs to `data`, at its sites."""
    own = own_fit(fit, data.name, "fit")
    if (
        "source_time" in data.coords
        and "source_time" not in own.coords
        and data["source_time"].dims[-1] in own.dims
    ):
        raise ValueError(
            "fit changes in time, and the data are resampled. Apply it first, then bootstrap."
        )
    if shared := [dim for dim in dims if dim in own.dims]:
        raise ValueError(f"fit still has the sample dimension {listed(shared)}. Check dim=.")
    for dim in data.indexes:
        if dim in own.coords and not own[dim].ndim and data.sizes[dim] > 1 and dim not in dims:
            raise ValueError(
                f"fit is of {dim}={own[dim].values.item()!r} alone, and the data have more. Select "
                f"the same in the data, or drop {dim!r} from the fit to use it for all."
            )
    return aligned(own, data, "fit")


def data_for(data: Any, fit: xr.Dataset, name: Hashable) -> Any:
    """The variable of `data` that a fit belongs to."""
    if isinstance(data, xr.Dataset) and name is None:
        sites = set(fit["n"].dims if "n" in fit else ())
        wider = [key for key, array in data.data_vars.items() if set(array.dims) > sites]
        if len(wider) != 1:
            raise ValueError(
                f"data has the variables {listed(wider)}; pass the one that was fitted."
            )
        name = wider[0]
    if isinstance(data, xr.DataArray) and None not in (name, data.name) and data.name != name:
        raise ValueError(
            f"data is {data.name!r} alone, and the fit has {name!r}. Pass the whole Dataset."
        )
    return for_variable(data, name, "data")


def fitted_dims(
    fit: xr.Dataset, data: xr.DataArray | xr.Dataset, dim: Dims
) -> tuple[Hashable, ...]:
    """The sample dimensions of `data`: `dim`, else those that the fit was made along."""
    recorded = json.loads(fit.attrs.get("extremes_dims", "[]"))
    return sample_dims(
        data, recorded if dim is None and recorded and set(recorded) <= set(data.dims) else dim
    )


def warn_of_failures(fit: xr.Dataset, remedy: str) -> None:
    """One warning for the cells whose data are at fault. On lazy data the status says it alone."""
    found = []
    for name, part in split_fit(fit, models=list(_NEEDED)).items():
        if part.status.chunks is None:
            counts = {
                status.name.lower(): np.count_nonzero(part.status.values == status)
                for status in (Status.DEGENERATE, Status.NO_MAXIMUM)
            }
            if text := " and ".join(f"{count} {key}" for key, count in counts.items() if count):
                found.append(f"{text} of {part.status.size}" + (f" in {name!r}" if name else ""))
    if found:
        warn(f"Some cells have no fit and are NaN: {'; '.join(found)} (see status). {remedy}")


def _model_of(fit: Any, argument: str, models: Sequence[str]) -> str:
    makers = " or ".join(_MADE_BY[model] for model in models)
    if not isinstance(fit, xr.Dataset) or MODEL_ATTR not in fit.attrs:
        raise TypeError(
            f"{argument} is no fit: that is a whole Dataset with the attribute {MODEL_ATTR!r}, and "
            f"this {type(fit).__name__} is not. Call {makers} first."
        )
    model, version = fit.attrs[MODEL_ATTR], fit.attrs.get(FORMAT_ATTR, FORMAT)
    if version > FORMAT or model not in _NEEDED:
        raise ValueError(
            f"{argument} is a {model!r} fit with {FORMAT_ATTR}={version}, from a newer release; "
            f"this one reads {listed(_NEEDED)} up to format {FORMAT}. Upgrade xr-extremes."
        )
    if model not in models:
        raise TypeError(
            f"{argument} came from {_MADE_BY[model]}, and this method needs the result of {makers}."
        )
    return str(model)
