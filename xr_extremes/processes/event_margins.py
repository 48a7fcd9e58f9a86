"""The margins of a Pareto process: checked for the data, and remembered by the fit."""

import contextlib
from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from xr_extremes.core.checks import warn
from xr_extremes.core.labels import Variables
from xr_extremes.core.observations import aligned, tail_sign
from xr_extremes.core.time.seasons import SeasonLike, parse_season
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.reading import fit_named
from xr_extremes.fits.settings import fit_attrs
from xr_extremes.margins.gpd import season_of, tail_of
from xr_extremes.processes.fitted_sites import site_dims_of
from xr_extremes.processes.kinds import OF_MARGINS, Pareto

_STANDARD = ("pareto", "frechet")


def checked_margins(
    data: xr.DataArray, margins: Any, tail: Any, season: SeasonLike
) -> tuple[Fit | None, str | None]:
    """The GPD fit at the data's sites, or None; and the tail, which standard data do not have."""
    word = margins if isinstance(margins, str) else None
    if word in _STANDARD:
        return None, None
    if margins is None or word == "ranks":
        return None, "upper" if tail_sign(data, tail) > 0 else "lower"
    if not isinstance(margins, xr.Dataset):
        raise ValueError(
            f"margins={margins!r} must be None or 'ranks', a fit from fit_gpd, or 'pareto'."
        )
    fit = fit_named(margins, data.name, ["gpd"], "margins")
    fit = fit.holding(aligned(fit.dataset, data, "margins"))
    if fit.optional("window_seconds"):
        raise ValueError(
            "margins was fitted with duration=, and events are picked from single steps. Take the "
            "running sums with rolling first, and fit both to those."
        )
    if tail not in (None, tail_of(fit)):
        raise ValueError(f"tail={tail!r}, but margins is of the {tail_of(fit)} tail.")
    if season is not None and parse_season(season) != season_of(fit):
        raise ValueError(f"season={season!r} needs margins that were fitted with the same season=.")
    return fit, tail_of(fit)


def margins_to_record(
    margins: Fit | None, tail: str | None, dims: Sequence[Hashable]
) -> tuple[dict[str, Any], Variables]:
    """A setting that says what they were, and the variables from which a GPD can be rebuilt."""
    if margins is None:
        return {"scale": "pareto" if tail is None else "ranks"}, {}
    variables = {name: margins[name.removeprefix("margin_")].variable for name in OF_MARGINS}
    if any(dim in variable.dims for variable in variables.values() for dim in dims):
        return {"scale": "gpd in time"}, {}
    units = {k: v for k, v in margins.first.attrs.items() if k in ("units", "units_metadata")}
    return {"scale": "gpd", **units}, {
        name: xr.Variable(variable.dims, variable.data) for name, variable in variables.items()
    }


def remembered_margins(fit: Fit, data: xr.DataArray) -> Any:
    """As `margins=` takes them. Ranks for a known model, or a fit that an early release saved."""
    assert isinstance(fit.kind, Pareto)
    attrs = dict(fit.kind.recorded_margins)
    if (scale := attrs.pop("scale")) in ("ranks", "pareto"):
        return scale
    if len(held := fit.optional(*OF_MARGINS)) < len(OF_MARGINS):
        return _ranks_because("it does not hold them")
    variables = {name.removeprefix("margin_"): each.copy(deep=False) for name, each in held.items()}
    for variable in variables.values():
        variable.attrs = {}
    variables["threshold"].attrs = attrs
    variables["sign"] = xr.Variable((), -1 if fit.settings.tail == "lower" else 1)
    dims = {dim for variable in variables.values() for dim in variable.dims}
    coords = {k: v for k, v in fit.dataset.coords.variables.items() if v.dims and dims >= {*v.dims}}
    margins = xr.Dataset(variables, coords, fit_attrs("gpd", method="mle", dims=fit.settings.dims))
    if set(site_dims_of(fit)) <= set(data.dims):
        with contextlib.suppress(ValueError):
            return aligned(margins, data, "The fit")
    return _ranks_because("they do not cover these sites")


def _ranks_because(reason: str) -> str:
    warn(
        f"The fit was made with GPD margins, but {reason}, so the data are ranked instead. Give "
        f"margins=: a fit from fit_gpd for these data, or 'ranks'."
    )
    return "ranks"
