"""The attrs in which a fit says what it is."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes.core.covariates import Formula, SiteNames

FORMAT = 1
_PREFIX = "extremes_"


def is_fit(obj: Any) -> bool:
    return isinstance(obj, xr.Dataset) and "extremes_model" in obj.attrs


def fitted_along(fit: xr.Dataset) -> list[str]:
    return Settings(fit.attrs).dims


def model_name(obj: Any) -> str | None:
    """None for anything that is no fit."""
    return obj.attrs["extremes_model"] if is_fit(obj) else None


def fit_attrs(model: str, **settings: Any) -> dict[str, Any]:
    return with_settings({}, model=model, format=FORMAT, **settings)


def with_settings(attrs: Mapping[str, Any], **settings: Any) -> dict[str, Any]:
    """Files hold only text and numbers, so a flag becomes 0 or 1, and a table JSON. None drops."""
    changed = dict(attrs)
    for name, value in settings.items():
        changed[_PREFIX + name] = int(value) if isinstance(value, bool) else value
        if isinstance(value, list | dict):
            changed[_PREFIX + name] = json.dumps(value, default=_plain)
        if value is None:
            del changed[_PREFIX + name]
    return changed


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist()


class Settings:
    """Those that several kinds of fit have. A kind's own module reads its own with `recorded`."""

    def __init__(self, attrs: Mapping[str, Any]) -> None:
        self.attrs = attrs
        self.model: str = self.recorded("model")
        self.version: int = self.recorded("format", FORMAT)
        self.method: str | None = self.recorded("method")
        self.tail: Any = self.recorded("tail")  # Of a process. Other fits have a sign.
        self.pooled = bool(self.recorded("pooled"))  # Sites that share events were fitted together.
        self.sample: str | None = self.recorded("sample")  # If it is more than block extremes.
        self.weighted = bool(self.recorded("weighted"))
        self.predicted = bool(self.recorded("predicted"))

    @property
    def dims(self) -> list[str]:
        """Those of the sample."""
        return self.table("dims") or []

    @property
    def formula(self) -> Formula | None:
        return Formula(**table) if (table := self.table("formula")) else None

    @property
    def source_formula(self) -> Formula | None:
        """That of the trend in time which a prediction came from."""
        return Formula(**table) if (table := self.table("source_formula")) else None

    @property
    def sites(self) -> SiteNames | None:
        return SiteNames(**table) if (table := self.table("sites")) else None

    def recorded(self, name: str, default: Any = None) -> Any:
        return self.attrs.get(_PREFIX + name, default)

    def table(self, name: str) -> Any:
        """A recorded list or dict, or None."""
        return json.loads(self.recorded(name, "null"))

    def changed(self, **settings: Any) -> dict[str, Any]:
        return with_settings(self.attrs, **settings)

    def differing(self, other: "Settings", *names: str) -> list[str]:
        return [_PREFIX + name for name in names if self.recorded(name) != other.recorded(name)]
