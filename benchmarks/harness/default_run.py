"""Run `genpanis invert` as a user does, with default settings, and score what it writes."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

import genpanis_pyro as genpanis
from benchmarks.harness.study import Study
from benchmarks.harness.timed import timed
from benchmarks.harness.yardstick import fine_solve_seconds
from genpanis_pyro.io.tables.surveys import write_survey

FROM_SUMMARY = ("converged", "meets_target", "max_rhat", "min_ess", "gradients", "halves_apart")


def default_run(
    study: Study,
    model: str,
    readings: genpanis.Observations,
    truth: np.ndarray,
    u: np.ndarray,
    options: Sequence[str] = (),
) -> dict[str, Any]:
    """`truth` is given on the pixels, or like `u` on the nodes."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        arguments = [study.location(model), *as_arguments(readings, len(u), folder), *options]
        arguments += [f"--{option}={value}" for option, value in study.effort().items()]
        run = timed("-m", "genpanis_pyro", "invert", *arguments, "--quiet", "-o", folder / "out")
        summary = json.loads((folder / "out" / "summary.json").read_text("utf-8"))
        with np.load(folder / "out" / "fields.npz") as file:
            fields = dict(file)
    shares = fields["probability"]
    if truth.shape == u.shape:
        places = np.indices(truth.shape) * shares.shape[-1] / (len(truth) - 1) - 0.5
        shares = np.stack([map_coordinates(p, places, order=1, mode="nearest") for p in shares])
    return {key: np.nan if summary[key] is None else summary[key] for key in FROM_SUMMARY} | {
        "accuracy": np.mean(shares.argmax(0) == truth),
        "claimed": summary["claimed_accuracy"],
        "coverage_50": central_coverage(fields["u_samples"], u),
        "divergent": summary["divergences"] / (summary["chains"] * summary["draws"]),
        "seconds": run["seconds"],
        "fine_solves": run["seconds"] / fine_solve_seconds(),
        "peak_gb": run["peak_gb"],
        "truth": truth,
        "mean": fields["x_mean"],
        "std": fields["x_std"],
    }


def as_arguments(readings: genpanis.Observations, nodes: int, folder: Path) -> list[object]:
    """A reading at each of `nodes` x `nodes` is written as a field, and fewer as a table."""
    others: list[object] = ["--boundary", readings.boundary] if readings.boundary else []
    if survey := readings.survey:
        write_survey(path := folder / "survey.csv", survey, u=readings.u)
        ports = {"port": survey.ports.names, "x": survey.ports.x, "y": survey.ports.y}
        np.savez(folder / "ports.npz", **ports)
        others += ["--ports", folder / "ports.npz"]
    elif len(readings) == nodes**2:
        np.save(path := folder / "field.npy", readings.u.reshape(nodes, nodes))
    else:
        table = np.column_stack([readings.x, readings.y, readings.u])
        np.savetxt(path := folder / "table.csv", table, delimiter=",", header="x,y,u", comments="")
    return [path, "--noise", np.asarray(readings.sigma)[0], *others]


def central_coverage(draws: np.ndarray, u: np.ndarray) -> float:
    """The share of inner nodes at which `u` lies between the quartiles of `draws`."""
    step = (len(u) - 1) // (draws.shape[-1] - 1)  # more than 1 only for a tiny model
    low, high = np.quantile(draws, [0.25, 0.75], axis=0)
    inside = (low <= u[::step, ::step]) & (u[::step, ::step] <= high)
    return float(inside[1:-1, 1:-1].mean())


def scalars(case: dict[str, np.ndarray]) -> dict[str, Any]:
    """A run's figures, without its pictures."""
    return {name: value for name, value in case.items() if np.ndim(value) == 0}
