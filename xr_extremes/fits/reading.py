"""Reading a fit back: it is a plain Dataset that may have been sliced, joined or saved."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes.core.checks import listed, warn
from xr_extremes.core.labels import Labels, gather, require_free
from xr_extremes.core.space.sites import is_grid_mapping
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.kind import Ability, Kind, kind_of, makers_with
from xr_extremes.fits.settings import FORMAT, Settings, is_fit
from xr_extremes.kernels.types import Status
from xr_extremes.laws.law import LAWS

# What a method takes: any fit with an ability, fits of the named models, or with None, any fit.
Wanted: TypeAlias = Ability | Sequence[str] | None


def split_fit(dataset: Any, wanted: Wanted, argument: str = "The input") -> dict[Hashable, Fit]:
    """The fit of each variable. The fit of a DataArray has the key None."""
    kind = _wanted_kind(dataset, wanted, argument)
    needed = kind.needed or LAWS[kind.settings.model].variables
    # A file gives the CRS back as a data variable.
    mappings = [name for name, each in dataset.data_vars.items() if is_grid_mapping(each.variable)]
    dataset = dataset.set_coords(mappings)
    fits = [_view(dataset, prefix, kind) for prefix in _prefixes(dataset, needed, kind.variables())]
    if not fits:
        raise ValueError(
            f"{argument} has lost variables: a fit needs {listed(needed)}, "
            f"and it has {listed(dataset.data_vars)}."
        )
    if isinstance(wanted, Ability) and (reason := fits[0].why_not(wanted)):
        raise ValueError(reason)
    return {fit.name: fit for fit in fits}


def view_of(dataset: xr.Dataset) -> Fit:
    """Of one variable's fit that a method is putting together."""
    return _view(dataset, "", _wanted_kind(dataset, None, "The fit"))


def each_fit(dataset: Any, wanted: Wanted, method: Callable[..., Any], *arguments: Any) -> Any:
    """Run a method on a fit, or on each variable's fit and gather the results."""
    results = {name: method(fit, *arguments) for name, fit in split_fit(dataset, wanted).items()}
    return results[None] if list(results) == [None] else gather(results, {})


def single_fit(dataset: Any, wanted: Wanted = None, method: str = "This method") -> Fit:
    first, *others = fits = split_fit(dataset, wanted)
    if others:
        raise ValueError(
            f"{method} takes the fit of one variable, and this holds {listed(fits)}. "
            f"Fit one, or select the variables whose names start with '{first}_'."
        )
    return fits[first]


def fit_named(dataset: Any, name: Hashable, wanted: Wanted, argument: str) -> Fit:
    """The fit of one variable, from an argument that may hold several."""
    fits = split_fit(dataset, wanted, argument)
    if name not in fits and None not in fits and (len(fits) > 1 or name is not None):
        raise ValueError(f"{argument} has no fit of {name!r}; it has {listed(fits)}.")
    return fits[name] if name in fits else next(iter(fits.values()))


def warn_of_failures(dataset: xr.Dataset, remedy: str) -> xr.Dataset:
    """One warning for the cells whose data are at fault. On lazy data the status says it alone."""
    reports = []
    for name, fit in split_fit(dataset, None).items():
        status = fit["status"].variable
        faults = (Status.DEGENERATE, Status.NO_MAXIMUM) if status.chunks is None else ()
        counts = {fault.name.lower(): np.count_nonzero(status.values == fault) for fault in faults}
        if text := " and ".join(f"{count} {fault}" for fault, count in counts.items() if count):
            reports.append(f"{text} of {status.size}" + (f" in {name!r}" if name else ""))
    if reports:
        warn(f"Some cells have no fit and are NaN: {'; '.join(reports)} (see status). {remedy}")
    return dataset


