"""Covariates and links as users give them, and the labels of their coefficients."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import xarray as xr

from xr_extremes.core.checks import listed, one_of
from xr_extremes.core.space.places import look_up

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

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for own in self.terms.values() for name in own))

    def labels(self, parameter: str) -> list[str]:
        """Of the intercept and the slopes: ``log_sigma``, ``log_sigma_gmst``."""
        stem = f"log_{parameter}" if parameter in self.logged else parameter
        return [stem, *(f"{stem}_{name}" for name in self.terms[parameter])]

    @property
    def all_labels(self) -> list[str]:
        return [label for parameter in self.terms for label in self.labels(parameter)]

    def to_json(self) -> str:
        return json.dumps(self._asdict())

    @classmethod
    def from_json(cls, text: str) -> "Formula":
        return cls(**json.loads(text))


def parse_formula(
    covariates: Covariates, link: Links, data: xr.DataArray, parameters: Sequence[str] = PARAMETERS
) -> tuple[Formula, dict[str, Covariate]]:
    """The formula, and each covariate as it was given. A list is for all but the shape."""
    by_parameter: Any = covariates
    if not isinstance(covariates, Mapping):
        by_parameter = {parameter: covariates for parameter in parameters if parameter != "xi"}
    if unknown := [key for key in by_parameter if key not in parameters]:
        raise ValueError(f"covariates has the key {listed(unknown)}; use {listed(parameters)}.")
    terms: dict[str, list[str]] = {}
    values: dict[str, Covariate] = {}
    for parameter in parameters:
        own = [
            each if isinstance(each, str) else named_covariate(each, data)
            for each in as_list(by_parameter.get(parameter))
        ]
        terms[parameter] = [each if isinstance(each, str) else str(each.name) for each in own]
        if len(set(terms[parameter])) < len(own):
            raise ValueError(f"covariates names one twice: {listed(terms[parameter])}.")
        values |= dict(zip(terms[parameter], own, strict=True))
    links = {"sigma": "log"} | dict(link or {})
    for parameter, kind in links.items():
        one_of("link", parameter, [each for each in parameters if each != "xi"])
        one_of(f"link[{parameter!r}]", kind, ("identity", "log"))
    return Formula(
        terms, [parameter for parameter in parameters if links.get(parameter) == "log"]
    ), values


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
    return covariate


def stacked(variables: Sequence[xr.Variable], dim: Hashable) -> xr.Variable:
    """Broadcast against each other, as floats along a new last dimension."""
    sizes = {name: size for variable in variables for name, size in variable.sizes.items()}
    if not variables:
        return xr.Variable(dim, [])
    parts = [variable.to_base_variable().astype(float).set_dims(sizes) for variable in variables]
    return xr.Variable.concat(parts, dim, combine_attrs="drop").transpose(..., dim)
