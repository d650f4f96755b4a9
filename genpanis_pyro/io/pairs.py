"""Media with their solutions, as our own data sets and those of operator learning store them."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..errors import InputError, InputWarning
from ..physics.grids import Shape, hat_functions
from ..physics.problem import Problem
from .formats.catalogue import Catalogue, Entry
from .formats.catalogue import listed as listed_entries
from .formats.opening import NPZ
from .images.labels import listed, matching_phases
from .images.resampling import resample
from .images.volumes import pixel_grid

# In order of preference: x and y may also be coordinates, and an unlabelled set has no solutions.
KEYS = [("phase", "u"), ("a", "u"), ("coeff", "sol"), ("nu", "tensor"), ("x", "y"), ("phase",)]
BLOCK_VALUES = 2**20
LISTED_VALUES = 8


class Target(NamedTuple):
    """What the pairs are for. Without a target, they are taken as they are stored."""

    problem: Problem
    coefficients: tuple[float, ...] = ()


class Found(NamedTuple):
    """An array of media or of solutions, which is not loaded yet."""

    catalogue: Catalogue
    entry: Entry

    @property
    def place(self) -> str:
        return self.catalogue.place(self.entry)


def find_pair(catalogue: Catalogue) -> list[Found]:
    """Find the media and any solutions, by the pick MEDIA,SOLUTIONS or by their usual names."""
    picks = catalogue.pick.split(",")
    picked = [entry for pick in picks for entry in catalogue.picked(pick.strip())]
    if len(picks) == len(picked) == 2:
        return [Found(catalogue, entry) for entry in picked]
    by_name = {(e.path[:-1], e.leaf.lower()): Found(catalogue, e) for e in picked if e.rank != 1}
    for names in KEYS:
        if groups := {group for group, _ in by_name if all((group, n) in by_name for n in names)}:
            break
    if len(groups) != 1:
        raise InputError(
            f"{catalogue.origin} has no array named phase, nor one clear pair such as a and u, "
            f"coeff and sol, or x and y. It holds {listed_entries(picked)}. Name the media and "
            "their solutions, as FILE:MEDIA,SOLUTIONS, or their group, as FILE:GROUP."
        )
    return [by_name[group, name] for group in groups for name in names]


def read_pair(pair: Sequence[Found], target: Target | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Read media as uint8 (medium, cells), and any u less its offset as float32 (medium, nodes)."""
    for found, dtype in zip(pair, (np.uint8, np.float32), strict=False):
        _check_memory(found, dtype)
    stacks = _in_a_box(pair, box) if (box := _box(pair, target)) else _squares(pair)
    phase = _phases(stacks[0], pair[0], target)
    if len(pair) == 1:
        return phase, None
    u = _solutions(stacks[1], pair[1].place, target.problem.offset if target else 0.0)
    if u.shape == phase.shape and target and target.problem.resolution == u.shape[-1]:
        return phase, _at_corners(u, target.problem, pair[1].place)
    if u.shape == phase.shape:  # both are given at the nodes
        return np.ascontiguousarray(resample(phase, u.shape[-1] - 1)), u
    if u.shape != (corners := (len(phase), *(n + 1 for n in phase.shape[1:]))):
        raise InputError(
            f"{pair[1].place} has shape {u.shape}, but the media have {phase.shape}. Give each "
            f"medium's u at the pixel corners, in the shape {corners}."
        )
    return phase, u


def _box(pair: Sequence[Found], target: Target | None) -> Shape | None:
    """The cells of the media, unless they are squares."""
    if target:
        return None if isinstance(target.problem.resolution, int) else target.problem.grid.shape
    cells = pair[0].entry.shape[1:]
    solved = pair[-1].entry.shape[1:] == tuple(n + 1 for n in cells)
    return cells if solved and (len(cells) == 3 or len(set(cells)) == 2) else None


def _in_a_box(pair: Sequence[Found], cells: Shape) -> list[np.ndarray]:
    """No other library's layout is guessed at."""
    for found, shape in zip(pair, (cells, tuple(n + 1 for n in cells)), strict=False):
        if found.entry.shape[1:] != shape:
            raise InputError(
                f"{found.place} has shape {found.entry.shape}. Give (medium, *{shape})."
            )
    return [catalogue.read(entry, entry.size).values for catalogue, entry in pair]


def _squares(pair: Sequence[Found]) -> list[np.ndarray]:
    """The first axis counts the media, or else the last: the others are then equal."""
    grids = [pixel_grid(catalogue, entry, max(entry.size, 1)) for catalogue, entry in pair]
    turned = [grid.values if grid.named else np.moveaxis(grid.values, -1, 0) for grid in grids]
    for stacks in ([grid.values for grid in grids], turned):
        if all(
            count <= limits.MAX_MEDIA and 2 <= rows == columns <= limits.MAX_RESOLUTION + 1
            for count, rows, columns in map(np.shape, stacks)
        ):
            return stacks
    shapes = ", and ".join(f"{found.place} has shape {found.entry.shape}" for found in pair)
    raise InputError(
        f"{shapes}. Give (medium, n, n), with 1 to {limits.MAX_MEDIA:,} square media of at most "
        f"{limits.MAX_RESOLUTION} pixels a side."
    )


