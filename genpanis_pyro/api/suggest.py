"""`suggest`: where to measure next."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..diagnostics.posterior import Posterior
from ..errors import InputError
from ..io.images.media import ImageReader
from ..io.tables.surveys import write_survey
from ..physics.grids import Grid
from ..physics.surveys import Survey
from ..queries.information import choose_places
from ..queries.patterns import candidate_patterns, choose_patterns
from ..report.page import png_bytes
from ..report.suggestion_figure import pattern_figure, suggestion_figure
from ..store.outputs import companion, held, staged
from .inputs.arguments import ImageLike, check_count, check_size
from .results import Inversion, load_result

DEFAULT_SPACING = 0.03
DRAWS_PER_SENSOR = 2  # each choice uses up one dimension of the draws' covariance


@dataclass(frozen=True, eq=False, repr=False)
class Suggestions:
    """New sensor positions in the unit square or the model's box, the most informative first.

    `gain` is each one's expected information in nats, given those before it. `gain_map[iy, ix]`
    is that of a single sensor at each node, and NaN where none can go.
    """

    x: np.ndarray
    y: np.ndarray
    gain: np.ndarray
    gain_map: np.ndarray
    inversion: Inversion
    z: np.ndarray | None = None

    @property
    def positions(self) -> np.ndarray:
        """Rows of x, y and any z."""
        return np.column_stack([each for each in (self.x, self.y, self.z) if each is not None])

    def plot(self) -> Figure:
        """The new sensors over the expected gain, and over the medium as now known."""
        return suggestion_figure(self.positions, self.gain_map, self.inversion.posterior)

    def save(self, path: str | Path) -> None:
        """Write the table x,y,gain in the units of the inverted table, and its map beside it."""
        positions, posterior = self.positions, self.inversion.posterior
        if not posterior.frame and isinstance(square := posterior.users_frame, Grid):
            positions = square.in_units(positions)
        with staged(path, "suggest") as table:
            rows = np.column_stack([positions, self.gain])
            formats, names = ["%.12g"] * positions.shape[1] + ["%.4g"], posterior.grid.names
            np.savetxt(table, rows, formats, ",", header=",".join([*names, "gain"]), comments="")
            companion(table, "suggest").write_bytes(png_bytes(self.plot()))

    def __repr__(self) -> str:
        return f"<Suggestions: {len(self.x)} sensors, expected gain {self.gain.sum():.3g} nats>"


@dataclass(frozen=True, eq=False, repr=False)
class Patterns:
    """What `suggest` returns for a survey: new patterns of current, the most informative first.

    `gain` is each one's expected information in nats, given those before it.
    """

    _surveys: list[Survey]
    gain: np.ndarray
    inversion: Inversion

    @property
    def ports(self) -> list[tuple[str, str]]:
        """Where each current enters and leaves. An empty name is the boundary."""
        names = [*self._surveys[0].ports.names, ""]
        return [(names[each.a[0]], names[each.b[0]]) for each in self._surveys]

    def plot(self) -> Figure:
        """The patterns over the medium as now known."""
        return pattern_figure(self._surveys, self.inversion.posterior)

    def save(self, path: str | Path) -> None:
        """Write the rows to measure, as a survey with their pattern's gain, and a map beside it."""
        gain = self.gain.repeat([len(each) for each in self._surveys]).round(4)
        with staged(path, "suggest") as table:
            write_survey(table, Survey.joined(self._surveys), gain=gain)
            companion(table, "suggest").write_bytes(png_bytes(self.plot()))

    def __repr__(self) -> str:
        return f"<Patterns: {len(self.gain)}, expected gain {self.gain.sum():.3g} nats>"


