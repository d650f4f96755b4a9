"""The file of figures: for each row, what was measured, with which code, where and when."""

import json
import math
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from genpanis_pyro.io.versions import check_version
from genpanis_pyro.store.atomic import atomic_file

ROOT = Path(__file__).resolve().parents[2]
FIGURES = ROOT / "benchmarks" / "figures.json"
FORMAT_VERSION = 1

Figures = dict[str, Any]
Entry = dict[str, Any]  # commit, code, date, machine, settings and figures


def read(path: Path) -> dict[str, Entry]:
    if not path.exists():
        return {}
    content = json.loads(path.read_text("utf-8"))
    check_version(content["format_version"], FORMAT_VERSION, path)
    return content["rows"]


def save(path: Path, name: str, entry: Entry, may_shrink: bool = False) -> None:
    """Replace one row, unless the same code has already given these figures, or more media."""
    rows, entry = read(path), rounded({"date": date.today().isoformat()} | entry)
    old = rows.get(name)
    if old and old["code"] == entry["code"]:
        before, now = old["figures"], entry["figures"]
        if before == now or (before.get("media", 0) > now.get("media", 0) and not may_shrink):
            return
    content = {"format_version": FORMAT_VERSION, "rows": rows | {name: entry}}
    with atomic_file(path) as temporary:
        temporary.write_text(json.dumps(content, indent=1, sort_keys=True) + "\n", "utf-8")


def rounded(value: Any) -> Any:
    """`value` in the types of strict JSON, to six digits."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.6g}") if math.isfinite(value) else None
    return value
