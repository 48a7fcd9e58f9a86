"""Units as files state them, and conversions between them.

pint and cf-units would each be a heavy dependency for the few dozen units that extremes come in.
Lengths that the table lacks are looked up in pyproj.
"""

import functools
import math
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np

_DAY = 86400.0
_FOOT = 0.3048
_WATER_DENSITY = 1000.0
# Powers of length, time, mass, temperature and angle, and the size of each unit in SI.
_TABLE: dict[tuple[int, ...], dict[str, float]] = {
    (1, 0, 0, 0, 0): {
        "m meter metre": 1,
        "mm millimeter millimetre": 1e-3,
        "cm centimeter centimetre": 1e-2,
        "km kilometer kilometre": 1e3,
        "in inch inche": 0.0254,
        "ft foot feet": _FOOT,
        "mi mile": 5280 * _FOOT,
    },
    (0, 1, 0, 0, 0): {
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": 3600,
        "d day": _DAY,
        "week": 7 * _DAY,
        "month": 365.25 * _DAY / 12,
        "a yr year": 365.25 * _DAY,
    },
    (0, 0, 1, 0, 0): {"kg kilogram": 1, "g gram": 1e-3},
    (0, 0, 0, 1, 0): {"k kelvin degk c celsius degc": 1, "f fahrenheit degf": 5 / 9},
    (0, 0, 0, 0, 1): {"rad radian": 1, "deg degree": math.pi / 180, "grad gon": math.pi / 200},
    (2, 0, 0, 0, 0): {"ha hectare": 1e4, "acre": 43560 * _FOOT**2},
    (3, 0, 0, 0, 0): {
        "l liter litre": 1e-3,
        "megaliter megalitre": 1e3,
        "gigaliter gigalitre": 1e6,
    },
    (3, -1, 0, 0, 0): {"cumec": 1, "cfs": _FOOT**3},
    (1, -1, 0, 0, 0): {"kt kn knot": 1852 / 3600, "mph": 5280 * _FOOT / 3600, "kph kmh": 1 / 3.6},
    (-1, -2, 1, 0, 0): {"pa pascal": 1, "hpa hectopascal mb mbar millibar": 100, "kpa": 1e3},
}
_UNITS = {
    name: (size, powers)
    for powers, sizes in _TABLE.items()
    for names, size in sizes.items()
    for name in names.split()
}
_ZEROS = dict.fromkeys(("c", "celsius", "degc"), 273.15) | dict.fromkeys(
    ("f", "fahrenheit", "degf"), 459.67 * 5 / 9
)
_DELTA = re.compile(r"^(delta_|\N{GREEK CAPITAL LETTER DELTA})")
DIFFERENCE = {"units_metadata": "temperature: difference"}  # As CF marks it.
_TERM = re.compile(r"\s*(/?)\s*(?:(\d+\.?\d*(?:e[-+]?\d+)?)|([a-z_]+)\^?([-+]?\d+)?)[\s.*]*")


class Unit(NamedTuple):
    size: float  # In SI.
    powers: tuple[int, ...]
    zero: float = 0.0  # In SI.


def stated_units(obj: Any) -> str | None:
    """None where the attrs say nothing, or only that the values are plain numbers."""
    units = str(obj.attrs.get("units") or "").strip()
    return None if units.lower() in ("", "1", "none", "unknown", "dimensionless", "-") else units


def is_difference(obj: Any) -> bool:
    """Of temperatures, which converts without the shift of their zeros."""
    marked = "difference" in str(obj.attrs.get("units_metadata"))
    return marked or bool(_DELTA.match(stated_units(obj) or ""))


def is_temperature(obj: Any) -> bool:
    return size_in(obj, "K") is not None


@functools.cache
def parse_units(text: str) -> Unit | None:
    """None for units that are not known."""
    text = re.sub(r"\bGL\b", "gigalitre", re.sub(r"\bM[Ll]\b", "megalitre", text))
    text = (
        unicodedata.normalize("NFKC", _DELTA.sub("", text)).lower().replace("\N{MINUS SIGN}", "-")
    )
    text = re.sub(r"\bof water( equivalent)?|[(){}]", "", text.replace("**", "^"))
    text = re.sub(r"(?:°|deg(?:rees?)?)[ _]?(?=[cfk])", "", text.replace("\N{MIDDLE DOT}", " "))
    text = re.sub(r"\bper\b", "/", re.sub(r"(?<=survey) | (?=survey)", "_", text)).strip()
    if text in _ZEROS:
        return Unit(*_UNITS[text], _ZEROS[text])
    terms = list(_TERM.finditer(text))
    if sum(len(term[0]) for term in terms) < max(len(text), 1):
        return None
    size = 1.0
    powers = np.zeros(5, dtype=int)
    for divided, factor, name, exponent in (term.groups() for term in terms):
        if (unit := (float(factor), (0,) * 5) if factor else _named(name)) is None:
            return None
        power = int(exponent or 1) * (-1 if divided else 1)
        size *= unit[0] ** power
        powers += power * np.array(unit[1])
    return Unit(size, tuple(powers.tolist()))


def conversion(source: str, target: str) -> tuple[float, float] | None:
    """The factor and the shift from one unit to another, or None if there is no telling."""
    if source.lower().split() == target.lower().split():
        return 1.0, 0.0
    old, new = map(parse_units, (source, target))
    if old is None or new is None:
        return None
    mass = old.powers[2] - new.powers[2]
    # A mass of water over an area is a depth.
    if np.subtract(old.powers, new.powers).tolist() != [-3 * mass, 0, mass, 0, 0]:
        return None
    factor = old.size / new.size / _WATER_DENSITY**mass
    return 1.0 if math.isclose(factor, 1) else factor, (old.zero - new.zero) / new.size


def size_in(obj: Any, target: str) -> float | None:
    """How many of `target` make the unit that an array states; None if it states no such unit."""
    units = stated_units(obj)
    change = conversion(units, target) if units else None
    return change[0] if change else None


def _named(name: str) -> tuple[float, tuple[int, ...]] | None:
    # Singular, unless that makes metres of milliseconds.
    if unit := _UNITS.get(name) or (_UNITS.get(name.removesuffix("s")) if len(name) > 2 else None):
        return unit
    import pyproj

    spelled = name.replace("_", " ").replace("feet", "foot")
    lengths = {key.lower(): unit for key, unit in pyproj.get_units_map(category="linear").items()}
    known = lengths.get(spelled) or lengths.get(spelled.removesuffix("s"))
    return (known.conv_factor, _UNITS["m"][1]) if known else None
