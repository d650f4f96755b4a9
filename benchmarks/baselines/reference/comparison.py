"""Compare `invert` with the pixel-flip reference posterior, on one made-up experiment.

Writes comparison.png, summary.json and fields.npz. docs/solvers.md describes the method.
"""

import argparse
import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import genpanis_pyro as genpanis
from benchmarks.baselines.reference.sampler import Draws, sample_reference
from genpanis_pyro.api.inputs.arguments import check_count, check_size
from genpanis_pyro.measurement.observations import Observations
from genpanis_pyro.parallel import one_thread
from genpanis_pyro.physics.fine import solve_fine
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.store.atomic import check_writable
from genpanis_pyro.store.outputs import staged

QUICK = {"resolution": 16, "annealing": 40, "sweeps": 20, "snr": 20.0}
QUICK_INVERSION = {"chains": 1, "warmup": 5, "draws": 5}

Fields = dict[str, np.ndarray]


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--model", default="darcy", help="a shipped name or a trained model's folder")
    add("--sensors", type=int, default=11, help="the side of the grid of sensors")
    add("--snr", type=float, default=100.0, help="the signal-to-noise ratio")
    add("--resolution", type=int, default=64, help="the reference's pixels a side")
    add("--coupling", type=float, default=0.8, help="of the Ising prior; 0 for independent pixels")
    add("--chains", type=int, default=2, help="of the reference")
    add("--annealing", type=int, default=700, help="sweeps of each chain that are discarded")
    add("--sweeps", type=int, default=300, help="sweeps of each chain that are kept")
    add("--seed", type=int, default=0, help="of the medium, the noise and both samplers")
    add("--quick", action="store_true", help="tiny sizes, which only show that it runs")
    add("-o", "--output", type=Path, required=True, help="a folder for the results")
    if parser.parse_args(arguments).quick:
        parser.set_defaults(**QUICK)
    return parser.parse_args(arguments)


def check(options: argparse.Namespace, resolution: int) -> None:
    check_count("--resolution", options.resolution, 2, resolution)
    if resolution % options.resolution:
        raise genpanis.InputError(
            f"--resolution is {options.resolution}. Give a divisor of {resolution}, the model's."
        )
    check_count("--chains", options.chains, 2, 64)  # their difference measures the error
    check_count("--annealing", options.annealing, 0, 10**6)
    check_count("--sweeps", options.sweeps, 1, 10**5)
    check_size("--coupling", options.coupling, zero_allowed=True)
    check_writable(options.output, is_folder=True)


def coarsened(field: np.ndarray, resolution: int) -> np.ndarray:
    """One pixel of each block. Averaging would give a sharp interface a false deviation."""
    step = len(field) // resolution
    return field[step // 2 :: step, step // 2 :: step]


def coarsened_readings(problem: Problem, truth: np.ndarray, readings: Observations) -> Observations:
    """The same noise on the coarser medium's solution, so neither side has the other's error."""

    def noiseless(cells: int) -> np.ndarray:
        u = solve_fine(replace(problem, resolution=cells), coarsened(truth, cells))
        return readings.operator(cells) @ u.ravel()

    return replace(readings, u=readings.u - noiseless(len(truth)) + noiseless(problem.resolution))


def score(fields: Fields, draws: Draws, readings: int) -> dict[str, float]:
    chain_means = draws.phase.mean(1)
    half = len(chain_means) // 2
    scores = {
        "mean_difference": np.abs(fields["invert_mean"] - fields["reference_mean"]).mean(),
        "std_difference": np.abs(fields["invert_std"] - fields["reference_std"]).mean(),
        # Two halves of the reference's own chains show how much of that is its sampling error.
        "reference_halves_difference": np.abs(
            chain_means[:half].mean(0) - chain_means[half:].mean(0)
        ).mean(),
        "reference_worst_chi_square_per_reading": draws.chi_square.mean(1).max() / readings,
    }
    for name in ("reference", "invert"):
        mean = fields[f"{name}_mean"]
        scores[f"{name}_accuracy"] = np.mean((mean > 0.5) == fields["truth"])
        scores[f"{name}_claimed_accuracy"] = np.maximum(mean, 1 - mean).mean()
        scores[f"{name}_average_std"] = fields[f"{name}_std"].mean()
    return {name: round(float(value), 4) for name, value in scores.items()}


def draw_figure(fields: Fields, readings: Observations) -> Figure:
    figure = Figure(figsize=(10.5, 6.4), layout="constrained")
    difference = fields["invert_mean"] - fields["reference_mean"]
    panels = [
        ("Truth and sensors", fields["truth"], "gray", 0, 1),
        ("Reference: mean", fields["reference_mean"], "gray", 0, 1),
        ("GenPANIS: mean", fields["invert_mean"], "gray", 0, 1),
        ("Mean: GenPANIS - reference", difference, "RdBu_r", -1, 1),
        ("Reference: deviation", fields["reference_std"], "magma", 0, 0.5),
        ("GenPANIS: deviation", fields["invert_std"], "magma", 0, 0.5),
    ]
    grid = figure.subplots(2, 3)
    for axes, (title, field, colours, low, high) in zip(grid.flat, panels, strict=True):
        image = axes.imshow(field, colours, vmin=low, vmax=high, origin="lower", extent=(0, 1) * 2)
        axes.set(title=title, xticks=[], yticks=[])
        figure.colorbar(image, ax=axes, shrink=0.8)
    grid[0, 0].scatter(readings.x, readings.y, s=min(8, 1000 / len(readings)), c="tab:orange")
    return figure


def compare(options: argparse.Namespace) -> dict[str, float]:
    model = genpanis.load(options.model)
    check(options, model.problem.resolution)
    seed, problem = options.seed, replace(model.problem, resolution=options.resolution)
    truth, readings = genpanis.simulate(model, options.sensors, snr=options.snr, seed=seed)
    started = time.perf_counter()
    with one_thread():
        draws = sample_reference(
            problem,
            coarsened_readings(problem, truth, readings),
            coupling=options.coupling,
            chains=options.chains,
            annealing=options.annealing,
            sweeps=options.sweeps,
            seed=seed,
            progress=True,
        )
    seconds = time.perf_counter() - started
    ours = genpanis.invert(model, readings, seed=seed, **(QUICK_INVERSION if options.quick else {}))
    mean = draws.phase.mean((0, 1))
    fields = {
        "truth": coarsened(truth, options.resolution),
        "reference_mean": mean,
        "reference_std": np.sqrt(mean * (1 - mean)),
        "invert_mean": coarsened(ours.x_mean, options.resolution),
        "invert_std": coarsened(ours.x_std, options.resolution),
    }
    scores = score(fields, draws, len(readings)) | {
        "reference_seconds": round(seconds, 1),
        "invert_seconds": ours.posterior.settings["seconds"],
        "invert_converged": bool(ours.converged),
    }
    summary = {"settings": vars(options), "model_hash": model.hash, "scores": scores}
    with staged(options.output, "comparison") as staging:
        draw_figure(fields, readings).savefig(staging / "comparison.png", dpi=110)
        np.savez_compressed(staging / "fields.npz", **fields)  # type: ignore[arg-type]
        (staging / "summary.json").write_text(json.dumps(summary, indent=2, default=str) + "\n")
    return scores


def main(arguments: list[str] | None = None) -> int:
    try:
        scores = compare(parse(arguments))
    except genpanis.InputError as fault:
        print(fault, file=sys.stderr)
        return 2
    for name, value in scores.items():
        print(f"{name:40} {value}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
