"""What the sections share: their options, and results that are kept case by case."""

import argparse
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import genpanis_pyro as genpanis
from benchmarks.harness.record import Figures
from genpanis_pyro.report.page import png_bytes
from genpanis_pyro.report.panels import draw_field, draw_phases, panel_grid
from genpanis_pyro.store.atomic import atomic_file
from genpanis_pyro.store.recipes import as_recipe

Case = dict[str, np.ndarray]

# Long enough for the posterior mean, and so for pixel accuracy, but not to converge.
SHORT = {"warmup": 40, "draws": 12}
QUICK = {"chains": 1, "warmup": 2, "draws": 4}
TINY = {
    "physics": {"resolution": 16},
    "data": {"validation": 16},
    "parts": {"latents": 6, "coarse_grid": 4, "flow_layers": 2},
    "training": {"steps": 2, "batch_size": 8, "smoothing_sweeps": 2},
}
TINY_MEDIA = 16  # of each kind


class Unavailable(Exception):
    """A row cannot be measured here. The message says what it lacks."""


class Row(NamedTuple):
    measure: Callable[["Study"], Iterator[Figures]]  # yields the figures so far, after each medium
    settings: Mapping[str, Any]


class Study:
    """A run that is cut short goes on where it stopped, from what it has kept in `folder`."""

    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options, self.quick = options, options.quick
        self.folder = folder / "quick" if self.quick else folder
        self._measured: set[Path] = set()

    def seeds(self, usual: int) -> range:
        """One for each medium."""
        return range(1, 1 + (self.options.count or (1 if self.quick else usual)))

    def data(self, name: str) -> Path:
        """A file of the paper's published media."""
        if not self.options.data:
            raise Unavailable("name the folder of the paper's media with --data")
        if not (path := self.options.data / name).is_file():
            raise Unavailable(f"{path} is missing")
        return path

    def kept(self, name: str, compute: Callable[..., Mapping[str, Any]], *arguments: Any) -> Case:
        path = self.folder / "cases" / f"{_file_name(name)}.npz"
        if not path.exists() or (self.options.again and path not in self._measured):
            arrays = compute(*arguments)
            with atomic_file(path) as temporary:
                np.savez(temporary, **arrays)
            self._measured.add(path)
        with np.load(path) as file:
            return dict(file)

    def growing(
        self, name: str, case: Callable[[int], Mapping[str, Any]], usual: int
    ) -> Iterator[list[Case]]:
        """The cases so far, after each medium's."""
        cases: list[Case] = []
        for seed in self.seeds(usual):
            cases = [*cases, self.kept(f"{name} {seed}", case, seed)]
            yield cases

    def shipped(self, name: str) -> genpanis.Model:
        return self.trained(name, name) if self.quick else genpanis.load(name)

    def location(self, name: str) -> str:
        """What a command calls `shipped(name)`. A model's folder stays as it is."""
        tiny = self.quick and not Path(name, "model.npz").exists()
        return str(self.model_folder(self.shipped(name).name)) if tiny else name

    def recipe(self, name: str, base: str, **changes: dict[str, Any]) -> dict[str, Any]:
        """The shipped recipe `base`, with some keys of its tables changed."""
        recipe = asdict(as_recipe(base)) | {"name": name}
        for table, keys in [*changes.items(), *(TINY.items() if self.quick else ())]:
            recipe[table] |= keys
        if self.quick:
            for kind in ("labelled", "unlabelled", "virtual"):
                recipe["data"][kind] = min(recipe["data"][kind], TINY_MEDIA)
        return recipe

    def trained(self, name: str, base: str, **changes: dict[str, Any]) -> genpanis.Model:
        recipe = self.recipe(name, base, **changes)
        return genpanis.train(recipe, self.model_folder(name), resume=True, progress=False)

    def model_folder(self, name: str) -> Path:
        return self.folder / "models" / _file_name(name)

    def effort(self, **options: Any) -> dict[str, Any]:
        """Options of `invert`, cut to almost nothing under --quick."""
        return options | (QUICK if self.quick else {})

    def invert(self, model: genpanis.Model, readings: Any, **options: Any) -> genpanis.Inversion:
        """With default settings, unless `options` give others."""
        return genpanis.invert(model, readings, progress=False, **self.effort(**options))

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
        with atomic_file(path := self.folder / f"{_file_name(name)}.png") as temporary:
            temporary.write_bytes(png_bytes(figure))
        print(f"drew {path}", flush=True)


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


def spread(values: ArrayLike) -> Figures:
    """The mean, and the standard deviation over media."""
    numbers = np.asarray(values, float)
    return {"mean": numbers.mean(), "std": numbers.std(ddof=1) if len(numbers) > 1 else None}


def column(cases: Sequence[Case], name: str) -> np.ndarray:
    return np.array([case[name] for case in cases])


def accuracies(cases: Sequence[Case]) -> Figures:
    return {
        "media": len(cases),
        "accuracy": spread(column(cases, "accuracy")),
        "claimed": column(cases, "claimed").mean(),
    }


def whole_field(model: genpanis.Model) -> np.ndarray:
    """A sensor at every node."""
    side = model.problem.resolution
    return np.indices((side + 1, side + 1))[::-1].reshape(2, -1).T / side


def _file_name(name: str) -> str:
    return re.sub(r"[^\w.]+", "-", name)
