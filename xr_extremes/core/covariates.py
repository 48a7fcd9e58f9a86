"""Covariates and links as users give them, and the labels of their coefficients."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import xarray as xr

from xr_extremes.core.checks import listed, one_of
from xr_extremes.core.space.places import Places, look_up, unit_of
from xr_extremes.core.space.sites import Sites
from xr_extremes.core.values import decoded
from xr_extremes.kernels.geometry import middle_longitude

Covariate: TypeAlias = str | xr.DataArray
Covariates: TypeAlias = (
    Covariate | Sequence[Covariate] | Mapping[str, Covariate | Sequence[Covariate]] | None
)
Links: TypeAlias = Mapping[str, str] | None

PARAMETERS = ("mu", "sigma", "xi")


class Formula(NamedTuple):
    """The covariates of each parameter, and which parameters are linear on the log scale."""

    terms: dict[str, list[str]]
    logged: list[str]
    tied: Sequence[str] = ()  # The covariates that have one slope in log mu and log sigma.

    def as_table(self) -> dict[str, Any]:
        return {"terms": self.terms, "logged": self.logged} | (
            {"tied": self.tied} if self.tied else {}
        )

    def under(self, change: str | None, in_time: Sequence[str]) -> "Formula":
        """With the covariates in time as a shift or a scaling of the whole law."""
        if change is not None and not in_time:
            raise ValueError("change= says how covariates in time act, and there are none.")
        if change == "shift":
            return self._replace(terms=self.terms | {"sigma": self.without(in_time).terms["sigma"]})
        return self._replace(logged=["mu", "sigma"], tied=list(in_time)) if change else self

    def mu_sign(self, sign: Any) -> Any:
        """That of a mu which has a log. A scaling is of positive values in either tail."""
        return 1 if self.tied else sign

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for terms in self.terms.values() for name in terms))

    def labels(self, parameter: str) -> list[str]:
        """Of the intercept and the slopes: ``log_sigma``, ``log_sigma_gmst``."""
        stem = f"log_{parameter}" if parameter in self.logged else parameter
        return [stem, *(f"{stem}_{name}" for name in self.terms[parameter])]

    @property
    def all_labels(self) -> list[str]:
        return [label for parameter in self.terms for label in self.labels(parameter)]

    def without(self, names: Sequence[str]) -> "Formula":
        terms = {
            key: [name for name in old if name not in names] for key, old in self.terms.items()
        }
        return Formula(terms, self.logged, [name for name in self.tied if name not in names])


class SiteNames(NamedTuple):
    """What finds a fit's sites again: two coordinates, and on the sphere the middle longitude."""

    x: str
    y: str
    centre: float | None = None

    @classmethod
    def of(cls, sites: Sites, places: Places | None = None) -> "SiteNames":
        in_degrees = places is not None and places.spherical and unit_of(sites.x, sites) == 1
        centre = middle_longitude(places.x.values) if in_degrees and places else None
        return cls(str(sites.x.name), str(sites.y.name), centre)

    def as_table(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}

    def unwrapped(self, name: Hashable, values: xr.Variable) -> xr.Variable:
        """Longitude as a covariate, in one run around the sites whatever its convention."""
        if name != self.x or self.centre is None:
            return values
        return (values.to_base_variable() - self.centre + 180) % 360 - 180 + self.centre


def parse_formula(
    covariates: Covariates, link: Links, data: xr.DataArray, parameters: Sequence[str] = PARAMETERS
) -> tuple[Formula, dict[str, Covariate]]:
    """The formula, and each covariate as it was given. A list is for all but the shape."""
    linked = [parameter for parameter in parameters if parameter != "xi"]
    wanted = covariates if isinstance(covariates, Mapping) else dict.fromkeys(linked, covariates)
    if unknown := [key for key in wanted if key not in parameters]:
        raise ValueError(f"covariates has the key {listed(unknown)}; use {listed(parameters)}.")
    terms = {}
    values: dict[str, Covariate] = {}
    for parameter in parameters:
        chosen = as_list(wanted.get(parameter))
        names = [c if isinstance(c, str) else str(named_covariate(c, data).name) for c in chosen]
        if len(set(names)) < len(names):
            raise ValueError(f"covariates names one twice: {listed(names)}.")
        terms[parameter] = names
        values |= dict(zip(names, chosen, strict=True))
    links = {"sigma": "log"} | dict(link or {})
    for parameter, kind in links.items():
        one_of("link", parameter, linked)
        one_of(f"link[{parameter!r}]", kind, ("identity", "log"))
    return Formula(terms, [name for name in parameters if links.get(name) == "log"]), values


def as_list(covariates: Any) -> list[Any]:
    if covariates is None:
        return []
    return list(covariates) if isinstance(covariates, list | tuple) else [covariates]


def named_covariate(covariate: Any, data: xr.DataArray) -> xr.DataArray:
    if isinstance(covariate, str):
        return look_up(data.coords.to_dataset(), covariate, "covariates", "the data's coordinates")
    if not isinstance(covariate, xr.DataArray):
        raise TypeError(
            f"A covariate is a coordinate's name or a DataArray, not {type(covariate).__name__}."
        )
    if covariate.name is None:
        raise ValueError("A covariate given as a DataArray needs a name; use rename('...').")
    if covariate.dtype.kind not in "fiub":
        raise TypeError(f"The covariate {covariate.name!r} must be numeric, not {covariate.dtype}.")
    return decoded(covariate)


def stacked(variables: Sequence[xr.Variable], dim: Hashable) -> xr.Variable:
    """Broadcast against each other, as floats along a new last dimension."""
    sizes = {name: size for variable in variables for name, size in variable.sizes.items()}
    if not variables:
        return xr.Variable(dim, [])
    parts = [variable.to_base_variable().astype(float).set_dims(sizes) for variable in variables]
    return xr.Variable.concat(parts, dim, combine_attrs="drop").transpose(..., dim)
