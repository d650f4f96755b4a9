"""What the public functions return: arrays to use, a figure to look at, a folder to keep."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ..diagnostics.arviz_compat import build_data
from ..diagnostics.assessment import Assessment, plain
from ..diagnostics.groups import to_groups
from ..diagnostics.posterior import Evidence, Posterior
from ..errors import InputError, dispensable
from ..media.segmentation import Segmentation
from ..physics.domains import Frame
from ..report import figures
from ..report.inversion import inversion_report, prediction_report
from ..report.page import png_bytes
from ..report.verdict import judge
from ..store.marks import demo_run
from ..store.outputs import staged
from ..store.results import (
    FIELDS,
    FORMAT_VERSION,
    read_inversion,
    run_mark,
    write_arrays,
    write_inversion,
)
from ..store.volumes import write_vtk

if TYPE_CHECKING:
    from .program import Program


class Inversion:
    """A posterior over microstructures, with its diagnostics. Fields are indexed [iy, ix], or in a
    volume [iz, iy, ix].

    Attributes:
        probability: of each phase in each pixel, (phase, iy, ix).
        samples: discrete microstructures, (draw, iy, ix).
        inside: the pixels within the walls, (iy, ix). The others hold the background phase.
        u_samples: the solution that goes with each of `samples`.
        x_mean, x_std: the mean and deviation of the phase number.
        u_mean, u_std: the mean and deviation of the solution at the nodes.
        accuracy: the share of pixels whose most probable phase is the truth's, or None.
        program: the `Program` that was sampled, with the surrogate's error as warm-up measured
            it. None for a result that was loaded.
    """

    def __init__(
        self,
        posterior: Posterior,
        truth: np.ndarray | None = None,
        program: "Program | None" = None,
        segmentations: Sequence[Segmentation] = (),
    ) -> None:
        self.posterior, self.program, self._segmentations = posterior, program, segmentations
        self.truth = None if truth is None else _checked_truth(truth, posterior.probability)
        self._assessment = Assessment(posterior, self.truth)
        self.probability, self.inside = posterior.probability, posterior.inside
        self.samples, self.u_samples = posterior.samples, posterior.u_samples
        self.x_mean, self.x_std = self._assessment.x_mean, self._assessment.x_std
        self.u_mean, self.u_std = posterior.u_mean, posterior.u_std
        self.accuracy = self._assessment.accuracy

    @cached_property
    def data(self) -> Any:
        """The chains for ArviZ: `InferenceData` under 0.23, a `DataTree` under 1.x."""
        return build_data(to_groups(self.posterior))

    @property
    def evidence(self) -> Evidence:
        """log p(readings), as `.log_value` and `.error`. See `Program.evidence`.

        It is worked out on first use, unless `invert` was asked for it.
        """
        if self.posterior.evidence is None:
            if self.program is None:
                raise InputError(
                    "This result was saved without its evidence. Invert again with --evidence, or "
                    "use `condition(...).evidence()`."
                )
            self.posterior.evidence = self.program.evidence(seed=self.posterior.settings["seed"])
        return self.posterior.evidence

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"program": None}  # it may hold functions that cannot be pickled

    @property
    def converged(self) -> bool:
        """Whether R-hat <= 1.05 and bulk ESS >= 100 on every latent."""
        return self._assessment.convergence.converged

    @property
    def meets_target(self) -> bool:
        """Whether R-hat <= 1.01 and bulk ESS >= 400 on every latent."""
        return self._assessment.convergence.meets_target

    @property
    def explains_readings(self) -> bool:
        """Whether the readings pass the misfit checks. If not, do not trust the picture."""
        return self._assessment.misfit.explains_readings

    @property
    def verdict(self) -> str:
        """A few lines on whether to trust the result, and what to try if not."""
        return str(judge(self._assessment))

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        settings = self.posterior.settings
        return plain(
            {
                "format_version": FORMAT_VERSION,
                "run": run_mark(self.posterior, self.truth),
                "verdict": self.verdict,
                **self._assessment.figures_of_merit(),
                "seed": settings.get("seed"),
                "model_hash": settings.get("model_hash"),
                "settings": settings,
            }
        )

    def plot(self) -> Figure:
        """The readings, the recovered medium, its uncertainty and, if given, the truth."""
        return figures.posterior_figure(self._assessment)

    def save(self, folder: str | Path) -> None:
        """Write posterior.nc, fields.npz, summary.json, report.html and posterior.png, and for a
        volume posterior.vti, which ParaView opens."""
        # The demo's own result may be saved again, and its folder stays the demo's.
        is_demo = demo_run(Path(folder)) == run_mark(self.posterior, self.truth)
        with staged(
            folder, "demo" if is_demo else "invert", ("sensors.csv", "truth.png")
        ) as staging:
            self._write(staging)

    def _write(self, staging: Path) -> None:
        drawn: dict[str, bytes] = {}
        with dispensable("Drawing the report"):
            drawn["posterior.png"] = png = png_bytes(self.plot())
            page = inversion_report(self._assessment, png, self._segmentations)
            drawn["report.html"] = page.encode()
        if self.x_mean.ndim == 3:
            with dispensable("Writing the VTK file"):
                self._write_vtk(staging / "posterior.vti")
        write_inversion(staging, self._assessment, self.summary)
        for name, content in drawn.items():
            (staging / name).write_bytes(content)

    def _write_vtk(self, path: Path) -> None:
        cells = {f"probability_{phase}": each for phase, each in enumerate(self.probability)}
        cells |= {"deviation": self.x_std, "draw": self.samples[-1]}
        cells |= {} if self.truth is None else {"truth": self.truth}
        nodes = {"u_mean": self.u_mean, "u_std": self.u_std}
        write_vtk(path, self.posterior.grid.extent, cells, nodes)

    def __repr__(self) -> str:
        return f"<Inversion: {judge(self._assessment).headline}>"


def load_result(folder: str | Path) -> Inversion:
    """Read back what `Inversion.save` or `genpanis invert` wrote."""
    return Inversion(*read_inversion(Path(folder)))


class Prediction:
    """The mean and deviation of u for given images, each passed with a leading axis over them.

    For a single image, the attributes `phase`, `u_mean` and `u_std` drop that axis, as does
    `u_decoded`, which is the decoder's own u, beside the fine solver's `u_mean`.
    """

    def __init__(
        self,
        phase: np.ndarray,
        u_mean: np.ndarray,
        u_std: np.ndarray,
        names: list[str],
        settings: dict[str, Any],
        u_decoded: np.ndarray | None = None,
        segmentations: Sequence[Segmentation] = (),
        domain: Frame = None,
    ) -> None:
        self._stacks, self._segmentations = (phase, u_mean, u_std), segmentations
        self._domain = domain
        decoded = u_mean if u_decoded is None else u_decoded
        self.u_decoded = decoded[0] if len(decoded) == 1 else decoded
        self.phase, self.u_mean, self.u_std = (a[0] if len(a) == 1 else a for a in self._stacks)
        self.names, self.settings = list(names), settings

    def plot(self) -> Figure:
        """The first eight images, each with its u and with what the decoder misses of it."""
        phases = max(2, int(self.phase.max()) + 1, self.settings.get("phases", 0))
        phase, u, _ = self._stacks
        return figures.prediction_figure(
            phase, u, self.u_decoded - u, self.names, phases, self._domain
        )

    def save(self, folder: str | Path) -> None:
        """Write fields.npz, report.html and prediction.png."""
        _, u_mean, u_std = self._stacks
        with staged(folder, "forward") as staging:
            names = np.array(self.names, dtype=str)
            fields = {name: getattr(self, name) for name in ("u_mean", "u_std", "u_decoded")}
            write_arrays(staging / FIELDS, names=names, **fields)
            png = png_bytes(self.plot())
            (staging / "prediction.png").write_bytes(png)
            page = prediction_report(
                png, u_mean, u_std, self.names, self.settings, self._segmentations
            )
            (staging / "report.html").write_text(page, "utf-8")

    def __repr__(self) -> str:
        return f"<Prediction: u_mean and u_std of shape {self.u_mean.shape}>"


@dataclass(eq=False, repr=False)
class Samples:
    """Microstructures drawn from the model, (draw, iy, ix), each with its solution u."""

    phase: np.ndarray
    u: np.ndarray
    phases: int
    settings: dict[str, Any] = field(default_factory=dict)
    domain: Frame = None

    def plot(self) -> Figure:
        """The first eight microstructures, each above its solution."""
        return figures.samples_figure(self.phase, self.u, self.phases, self.domain)

    def save(self, folder: str | Path) -> None:
        """Write samples.npz and samples.png."""
        with staged(folder, "sample") as staging:
            write_arrays(staging / "samples.npz", phase=self.phase, u=self.u)
            (staging / "samples.png").write_bytes(png_bytes(self.plot()))

    def __repr__(self) -> str:
        return f"<Samples: phase of shape {self.phase.shape}, u of shape {self.u.shape}>"


def _checked_truth(truth: np.ndarray, probability: np.ndarray) -> np.ndarray:
    values, phases, grid = np.asarray(truth), len(probability), probability.shape[1:]
    if values.shape != grid:
        raise InputError(f"The truth has shape {values.shape}. Resample it to the grid, {grid}.")
    if not np.isin(values, range(phases)).all():
        raise InputError(f"The truth must hold only phase numbers, from 0 to {phases - 1}.")
    return values.astype(np.uint8)
