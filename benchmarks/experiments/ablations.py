"""The paper's experiments that train a Darcy model for each row."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import genpanis_pyro as genpanis
from benchmarks.experiments.forward import decoder_error
from benchmarks.harness.record import Figures
from benchmarks.harness.study import SHORT, Row, Study, accuracies, scored, whole_field

USUAL = {"labelled": 1000, "unlabelled": 0, "virtual": 0, "latents": 32, "prior": "realnvp"}
CHANGES: dict[str, dict[str, Any]] = {
    "usual": {},
    **{f"latents{n}": {"latents": n} for n in (16, 64)},
    "normal-prior": {"prior": "normal"},
    **{
        f"labelled{n}-virtual{m}": {"labelled": n, "virtual": m}
        for n in (0, 10, 100)
        for m in (0, 100, 1000)
        if n or m
    },
    "labelled100-unlabelled1000": {"labelled": 100, "unlabelled": 1000},
    "labelled10-unlabelled1000": {"labelled": 10, "unlabelled": 1000},
    "all-three": {"labelled": 10, "unlabelled": 1000, "virtual": 1000},
}
TRAINING = {"steps": 200, "batch_size": 32}


def both_ways(study: Study, model: genpanis.Model) -> Iterator[Figures]:
    """A model's forward error, and its accuracy from whole fields."""

    def case(seed: int) -> dict[str, Any]:
        truth, readings = genpanis.simulate(model, whole_field(model), seed=seed)
        return scored(study.invert(model, readings, seed=seed, **SHORT), truth)

    forward = decoder_error(study, model)
    for cases in study.growing(f"whole field {model.hash}", case, 3):
        yield forward | accuracies(cases)


def reduced(name: str, study: Study) -> Iterator[Figures]:
    """64 x 64 pixels and a short training, so that a table takes minutes."""
    row = USUAL | CHANGES[name]
    counts = {kind: row[kind] for kind in ("labelled", "unlabelled", "virtual")}
    model = study.trained(
        f"reduced {name}",
        "darcy",
        physics={"resolution": 64},
        data=counts | {"validation": 128},
        parts={"latents": row["latents"], "prior": row["prior"], "coarse_grid": 16},
        training=TRAINING,
    )
    yield from both_ways(study, model)


def virtual_only(steps: int, study: Study) -> Iterator[Figures]:
    """At full size. The model solves no fine problem."""
    data = {"labelled": 0, "unlabelled": 0, "virtual": 1000, "validation": 64}
    training = TRAINING | {"steps": steps}
    model = study.trained(f"virtual only, {steps} steps", "darcy", data=data, training=training)
    yield decoder_error(study, model)


ROWS = {
    **{
        f"ablations:{name}": Row(partial(reduced, name), USUAL | changes | TRAINING | SHORT)
        for name, changes in CHANGES.items()
    },
    **{
        f"ablations:virtual-only:steps{n}": Row(
            partial(virtual_only, n), TRAINING | {"steps": n, "virtual": 1000}
        )
        for n in (0, 300)
    },
}
