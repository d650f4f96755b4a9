"""Which phase each level of an image stands for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError, caution
from ...media.segmentation import cut, peaks
from .pictures import Page

GREY_TOLERANCE = 1  # mid grey is saved as 127 or as 128
COEFFICIENT_TOLERANCE = 5e-3  # relative; it covers bfloat16
BLOCK = 2**17  # pixels at a time, so that a volume is never sorted or widened whole


@dataclass(frozen=True)
class Labelling:
    phases: int
    coefficients: tuple[float, ...] = ()  # which an array may hold in place of phase numbers
    thresholds: tuple[float, ...] = ()
    stored_values: bool = False
    in_recipe: bool = False  # where the options have another spelling

    def __call__(self, pages: Sequence[Page]) -> list[np.ndarray]:
        """uint8 phase numbers. A level means the same phase on every page."""
        found = self._labelled(pages)
        doubtful = {page: phase for page, phase in zip(pages, found, strict=True) if page.cause}
        if doubtful and not self.stored_values:
            try:
                others = replace(self, stored_values=True)._labelled(list(doubtful))
            except InputError:  # the stored values are no phases, so nobody means them
                return found
            if not all(map(np.array_equal, doubtful.values(), others)):
                first = next(iter(doubtful))
                option = "stored_values = true" if self.in_recipe else "--stored-values"
                option += self._also("stored_values=True")
                caution(
                    f"{first.origin} {first.cause}. Darker was taken as the lower phase. To "
                    f"take the stored values instead, give {option}."
                )
        return found

    def grey(self, page: Page) -> np.ndarray:
        if self.stored_values and page.stored is not None:
            return page.stored
        if np.ma.is_masked(page.values):
            raise InputError(
                f"{page.origin} has {np.ma.count_masked(page.values):,} masked, transparent or "
                "no-data pixels. Give every pixel a phase. If they are a phase, take the file's "
                "stored values, with --stored-values."
            )
        return np.ma.getdata(page.values)

    def cuts(self, page: Page) -> bool:
        """Phase numbers need no threshold, and one that is meant for a scan would wipe them out."""
        if not self.thresholds:
            return False
        numbers = np.arange(self.phases)
        if self.thresholds[0] < numbers[-1]:
            return True
        levels = _few_levels(self.grey(page), self.phases)
        return levels is None or not np.isin(levels, numbers).all()

    def _labelled(self, pages: Sequence[Page]) -> list[np.ndarray]:
        levels, done, found = np.empty(0), {}, {}
        for index, page in enumerate(pages):
            grey = self.grey(page)
            if grey.dtype.kind == "f" and not np.isfinite([grey.min(), grey.max()]).all():
                raise InputError(f"{page.origin} has NaN or infinite pixels. Give each a phase.")
            if self.cuts(page):
                done[index] = cut(grey, self.thresholds)
                continue
            found[index] = levels_of(grey)
            own = found[index].astype(float)
            if len(own) > self.phases:
                raise self._unsegmented(page, own)
            if len(np.union1d(levels, own)) > self.phases:
                raise InputError(
                    f"{page.origin} has the levels {listed(own)}, but the images before it have "
                    f"{listed(levels)}. Use the same {self.phases} levels in all of them."
                )
            levels = np.union1d(levels, own)
        numbers = self._phase_numbers(levels, pages[0].origin)
        for index, own in found.items():
            own_numbers = numbers[np.searchsorted(levels, own.astype(float))]
            done[index] = _relabelled(self.grey(pages[index]), own, own_numbers)
        return [done[index] for index in range(len(pages))]

    def _phase_numbers(self, levels: np.ndarray, origin: str) -> np.ndarray:
        """The phase of each level. With a phase absent, the order alone does not settle it."""
        phases = self.phases
        matches = matching_phases(levels, self.coefficients)
        counted = np.array_equal(levels, np.arange(1, phases + 1))  # as MATLAB numbers them
        if counted or np.isin(levels, np.arange(phases)).all():
            if matches is not None and (matches != levels - counted).any():
                caution(
                    f"{origin} holds {listed(levels)}, which were taken to number the phases, "
                    "though they are also coefficients of other phases. If they are meant as "
                    "coefficients, give the phase numbers instead."
                )
            return levels - counted
        if matches is not None:
            return matches
        if len(levels) == phases:
            return np.arange(phases)
        for scale in (1, 257):  # 8-bit and 16-bit greys
            distance = np.abs(levels[:, None] / scale - even_greys(phases))
            nearest = distance.argmin(axis=1)
            close = (distance.min(axis=1) <= GREY_TOLERANCE) & ((nearest > 0) | (levels == 0))
            if close.all() and len(set(nearest)) == len(levels):
                return nearest
        raise InputError(
            f"{origin} has only the level(s) {listed(levels)}, but the model has {phases} phases, "
            f"so it is unclear which it shows. Use the phase numbers 0 to {phases - 1}, or the "
            f"greys {listed(even_greys(phases))}."
        )

    def _unsegmented(self, page: Page, levels: np.ndarray) -> InputError:
        what = f"{len(levels):,} different levels"
        if len(levels) <= limits.MAX_PHASES:
            what = f"{len(levels)} levels ({listed(levels)})"
        tops = peaks(self.grey(page), self.phases)
        cuts = (tops[1:] + tops[:-1]) / 2
        if len(tops) < self.phases:
            cuts = np.linspace(levels[0], levels[-1], self.phases + 1)[1:-1]
        gap = np.ptp(tops) or np.ptp(levels)
        digits = 4 + int(np.log10(max(np.abs(tops).max(initial=0) / gap, 1)))
        numbers = [f"{each:.{digits}g}" for each in cuts]
        heights = ", ".join(f"{each:.{digits}g}" for each in tops)
        option = f"--threshold {','.join(numbers)}{self._also('threshold=')}"
        if self.in_recipe:
            option = f"threshold = [{', '.join(numbers)}]{self._also('')}"
        return InputError(
            f"{page.origin} is not segmented: it has {what}, where {self.phases} are expected. Its "
            f"histogram peaks at {heights}. Say where one phase ends and the next begins, "
            f"such as {option}."
        )

    def _also(self, keyword: str) -> str:
        return " under [media]" if self.in_recipe else f" (in Python, {keyword})"


def matching_phases(levels: np.ndarray, coefficients: Sequence[float]) -> np.ndarray | None:
    """The phase whose coefficient each level is, if all of them are one."""
    if not len(coefficients):
        return None
    distance = np.abs(levels[:, None] - np.array(coefficients))
    nearest = distance.argmin(axis=1)
    close = distance.min(axis=1) <= COEFFICIENT_TOLERANCE * np.abs(np.take(coefficients, nearest))
    return nearest if close.all() else None


def even_greys(phases: int) -> np.ndarray:
    return np.linspace(0, 255, phases).round().astype(np.uint8)


def listed(levels: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{level:g}" for level in levels)


def levels_of(image: np.ndarray) -> np.ndarray:
    """As `np.unique`, which would sort a copy of the whole image."""
    if (levels := _few_levels(image, limits.MAX_PHASES)) is not None:
        return levels
    if image.dtype.kind == "f" or image.itemsize > 2:
        return np.unique(image)
    seen = np.zeros(256**image.itemsize, bool)
    for block in _blocks(image):
        seen[block] = True  # a negative level counts from the end, and the cast undoes that
    return np.sort(np.flatnonzero(seen).astype(image.dtype))


def _few_levels(image: np.ndarray, most: int) -> np.ndarray | None:
    """None if there are more. Only a block that shows a new level is sorted."""
    levels = np.empty(0, image.dtype)
    for block in _blocks(image):
        if sum(np.count_nonzero(block == level) for level in levels) < block.size:
            levels = np.union1d(levels, block)
        if len(levels) > most:
            return None
    return levels


def _blocks(image: np.ndarray) -> Iterator[Any]:
    return np.nditer(image, ("external_loop", "buffered", "zerosize_ok"), buffersize=BLOCK)


def _relabelled(image: np.ndarray, levels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """`levels` have the image's own type, so that it is compared as it is."""
    phase = np.zeros_like(image, np.uint8, subok=False)
    with np.nditer(
        [image, phase],
        ["external_loop", "buffered"],
        [["readonly"], ["readwrite"]],
        buffersize=BLOCK,
    ) as blocks:
        for block, out in blocks:
            for level, number in zip(levels, numbers.astype(np.uint8), strict=True):
                out += (block == level) * number
    return np.ascontiguousarray(phase)
