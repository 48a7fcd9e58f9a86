"""Observed values that simulated fields pass through: their sites, margins and other dimensions."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes.core.axes import Labelled, dates_along
from xr_extremes.core.checks import require_unset, warn
from xr_extremes.core.chunks.cells import Input, spread_over
from xr_extremes.core.labels import require_apart, with_coords_of
from xr_extremes.core.observations import aligned, require_observations, require_unranked
from xr_extremes.core.space.places import Places, Targets, places_in_frame
from xr_extremes.core.space.sites import is_grid_mapping, sites_if_any
from xr_extremes.core.time.years import FREQUENCY_ATTR
from xr_extremes.core.units import stated_units
from xr_extremes.core.values import decoded, in_units
from xr_extremes.fits.fit import Fit
from xr_extremes.fits.settings import fitted_along, is_fit
from xr_extremes.kernels.types import Array
from xr_extremes.margins.prediction import predict_parameters
from xr_extremes.pooling.surfaces import SurfaceFit
from xr_extremes.processes.conditional_draws import ConditionalSampler
from xr_extremes.processes.draws import SimulationSites, margins_named
from xr_extremes.processes.kinds import Pareto, model_of
from xr_extremes.results.frechet import to_frechet

MOST_GIVEN = 100
_SHORTEST_BLOCK = pd.Timedelta(days=5)  # Unless block_maxima made it.
# The geometric Gaussian model, which warps have, is Brown-Resnick with a bounded variogram.
_MODELS = ("brown-resnick", "geometric-gaussian", "schlather", "extremal-t")
_SAME_PLACE = 1e-6  # Of the coordinates' size, so that a float32 copy is the same place.


def simulation_sites(
    fit: Fit, at: Targets | None, margins: Any, seed: int, given: Any, given_margins: Any
) -> SimulationSites:
    if given is None:
        require_unset("fields through given= values", given_margins=given_margins)
        return SimulationSites(fit, at, margins, seed)
    _require_model(fit)
    return ConditionalSites(fit, at, margins, seed, _variable_of(given, fit), given_margins)


class ConditionalSites(SimulationSites):
    """Its `inputs` have the given values too, as "given" on the Frechet scale and "observed"."""

    def __init__(
        self,
        fit: Fit,
        at: Targets | None,
        margins: Any,
        seed: int,
        given: xr.DataArray,
        given_margins: Any,
    ) -> None:
        self._given = given
        fits = [each for each in (fit.dataset, margins) if is_fit(each)]
        self._sample_dims = {dim for each in fits for dim in fitted_along(each)} - {"realization"}
        super().__init__(fit, at, margins, seed)
        given = self._given
        gauges = self._gauges
        inputs = {"given": given.variable, "observed": given.variable}
        if margins is None and given_margins is None:
            _require_frechet(given)
        else:
            inputs = self._standardised(fit, margins if given_margins is None else given_margins)
        # The gauges' dimensions may have the names of the targets'.
        hidden = {dim: f"<given {dim}>" for dim in gauges.sizes}
        sizes = {hidden[dim]: size for dim, size in gauges.sizes.items()}
        renamed = {
            name: Input(xr.Variable([hidden.get(dim, dim) for dim in each.dims], each.data))
            for name, each in inputs.items()
        }
        slices = {dim: size for dim, size in given.sizes.items() if dim not in hidden}
        numbers = np.arange(math.prod(slices.values())).reshape(tuple(slices.values()))
        self.inputs |= spread_over(sizes, renamed)
        self.inputs["slice"] = Input(xr.Variable(tuple(slices), numbers))
        self.is_lazy |= any(each.chunks is not None for each in inputs.values())
        plain = self.sampler
        coordinates = self.coordinates_of_others(gauges, given)
        place = _first_at_same_place(
            np.vstack([gauges.positions(), self.places.positions()]),
            np.vstack([coordinates, plain.coordinates]),
            len(coordinates),
            len(self.model.covariates),
        )
        self.sampler = ConditionalSampler(
            plain.model, plain.coordinates, seed, plain.law, coordinates, place
        )

    def _add_dimensions(self) -> None:
        given = self._given
        if sites_if_any(given) is None and self.frame.x.name not in given.coords:
            raise ValueError(
                "given has no coordinates that place its sites. Add them with assign_coords."
            )
        self._gauges = places_in_frame(given, self.frame)
        _require_few(self._gauges)
        slices = [dim for dim in given.dims if dim not in self._gauges.sizes]
        require_apart(self.places.sizes, slices)
        _require_blocks(given, slices)
        self._given = given = aligned(given, self._of_slices(), "given")
        labels = given.coords.to_dataset().drop_dims(list(self._gauges.sizes), errors="ignore")
        # The year that was selected labels the result. The gauges' CRS, or one's place, must not.
        taken = {"realization", *self.coords.coords, *self.places.sizes}
        unwanted = [
            name
            for name in _scalars(labels)
            if name not in self._sample_dims
            and (name in taken or is_grid_mapping(labels[name].variable) or not self._gauges.sizes)
        ]
        labels = labels.drop_vars(unwanted)
        replaced = [name for name in _scalars(self.coords) if name in labels.variables]
        self.coords = with_coords_of(self.coords.drop_vars(replaced), labels)

    def _of_slices(self) -> xr.Dataset:
        """The coordinates along the dimensions that are not of sites."""
        return self.coords.drop_vars(_scalars(self.coords)).drop_dims(
            list(self.places.sizes), errors="ignore"
        )

    def _standardised(self, fit: Fit, argument: Any) -> dict[str, xr.Variable]:
        """With the `limit` under which a value is censored."""
        given = self._given
        margins = margins_named(fit, argument)
        if isinstance(margins.kind, SurfaceFit):
            margins = predict_parameters(margins, given)
        margins = _at_gauges(margins, given, self._gauges)
        margins = margins.holding(aligned(margins.dataset, self._of_slices(), "given_margins"))
        labels = margins.first.coords.to_dataset().drop_vars(_scalars(margins.first))
        labels = labels.drop_dims(list(self._gauges.sizes), errors="ignore")
        self.coords = with_coords_of(self.coords, labels)
        unnamed = given.rename(None)
        inputs = {"given": to_frechet(unnamed, margins.dataset).variable}
        if margins.optional("censor"):
            censor = margins["censor"].broadcast_like(margins.first).rename(None)
            inputs["limit"] = to_frechet(censor, margins.dataset).variable
        if self.margins is None:
            # Only whether there was a value matters, to tell a gap from a gauge with no margins.
            return inputs | {"observed": given.variable * 0 + inputs["given"].fillna(0)}
        quantity = self.margins.quantity
        observed = in_units(given, quantity.units, "given", given, difference=quantity.difference)
        return inputs | {"observed": observed.variable}


def _require_model(fit: Fit) -> None:
    model = model_of(fit)
    if isinstance(fit.kind, Pareto):
        name = "a Pareto process"
    elif model.inverted or model.name not in _MODELS:
        name = f"the {'inverted ' * model.inverted}{model.name!r} model"
    else:
        return
    raise ValueError(
        f"given= is not for {name}. Use fit_maxstable with 'brown-resnick', 'schlather' or "
        f"'extremal-t', not inverted."
    )


def _variable_of(given: Any, fit: Fit) -> xr.DataArray:
    require_observations(given, "given")
    require_unranked(given)
    if isinstance(given, xr.Dataset):
        sites = sites_if_any(given)
        given = given.set_coords([sites.x.name, sites.y.name]) if sites else given
        names = [fit.name] if fit.name in given.data_vars else list(given.data_vars)
        if len(names) != 1 or fit.name not in (None, *names):
            raise ValueError(f"given has the variables {names}; pass the one that was fitted.")
        given = given[names[0]]
    elif None not in (fit.name, given.name) and given.name not in (fit.name, "simulation"):
        raise ValueError(
            f"given is {given.name!r} alone, and the fit has {fit.name!r}. Pass the whole Dataset."
        )
    if not given.size:
        raise ValueError("given has no values; check the selection.")
    return decoded(given)


def _require_few(gauges: Places) -> None:
    if (count := math.prod(gauges.sizes.values())) > MOST_GIVEN:
        raise ValueError(
            f"given= takes {MOST_GIVEN} sites at most, not {count}. Select those nearest to the "
            f"targets."
        )


def _require_frechet(given: xr.DataArray) -> None:
    if units := stated_units(given):
        raise ValueError(
            f"given is in {units!r}, but without margins it must be unit Frechet. Pass margins=."
        )
    # Only a tenth of unit Frechet values are over 10.
    unlabelled = str(given.attrs.get("units")) != "1"
    if unlabelled and given.chunks is None and (given > 10).sum() > max(int(given.count()) / 2, 4):
        warn(
            "Without margins, given must be unit Frechet, and most of it is over 10. Pass "
            "margins=, or if it is on that scale, give it the units '1'."
        )


def _require_blocks(given: xr.DataArray, dims: list[Hashable]) -> None:
    for dim in dims:
        dates = dates_along(given, dim)
        if dates is None or FREQUENCY_ATTR in given.attrs:
            continue
        dates = dates.dropna().unique().sort_values()
        if len(dates) > 1 and (dates[1:] - dates[:-1]).median() < _SHORTEST_BLOCK:
            raise ValueError(
                f"given has steps of under {_SHORTEST_BLOCK.days} days along {dim!r}, so these are "
                f"not block extremes: take block_maxima first."
            )


def _at_gauges(margins: Fit, given: xr.DataArray, gauges: Places) -> Fit:
    remedy = "Pass a GEV fit at the sites of given as given_margins=."
    try:
        dataset = aligned(margins.dataset, given, "The fit of the margins")
    except ValueError as error:
        raise ValueError(f"{error} {remedy}") from error
    sites = sites_if_any(dataset)
    if sites and (set(sites.dims) != set(gauges.sizes) or not _at_same_places(dataset, given)):
        raise ValueError(f"The margins are at other sites than given. {remedy}")
    return margins.holding(dataset)


def _at_same_places(margins: xr.Dataset, given: xr.DataArray) -> bool:
    """`aligned` has compared them, unless they are a single site."""
    sites = sites_if_any(margins)
    assert sites is not None
    axes = [axis for axis in (sites.x, sites.y) if not axis.ndim and axis.name in given.coords]
    return all(np.allclose(axis, given[axis.name]) for axis in axes)


def _scalars(obj: Labelled) -> list[Any]:
    return [name for name, coordinate in obj.coords.items() if not coordinate.ndim]


def _first_at_same_place(position: Array, coordinates: Array, count: int, covariates: int) -> Array:
    """For each site, the first of the `count` leading ones that the model cannot tell from it.

    It is -1 if there is none.
    """
    columns = coordinates[:, coordinates.shape[1] - covariates :]
    same = np.ones((len(position), count), bool)
    for values in (position, *columns.T[..., None]):
        slack = _SAME_PLACE * np.nan_to_num(np.abs(values)).max()
        same &= (np.abs(values[:, None] - values[:count]) <= slack).all(axis=-1)
    return np.where(same.any(axis=1), same.argmax(axis=1), -1)
