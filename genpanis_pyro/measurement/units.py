"""The units that a table's titles or an image's header may state, and conversions between them."""

import math
import re
from typing import Any

from ..errors import InputError

PREFIXES = {"n": 1e-9, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "d": 0.1, "h": 100, "k": 1e3, "M": 1e6}
PREFIXES |= {"G": 1e9, "": 1.0}


def _metric(base: str, prefixes: str, size: float = 1.0) -> dict[str, float]:
    return {prefix + base: PREFIXES[prefix] * size for prefix in ("", *prefixes)}


SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
# For each quantity, the size of its units. A pixel has no length that we know of.
QUANTITIES: dict[str, dict[str, float]] = {
    "length": _metric("m", "nμmcdk")
    | {"in": 0.0254, "ft": 0.3048, "yd": 0.9144, "pm": 1e-12, "Å": 1e-10},
    "pixels": {"px": 1},
    "voltage": _metric("V", "nμmk"),
    "current": _metric("A", "nμmk"),
    "resistance": _metric("ohm", "k"),
    "resistivity": {"ohmm": 1},
    "pressure": _metric("Pa", "mhkMG") | _metric("bar", "m", 1e5) | {"psi": 6894.757293168},
    "temperature": {"K": 1, "mK": 1e-3, "°C": 1, "°F": 5 / 9},
    "flow": {
        f"{v}/{t}": m3 / SECONDS[t] for v, m3 in {"m3": 1, "L": 1e-3}.items() for t in SECONDS
    },
    "power": _metric("W", "mk"),
    "share": {"%": 1e-2, "relative": 1},
}
QUANTITY = {unit: quantity for quantity, units in QUANTITIES.items() for unit in units}
ZEROS = {"°C": 273.15, "°F": 459.67 * 5 / 9}  # in kelvin
BY_LOWER_CASE = {unit.lower(): unit for unit in QUANTITY}  # in which mpa is the usual MPa
SPELLINGS = {"^microns?$": "μm", r"µ|\\u00b5": "μ", r"\\u00c5": "å"}  # ImageJ escapes its signs
SPELLINGS |= {r"^u(?=[mav]$)|^micro": "μ", "^milli": "m", "^centi": "c", "^kilo": "k"}
SPELLINGS |= {
    "met(er|re)s?$|^ma\\.?s\\.?l\\.?$": "m",
    "f(oo|ee)t$": "ft",
    "inch(es)?$": "in",
    "pixels?$": "px",
}
SPELLINGS |= {"volts?$": "v", "amp(ere)?s?$": "a", "ω": "ohm", "^(deg|°)?(?=[cf]$)": "°"}
SPELLINGS |= {"^(pct|percent)$": "%", "^rel$": "relative", r"[\^*·.]": "", "/day$": "/d"}


def unit_name(text: str) -> str:
    """Our spelling of the unit among these words, as m for "metres a.s.l.", or else the words."""
    words = re.sub(r"^in (?=\S)", "", text.strip("()[] -")).split()
    for word in ("".join(words), *words[: "/" not in text]):
        respelt = word.lower()
        for spelling, short in SPELLINGS.items():
            respelt = re.sub(spelling, short, respelt)
        if respelt in BY_LOWER_CASE:
            return word if word in QUANTITY else BY_LOWER_CASE[respelt]
    return " ".join(words).lower()


def converted(values: Any, unit: str, to: str, what: str, level: bool = False) -> Any:
    """Express values in the unit `to`. If either unit is not stated, they are taken as one.

    Temperatures are differences, unless they are a `level`. `what` names the values in a refusal.
    """
    if not unit or not to or unit == to:
        return values
    sizes = QUANTITIES.get(QUANTITY.get(unit, ""), {})
    if to not in sizes:
        raise InputError(
            f"{what} is in {unit:.30}, which cannot be converted to {to:.30}. Give it in that unit."
        )
    shift = (ZEROS.get(unit, 0.0) - ZEROS.get(to, 0.0)) / sizes[to] if level else 0.0
    return values * (sizes[unit] / sizes[to]) + shift


def in_unit(size: Any, unit: str, to: str) -> float:
    """Express a header's length in the unit `to`, or give NaN for the caller to refuse."""
    try:
        return converted(float(size), unit_name(unit), unit_name(to), "")
    except (TypeError, ValueError):  # of which InputError is one
        return math.nan
