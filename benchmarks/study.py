"""What the accuracy benchmarks share: their options, and results that are kept case by case."""

import argparse
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import genpanis_pyro as genpanis
from genpanis_pyro.api.arguments import as_recipe
from genpanis_pyro.io.atomic import atomic_file
from genpanis_pyro.io.results import write_arrays
from genpanis_pyro.report.page import png_bytes
from genpanis_pyro.report.panels import draw_field, draw_phases, panel_grid

Case = dict[str, np.ndarray]

# Long enough for the posterior mean, and so for pixel accuracy, but not to converge.
SHORT = {"warmup": 40, "draws": 12}
QUICK = {"chains": 1, "warmup": 2, "draws": 4}
TINY = {
    "physics": {"resolution": 16},
    "data": {"validation": 16},
    "parts": {"latents": 6, "coarse_grid": 4, "flow_layers": 2},
    "training": {"steps": 2, "batch_size": 8, "em_rounds": 1, "smoothing_sweeps": 2},
}
TINY_MEDIA = 16  # of each kind


class Study:
    """A run that is cut short goes on where it stopped. Remove its folder to start again."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.quick = options, options.quick
        self.folder: Path = options.output / "quick" if self.quick else options.output

    def seeds(self, usual: int) -> range:
        """One for each medium."""
        return range(1, 1 + (self.options.count or (1 if self.quick else usual)))

    def rows(self, rows: Mapping[str, Any]) -> list[tuple[str, Any]]:
        return list(rows.items())[-1:] if self.quick else list(rows.items())

    def kept(self, name: str, compute: Callable[..., Mapping[str, Any]], *arguments: Any) -> Case:
        path = (
            self.folder
            / ("full-cases" if self.options.full else "cases")
            / f"{_file_name(name)}.npz"
        )
        if not path.exists():
            arrays = compute(*arguments)
            with atomic_file(path) as temporary:
                write_arrays(temporary, **arrays)
        with np.load(path) as file:
            return dict(file)

    def shipped(self, name: str) -> genpanis.Model:
        return self.trained(name, name) if self.quick else genpanis.load(name)

    def trained(self, name: str, base: str, **changes: dict[str, Any]) -> genpanis.Model:
        """The shipped recipe `base`, with some keys of its tables changed."""
        recipe = asdict(as_recipe(base)) | {"name": name}
        for table, keys in [*changes.items(), *(TINY.items() if self.quick else ())]:
            recipe[table] |= keys
        if self.quick:
            for kind in ("labelled", "unlabelled", "virtual"):
                recipe["data"][kind] = min(recipe["data"][kind], TINY_MEDIA)
        folder = self.folder / "models" / _file_name(name)
        return genpanis.train(recipe, folder, resume=True, progress=False)

    def invert(self, model: genpanis.Model, readings: Any, **options: Any) -> genpanis.Inversion:
        """With default settings, unless `options` give others."""
        if self.options.full:
            options = {name: value for name, value in options.items() if name not in SHORT}
        options |= QUICK if self.quick else {}
        return genpanis.invert(model, readings, progress=False, **options)

    def picture(self, name: str, cases: Mapping[str, Case]) -> None:
        """The truth, the posterior mean and the deviation of each case, in a column."""
        figure, panels = panel_grid(3, len(cases), (1.7, 1.7), (0.25, 0.55, 0.25, 0.3))
        for index, (title, case) in enumerate(cases.items()):
            truth, mean, deviation = panels[index :: len(cases)]
            phases = max(2, int(case["truth"].max()) + 1)
            draw_phases(truth, case["truth"], phases, title, bare=True)
            label = f"Mean; accuracy {case['accuracy']:.3f}"
            draw_field(mean, case["mean"], label, "gray", (0, phases - 1))
            draw_field(deviation, case["std"], "Deviation", "magma", (0, (phases - 1) / 2))
        with atomic_file(self.folder / f"{_file_name(name)}.png") as temporary:
            temporary.write_bytes(png_bytes(figure))


def scored(result: genpanis.Inversion, truth: np.ndarray) -> dict[str, Any]:
    return {
        "accuracy": np.mean(result.probability.argmax(0) == truth),
        "claimed": result.probability.max(0).mean(),
        "draw_error": np.mean(result.samples != truth),
        "converged": result.converged,
        "explains_readings": result.explains_readings,
        "truth": truth,
        "mean": result.x_mean,
        "std": result.x_std,
    }


def spread(values: ArrayLike, digits: int = 3) -> str:
    """The mean, and the standard deviation over media."""
    numbers = np.asarray(values, float)
    deviation = f" +- {numbers.std(ddof=1):.{digits}f}" if len(numbers) > 1 else ""
    return f"{numbers.mean():.{digits}f}{deviation}"


def column(cases: Sequence[Case], name: str) -> np.ndarray:
    return np.array([case[name] for case in cases])


def accuracies(cases: Sequence[Case]) -> str:
    return (
        f"accuracy {spread(column(cases, 'accuracy'))}, "
        f"claimed {column(cases, 'claimed').mean():.3f}, {len(cases)} media"
    )


def whole_field(model: genpanis.Model) -> np.ndarray:
    """A sensor at every node."""
    side = model.problem.resolution
    return np.indices((side + 1, side + 1))[::-1].reshape(2, -1).T / side


def run(about: str | None, parts: Mapping[str, Callable[[Study], None]], **flags: str) -> None:
    """The command line of a benchmark. `flags` are its further options, each with its help."""
    parser = argparse.ArgumentParser(description=about)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"default all: {', '.join(parts)}")
    add("-o", "--output", type=Path, default=Path("results"), help="default: results")
    add("--count", type=int, help="media for each figure")
    add("--full", action="store_true", help="sample with the default effort, not short chains")
    add("--quick", action="store_true", help="tiny sizes, which only show that it runs")
    for flag, text in flags.items():
        add(f"--{flag}", help=text)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    for name in options.parts or parts:
        print(f"== {name}", flush=True)
        try:
            parts[name](Study(options))
        except genpanis.InputError as fault:
            parser.exit(2, f"{fault}\n")


def _file_name(name: str) -> str:
    return re.sub(r"[^\w.]+", "-", name)
