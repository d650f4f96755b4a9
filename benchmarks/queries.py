"""How well `design` and `suggest` work. docs/design.md and docs/suggest.md give the results."""

from itertools import combinations
from typing import Any

import numpy as np
from study import SHORT, Study, column, run, scored, spread

import genpanis_pyro as genpanis
from genpanis_pyro.measurement.observations import point_operator

FIRST, ADDED, SNR = 12, 12, 100


def design(study: Study) -> None:
    """Targets at a 5 x 5 grid of new media, with a tolerance of 1 % and equal shares."""
    model = study.shipped("darcy")

    def case(seed: int) -> dict[str, Any]:
        target = genpanis.simulate(model, 5, snr=1e12, seed=seed)[1]
        size = float(np.sqrt(np.mean(target.u**2)))
        designs = genpanis.design(
            model, target, tolerance=0.01 * size, volume_fraction=0.5, seed=seed, progress=False
        )
        return {"phase": designs.phase, "misfit": designs.misfit / size}

    for seed in study.seeds(5):
        found = study.kept(f"design {seed}", case, seed)
        phase, misfit = found["phase"], found["misfit"]
        print(
            f"medium {seed}: misfit {misfit.min():.2%} to {misfit.max():.2%}, "
            f"volume fraction off by at most {np.abs(phase.mean((1, 2)) - 0.5).max():.4f}, "
            f"least difference {min(np.mean(a != b) for a, b in combinations(phase, 2)):.1%}",
            flush=True,
        )


def suggest(study: Study) -> None:
    """From 12 random sensors, add 12 more in each of three ways."""
    model = study.shipped("darcy")

    def case(seed: int) -> dict[str, Any]:
        rng, truth = np.random.default_rng(seed), genpanis.simulate(model, 1, seed=seed)[0]
        u = genpanis.solve(model, truth)
        sigma = np.sqrt(np.mean(u**2)) / SNR
        noise = sigma * rng.standard_normal(FIRST + ADDED)  # the same for every way

        def inverted(places: np.ndarray) -> genpanis.Inversion:
            x, y = places.T
            values = point_operator(x, y, len(truth)) @ u.ravel() + noise[: len(x)]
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

    cases = [study.kept(f"suggest {seed}", case, seed) for seed in study.seeds(12)]
    for way in ("start", "random", "space-filling", "suggested"):
        print(f"{way}: accuracy {spread(column(cases, way))}, {len(cases)} media")
    for way in ("random", "space-filling"):
        lead = 100 * (column(cases, "suggested") - column(cases, way))
        error = lead.std() / np.sqrt(max(len(lead) - 1, 1))
        print(f"suggested less {way}: {lead.mean():+.2f} points, standard error {error:.2f}")


def space_filling(start: np.ndarray, count: int) -> np.ndarray:
    """Each new point is the farthest from all before it. The sides, where u is known, are out."""
    line = np.linspace(0.1, 0.9, 41)
    options, points = np.stack(np.meshgrid(line, line), -1).reshape(-1, 2), start
    for _ in range(count):
        distances = np.linalg.norm(options[:, None] - points, axis=-1).min(1)
        points = np.vstack([points, options[distances.argmax()]])
    return points[len(start) :]


if __name__ == "__main__":
    run(__doc__, {"design": design, "suggest": suggest})