def suggest(
    result: Inversion | str | Path,
    count: int,
    *,
    mask: ImageLike | None = None,
    noise: float | None = None,
    spacing: float = DEFAULT_SPACING,
    threshold: float | None = None,
    labels: Sequence[float] | str | None = None,
    output: str | Path | None = None,
) -> Suggestions | Patterns:
    """Choose `count` new sensor positions jointly, by their expected information about the medium.

    After a survey, it chooses patterns of current between the same ports.

    Args:
        result: an inversion, or its folder. With several experiments, they are for the first.
        mask: an image that is bright, or 1, where a sensor can go.
        noise: the new sensors' deviation; by default, that of the readings so far.
        spacing: the least distance between two new sensors, as a share of the longest side.
        threshold: for `mask`, as for `forward`.
        labels: likewise.
        output: a CSV file. The map goes beside it, as NAME-map.png.
    """
    inversion = result if isinstance(result, Inversion) else load_result(result)
    posterior = inversion.posterior
    if not inversion.explains_readings:
        raise InputError(
            "The inversion does not explain its readings, so its doubts say nothing of where to "
            "measure. Follow the advice of its verdict, and invert again."
        )
    draws, grid = len(posterior.u_samples), posterior.grid
    if draws < DRAWS_PER_SENSOR:
        raise InputError("The inversion kept a single draw. Run it again with more draws.")
    check_count(f"With {draws} kept draws, count", count, 1, draws // DRAWS_PER_SENSOR)
    check_size("The spacing", spacing, zero_allowed=True)
    if noise is not None:
        check_size("The noise", noise, zero_allowed=True)
    images = ImageReader(threshold, labels)
    pixels = np.ones(grid.shape, bool) if mask is None else images.mask_at_own_size(mask, grid)
    images.settings()  # refuses an option that no image has used
    beside = [companion(output, "suggest").name] if output else []
    with held(output, "suggest", beside, mask):
        noise = _noise_so_far(posterior) if noise is None else noise
        suggestions: Suggestions | Patterns
        if survey := posterior.experiments[0].survey:
            if mask is not None or spacing != DEFAULT_SPACING:
                raise InputError(
                    "A survey's ports are fixed, so a mask or a spacing does not apply."
                )
            suggestions = _patterns(inversion, survey, count, noise)
        else:
            suggestions = _places(inversion, pixels, count, noise, spacing)
        if output is not None:
            suggestions.save(output)
    return suggestions


def _places(
    inversion: Inversion, pixels: np.ndarray, count: int, noise: float, spacing: float
) -> Suggestions:
    allowed, grid = pixels, inversion.posterior.grid
    for axis, cells in enumerate(grid.shape):  # a node is allowed if all pixels at it are bright
        places = np.arange(cells + 1) * pixels.shape[axis] / cells
        touching = np.array([np.ceil(places) - 1, np.floor(places)], int)
        allowed = allowed.take(touching, axis, mode="clip").min(axis)
    nodes = grid.in_units(
        (np.indices(allowed.shape).reshape(pixels.ndim, -1).T / grid.shape)[:, ::-1]
    )
    draws, error = inversion.u_samples, inversion.posterior.u_error_std
    choice = choose_places(
        draws.reshape(len(draws), -1),
        error.ravel(),
        noise,
        nodes,
        allowed.ravel(),
        count,
        spacing * max(grid.lengths),
    )
    if len(choice.places) < count:
        raise InputError(
            f"There is room for only {len(choice.places)} sensors at a spacing of {spacing:g}. "
            "Ask for fewer, lower --spacing, or widen the bright part of the mask."
        )
    gain_map = np.where(allowed, choice.gain_alone.reshape(allowed.shape), np.nan)
    x, y, *z = nodes[choice.places].T
    return Suggestions(x, y, choice.gains, gain_map, inversion, *z)


def _patterns(inversion: Inversion, done: Survey, count: int, noise: float) -> Patterns:
    posterior, candidates = inversion.posterior, candidate_patterns(done)
    if posterior.responses is None or posterior.response_errors is None:
        raise InputError("The result lacks the responses of its ports. Invert the survey again.")
    if count > len(candidates):
        raise InputError(
            f"These ports allow only {len(candidates)} patterns of this kind. Ask for fewer."
        )
    noise = float(np.hypot(noise, posterior.settings.get("mismatch_floor", 0)))
    chosen, gain = choose_patterns(
        candidates, posterior.responses, posterior.response_errors, noise, count
    )
    return Patterns([candidates[index] for index in chosen], gain, inversion)


def _noise_so_far(posterior: Posterior) -> float:
    sigma = posterior.experiments[0].sigma
    sigma = posterior.chains.sites.get("sigma") if sigma is None else sigma
    if sigma is None or not sigma.size:
        raise InputError("The inversion's likelihood has no noise level. Give one with --noise.")
    return float(np.median(sigma))
