"""Where sites lie for a process model: their positions, covariates and warped coordinates."""

from typing import Any

import numpy as np

from xr_extremes.core.axes import Labelled
from xr_extremes.core.checks import listed
from xr_extremes.core.covariates import as_list
from xr_extremes.core.labels import Label
from xr_extremes.core.space.places import Places, look_up_like, read
from xr_extremes.kernels.geometry import east_and_north
from xr_extremes.kernels.kriging import Kriging
from xr_extremes.kernels.maxstable.models import Model
from xr_extremes.kernels.types import Array
from xr_extremes.laws.law import Cells

# In the order of the fields of Kriging.
KRIGING = {
    "kriging_knots": Label(
        "position in km, then covariates, of the map's sites", None, core=("knot", "axis")
    ),
    "kriging_weights": Label("weights of the map's sites", core=("knot", "component")),
    "kriging_means": Label("mean of each warped coordinate", core=("component",)),
    "kriging_lengths": Label(
        "correlation lengths east, north and in the covariates", None, core=("component", "axis")
    ),
}


def covariate_names(covariates: Any, argument: str) -> tuple[str, ...]:
    names = as_list(covariates)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise TypeError(f"{argument} must be a list of different coordinates' names, as ['alt'].")
    return tuple(names)


def covariate_at(places: Places, at: Labelled, name: str, fitted: Labelled) -> Array:
    variable = look_up_like(at, name, fitted, "The model", "the sites asked for").variable
    if extra := [dim for dim in variable.dims if dim not in places.sizes]:
        raise ValueError(f"{name!r} must have one value a site, but runs along {listed(extra)}.")
    return places.flat(read(variable))


def coordinates_of(model: Model, places: Places, at: Labelled, fitted: Labelled) -> Array:
    """A row for each site: its position, then the covariates that the model needs."""
    position = places.positions()
    planar = "ratio" in model.parameters or model.warped is not None or model.name == "random-set"
    if planar and places.spherical and (position @ np.nanmean(position, axis=0) <= 0).any():
        raise ValueError(
            "Anisotropy, warping and random sets work on a tangent plane, so the sites must lie "
            "within a hemisphere. Select a region."
        )
    centres = [(name, 0.0) for name in (*model.metric, *(model.warped or ()))] + list(model.local)
    columns = [covariate_at(places, at, name, fitted) - centre for name, centre in centres]
    return np.column_stack([model.coordinates(position), *columns])


def flattened(model: Model, knots: Array, coordinates: Array) -> Array:
    """With positions on the sphere put on the tangent plane of the knots."""
    if coordinates.shape[1] - len(model.warped or ()) == 2:
        return coordinates
    axes = east_and_north(np.nanmean(knots[:, :3], axis=0))
    return np.column_stack([coordinates[:, :3] @ axes.T, coordinates[:, 3:]])


def warped(model: Model, stored: Kriging, coordinates: Array) -> Array:
    absent = np.isnan(stored.means)
    if absent.all():
        return np.full((len(coordinates), len(stored.means)), np.nan)
    # Joined to a warp with more components, this one has NaN for those, and is flat along them.
    stored = stored._replace(
        weights=np.where(absent, 0, stored.weights),
        means=np.where(absent, 0, stored.means),
        lengths=np.where(absent[:, None], 1, stored.lengths),
    )
    knots, points = (flattened(model, stored.knots, each) for each in (stored.knots, coordinates))
    return stored._replace(knots=knots, lengths=stored.lengths[:, : knots.shape[1]])(points)


def located(model: Model, coordinates: Array, cells: Cells) -> Array:
    """The coordinates that one slice's model works in."""
    if model.warped is None:
        return coordinates
    return warped(model, Kriging(*(cells[name] for name in KRIGING)), coordinates)
