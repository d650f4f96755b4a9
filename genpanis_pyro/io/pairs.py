"""Media with their solutions, as our own data sets and those of operator learning store them."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..errors import InputError, InputWarning
from ..foreign import Raster
from ..physics.grids import Shape, hat_functions
from ..physics.problem import Problem
from .formats.catalogue import Catalogue, Entry, object_entries
from .formats.catalogue import listed as listed_entries
from .formats.opening import NPZ, opened
from .images.labels import Labelling, listed, matching_phases
from .images.media import ImageReader
from .images.resampling import resample
from .images.volumes import is_pictures, pixel_grid, read_stack

# In order of preference: x and y may also be coordinates.
KEYS = [("phase", "u"), ("a", "u"), ("coeff", "sol"), ("nu", "tensor"), ("x", "y")]
BLOCK_VALUES = 2**20
LISTED_VALUES = 8


class Target(NamedTuple):
    """What the pairs are for. Without a problem, they are taken as they are stored."""

    problem: Problem | None = None
    coefficients: tuple[float, ...] = ()


class Found(NamedTuple):
    catalogue: Catalogue
    entry: Entry

    @property
    def place(self) -> str:
        return self.catalogue.place(self.entry)


AS_STORED = Target()


def find_pair(catalogue: Catalogue) -> tuple[Found, Found | None]:
    """By their usual names, or by the pick MEDIA,SOLUTIONS. An unlabelled set has no solutions."""
    if len(picks := catalogue.pick.split(",")) == 2:
        named = [catalogue.picked(pick.strip()) for pick in picks]
        if all(len(entries) == 1 for entries in named):
            return Found(catalogue, named[0][0]), Found(catalogue, named[1][0])
    picked = catalogue.picked()
    by_name = {(e.path[:-1], e.leaf.lower()): Found(catalogue, e) for e in picked if e.rank != 1}
    for media, solutions in [*KEYS, ("phase", "phase")]:
        groups = [g for g, name in by_name if name == media and (g, solutions) in by_name]
        if len(groups) == 1:
            u = by_name[groups[0], solutions] if solutions != media else None
            return by_name[groups[0], media], u
        if groups:
            break
    raise InputError(
        f"{catalogue.origin} has no array named phase, nor one clear pair such as a and u, coeff "
        f"and sol, or x and y. It holds {listed_entries(picked)}. Name the media and their "
        "solutions, as FILE:MEDIA,SOLUTIONS, or their group, as FILE:GROUP."
    )


def pair_of(
    x: Any, u: Any, origin: str, target: Target, images: ImageReader
) -> tuple[np.ndarray, np.ndarray | None]:
    """From media and solutions that come apart, each as an object or a file."""
    assert target.problem

    def found(source: Any, what: str) -> Found:
        place, most = f"{origin}: the {what}", limits.MAX_LOADED_DATASET_BYTES
        pictures = is_pictures(source)
        catalogue = None if pictures else stack.enter_context(opened(source, place, most))
        if not isinstance(catalogue, Catalogue):
            if what == "media":
                arrays: Any = images.media(source, labelling, side, place)
            else:
                arrays = [page.numbers for page in read_stack(source, place)]
            catalogue = Catalogue(place, object_entries(arrays))
        stacks = [entry for entry in catalogue.picked() if entry.rank > 1]
        return Found(catalogue, catalogue.only(stacks, f"the {what}"))

    labelling = Labelling(target.problem.phases, target.coefficients)
    side = target.problem.grid
    with ExitStack() as stack:
        return read_pair(found(x, "media"), found(u, "solutions"), target)


def read_pair(
    media: Found, solutions: Found | None, target: Target
) -> tuple[np.ndarray, np.ndarray | None]:
    """Read media as uint8 (medium, cells), and u less its offset as float32 (medium, nodes)."""
    if target.problem and not isinstance(target.problem.resolution, int):
        return _in_a_box(media, solutions, target.problem.grid.shape, target)
    cells, nodes = (each.entry.shape[1:] for each in (media, solutions or media))
    is_box = len(cells) == 3 or len(set(cells)) == 2
    if is_box and not target.problem and nodes == tuple(n + 1 for n in cells):
        return _in_a_box(media, solutions, cells, target)
    grids = [_grid(media, np.uint8), *([_grid(solutions, np.float32)] if solutions else [])]
    stacks = [grid.values for grid in grids]
    if any(stack.shape[1] != stack.shape[2] for stack in stacks):  # media are square
        turned = [g.values if g.named else np.moveaxis(g.values, -1, 0) for g in grids]
        stacks = turned if all(s.shape[1] == s.shape[2] for s in turned) else stacks
    phase = _phases(_square(stacks[0], media), media, target)
    if solutions is None:
        return phase, None
    u = _solutions(_square(stacks[1], solutions), solutions.place, target.problem)
    count, side, _ = phase.shape
    if u.shape == phase.shape and target.problem and target.problem.resolution == side:
        return phase, _at_corners(u, target.problem, solutions.place)
    if u.shape == phase.shape:  # both are given at the nodes
        return np.ascontiguousarray(resample(phase, side - 1)), u
    if u.shape != (count, side + 1, side + 1):
        raise InputError(
            f"{solutions.place} has shape {u.shape}, but the media have {phase.shape}. Give each "
            f"medium's u at the pixel corners, in the shape {(count, side + 1, side + 1)}."
        )
    return phase, u


def _in_a_box(
    media: Found, solutions: Found | None, cells: Shape, target: Target
) -> tuple[np.ndarray, np.ndarray | None]:
    """No other library's layout is guessed at."""

    def stack(found: Found, shape: Shape) -> np.ndarray:
        if found.entry.shape != (*media.entry.shape[:1], *shape):
            raise InputError(
                f"{found.place} has shape {found.entry.shape}. Give (medium, *{shape})."
            )
        return found.catalogue.read(found.entry, found.entry.size).values

    phase = _phases(stack(media, cells), media, target)
    if solutions is None:
        return phase, None
    nodes = tuple(n + 1 for n in cells)
    return phase, _solutions(stack(solutions, nodes), solutions.place, target.problem)


