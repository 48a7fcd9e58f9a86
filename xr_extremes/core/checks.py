"""Checks of arguments, with errors that give the name, the value and the fix."""

import math
import numbers
import sys
import warnings
from collections.abc import Collection
from types import FrameType
from typing import Any

import numpy as np


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is not known; use one of {listed(choices)}.")
    return value


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name}={value!r} must be a whole number, {least} or more.")
    if int(value) < least:
        raise ValueError(f"{name}={value!r} must be {least} or more.")
    return int(value)


def number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    closed: bool = False,
) -> float:
    """A finite number between `low` and `high`, which count as between if `closed`."""
    if getattr(value, "ndim", None) == 0 and getattr(value, "chunks", None) is None:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} must be a number.")
    found = float(value)
    if not (math.isfinite(found) and (low <= found <= high if closed else low < found < high)):
        over, under = ("at least", "at most") if closed else ("over", "under")
        limits = [
            f"{word} {at:g}" for word, at in [(over, low), (under, high)] if math.isfinite(at)
        ]
        raise ValueError(f"{name}={value!r} must be {' and '.join(limits) or 'finite'}.")
    return found


def candidates(name: str, values: Any) -> list[Any]:
    """A list in which a whole number stays one beside a share, as it would not in an array."""
    found = np.atleast_1d(np.asarray(values, dtype=object)).tolist()
    if not found:
        raise ValueError(f"{name}={values!r} has no candidates.")
    return found


def require_unset(meant_for: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name}= is only for {meant_for}.")


def listed(names: Collection[Any]) -> str:
    return ", ".join(repr(name) for name in names) or "none"


def warn(message: str) -> None:
    """Warn at the caller's own line."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("xr_extremes."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
