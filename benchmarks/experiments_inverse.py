"""The paper's experiments that need no training: the shipped models under other readings."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from study import SHORT, Case, Study, accuracies, column, scored, spread, whole_field

import genpanis_pyro as genpanis
from genpanis_pyro.media.fields import GaussianMedia

MODELS = ("darcy", "helmholtz")
MEDIA = 3

# From a model and a seed to the arguments of `simulate`. By default the whole field is read.
Setting = Callable[[genpanis.Model, int], dict[str, Any]]


def noise(study: Study) -> None:
    compare(study, "noise", {f"SNR {snr}": fixed(snr=snr) for snr in (100, 10, 3)})


def grids(study: Study) -> None:
    compare(study, "grids", {f"{n} x {n} grid": fixed(sensors=n) for n in (11, 7, 5)})


def random_sensors(study: Study) -> None:
    def scattered(count: int) -> Setting:
        return lambda _, seed: {"sensors": np.random.default_rng(seed).uniform(size=(count, 2))}

    compare(study, "random", {f"{count} random": scattered(count) for count in (100, 40, 20)})


def shapes(study: Study) -> None:
    y, x = (np.indices((128, 128)) + 0.5) / 128
    bar, stem = (abs(y - 0.75) < 0.1) & (abs(x - 0.5) < 0.35), abs(x - 0.5) < 0.1
    drawn = {
        "ring": abs(np.hypot(x - 0.5, y - 0.5) - 0.28) < 0.1,
        "stripes": (5 * x).astype(int) % 2 == 1,
        "letter T": bar | stem & (abs(y - 0.5) < 0.35),
    }
    compare(study, "shapes", {name: fixed(truth=image) for name, image in drawn.items()}, media=1)


def boundary(study: Study) -> None:
    compare(study, "boundary", {"u = 5 (x + y)": fixed(boundary="5*(x+y)")})


def fraction(study: Study) -> None:
    def lopsided(model: genpanis.Model, seed: int) -> dict[str, Any]:
        shares = (0.9, 0.1) if model.name == "darcy" else (0.1, 0.9)  # the larger c is rare
        return {"truth": GaussianMedia(128, 0.25, shares).draw(np.random.default_rng(seed))}

    compare(study, "fraction", {"10 % of a phase": lopsided})


def diffusionpde(study: Study) -> None:
    """500 noiseless readings at pixel centres, scored by single draws as that benchmark is."""
    model = study.shipped("darcy-diffusionpde")
    pixels = np.random.default_rng(0).choice(128**2, 500, replace=False)
    sensors = (np.column_stack(np.divmod(pixels, 128)) + 0.5) / 128

    def case(seed: int) -> dict[str, Any]:
        truth, readings = genpanis.simulate(model, sensors, snr=1e12, seed=seed)
        return scored(study.invert(model, readings, noise=0, seed=seed, **SHORT), truth)

    cases = [study.kept(f"diffusionpde {seed}", case, seed) for seed in study.seeds(MEDIA)]
    print(f"wrong pixels in a draw {spread(column(cases, 'draw_error'), 4)}; {accuracies(cases)}")
    study.picture("diffusionpde", {f"Medium {i}": case for i, case in enumerate(cases[:4], 1)})


def fixed(**arguments: Any) -> Setting:
    return lambda *_: arguments


def compare(study: Study, name: str, settings: Mapping[str, Setting], media: int = MEDIA) -> None:
    pictured = {}
    for model in map(study.shipped, MODELS):
        for label, setting in study.rows(settings):
            cases = inversions(study, model, label, setting, media)
            print(f"{model.name}, {label}: {accuracies(cases)}", flush=True)
            pictured[f"{model.name}, {label}"] = cases[0]
    study.picture(name, pictured)


def inversions(
    study: Study, model: genpanis.Model, label: str, setting: Setting, media: int = MEDIA
) -> list[Case]:
    def case(seed: int) -> dict[str, Any]:
        arguments = {"sensors": whole_field(model)} | setting(model, seed)
        truth, readings = genpanis.simulate(model, seed=seed, **arguments)
        return scored(study.invert(model, readings, seed=seed, **SHORT), truth)

    return [study.kept(f"{model.name} {label} {seed}", case, seed) for seed in study.seeds(media)]
