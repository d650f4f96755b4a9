"""Default `invert` against the pixel-flip reference posterior, on one medium."""

from collections.abc import Iterator

from benchmarks.baselines.reference.comparison import compare, parse
from benchmarks.harness.record import Figures
from benchmarks.harness.study import Row, Study


def measure(study: Study) -> Iterator[Figures]:
    arguments = ["--model", study.location("darcy"), "-o", str(study.folder / "reference")]
    yield study.kept("reference", compare, parse(arguments + ["--quick"] * study.quick))


SETTINGS = {"model": "darcy", "grid": 11, "snr": 100, "resolution": 64, "effort": "default"}
ROWS = {"reference": Row(measure, SETTINGS)}
