"""How well `design` and `suggest` work. docs/design.md and docs/suggest.md give the results."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

import genpanis_pyro as genpanis
from benchmarks.harness.record import Figures
from benchmarks.harness.study import SHORT, Row, Study, column, scored, spread
from genpanis_pyro.physics.grids import point_operator

FIRST, ADDED, SNR = 12, 12, 100


def design(study: Study) -> Iterator[Figures]:
    """Targets at a 5 x 5 grid of new media, with a tolerance of 1 % and equal shares."""
    model = study.shipped("darcy")

    def case(seed: int) -> dict[str, Any]:
        target = genpanis.simulate(model, 5, snr=1e12, seed=seed)[1]
        size = float(np.sqrt(np.mean(target.u**2)))
        designs = genpanis.design(
            model, target, tolerance=0.01 * size, volume_fraction=0.5, seed=seed, progress=False
        )
        phase, misfit = designs.phase, designs.misfit / size
        return {
            "best_misfit": misfit.min(),
            "worst_misfit": misfit.max(),
            "least_difference": min(np.mean(a != b) for a, b in combinations(phase, 2)),
            "fraction_error": np.abs(phase.mean((1, 2)) - 0.5).max(),
        }

    for cases in study.growing("design", case, 5):
        yield {"media": len(cases), "targets": cases}


def suggest(study: Study) -> Iterator[Figures]:
    """From 12 random sensors, add 12 more in each of three ways."""
    model = study.shipped("darcy")

    def case(seed: int) -> dict[str, Any]:
        rng, truth = np.random.default_rng(seed), genpanis.simulate(model, 1, seed=seed)[0]
        u = genpanis.solve(model, truth)
        sigma = np.sqrt(np.mean(u**2)) / SNR
        noise = sigma * rng.standard_normal(FIRST + ADDED)  # the same for every way

        def inverted(places: np.ndarray) -> genpanis.Inversion:
            x, y = places.T
            values = point_operator(places, len(truth)) @ u.ravel() + noise[: len(x)]
            return study.invert(model, genpanis.Observations(x, y, values, sigma), **SHORT)

        start, added = rng.uniform(size=(FIRST, 2)), 2 if study.quick else ADDED
        first = inverted(start)
        ways = {
            "suggested": genpanis.suggest(first, added).positions,
            "random": rng.uniform(size=(added, 2)),
            "space-filling": space_filling(start, added),
        }
        results = {"start": first} | {way: inverted(np.r_[start, new]) for way, new in ways.items()}
        return {way: scored(result, truth)["accuracy"] for way, result in results.items()}

    for cases in study.growing("suggest", case, 12):
        leads = {}
        for way in ("random", "space-filling"):
            lead = column(cases, "suggested") - column(cases, way)
            error = lead.std(ddof=1) / np.sqrt(len(lead)) if len(lead) > 1 else None
            leads[way] = {"mean": lead.mean(), "standard_error": error}
        accuracy = {way: spread(column(cases, way)) for way in cases[0]}
        yield {"media": len(cases), "accuracy": accuracy, "lead": leads}


def space_filling(start: np.ndarray, count: int) -> np.ndarray:
    """Each new point is the farthest from all before it. The sides, where u is known, are out."""
    line = np.linspace(0.1, 0.9, 41)
    options, points = np.stack(np.meshgrid(line, line), -1).reshape(-1, 2), start
    for _ in range(count):
        distances = np.linalg.norm(options[:, None] - points, axis=-1).min(1)
        points = np.vstack([points, options[distances.argmax()]])
    return points[len(start) :]


ROWS = {
    "design": Row(design, {"grid": 5, "tolerance": 0.01, "volume_fraction": 0.5, "designs": 4}),
    "suggest": Row(suggest, SHORT | {"first": FIRST, "added": ADDED, "snr": SNR}),
}
