"""`calibrate`: invert many simulated media, and check the posteriors against their truths."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tqdm.auto import tqdm

from ..diagnostics.assessment import plain
from ..diagnostics.calibration import Findings
from ..diagnostics.trials import BIN_EDGES, LEVELS, Trial, probe_nodes, quantity_names, score_trial
from ..errors import InputError
from ..measurement.observations import Observations
from ..physics.domains import Domain, Frame
from ..physics.grids import shape_of
from ..report.calibration_report import calibration_figure, calibration_report, calibration_verdict
from ..report.page import png_bytes
from ..store.archives import read_archive, write_archive
from ..store.marks import FILES
from ..store.outputs import held, staged
from .demo import simulate
from .full_size import FullSize
from .inputs.arguments import ModelLike, as_model, check_count, check_seed, check_size, describe
from .inputs.conditions import CoefficientsLike, as_conditions, condition_settings, users_square
from .inputs.layouts import as_layout, with_noise_added
from .inverse import invert
from .model import Model

FORMAT_VERSION = 1
ARRAYS = "calibration.npz"
MAX_COUNT = 10_000
DEFAULT_SNR = 100.0
AFRESH = "To start afresh, remove the calibration's four files."


class Calibration:
    """Posteriors scored against known truths. In `trials`, each array has a row per medium."""

    def __init__(
        self,
        trials: list[Trial],
        sensors: np.ndarray,
        settings: dict[str, Any],
        domain: Frame = None,
    ) -> None:
        self.trials = {name: np.stack([trial[name] for trial in trials]) for name in trials[0]}
        self.sensors, self.settings, self._domain = sensors, settings, domain
        side = settings["resolution"]
        nodes = probe_nodes(sensors, side, domain if isinstance(domain, Domain) else None)
        self._probes = (nodes / shape_of(side))[:, ::-1]
        self._findings = Findings(self.trials, quantity_names(settings["phases"], nodes, side))

    @property
    def calibrated(self) -> bool | None:
        """False if a check fails, True if none does, and None if the media are too few to say."""
        return self._findings.calibrated

    @property
    def verdict(self) -> str:
        """A few lines on whether the stated uncertainty can be believed."""
        return str(calibration_verdict(self._findings))

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        head = {"format_version": FORMAT_VERSION, "verdict": self.verdict}
        return plain(head | self._findings.figures_of_merit() | {"settings": self.settings})

    def plot(self) -> Figure:
        """The rank plots, the reliability diagram, the coverage of u and the accuracies."""
        return calibration_figure(self._findings, self.sensors, self._probes, self._domain)

    def save(self, folder: str | Path) -> None:
        """Write calibration.npz, summary.json, report.html and calibration.png."""
        with held(folder, "calibrate", FILES["calibrate"]):
            if (path := Path(folder, ARRAYS)).exists():
                before, arrays = read_archive(path, FORMAT_VERSION, AFRESH)
                if len(arrays["trials/rank"]) < before["count"]:
                    raise InputError(
                        f"{folder} holds an unfinished calibration. Choose another folder. {AFRESH}"
                    )
            self._write(folder)

    def _write(self, folder: str | Path) -> None:
        arrays = {f"trials/{name}": values for name, values in self.trials.items()} | {
            "quantities": np.array([": ".join(name) for name in self._findings.names]),
            "levels": LEVELS,
            "bin_edges": BIN_EDGES,
            "sensors": self.sensors,
            "probes": self._probes,
        }
        png = png_bytes(self.plot())
        with staged(folder, "calibrate") as staging:
            write_archive(staging / ARRAYS, FORMAT_VERSION, self.settings, arrays)
            (staging / "calibration.png").write_bytes(png)
            (staging / "summary.json").write_text(json.dumps(self.summary, indent=2) + "\n")
            page = calibration_report(self._findings, png, self.settings)
            (staging / "report.html").write_text(page, "utf-8")

    def __repr__(self) -> str:
        return f"<Calibration: {calibration_verdict(self._findings).headline}>"


def calibrate(
    model: ModelLike,
    sensors: Any = 11,
    *,
    extent: Sequence[float] | None = None,
    noise: float | None = None,
    snr: float | None = None,
    boundary: str | None = None,
    coefficients: CoefficientsLike | None = None,
    source: str | None = None,
    ports: Any = None,
    count: int = 20,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    budget: float = 1.0,
    seed: int = 0,
    output: str | Path | None = None,
    resume: bool = False,
    progress: bool = True,
) -> Calibration:
    """Simulation-based calibration of `invert` for one layout, with truths from the fine solver.

    Args:
        sensors: the side of an even grid, or a table or an array with the columns x and y.
        noise: the deviation of the noise that is added, and that the inversions are told.
        snr: the same as a signal-to-noise ratio; by default 100.
        coefficients: a number for each phase, in place of the model's.
        source: f as a formula in x and y.
        ports: as for `simulate`, which says what `sensors` then are.
        count: how many media. Each costs one inversion, with the effort given as for `invert`.
        output: a folder, brought up to date after every medium.
        resume: keep the media already in `output`, and go on to `count`.
    """
    model = as_model(model)
    check_seed(seed)
    check_count("count", count, 1, MAX_COUNT)
    if noise is not None and snr is not None:
        raise InputError("Both a noise and a signal-to-noise ratio are given. Give one of them.")
    if noise is not None:
        check_size("The noise", noise, zero_allowed=True)
    else:
        snr = DEFAULT_SNR if snr is None else snr
        check_size("The signal-to-noise ratio", snr)
    square = users_square(model.problem, extent, sensors)
    conditions = as_conditions(model, coefficients, source, extent=square)
    places = as_layout(sensors, ports, conditions.problem, extent, boundary)
    places = replace(places, read_in=square)
    positions, physics = places.places, {"coefficients": coefficients, "source": source}
    effort = {"chains": chains, "draws": draws, "warmup": warmup, "budget": budget}
    layout = {
        "resolution": model.problem.resolution,
        "sensors": len(positions),
        "sensors_hash": _fingerprint(places),
        "noise": noise,
        "snr": snr,
        "boundary": conditions.problem_of(places).boundary,
        **condition_settings(conditions, coefficients),
    }
    settings = plain(describe(model, seed) | layout | effort | {"count": count})
    with held(output, "calibrate", FILES["calibrate"], (sensors, ports)):
        trials = [] if output is None else _finished_trials(Path(output), settings, resume)
        done = len(trials)
        left = range(done, count)
        for index in tqdm(
            left, "Calibrating", count, initial=done, unit="media", disable=not progress
        ):
            rng = np.random.default_rng([seed, index])
            trials.append(_trial(model, places, physics, noise, snr, effort, rng))
            if output is not None and len(trials) < count:
                Calibration(trials, positions, settings, model.problem.frame)._write(output)
        result = Calibration(trials, positions, settings, model.problem.frame)
        if output is not None:
            result._write(output)
    return result


def _fingerprint(layout: Observations) -> str:
    columns = list(layout.points.T)
    if survey := layout.survey:
        ports = np.c_[survey.ports.places, survey.ports.size]
        columns += [survey.current, survey.b, survey.n]
        columns += [ports[each] for each in (survey.a, survey.b, survey.m, survey.n)]
    return hashlib.sha256(np.column_stack(columns).tobytes()).hexdigest()


def _trial(
    model: Model,
    layout: Observations,
    physics: dict[str, Any],
    noise: float | None,
    snr: float | None,
    effort: dict[str, Any],
    rng: np.random.Generator,
) -> Trial:
    seed, side = int(rng.integers(2**48)), model.problem.resolution
    phase, readings = simulate(
        model, layout, snr=snr or DEFAULT_SNR, boundary=layout.boundary, seed=seed, **physics
    )
    problem = as_conditions(model, extent=layout.read_in, **physics).problem_of(layout)
    plain_u, clean = FullSize(problem, phase).readings(layout)
    if noise is not None:
        readings = with_noise_added(layout, problem, clean, noise, rng)
    result = invert(model, readings, seed=seed, progress=False, **physics, **effort)
    u = problem.restored(plain_u)
    summary = result.summary
    probes = probe_nodes(readings.places, side, problem.domain)
    return score_trial(result, phase, u, probes, rng, problem.domain) | {
        "seed": np.array(seed),
        "converged": np.array(result.converged),
        "explains_readings": np.array(result.explains_readings),
        "max_rhat": np.array(summary["max_rhat"], float),
        "min_ess": np.array(summary["min_ess"], float),
    }


def _finished_trials(folder: Path, settings: dict[str, Any], resume: bool) -> list[Trial]:
    if not (path := folder / ARRAYS).exists():
        return []
    if not resume:
        raise InputError(
            f"{folder} already holds a calibration. Add --resume, or choose another folder. "
            f"{AFRESH}"
        )
    before, arrays = read_archive(path, FORMAT_VERSION, AFRESH)
    keys = [key for key in settings | before if key != "count"]
    if changed := [key for key in keys if before.get(key) != settings.get(key)]:
        raise InputError(
            f"{path} was made with another choice of {changed[0].removesuffix('_hash')}. Resume "
            f"with the same model and options, or choose another folder. {AFRESH}"
        )
    columns = {k.removeprefix("trials/"): v for k, v in arrays.items() if k.startswith("trials/")}
    if len({column.shape[:1] for column in columns.values()}) != 1 or "rank" not in columns:
        raise InputError(f"{path} is damaged. {AFRESH}")
    if (done := len(columns["rank"])) > settings["count"]:
        raise InputError(f"{path} already holds {done} media. Give a count of {done} or more.")
    return [{name: column[index] for name, column in columns.items()} for index in range(done)]