def _grid(found: Found, dtype: type) -> Raster:
    catalogue, entry = found
    # An .npz is unpacked onto the disk, so only what it is converted to takes memory.
    width = np.dtype(dtype).itemsize if catalogue.kind == NPZ else entry.dtype.itemsize
    streams = entry.streams and entry.dtype == dtype
    if catalogue.kind and not streams and entry.size * width > limits.MAX_LOADED_DATASET_BYTES:
        raise InputError(
            f"{found.place} is too large to load. Save phase as uint8 and u as float32, with "
            "numpy.savez and no compression, so that they can stream from the disk."
        )
    return pixel_grid(catalogue, entry, max(entry.size, 1))


def _square(stack: np.ndarray, found: Found) -> np.ndarray:
    count, rows, columns = stack.shape
    if count > limits.MAX_MEDIA or not 2 <= rows == columns <= limits.MAX_RESOLUTION + 1:
        raise InputError(
            f"{found.place} has shape {found.entry.shape}. Give (medium, n, n), with 1 to "
            f"{limits.MAX_MEDIA:,} square media of at most {limits.MAX_RESOLUTION} pixels a side."
        )
    return stack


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


def _phases(stack: np.ndarray, found: Found, target: Target) -> np.ndarray:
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


def _phase_numbers(levels: np.ndarray, found: Found, target: Target) -> np.ndarray:
    phases = target.problem.phases if target.problem else limits.MAX_PHASES
    numbered = np.isin(levels, range(phases)).all()
    called_phase = found.entry.leaf.lower() in ("phase", "")
    matches = matching_phases(levels, target.coefficients) if len(levels) <= 4 * phases else None
    if numbered and (called_phase or (matches is None and levels[0] == 0)):
        return levels
    if matches is not None:
        return matches
    values = listed(levels[:LISTED_VALUES]) + ", and more" * (len(levels) > LISTED_VALUES)
    coefficients = f", or the recipe's coefficients, {listed(target.coefficients)}"
    raise InputError(
        f"{found.place} holds the values {values}. Each must match a phase: give the phase numbers "
        f"0 to {phases - 1}{coefficients if target.coefficients else ''}."
    )


def _solutions(stack: np.ndarray, place: str, problem: Problem | None) -> np.ndarray:
    offset = problem.offset if problem else 0.0
    as_it_is = isinstance(stack, np.memmap) and stack.dtype == np.float32 and not offset
    u = stack if as_it_is else np.empty(stack.shape, np.float32)
    for rows, block in _blocks(stack, place):
        if not as_it_is:
            u[rows] = block.astype(float) - offset
    return u


def _at_corners(u: np.ndarray, problem: Problem, place: str) -> np.ndarray:
    """From n x n values for n x n pixels. Those that hold the boundary values are at nodes."""
    side, corners = u.shape[-1], np.linspace(0, 1, u.shape[-1] + 1)
    fixed, first = problem.fixed_nodes(side - 1), u[:16]
    at_nodes = np.abs(first - problem.boundary_values(side - 1))[:, fixed].max() <= 1e-3 * np.ptp(
        first
    )
    if at_nodes:
        lift = hat_functions(corners, side - 1).toarray()
    else:  # the outer half pixels take the nearest value, which is right where there is no flux
        lift = hat_functions(((corners * side - 0.5) / (side - 1)).clip(0, 1), side - 1).toarray()
    where = "on an even grid from side to side" if at_nodes else "at the pixel centres"
    message = f"{place} was taken to lie {where}, and was interpolated to the pixel corners."
    warnings.warn(message, InputWarning, stacklevel=2)
    lift = lift.astype(np.float32)
    nodal = lift @ np.asarray(u) @ lift.T
    nodal[:, problem.fixed_nodes(side)] = problem.boundary_values(side)[problem.fixed_nodes(side)]
    return nodal
