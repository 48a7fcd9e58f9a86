"""The view through which methods see one variable's fit."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from xr_extremes.core.checks import listed
from xr_extremes.core.chunks.cells import Input
from xr_extremes.core.labels import Labels, Quantity, labelled
from xr_extremes.core.units import DIFFERENCE
from xr_extremes.fits.kind import Ability, Kind
from xr_extremes.fits.settings import Settings
from xr_extremes.laws.law import Law

_SUBJECT_ATTR = "extremes_subject"


@dataclasses.dataclass(frozen=True)
class Fit:
    """Its `dataset` has all coordinates, and the fit's own variables under their plain names.

    Ask the fit for a variable, never the Dataset, where a user's coordinate may have that name.
    """

    dataset: xr.Dataset
    name: Hashable  # Of the variable that was fitted; None for a DataArray.
    kind: Kind
    labels: Labels  # Of the variables that it has.
    unclear: tuple[str, ...] = ()  # Those that may be options, or the user's own.

    __iter__ = None  # `name in fit` would let a name decide what a fit is.

    @property
    def settings(self) -> Settings:
        return self.kind.settings

    @property
    def law(self) -> Law:
        return self.kind.law(self)

    @property
    def first(self) -> xr.DataArray:
        """The parameter that has the data's units and the sites' dimensions."""
        return self[self.law.parameters[0]]

    @property
    def quantity(self) -> Quantity:
        return Quantity.of(self.first)._replace(subject=self.first.attrs.get(_SUBJECT_ATTR, ""))

    @property
    def cell_dims(self) -> tuple[Hashable, ...]:
        """The dimensions of its parameters, of which some may change in time."""
        return max((self[name].dims for name in self.law.parameters), key=len)

    def __getitem__(self, name: str) -> xr.DataArray:
        if not self.optional(name):
            raise ValueError(f"The fit has lost {name!r}, which this method needs.")
        return self.dataset[name]

    def optional(self, *names: str) -> dict[str, xr.Variable]:
        """Those of these variables that it has."""
        if unclear := [name for name in names if name in self.unclear]:
            full_name = unclear[0] if self.name is None else f"{self.name}_{unclear[0]}"
            raise ValueError(
                f"The fit has a variable {full_name!r} that it did not make, and would take it "
                f"for a setting. If it is yours, rename it. If it is the setting, give it the "
                f"long_name {self.labels[unclear[0]].long_name!r}."
            )
        return {name: self.dataset.variables[name] for name in names if name in self.labels}

    def inputs(self, *names: str, optional: Sequence[str] = ()) -> dict[str, Input]:
        """The law's variables and the named ones, for `map_cells`."""
        held = self.optional(*self.law.optional_variables, *optional)
        wanted = (*self.law.variables, *names, *held)
        return {name: Input(self[name].variable, self.labels[name].core) for name in wanted}

    def why_not(self, ability: Ability) -> str | None:
        """None if it has the ability."""
        reasons = [why for lacked, why in self.kind.refusals().items() if ability in lacked]
        if reasons or ability in self.kind.offers:
            return reasons[-1] if reasons else None
        return f"a fit from {self.kind.makers[self.settings.model]} does not offer it."

    def can(self, ability: Ability) -> bool:
        return self.why_not(ability) is None

    def holding(self, dataset: xr.Dataset) -> "Fit":
        """The same fit, after a selection or another change of its values."""
        labels = {name: label for name, label in self.labels.items() if name in dataset.variables}
        return dataclasses.replace(self, dataset=dataset, labels=labels)

    def collapsed(
        self, names: Sequence[str], dims: Sequence[Hashable], varying: Sequence[str] = ()
    ) -> "Fit":
        """Undo the spreading of a whole model's variables over `dims` that `where` does.

        Of those that may be `varying`, the largest value stands.
        """
        whole = {
            name: collapsed(variable, dims, None if name in varying else name)
            for name, variable in self.optional(*names, *varying).items()
        }
        return self.holding(self.dataset.assign(whole))


def collapsed(variable: xr.Variable, dims: Sequence[Hashable], name: str | None) -> xr.Variable:
    """Its one value along `dims`. Several come from joined models: an error, or NaN if lazy."""
    if not (spread := [dim for dim in dims if dim in variable.dims]):
        return variable
    largest = variable.max(spread)
    if name is None:
        return largest
    mixed = variable.min(spread) < largest
    if mixed.chunks is None and mixed.any():
        raise ValueError(
            f"{name!r} changes along {listed(spread)}, but must be one for the whole model. Use "
            f"fits one at a time, and join the results."
        )
    return largest.where(~mixed)


def fit_variables(
    variables: Mapping[str, xr.Variable], law: Law, labels: Labels, quantity: Quantity
) -> dict[str, Any]:
    """The variables of a new fit, with their attributes."""
    described = labelled(variables, {**law.labels, **labels}, quantity.units)
    if (first := law.parameters[0]) in described:
        described[first].attrs[_SUBJECT_ATTR] = quantity.subject
        described[first].attrs |= DIFFERENCE if quantity.difference else {}
    return described
