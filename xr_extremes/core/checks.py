"""Checks of arguments, with errors that give the name, the value and the fix."""

import contextlib
import math
import numbers
import sys
import warnings
from collections.abc import Collection, Mapping
from types import FrameType
from typing import Any, TypeVar

import numpy as np

from xr_extremes.core.units import size_in, stated_units

Group = TypeVar("Group")


_UNITS_OF = {
    "bandwidth": "km",
    "max_distance": "km",
    "range": "km",
    "radius": "km",
    "years": "years",
}


def options_in(arguments: Mapping[str, Any], group: type[Group]) -> Group:
    """Gather a public function's `locals()` into the NamedTuple that has fields of their names."""
    fields = getattr(group, "_fields")  # noqa: B009
    return group(**{name: arguments[name] for name in fields if name in arguments})


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is not known; use one of {listed(choices)}.")
    return value


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name}={value!r} must be a whole number, {least} or more.")
    if int(value) < least:
        raise ValueError(f"{name}={value!r} must be {least} or more.")
    if int(value) > most:
        raise ValueError(f"{name}={value!r} must be {most:,} at most.")
    return int(value)


def require_room(what: str, size: float, remedy: str) -> None:
    """Refuse what needs more bytes than this process can ever have."""
    if size > 2**28 and size > (room := _memory()):
        raise ValueError(
            f"{what} needs {size / 1e9:,.1f} GB, and there are {room / 1e9:,.1f}. {remedy}"
        )


def _memory() -> float:
    """The machine's or the container's, or less under a limit on the address space."""
    from distributed.system import memory_limit

    with contextlib.suppress(ImportError):
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            return min(cap / 2, memory_limit())  # Python and its libraries take their share.
    return memory_limit()


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """A finite number between `low` and `high`, which count as between if `closed`."""
    if getattr(value, "attrs", None) and name in _UNITS_OF:
        value = _converted(value, name)
    if getattr(value, "ndim", None) == 0 and getattr(value, "chunks", None) is None:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} must be a number.")
    real = float(value)
    if not (math.isfinite(real) and (low <= real <= high if closed else low < real < high)):
        ends = {"at least": low, "at most": high} if closed else {"over": low, "under": high}
        limits = [f"{word} {end:g}" for word, end in ends.items() if math.isfinite(end)]
        raise ValueError(f"{name}={value!r} must be {' and '.join(limits) or 'finite'}.")
    return real


def _converted(value: Any, name: str) -> Any:
    """A number with units, as from pint, in those that the option is in."""
    if (factor := size_in(value, _UNITS_OF[name])) is None and stated_units(value):
        raise ValueError(
            f"{name} has the units {stated_units(value)!r}, and must be in {_UNITS_OF[name]}."
        )
    return value * (factor or 1)


def candidates(name: str, values: Any) -> list[Any]:
    """A list in which a whole number stays one beside a share, as it would not in an array."""
    choices = np.atleast_1d(np.asarray(values, dtype=object)).tolist()
    if not choices:
        raise ValueError(f"{name}={values!r} has no candidates.")
    return choices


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
        level += 1
        frame = frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
