"""The named columns of a table, in any file or object."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError
from ..files import check_input_file
from ..formats.catalogue import Catalogue, Entry
from ..formats.opening import WORKBOOK, Plain, is_path, opened
from .conversions import Agreed, in_agreed_units
from .delimited import read_delimited
from .records import Cells, Coder, Table, table_of
from .titles import Title, parse_title
from .unread import may_matter
from .workbooks import read_workbook

TEXT_TOO = "biufOSUMm"  # NumPy's kinds of value

Column = tuple[Title, np.ndarray]


def read_columns(
    source: Any,
    origin: str,
    required: Sequence[str],
    optional: Sequence[str],
    coders: Mapping[str, Coder],
    agreed: Agreed | None = None,
) -> Table:
    """Read a table by the names of its columns, in units that agree. `origin` names an object."""
    with opened(
        source, str(source) if is_path(source) else origin, limits.MAX_IMAGE_BYTES
    ) as found:
        if isinstance(found, Plain):
            cells = file_cells(found, required)
        else:
            cells = entry_cells(found, titled(found.picked()), required, optional)
    return in_agreed_units(table_of(cells, required, optional, coders), agreed)


def file_cells(file: Plain, required: Sequence[str]) -> Cells:
    """Read a text table or a workbook."""
    check_input_file(file.path, limits.MAX_TABLE_BYTES)
    if file.kind == WORKBOOK:
        return read_workbook(file.path, required, file.pick)
    return read_delimited(file.path, required)


def titled(entries: Sequence[Entry]) -> dict[Entry, Title]:
    """Read the name of each array as the title of a column."""
    return {entry: parse_title(entry.leaf) for entry in entries}


def entry_cells(
    catalogue: Catalogue,
    titles: Mapping[Entry, Title],
    required: Sequence[str],
    optional: Sequence[str] = (),
) -> Cells:
    """Load those of some named arrays that are wanted as columns, or that bear on them."""
    origin, names = catalogue.origin, [title.name for title in titles.values()]
    if any(names.count(name) != 1 for name in required):  # which `table_of` puts into words
        return Cells(f"{origin}, row", origin, list(titles.values()), np.empty(0, int), [])
    wanted = [e for e, title in titles.items() if title.name in (*required, *optional, "valid")]
    columns = [
        (titles[e], catalogue.read(e, limits.MAX_TABLE_ROWS, TEXT_TOO).values) for e in wanted
    ]
    first = max(wanted, key=lambda entry: (titles[entry].name == "u", entry.size))
    others = [entry for entry in catalogue.beside(first) if entry not in wanted]
    return cells_of(origin, columns + bearing(catalogue, others, first.size), first.size)


def bearing(catalogue: Catalogue, entries: Sequence[Entry], count: int) -> list[Column]:
    """Load those arrays, of `count` values, that are not read but may bear on a table."""
    columns = []
    for entry, title in titled(entries).items():
        if may_matter(title) and entry.size in (1, count):
            with suppress(InputError):  # a column that is not read need not be readable
                columns.append(
                    (title, catalogue.read(entry, limits.MAX_TABLE_ROWS, TEXT_TOO).values)
                )
    return columns


def cells_of(origin: str, columns: Sequence[Column], count: int, noun: str = "row") -> Cells:
    """Arrays as `count` rows. One number, as for sigma or a line of sensors, holds for all."""
    if count > limits.MAX_TABLE_ROWS:
        raise InputError(
            f"{origin} passes the limit of {limits.MAX_TABLE_ROWS:,} readings. Give fewer."
        )
    flat = []
    for title, values in columns:
        if values.size not in (1, count):
            raise InputError(
                f"{origin} has {values.size:,} values of {title.name} for {count:,} rows."
            )
        cells = values.astype(str) if values.dtype.kind in "Mm" else values
        flat.append(cells.ravel().repeat(count // values.size))
    titles = [title for title, _ in columns]
    return Cells(f"{origin}, {noun}", origin, titles, np.arange(1, count + 1), flat)
