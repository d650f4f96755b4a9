"""Figures as the cells of a Markdown table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from benchmarks.harness.record import Entry, Figures

NOT_MEASURED = "Not measured"


class Lookup:
    """Gives a row's figures, and remembers which rows a table has used."""

    def __init__(self, rows: dict[str, Entry]) -> None:
        self.rows, self.used = rows, dict[str, Entry]()

    def __call__(self, name: str) -> Figures:
        """Empty for a row that was not measured."""
        if name not in self.rows:
            return {}
        self.used[name] = self.rows[name]
        return self.rows[name]["figures"]

    def among(self, section: str, labels: Mapping[str, Any]) -> list[tuple[Any, Figures]]:
        """The label and the figures of those rows of a section that were measured."""
        return [(label, f) for row, label in labels.items() if (f := self(f"{section}:{row}"))]


def number(value: Any, digits: int = 3, scale: float = 1, unit: str = "") -> str:
    """A number, or a mean with its spread. What is missing leaves the cell empty."""
    if isinstance(value, dict):
        width = value.get("std", value.get("margin", value.get("standard_error")))
        numbers = [value["mean"], width]
    else:
        numbers = [value]
    text = " ± ".join(f"{scale * each:,.{digits}f}" for each in numbers if each is not None)
    return text and text + unit


def percent(value: Any, digits: int = 2) -> str:
    return number(value, digits, 100, " %")


def table(header: str, rows: Iterable[Sequence[object]]) -> str:
    """`header` holds the columns' titles, parted by ` | `."""
    lines = [f"| {header} |", "|---" * (header.count(" | ") + 1) + "|"]
    lines += ["|" + "".join(f" {cell} |" if cell != "" else " |" for cell in row) for row in rows]
    return "\n".join(lines)
