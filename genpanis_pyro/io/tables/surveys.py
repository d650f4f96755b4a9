"""Tables of ports, and of the surveys between them."""

import difflib
import re
import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from ...physics.domains import Domain
from ...physics.grids import Grid
from ...physics.ports import Ports
from ...physics.surveys import BOUNDARY, SURVEY, Survey
from ..formats.opening import PICTURE, TIFF, Plain, opened
from ..text import quoted
from .columns import file_cells, read_columns, titled
from .conversions import Agreed, in_agreed_units
from .extents import Bounds, axis_columns, ends_of, unit_positions
from .ground import refuse_line
from .numerals import Cell, is_missing
from .records import Coder, Table, coded
from .unified import is_unified, read_unified
from .unread import SIZES

# No name can then start a formula in a spreadsheet, or a command in a figure's text.
# Persian and Sinhala need the joiners.
PORT_NAME = re.compile(r"(?:# ?(?=\d)|#)?[^\W_][\w.#\- \u200c\u200d]{0,31}")
WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0*)?")
DECIMAL = re.compile(r"\d+\.\d+")
SQUARE_TOLERANCE = 1e-3
UNKNOWN = ("?", "#n/a", "#nv", "missing")  # unlike an empty cell, these do not mean the boundary


def is_survey(source: Any, has_ports: bool) -> bool:
    """Whether it is a survey. Without a table of ports, only a file that brings its own is."""
    if is_unified(source):
        return True
    if not has_ports:
        return False
    with opened(source, "The readings", limits.MAX_IMAGE_BYTES) as found:
        if not isinstance(found, Plain):
            names = {title.name for title in titled(found.picked()).values()}
        elif found.kind in (PICTURE, TIFF):
            return False
        else:
            names = {title.name for title in file_cells(found, SURVEY).titles}
    return names >= set(SURVEY) or (len(names & set(SURVEY)) > 1 and not names >= {"x", "y"})


def read_ports(source: Any, bounds: Bounds, agreed: Agreed | None = None) -> Ports:
    """Read a table of the ports' names, places and perhaps sizes."""
    if isinstance(source, Ports):
        return source
    names: list[str] = []

    def add(cell: Cell) -> float:
        if is_missing(cell):
            raise InputError(f"is {quoted(cell)}, which tables use for no value. Give it a name.")
        name = port_name(cell)
        if not PORT_NAME.fullmatch(re.sub(r"(?<=.)\W", _mark_as_letter, name[:35])):
            raise InputError(
                f"is {quoted(cell)}. Name it by up to 32 letters, digits, spaces and the signs "
                "._-#, and start with a letter, a digit or #."
            )
        if name in names:
            raise InputError(f"{name} is listed twice. Give each port a name of its own.")
        if len(names) == limits.MAX_PORTS:
            raise InputError(f"{name} passes the limit of {limits.MAX_PORTS} ports. List fewer.")
        names.append(name)
        return len(names) - 1

    table = read_columns(
        source, "The ports", ("port", *axis_columns(bounds)), SIZES, {"port": add}, agreed
    )
    if not any(np.any(table.columns.get(name, 0)) for name in SIZES) and "z" not in table.columns:
        refuse_line(table)
    return _ports(table, [names[int(index)] for index in table.columns["port"]], bounds)


def placed(ports: Ports, domain: Domain | None) -> Ports:
    """Put ports that were read in the units of `domain` into it."""
    ports = replace(ports, domain=domain)
    for index in np.flatnonzero(~domain.holds(ports.x, ports.y)).tolist() if domain else ():
        if not ports.on_wall(index):
            raise InputError(
                f"The port {ports.names[index]} lies outside the model's domain, by more than a "
                "pixel. Check its x and y, which are in the units of the recipe's extent."
            )
    return ports


def read_survey(
    source: Any, ports: Any, bounds: Bounds, with_readings: bool, agreed: Agreed | None = None
) -> tuple[Survey, Table]:
    """Read a survey, and its table, which has u and perhaps sigma if `with_readings`."""
    known = None if ports is None else read_ports(ports, bounds, agreed)
    if is_unified(source):
        places, table = read_unified(
            source, axis_columns(bounds), with_readings, bool(known and known.size.any())
        )
        numbers = [str(number + 1) for number in range(len(places.rows))]
        known = known or _ports(in_agreed_units(places, agreed), numbers, bounds)
        table = _renumbered(table, known)
    elif known is None:
        raise InputError("A survey needs the places of its ports. Give them with --ports.")
    else:
        coders = {name: _port_index(known, name) for name in "abmn"}
        required, optional = ((*SURVEY, "u"), ("sigma",)) if with_readings else (SURVEY, ())
        table = read_columns(source, "The survey", required, optional, coders)
    a, b, m, n = (table.columns[name].astype(int) for name in "abmn")
    table.refuse(a == b, "a and b are one port, so no current flows. Correct or remove the row.")
    table.refuse(m == n, "m and n are one port, so nothing is read. Correct or remove the row.")
    table.refuse(table.columns["current"] == 0, "the current is 0. Correct or remove the row.")
    table.refuse(
        np.arange(len(a)) >= limits.MAX_SURVEY_ROWS,
        f"the survey passes the limit of {limits.MAX_SURVEY_ROWS:,} rows. Average those that "
        "repeat.",
    )
    return Survey(known, a, b, m, n, table.columns["current"]), table


