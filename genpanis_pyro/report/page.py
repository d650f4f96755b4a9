"""A self-contained HTML page: a title, a verdict, and sections of pictures and tables."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any, Literal

import jinja2
import numpy as np
from matplotlib.figure import Figure

Tone = Literal["good", "caution", "bad", "neutral"]


@dataclass(frozen=True)
class Verdict:
    """In `details`, text between backticks is shown as code."""

    tone: Tone
    headline: str
    details: Sequence[str] = ()

    def __str__(self) -> str:
        return "\n".join([self.headline, *self.details])


@dataclass(frozen=True)
class Picture:
    png: bytes
    caption: str

    @classmethod
    def of(cls, figure: Figure, caption: str) -> "Picture":
        return cls(png_bytes(figure), caption)

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Table:
    header: Sequence[str]  # may be empty
    rows: Sequence[Sequence[Any]]
    caption: str = ""

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Table":
        """Names and values, such as a run's settings."""
        return cls((), [(str(name).replace("_", " "), value) for name, value in values.items()])


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Picture | Table | str]  # a string is a paragraph


def render_page(
    title: str,
    verdict: Verdict | None,
    sections: Sequence[Section],
    subtitle: str = "",
    highlights: Mapping[str, Any] | None = None,
) -> str:
    """The page, with all text escaped. `highlights` are a few figures set under the verdict."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["cell"] = cell_text
    environment.tests["picture"] = lambda block: isinstance(block, Picture)
    environment.tests["table"] = lambda block: isinstance(block, Table)
    template = resources.files(__package__).joinpath("templates/page.html").read_text("utf-8")
    page = environment.from_string(template).render(
        title=title, subtitle=subtitle, verdict=verdict, highlights=highlights, sections=sections
    )
    return encodable(page)


def encodable(text: str) -> str:
    """A file name that is not UTF-8 reaches Python with surrogates, which cannot be written."""
    return text.encode("utf-8", "replace").decode()


def cell_text(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "\N{EN DASH}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        # A large number that was typed, such as a map coordinate, keeps all of its digits.
        typed = abs(value) >= 1e3 and float(f"{value:.10g}") == value
        return f"{value:.10g}" if typed else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(cell_text, value))
    return str(value)


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=figure.dpi, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
