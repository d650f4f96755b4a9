"""Accuracy, convergence and cost of default `invert`, on new media."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.harness.default_run import default_run
from benchmarks.harness.record import Figures
from benchmarks.harness.scenarios import MODELS, OTHER_PROBLEMS, SCENARIOS, Scenario
from benchmarks.harness.study import Case, Row, Study, accuracies, column, whole_field
from genpanis_pyro.api.full_size import FullSize
from genpanis_pyro.api.inputs.conditions import as_conditions
from genpanis_pyro.media.fields import GaussianMedia

MEDIA = 8


def simulated(
    model: genpanis.Model, scenario: Scenario, seed: int
) -> tuple[np.ndarray, genpanis.Observations]:
    rng, truth = np.random.default_rng(seed), None
    if side := scenario.wells:
        x, y = (np.indices((side, side)).reshape(2, -1) + 0.5) / side
        return genpanis.simulate(model, ports={"port": range(side**2), "x": x, "y": y}, seed=seed)
    if scenario.scattered:
        sensors: Any = rng.uniform(size=(scenario.scattered, 2))
    else:
        sensors = scenario.grid or whole_field(model)
    if rare := scenario.rare_share:
        shares = (1 - rare, rare) if model.name == "darcy" else (rare, 1 - rare)
        truth = GaussianMedia(128, 0.25, shares).draw(rng)
    return genpanis.simulate(
        model,
        sensors,
        snr=scenario.snr,
        truth=truth,
        boundary=scenario.boundary,
        coefficients=scenario.coefficients,
        seed=seed,
    )


def inverted(study: Study, name: str, scenario: str, seed: int) -> Case:
    def run() -> dict[str, Any]:
        model, how = study.shipped(name), (SCENARIOS | OTHER_PROBLEMS)[scenario]
        truth, readings = simulated(model, how, seed)
        problem = as_conditions(model, how.coefficients, None).problem_of(readings)
        u = problem.restored(FullSize(problem, truth).readings(readings)[0])
        told = ["--coefficients", *how.told] if how.told else []
        return default_run(study, name, readings, truth, u, told)

    return study.kept(f"accuracy {name} {scenario} {seed}", run)


def measure(name: str, scenario: str, study: Study) -> Iterator[Figures]:
    cases = []
    for seed in study.seeds(MEDIA):
        cases.append(inverted(study, name, scenario, seed))
        counted = ("converged", "meets_target")
        usual = ("divergent", "fine_solves", "seconds")
        yield {
            **accuracies(cases),
            **{key: column(cases, key).sum() for key in counted},
            **{f"median_{key}": np.median(column(cases, key)) for key in usual},
            "peak_gb": column(cases, "peak_gb").max(),
            "coverage_50": column(cases, "coverage_50").mean(),
        }


SECTIONS = {f"accuracy:{model}": (model, SCENARIOS) for model in MODELS}
SECTIONS["asked"] = "darcy", OTHER_PROBLEMS
ROWS = {
    f"{section}:{name}": Row(
        partial(measure, model, name), scenario._asdict() | {"effort": "default"}
    )
    for section, (model, scenarios) in SECTIONS.items()
    for name, scenario in scenarios.items()
}
