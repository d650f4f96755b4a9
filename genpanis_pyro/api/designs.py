"""`Designs`: what `design` returns."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..media.segmentation import Segmentation
from ..queries.design.candidates import Candidate
from ..report import design_figures, design_report
from ..report.page import png_bytes
from ..store.marks import FILES
from ..store.outputs import staged
from ..store.pictures import write_microstructure_png
from ..store.results import write_arrays
from ..store.volumes import write_stl, write_tiff

STORED = "phase", "u", "misfit", "objective", "objectives", "volume_fraction", "reached", "atypical"


class Designs:
    """Discrete microstructures, the best first, or in order along a front. All figures are solved
    in full for those very media.

    Attributes:
        phase: (design, iy, ix), or for a volume (design, iz, iy, ix).
        u: each design's solution at the nodes.
        misfit: the root mean square of u less the target, in the units of u; NaN without one.
        objectives: their values, (design, objective), those to be maximised first.
        objective: the first of them; NaN without one.
        effective: each design's effective conductivity, by axis; empty where the model has none.
        volume_fraction: the share of phase 1.
        reached: whether every target is met within twice its tolerance; true without a target.
        atypical: how far each lies from the model's typical media, in their deviations: the most
            over its shares, interface and two-point functions. Up to about 3 is typical.
    """

    def __init__(
        self,
        designs: list[Candidate],
        atypical: np.ndarray,
        usual: list[Candidate],
        settings: dict[str, Any],
        segmentations: Sequence[Segmentation] = (),
    ) -> None:
        """`usual` are some of the model's own media, to draw the designs among."""
        self._designs, self._usual, self._segmentations = designs, usual, segmentations
        self.settings, self.atypical = settings, atypical
        self.phase, self.u, self.misfit, self.objectives, self.reached = (
            np.array([getattr(design, name) for design in designs])
            for name in ("phase", "u", "misfit", "objectives", "reached")
        )
        self.objective = np.c_[self.objectives, np.full(len(designs), np.nan)][:, 0]
        self.volume_fraction = np.array([float(design["fraction"]) for design in designs])
        self.effective = {
            axis: np.array([float(design[f"k{axis}"]) for design in designs])
            for axis in designs[0].brief.properties.axes
        }

    @property
    def verdict(self) -> str:
        """A few lines on whether the targets were reached, and what to try if not."""
        return str(design_report.judge(self._designs, self.atypical, self.settings))

    def plot(self) -> Figure:
        """The designs, and for a target or an objective of u, each one's response."""
        return design_figures.designs_figure(self._designs)

    def plot_properties(self) -> Figure:
        """The designs among the model's own media, with the bounds on effective conductivity."""
        return design_figures.properties_figure(self._designs, self._usual)

    def save(self, folder: str | Path) -> None:
        """Write designs.npz, report.html, the figures, and each design: as a picture, or a volume
        as TIFF and its phase 1 as STL."""
        problem, pictures = self._designs[0].brief.problem, {"designs": png_bytes(self.plot())}
        if self._usual:
            pictures["properties"] = png_bytes(self.plot_properties())
        arrays = {name: getattr(self, name) for name in STORED}
        arrays |= {f"k{axis}": values for axis, values in self.effective.items()}
        page = design_report.page(
            self._designs, self.atypical, pictures, self.settings, self._segmentations
        )
        with staged(folder, "design") as staging:
            write_arrays(staging / "designs.npz", **arrays)
            (staging / "report.html").write_text(page, "utf-8")
            for name, png in pictures.items():
                (staging / f"{name}.png").write_bytes(png)
            sides = problem.grid.spacing[::-1]
            for number, phase in enumerate(self.phase, 1):
                path = staging / f"design-{number}.png"
                if phase.ndim == 2:
                    write_microstructure_png(path, phase, problem.phases, sides)
                else:
                    write_tiff(path.with_suffix(".tiff"), phase, problem.phases, sides)
                    write_stl(path.with_suffix(".stl"), phase == 1, sides)

    def __repr__(self) -> str:
        return f"<Designs: {self.verdict.splitlines()[0]}>"


def design_files(count: int, dimensions: int, compared: bool) -> list[str]:
    """Name the files that `Designs.save` writes, with the figure of properties if `compared`."""
    endings = ["png"] if dimensions == 2 else ["tiff", "stl"]
    designs = [f"design-{number + 1}.{ending}" for number in range(count) for ending in endings]
    return [*FILES["design"], *designs, *["properties.png"] * compared]
