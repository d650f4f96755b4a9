"""The error of `forward`, as decoded and as solved."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.harness.record import Figures
from benchmarks.harness.scenarios import MODELS
from benchmarks.harness.study import Case, Row, Study, spread

MEDIA = 40


def errors(model: genpanis.Model, media: list[np.ndarray], exact: np.ndarray) -> Case:
    """Of each medium."""
    prediction = genpanis.forward(model, media, progress=False)
    mean, decoded, deviation = (
        field.reshape(exact.shape)  # a single medium comes without its axis
        for field in (prediction.u_mean, prediction.u_decoded, prediction.u_std)
    )
    size = np.linalg.norm(exact, axis=(1, 2))
    return {
        "error": np.linalg.norm(mean - exact, axis=(1, 2)) / size,
        "decoded_error": np.linalg.norm(decoded - exact, axis=(1, 2)) / size,
        "coverage": (abs(mean - exact) <= 2 * deviation)[:, 1:-1, 1:-1].mean((1, 2)),
    }


def on_new_media(study: Study, model: genpanis.Model, seeds: range) -> Figures:
    def compute() -> Case:
        media = [genpanis.simulate(model, 1, seed=seed)[0] for seed in seeds]
        return errors(model, media, np.stack([genpanis.solve(model, medium) for medium in media]))

    return summary(study.kept(f"forward {model.hash} {len(seeds)}", compute))


def decoder_error(study: Study, model: genpanis.Model) -> Figures:
    """What compares trained models, since the fine solver would hide their differences."""
    figures = on_new_media(study, model, range(1, 1 + (2 if study.quick else MEDIA)))
    return {"decoded_error": figures["decoded_error"], "forward_media": figures["media"]}


def summary(case: Case) -> Figures:
    return {
        "media": len(case["error"]),
        "error": spread(case["error"]),
        "decoded_error": spread(case["decoded_error"]),
        "coverage": case["coverage"].mean(),
    }


def own(name: str, study: Study) -> Iterator[Figures]:
    yield on_new_media(study, study.shipped(name), study.seeds(MEDIA))


def pairs(study: Study) -> Iterator[Figures]:
    with np.load(study.data("darcy_fenics_pairs.npz")) as file:
        count = len(study.seeds(len(file["u"])))
        media, exact = file["phase"][:count], file["u"][:count]
    model = study.shipped("darcy")
    step = (exact.shape[-1] - 1) // model.problem.resolution  # more than 1 only for a tiny model
    exact = exact[:, ::step, ::step]
    yield summary(study.kept(f"forward pairs {count}", errors, model, list(media), exact))


ROWS = {
    **{
        f"forward:{name}": Row(partial(own, name), {"reference": "the fine solver"})
        for name in (*MODELS, "darcy-diffusionpde")
    },
    "forward:pairs": Row(pairs, {"model": "darcy", "reference": "the authors' FEniCS solutions"}),
}
