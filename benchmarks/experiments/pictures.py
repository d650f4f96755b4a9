"""The truth, the posterior mean and the deviation of the first medium of the accuracy rows."""

from collections.abc import Iterator
from functools import partial

from benchmarks.experiments.accuracy import inverted
from benchmarks.harness.record import Figures
from benchmarks.harness.scenarios import MODELS, SCENARIOS
from benchmarks.harness.study import Row, Study

PICTURES = {
    "noise": ("full100", "full10", "full3"),
    "grids": ("grid11", "grid7", "grid5"),
    "random": ("random100", "random40", "random20"),
    "boundary": ("boundary",),
    "fraction": ("fraction",),
}


def draw(picture: str, study: Study) -> Iterator[Figures]:
    cases = {}
    for model in MODELS[-1:] if study.quick else MODELS:
        for name in PICTURES[picture]:
            label = SCENARIOS[name].label.removeprefix("Whole field, ")
            cases[f"{model}, {label}"] = inverted(study, model, name, seed=1)
    study.picture(picture, cases)
    yield from ()


ROWS = {f"pictures:{name}": Row(partial(draw, name), {}) for name in PICTURES}