def _check_memory(found: Found, dtype: type) -> None:
    """Refuse an array that is too large to hold, unless it streams from the disk as `dtype`."""
    catalogue, entry = found
    # An .npz is unpacked onto the disk, so only what it is converted to takes memory.
    width = np.dtype(dtype).itemsize if catalogue.kind == NPZ else entry.dtype.itemsize
    streams = entry.streams and entry.dtype == dtype
    if catalogue.kind and not streams and entry.size * width > limits.MAX_LOADED_DATASET_BYTES:
        raise InputError(
            f"{found.place} is too large to load. Save phase as uint8 and u as float32, with "
            "numpy.savez and no compression, so that they can stream from the disk."
        )


def _blocks(stack: np.ndarray, place: str) -> Iterator[tuple[slice, np.ndarray]]:
    """Each is checked to be whole and finite."""
    step = math.ceil(BLOCK_VALUES / stack[0].size)
    for start in range(0, len(stack), step):
        block = stack[start : start + step]
        values = np.ma.filled(block.astype(float), np.nan) if np.ma.is_masked(block) else block
        with np.errstate(over="ignore"):
            valid = np.isfinite(values.astype(np.float32, copy=False))
        if not valid.all():
            medium = start + int(valid.reshape(len(valid), -1).all(1).argmin())
            raise InputError(
                f"{place}[{medium}] holds the value {values[~valid][0]:g}. Give finite values, "
                "with none masked."
            )
        yield slice(start, start + step), np.asarray(values)


def _phases(stack: np.ndarray, found: Found, target: Target | None) -> np.ndarray:
    levels = np.empty(0)
    for _, block in _blocks(stack, found.place):
        counted = block.dtype == np.uint8  # quicker than sorting
        own = np.flatnonzero(np.bincount(block.ravel())) if counted else np.unique(block)
        levels = np.union1d(levels, own)
        if len(levels) > 4 * limits.MAX_PHASES:  # roundings of one coefficient may differ
            break
    numbers = _phase_numbers(levels, found, target)
    if stack.dtype == np.uint8 and np.array_equal(levels, numbers):
        return stack if isinstance(stack, np.memmap) else np.array(stack)
    phase = np.empty(stack.shape, np.uint8)
    for rows, block in _blocks(stack, found.place):
        phase[rows] = numbers[np.searchsorted(levels, block)]
    return phase


def _phase_numbers(levels: np.ndarray, found: Found, target: Target | None) -> np.ndarray:
    phases = target.problem.phases if target else limits.MAX_PHASES
    coefficients = target.coefficients if target else ()
    numbered = np.isin(levels, range(phases)).all()
    called_phase = found.entry.leaf.lower() in ("phase", "")
    matches = matching_phases(levels, coefficients) if len(levels) <= 4 * phases else None
    if numbered and (called_phase or (matches is None and levels[0] == 0)):
        return levels
    if matches is not None:
        return matches
    values = listed(levels[:LISTED_VALUES]) + ", and more" * (len(levels) > LISTED_VALUES)
    other = f", or the recipe's coefficients, {listed(coefficients)}" if coefficients else ""
    raise InputError(
        f"{found.place} holds the values {values}. Each must match a phase: give the phase numbers "
        f"0 to {phases - 1}{other}."
    )


def _solutions(stack: np.ndarray, place: str, offset: float) -> np.ndarray:
    as_it_is = isinstance(stack, np.memmap) and stack.dtype == np.float32 and not offset
    u = stack if as_it_is else np.empty(stack.shape, np.float32)
    for rows, block in _blocks(stack, place):
        if not as_it_is:
            u[rows] = block.astype(float) - offset
    return u


def _at_corners(u: np.ndarray, problem: Problem, place: str) -> np.ndarray:
    """From n x n values for n x n pixels. Those that hold the boundary values are at nodes."""
    side = u.shape[-1]
    misfit = np.abs(u[:16] - problem.boundary_values(side - 1))[:, problem.fixed_nodes(side - 1)]
    places, where = np.linspace(0, 1, side + 1), "on an even grid from side to side"
    if misfit.max() > 1e-3 * np.ptp(u[:16]):
        # The outer half pixels take the nearest value, which is right where there is no flux.
        places, where = ((places * side - 0.5) / (side - 1)).clip(0, 1), "at the pixel centres"
    message = f"{place} was taken to lie {where}, and was interpolated to the pixel corners."
    warnings.warn(message, InputWarning, stacklevel=2)
    lift = hat_functions(places, side - 1).toarray().astype(np.float32)
    nodal = lift @ np.asarray(u) @ lift.T
    nodal[:, problem.fixed_nodes(side)] = problem.boundary_values(side)[problem.fixed_nodes(side)]
    return nodal
