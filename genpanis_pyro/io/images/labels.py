"""Which phase each level of an image stands for."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Final, Literal

import numpy as np

from ... import limits
from ...errors import InputError
from ...media.segmentation import cut, peaks
from .pictures import Page

GREY_TOLERANCE = 1  # mid grey is saved as 127 or as 128
COEFFICIENT_TOLERANCE = 5e-3  # relative; it covers bfloat16
PRINTED_TOLERANCE = 1e-5  # relative; a label may be copied from a message, which rounds it
BLOCK = 2**17  # pixels at a time, so that a volume is never sorted or widened whole
STORED: Final = "stored"  # in place of labels: whatever values the file stores, in rising order

Labels = tuple[float, ...] | Literal["stored"]


@dataclass(frozen=True)
class Labelling:
    """Turns the levels of images into phase numbers, and refuses levels that have two readings."""

    phases: int
    coefficients: tuple[float, ...] = ()  # which an array may hold in place of phase numbers
    thresholds: tuple[float, ...] = ()
    labels: Labels = ()  # the stored value of each phase, if the user has given them
    in_recipe: bool = False  # where the options have another spelling
    background: int = 0  # the phase that fills most of the model's media, as water does a tank

    def __post_init__(self) -> None:
        if self.thresholds and len(self.thresholds) != self.phases - 1:
            raise InputError(
                f"There are {len(self.thresholds)} threshold(s) for {self.phases} phases. "
                "Give one between each phase and the next."
            )
        if self._given and not len(self._given) == len(set(self._given)) == self.phases:
            raise InputError(
                f"The labels are {listed(self._given)}, but there are {self.phases} phases. Give "
                "the value that the image stores for each phase, each value once."
            )

    def __call__(self, pages: Sequence[Page]) -> list[np.ndarray]:
        """The phase numbers of each page, as uint8. A level means the same phase on every page."""
        if not self.labels and (doubtful := [page for page in pages if page.cause]):
            self._check_one_reading(doubtful)
        return self._labelled(pages)

    @property
    def _given(self) -> tuple[float, ...]:
        return () if self.labels == STORED else self.labels

    def grey(self, page: Page) -> np.ndarray:
        """The levels that stand for phases: with labels the stored values, else the brightness."""
        if self.labels and page.stored is not None:
            return page.stored
        if np.ma.is_masked(page.values):
            raise InputError(
                f"{page.origin} has {np.ma.count_masked(page.values):,} masked, transparent or "
                "no-data pixels. Give every pixel a phase. If they are a phase, give each phase's "
                f"stored value, with {self._option('labels', 'V...')}."
            )
        return np.ma.getdata(page.values)

    def cuts(self, page: Page) -> bool:
        """Whether the thresholds apply. One that is meant for a scan would wipe out labels."""
        if not self.thresholds:
            return False
        if self.thresholds[0] < self.phases - 1 and not self._given:
            return True
        levels = _few_levels(self.grey(page), self.phases)
        return levels is None or not np.isin(levels, self._given or range(self.phases)).all()

    def _check_one_reading(self, pages: list[Page]) -> None:
        """Refuse pages whose brightness and whose stored values give different phases."""
        try:
            stored = replace(self, labels=STORED)._labelled(pages)
        except InputError:  # the stored values are no phases, so nobody means them
            return
        with suppress(InputError):
            if all(map(np.array_equal, self._labelled(pages), stored)):
                return
        levels = reduce(np.union1d, (levels_of(np.ma.getdata(page.numbers)) for page in pages))
        if len(levels) > self.phases:  # a scan, of which the threshold leaves only the order open
            levels = np.linspace(levels[0], levels[-1], self.phases)
        example = levels if len(levels) == self.phases else np.arange(self.phases)
        raise InputError(
            f"{pages[0].origin} {pages[0].cause}, so it is unclear which phase is which. Give the "
            f"stored value of each phase, in order, such as {self._option('labels', example)}, or "
            "the same values in another order."
        )

    def _labelled(self, pages: Sequence[Page]) -> list[np.ndarray]:
        levels, done, found = np.empty(0), {}, {}
        for index, page in enumerate(pages):
            grey = self.grey(page)
            if grey.dtype.kind == "f" and not np.isfinite([grey.min(), grey.max()]).all():
                raise InputError(f"{page.origin} has NaN or infinite pixels. Give each a phase.")
            if self.cuts(page):
                done[index] = cut(grey, self.thresholds)
                if self._given:  # the darkest class is the phase of the lowest label
                    done[index] = np.argsort(self._given).astype(np.uint8)[done[index]]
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
        numbers = self._phase_numbers(levels, pages[min(found, default=0)])
        for index, own in found.items():
            own_numbers = numbers[np.searchsorted(levels, own.astype(float))]
            done[index] = _relabelled(self.grey(pages[index]), own, own_numbers)
        return [done[index] for index in range(len(pages))]

    def _phase_numbers(self, levels: np.ndarray, page: Page) -> np.ndarray:
        """The phase of each level. With a phase absent, the order alone does not settle it."""
        phases, holds = self.phases, f"{page.origin} holds {listed(levels)}"
        if self._given:
            same = np.isclose(levels[:, None], self._given, rtol=PRINTED_TOLERANCE, atol=0)
            if not same.any(axis=1).all():
                raise InputError(
                    f"{holds}, but the labels are {listed(self._given)}. Give the value that it "
                    "stores for each phase."
                )
            return np.abs(levels[:, None] - self._given).argmin(axis=1)
        from_1, from_0 = np.arange(1, phases + 1), np.arange(phases)
        if np.isin(levels, from_0).all():
            if len(levels) < 2 or levels[0] == 0 or self._is_mostly_background(page):
                return levels
            raise InputError(
                f"{holds}, and there are {phases} phases, so its labels may count from 0 or from "
                f"1. Say which, with {self._option('labels', from_0)} or "
                f"{self._option('labels', from_1)}."
            )
        matches = matching_phases(levels, self.coefficients)
        if np.array_equal(levels, from_1) and matches is not None and (matches != from_0).any():
            raise InputError(
                f"{holds}, which may number the phases from 1, or be their coefficients. Say "
                f"which, with {self._option('labels', from_1)} or "
                f"{self._option('labels', self.coefficients)}."
            )
        if matches is not None:
            return matches
        if len(levels) == phases:
            return from_0
        for scale in (1, 257):  # 8-bit and 16-bit greys
            distance = np.abs(levels[:, None] / scale - even_greys(phases))
            nearest = distance.argmin(axis=1)
            close = (distance.min(axis=1) <= GREY_TOLERANCE) & ((nearest > 0) | (levels == 0))
            if close.all() and len(set(nearest)) == len(levels):
                return nearest
        raise InputError(
            f"{page.origin} has only the level(s) {listed(levels)}, but the model has {phases} "
            f"phases, so it is unclear which it shows. Give the stored value of each phase, with "
            f"{self._option('labels', 'V...')}, or use the phase numbers 0 to {phases - 1}."
        )

    def _is_mostly_background(self, page: Page) -> bool:
        """Whether most of it has the background's number, as it has not if labels count from 1."""
        return bool(self.background and np.mean(self.grey(page) == self.background) > 0.5)

    def _option(self, name: str, values: Any) -> str:
        """An option with its values, as the user would write it."""
        text = values if isinstance(values, str) else listed(values)
        if self.in_recipe:
            return f"{name} = [{text}] under [media]"
        typed = text.replace(", ", " " if name == "labels" else ",")
        return f"--{name} {typed} (in Python, {name}=)"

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
        option = self._option("threshold", ", ".join(numbers))
        return InputError(
            f"{page.origin} is not segmented: it has {what}, where {self.phases} are expected. Its "
            f"histogram peaks at {heights}. Say where one phase ends and the next begins, "
            f"such as {option}."
        )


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
