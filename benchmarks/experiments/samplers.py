"""The samplers of `invert` beside an ensemble smoother on the fine solver, on the same readings."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.baselines import smoother
from benchmarks.harness.record import Figures
from benchmarks.harness.study import QUICK, Case, Row, Study, accuracies, column
from benchmarks.harness.yardstick import fine_solve_seconds
from genpanis_pyro.media.fields import GaussianMedia

MEDIA = 4
METHODS = ("smoother", "ensemble", "lanes")


def by_smoother(
    study: Study, model: genpanis.Model, readings: genpanis.Observations
) -> dict[str, Any]:
    media = GaussianMedia(model.problem.resolution, model.recipe.media.length_scale, (0.5, 0.5))
    sizes = (16, 2) if study.quick else (smoother.MEMBERS, smoother.ROUNDS)
    return {"share": smoother.smooth(model.problem, media, readings, *sizes).mean(0)}


def by_invert(
    study: Study, model: genpanis.Model, readings: genpanis.Observations, sampler: str
) -> dict[str, Any]:
    if sampler == "ensemble":  # it has no chains to shorten, or to converge
        result = genpanis.invert(model, readings, sampler=sampler, progress=False)
        return {"share": result.probability[1]}
    result = study.invert(model, readings, sampler=sampler)
    checks = {"converged": result.converged, "meets_target": result.meets_target}
    return checks | {"share": result.probability[1]}


def inverted(study: Study, model: genpanis.Model, side: int, method: str, seed: int) -> Case:
    def run() -> dict[str, Any]:
        truth, readings = genpanis.simulate(model, side, seed=seed)
        way = by_smoother if method == "smoother" else partial(by_invert, sampler=method)
        start = time.perf_counter()
        answer = way(study, model, readings)
        seconds, share = time.perf_counter() - start, answer["share"]
        return answer | {
            "accuracy": np.mean((share > 0.5) == truth),
            "claimed": np.maximum(share, 1 - share).mean(),
            "seconds": seconds,
            "fine_solves": seconds / fine_solve_seconds(),
        }

    return study.kept(f"samplers {side} {method} {seed}", run)


def summary(cases: Sequence[Case], defaults: Sequence[Case]) -> Figures:
    counted = [key for key in ("converged", "meets_target") if key in cases[0]]
    return {
        **accuracies(cases),
        **{key: column(cases, key).sum() for key in counted},
        **{f"median_{key}": np.median(column(cases, key)) for key in ("seconds", "fine_solves")},
        "apart": np.abs(column(cases, "share") - column(defaults, "share")).mean(),
    }


def measure(side: int, methods: Sequence[str], study: Study) -> Iterator[Figures]:
    model = study.shipped("darcy")
    # Untimed, so that no method pays for loading the kernels.
    genpanis.invert(model, genpanis.simulate(model)[1], progress=False, **QUICK)
    cases: dict[str, list[Case]] = {method: [] for method in methods}
    for seed in [1] if "pyro" in methods else study.seeds(MEDIA):
        for method in methods:
            cases[method].append(inverted(study, model, side, method, seed))
        yield {"media": seed} | {each: summary(cases[each], cases["lanes"]) for each in methods}


SETTINGS = {"model": "darcy", "snr": 100, "effort": "default"}
SMOOTHER = {"members": smoother.MEMBERS, "rounds": smoother.ROUNDS}
ROWS = {
    **{
        f"samplers:grid{side}": Row(
            partial(measure, side, METHODS), SETTINGS | SMOOTHER | {"grid": side}
        )
        for side in (11, 5)
    },
    "samplers:pyro": Row(partial(measure, 11, ("lanes", "pyro")), SETTINGS | {"grid": 11}),
}
