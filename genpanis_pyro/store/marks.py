"""The files that each command writes, and the marks by which they are known without a record.

Earlier releases kept no record, and a copy of a folder may have lost its hidden files.
"""

import base64
import json
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

# A mark is a key that an .npz or a JSON file has beside its format_version, or bytes in a file.
PAGE, FIGURE = b"<footer>Written by genpanis-pyro.</footer>", b"Software\0Matplotlib"
INVERSION: dict[str, str | bytes] = {
    "summary.json": "converged",
    "fields.npz": "probability",
    "posterior.nc": b"prior_surprise",
    "report.html": PAGE,
    "posterior.png": FIGURE,
}
MODEL: dict[str, str | bytes] = {
    "model.npz": "latents",
    "card.md": b"# Model `",
    "likeness.png": FIGURE,
}
# What each command always writes in its folder. The first file tells whose the folder is.
FILES: dict[str, dict[str, str | bytes]] = {
    "invert": INVERSION,
    "demo": INVERSION | {"sensors.csv": b"x,y,u,sigma", "truth.png": b"PNG"},
    "forward": {"fields.npz": "names", "report.html": PAGE, "prediction.png": FIGURE},
    "sample": {"samples.npz": "u", "samples.png": FIGURE},
    "design": {"designs.npz": "misfit", "report.html": PAGE, "designs.png": FIGURE},
    "calibrate": {
        "calibration.npz": "levels",
        "summary.json": "calibrated",
        "report.html": PAGE,
        "calibration.png": FIGURE,
    },
    "train": MODEL,
    "save": MODEL,
}
STATES = {"invert": ".unfinished", "train": "unfinished-training"}  # where a run keeps its work
# The commands whose output is one file, with how the name ends of any picture beside it.
COMPANIONS = {"solve": "-segmentation.png", "suggest": "-map.png", "effective": "", "generate": ""}
# The files of `solve` have no mark, since NumPy's format has no room for one.
ONE_FILE: dict[str, str | bytes] = {
    "suggest": b",gain",
    "effective": "fractions",
    "generate": "description",
}
DESIGNS = {".png": b"PNG", ".tiff": b"", ".stl": b"from genpanis"}


def marked_files(folder: Path, command: str, output: str, recorded: Collection[str]) -> list[str]:
    """Name the files in `folder` that are not `recorded`, but that show that `command` wrote them.

    `output` is the name of its one file, if it has one.
    """
    marks = dict(FILES.get(command, {}))
    if command in ONE_FILE and folder.name not in STATES.values():  # training's data look alike
        marks = {output: ONE_FILE[command]}
    first = next(iter(marks), "")
    if not first or first in recorded or not _bears(folder / first, marks[first]):
        return []
    if command in ("invert", "demo") and bool(demo_run(folder)) != (command == "demo"):
        return []
    if command == "invert":
        marks["posterior.vti"] = b"probability_0"
    elif command == "design":
        marks["properties.png"] = FIGURE
        marks |= {f.name: DESIGNS[f.suffix] for f in folder.glob("design-*") if f.suffix in DESIGNS}
    elif command == "suggest":
        marks[picture := Path(output).stem + COMPANIONS[command]] = FIGURE
        if not _bears(folder / picture, FIGURE):  # a column named gain is too little to go by
            return []
    return [name for name in marks if name not in recorded and _bears(folder / name, marks[name])]


def demo_run(folder: Path) -> str | None:
    """Give the mark of the run in `folder` if that is the demo's, and otherwise None."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        summary = json.loads((folder / "summary.json").read_bytes())
        made_up = summary["settings"]["source"] == "arrays" and summary["accuracy"] is not None
        if made_up and summary["readings"] == 121 and (folder / "sensors.csv").exists():
            return str(summary.get("run"))
    return None


def _bears(file: Path, mark: str | bytes) -> bool:
    with suppress(Exception):  # each format's reader fails in its own way, on what is not ours
        if not file.is_file():
            return False
        if isinstance(mark, bytes):
            return mark in file.read_bytes() and _is_unedited(file, mark)
        with file.open("rb") as opened:
            is_json = opened.peek(1).startswith(b"{")
            keys = set(json.load(opened) if is_json else np.load(opened, "r", allow_pickle=False))
        return {"format_version", mark} <= keys
    return False


def _is_unedited(file: Path, mark: bytes) -> bool:
    """Compare a file that users may well edit with what the files beside it say of it."""
    folder, page = file.parent, file.with_name("report.html")
    if mark == PAGE:
        return file.read_bytes().split()[-3:] == [b"</main>", b"</body>", b"</html>"]
    if file.stem in ("posterior", "prediction", "designs", "properties", "calibration"):
        return mark != FIGURE or base64.b64encode(file.read_bytes()) in page.read_bytes()
    if mark == ONE_FILE["suggest"]:
        return file.read_bytes().splitlines()[0].endswith(mark)  # and no readings were added
    if file.name == "sensors.csv":
        import h5py  # which `effective` need not wait for

        with h5py.File(folder / "posterior.nc") as nc:
            places = nc["constant_data"]
            stored = np.c_[places["x"], places["y"], nc["observed_data/u"], places["sigma"]]
        return np.allclose(np.loadtxt(file, delimiter=",", skiprows=1, comments=None), stored, 1e-6)
    if file.name == "truth.png":
        return _shows(file, np.load(folder / "fields.npz")["truth"])
    if mark == DESIGNS.get(file.suffix):
        designs = enumerate(np.load(folder / "designs.npz")["phase"], 1)
        phase = {f"design-{number}": each for number, each in designs}[file.stem]
        return phase.ndim == 3 if file.suffix == ".stl" else _shows(file, phase)
    return True


def _shows(picture: Path, phase: np.ndarray) -> bool:
    with Image.open(picture) as image:
        greys = np.array([np.asarray(page)[::-1] for page in ImageSequence.Iterator(image)])
    shown, stored = (np.unique(each.ravel(), return_inverse=True)[1] for each in (greys, phase))
    return np.array_equal(shown, stored)