def _wanted_kind(dataset: Any, wanted: Wanted, argument: str) -> Kind:
    known = makers_with()
    models = makers_with(wanted) if wanted is None or isinstance(wanted, Ability) else wanted
    makers = " or ".join(dict.fromkeys(known[model] for model in models))
    if not is_fit(dataset):
        raise TypeError(
            f"{argument} is no fit: that is a whole Dataset with the attribute 'extremes_model', "
            f"and this {type(dataset).__name__} is not. Call {makers} first."
        )
    settings = Settings(dataset.attrs)
    if settings.version > FORMAT or (kind := kind_of(settings)) is None:
        raise ValueError(
            f"{argument} is a {settings.model!r} fit with extremes_format={settings.version}, from "
            f"a newer release; this one reads {listed(known)} up to format {FORMAT}. Upgrade "
            f"xr-extremes."
        )
    if settings.model not in models:
        raise TypeError(
            f"{argument} came from {known[settings.model]}, and this method needs the result of "
            f"{makers}."
        )
    return kind


def _prefixes(dataset: xr.Dataset, needed: Sequence[str], labels: Labels) -> list[str]:
    """What stands before the names of each variable's fit: "pr_", or for a DataArray's, ""."""
    names = [str(name) for name in dataset.data_vars]
    firsts = (name for name in names if f"_{name}".endswith(f"_{needed[0]}"))
    sizes = {
        prefix: sum(prefix + name in names for name in labels)
        for prefix in (name.removesuffix(needed[0]) for name in firsts)
        if all(prefix + name in names for name in needed)
    }
    # Beside a whole fit, a lone variable such as temperature_range is the user's.
    return [prefix for prefix, size in sizes.items() if size > 1 or max(sizes.values()) == 1]


def _view(dataset: xr.Dataset, prefix: str, kind: Kind) -> Fit:
    """Where a name may be a user's, the long name tells whether the variable is the fit's own."""
    labels = kind.variables()
    named = {name: dataset.variables.get(prefix + name) for name in labels}
    marked = {
        name
        for name, variable in named.items()
        if variable is not None and variable.attrs.get("long_name") == labels[name].long_name
    }
    held = [name for name in labels if prefix + name in dataset.data_vars]
    # A fit that has lost all its long names can only be taken at its word.
    unclear = [name for name in held if name in kind.options and marked and name not in marked]
    renamed = {prefix + name: name for name in held}
    dataset = dataset.drop_vars([name for name in dataset.data_vars if name not in renamed])
    if prefix:
        require_free(dataset, *held)
        dataset = dataset.rename_vars(renamed)
    kept = {
        name: labels[name] for name in labels if name in held or (name in marked and not prefix)
    }
    fit = Fit(dataset, prefix[:-1] or None, kind, kept, tuple(unclear))
    fit = _untouched(fit)
    return _of_one_law(fit) if "law_code" in marked else fit


def _untouched(fit: Fit) -> Fit:
    """Arithmetic on a whole fit changes its settings too. That is an error, or NaN if lazy."""
    names = [name for name in ("sign", "per_year", *fit.kind.counts) if name not in fit.unclear]
    for name, variable in fit.optional(*names).items():
        if variable.chunks is None and (wrong := _is_impossible(name, variable.values)).any():
            raise ValueError(
                f"This fit's {name} is {variable.values[wrong].flat[0]:g}, so it has been through "
                f"arithmetic, which changes its shape and settings too. Convert the data before "
                f"the fit, or the levels after it."
            )
        if (
            variable.chunks is not None
            and name == "sign"
            and fit.can(Ability.LEVELS)
            and fit.optional(fit.law.parameters[0])
        ):
            fit = _without(fit, _is_impossible(name, variable))
    return fit


def _is_impossible(name: str, values: Any) -> Any:
    if name == "sign":
        return (abs(values) != 1) & (values == values)
    return values <= 0 if name == "per_year" else values % 1 > 0


def _without(fit: Fit, cells: xr.Variable) -> Fit:
    first = fit.first.variable
    return fit.holding(fit.dataset.assign({str(fit.first.name): first.where(~cells)}))


def _of_one_law(fit: Fit) -> Fit:
    """Several laws have a mu, a sigma and a xi. Joined, they are an error, or NaN if lazy."""
    foreign = fit.first.variable.notnull() & (fit["law_code"].variable.fillna(0) != fit.law.code)
    if foreign.chunks is not None:
        return _without(fit, foreign)
    if foreign.any():
        raise ValueError(
            f"This joins fits of different distributions, and its attrs know only the first, "
            f"{fit.law.name!r}. Use the fits one at a time, and join the results."
        )
    return fit
