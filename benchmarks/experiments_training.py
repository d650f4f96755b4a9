"""The paper's experiments that train a Darcy model for each row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from experiments_inverse import fixed, inversions
from study import Study, accuracies, spread

import genpanis_pyro as genpanis

FORWARD_MEDIA = 40

# The labelled and virtual media, the latents and the prior of a reduced model.
Row = dict[str, Any]
USUAL: Row = {"labelled": 1000, "unlabelled": 0, "virtual": 0, "latents": 32, "prior": "realnvp"}


def latents(study: Study) -> None:
    compare(study, {f"{n} latents": {"latents": n} for n in (16, 32, 64)})


def prior(study: Study) -> None:
    compare(study, {f"{name} prior": {"prior": name} for name in ("realnvp", "normal")})


def labels(study: Study) -> None:
    compare(study, {f"{n} labelled": {"labelled": n} for n in (10, 100, 1000)})


def unlabelled(study: Study) -> None:
    rows = {f"100 labelled, {n} unlabelled": {"labelled": 100, "unlabelled": n} for n in (0, 1000)}
    compare(study, rows)


def mixture(study: Study) -> None:
    counts = [(n, m) for n in (0, 10, 100) for m in (0, 100, 1000) if n or m]
    compare(study, {f"{n} labelled, {m} virtual": {"labelled": n, "virtual": m} for n, m in counts})


def virtual_only(study: Study) -> None:
    """At full size, before and after SVI. Neither model solves a fine problem."""
    data = {"labelled": 0, "unlabelled": 0, "virtual": 1000, "validation": 64}
    for steps in (0, 300):
        training = {"steps": steps, "batch_size": 32, "em_rounds": 4}
        model = study.trained(f"virtual only, {steps} steps", "darcy", data=data, training=training)
        print(f"{model.name}: {forward_errors(study, model)}", flush=True)


def architecture(study: Study) -> None:
    """The paper's own networks beside the shipped model, at full size."""
    models = [study.shipped("darcy")]
    if not study.quick:  # those networks have no tiny form
        models.append(study.trained("paper", "paper"))
    for model in models:
        cases = inversions(study, model, "SNR 100", fixed())
        print(f"{model.name}: {forward_errors(study, model)}; {accuracies(cases)}", flush=True)


def compare(study: Study, rows: Mapping[str, Row]) -> None:
    for label, changes in study.rows(rows):
        model = reduced(study, USUAL | changes)
        cases = inversions(study, model, "SNR 100", fixed())
        print(f"{label}: {forward_errors(study, model)}; {accuracies(cases)}", flush=True)


def reduced(study: Study, row: Row) -> genpanis.Model:
    """64 x 64 pixels and a short training, so that a table takes minutes."""
    counts = {kind: row[kind] for kind in ("labelled", "unlabelled", "virtual")}
    return study.trained(
        " ".join(["reduced", *map(str, row.values())]),
        "darcy",
        physics={"resolution": 64},
        data=counts | {"validation": 128},
        parts={"latents": row["latents"], "prior": row["prior"], "coarse_grid": 16},
        training={"steps": 200, "batch_size": 32, "em_rounds": 4},
    )


def forward_errors(study: Study, model: genpanis.Model) -> str:
    def compute() -> dict[str, np.ndarray]:
        count = 2 if study.quick else FORWARD_MEDIA
        media = [genpanis.simulate(model, 1, seed=seed)[0] for seed in range(1, count + 1)]
        exact = np.stack([genpanis.solve(model, medium) for medium in media])
        misses = genpanis.forward(model, media, progress=False).u_mean - exact
        return {"error": np.linalg.norm(misses, axis=(1, 2)) / np.linalg.norm(exact, axis=(1, 2))}

    errors = study.kept(f"{model.name} forward", compute)["error"]
    return f"forward error {spread(100 * errors, 2)} % on {len(errors)} media"
