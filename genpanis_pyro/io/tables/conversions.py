"""Bring the columns of a table into units that agree."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...measurement.units import QUANTITIES, QUANTITY, converted
from .records import Table
from .unread import SIZES

COORDINATES = ("x", "y", "z", "bottom", "top")

# The units of one question, by the name of the column. The first table to state one sets it.
Agreed = dict[str, str]


def in_agreed_units(table: Table, agreed: Agreed | None) -> Table:
    """Give all lengths the unit of x, which is the extent's, and sigma the unit of u."""
    columns, units, place = dict(table.columns), dict(table.units), table.place(0)
    agreed = {} if agreed is None else agreed
    # In a title such as x (east), the brackets hold no unit.
    own = next((units[name] for name in COORDINATES if units.get(name) in QUANTITY), "")
    for name in (name for name in (*COORDINATES, *SIZES) if name in columns):
        if own:
            units["x"], unit = agreed.setdefault("x", own), table.units.get(name, own)
            columns[name] = converted(columns[name], unit, agreed["x"], f"{place}: {name}")
        elif name in SIZES and name in units:
            raise InputError(
                f"{place}: {name} is in {units[name]:.30}, but x states no unit. State it, as in "
                "x (m)."
            )
    if "sigma" in columns:
        unit, of_u = units.pop("sigma", ""), units.get("u", "")
        if unit in QUANTITIES["share"] and unit != of_u:
            columns["sigma"] = columns["sigma"] * QUANTITIES["share"][unit] * np.abs(columns["u"])
        else:
            columns["sigma"] = converted(columns["sigma"], unit, of_u, f"{place}: sigma")
    return replace(table, columns=columns, units=units)