def write_survey(path: Path, survey: Survey, **columns: np.ndarray) -> None:
    """Save a survey's rows as a table, with further `columns` such as u."""
    import pandas as pd  # slow to import

    names = np.array([*survey.ports.names, ""])  # BOUNDARY picks the last
    ports = {column: names[getattr(survey, column)] for column in "abmn"}
    frame = pd.DataFrame({**ports, "current": survey.current, **columns})
    frame.to_csv(path, index=False, float_format="%.10g", lineterminator="\n", compression=None)


def port_name(cell: Cell) -> str:
    """Spell a port's name in one way: spreadsheets turn 7, 07 and 7.0 into one another."""
    text = unicodedata.normalize("NFC", cell) if isinstance(cell, str) else f"{cell:.15g}"
    return whole[1] if len(text) < 40 and (whole := WHOLE_NUMBER.fullmatch(text)) else text


def _mark_as_letter(sign: re.Match[str]) -> str:
    """Accents and the vowel signs of many scripts are marks, which `re` takes for no letters."""
    return "a" if unicodedata.category(sign[0]).startswith("M") else sign[0]


def _ports(table: Table, names: list[str], bounds: Bounds) -> Ports:
    width, height, *_ = np.ptp(ends_of(bounds), axis=1)
    box = bounds.extent if isinstance(bounds, Grid) else None
    if not box and abs(width / height - 1) > SQUARE_TOLERANCE:
        raise InputError(
            f"The extent is {width:g} by {height:g}. Currents spread otherwise in a rectangle "
            "than in the model's square, so a survey needs equal sides."
        )
    name = next((name for name in SIZES if name in table.columns), "")
    size = table.columns.get(name, np.zeros(len(names))) * (2 if name == "radius" else 1)
    cure = f". A port's size must be from 0 to {width:g}, in the units of x."
    table.refuse((size < 0) | (size > width), cure, name)
    x, y, *z = unit_positions(table, bounds).T
    return Ports(tuple(names), x, y, size / width, None, z[0] if z else None, box)


def _port_index(ports: Ports, column: str) -> Coder:
    indices = {port_name(name): index for index, name in enumerate(ports.names)}
    by_value: dict[Cell, list[str]] = {}
    for name in filter(DECIMAL.fullmatch, indices):
        by_value.setdefault(float(name), []).append(name)

    def index(cell: Cell) -> float:
        if is_missing(cell) and not (column in "bn" and str(cell).lower() in UNKNOWN):
            return BOUNDARY if column in "bn" else np.nan
        if len(alike := by_value.get(cell, ())) > 1:
            raise InputError(
                f"is the number {cell}, as are {' and '.join(alike)}. Give it as text."
            )
        if (name := port_name(cell)) not in indices:
            if name != (bare := name.lstrip("#%/ ")) and port_name(bare) in (*indices, ""):
                return np.nan  # the row was switched off, since no port has such a name
            folded = {each.casefold(): each for each in indices}
            close = difflib.get_close_matches(name[:40].casefold(), folded, n=1)
            hint = f"Did you mean {folded[close[0]]}?" if close else "Add it to the ports."
            if name in ("0", "-1") and not ports.domain:
                hint = "For the boundary, leave it empty."
            elif name.isdigit() and all(map(str.isdigit, ports.names)):
                hint = f"The ports run from {ports.names[0]} to {ports.names[-1]}."
            raise InputError(f"names the port {quoted(name)}, which is not listed. {hint}")
        return indices[name]

    return index


def _renumbered(table: Table, ports: Ports) -> Table:
    """From a unified file's electrode numbers, of which 0 is none, to the ports of those names."""
    named = replace(table, columns={k: np.where(v, v, np.nan) for k, v in table.columns.items()})
    indices = {name: coded(named, name, _port_index(ports, name)) for name in "abmn"}
    return replace(table, columns=table.columns | indices)
