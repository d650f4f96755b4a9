"""Which phase each level of an image stands for."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Final, Literal

import numpy as np

from ... import limits
from ...errors import InputError
from ...media.segmentation import cut, histogram, levels_of, valleys
from .pictures import WHITE_IS_ZERO, Page

GREY_TOLERANCE = 1  # mid grey is saved as 127 or as 128
COEFFICIENT_TOLERANCE = 5e-3  # relative; it covers bfloat16
PRINTED_TOLERANCE = 1e-5  # relative; a label may be copied from a message, which rounds it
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
        growing = all(np.diff(self.thresholds) > 0)
        if self.thresholds and not (growing and len(self.thresholds) == self.phases - 1):
            raise InputError(
                f"The threshold is {listed(self.thresholds)}. For {self.phases} phases, give "
                f"{self.phases - 1} grey level(s), from dark to bright."
            )
        if self._given and not len(self._given) == len(set(self._given)) == self.phases:
            raise InputError(
                f"The labels are {listed(self._given)}, but there are {self.phases} phases. Give "
                "the value that the image stores for each phase, each value once."
            )

    def __call__(self, pages: Sequence[Page]) -> list[np.ndarray]:
        """The phase numbers of each page, as uint8. A level means the same phase on every page."""
        doubtful = [] if self.labels else [page for page in pages if page.cause]
        if doubtful and all(map(self._holds_phase_numbers, doubtful)):
            pages = [replace(page, values=page.numbers) if page.cause else page for page in pages]
        elif doubtful:
            self._check_one_reading(doubtful)
        return self._labelled(pages)

    def _holds_phase_numbers(self, page: Page) -> bool:
        """Whether it stores them, as greys too alike to be meant as a picture."""
        levels = levels_of(np.ma.getdata(page.numbers))
        return page.cause == WHITE_IS_ZERO and bool(np.isin(levels, range(self.phases)).all())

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
        return not np.isin(levels_of(self.grey(page)), self._given or range(self.phases)).all()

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
        example = levels if len(levels) == self.phases else np.arange(self.phases)
        raise InputError(
            f"{pages[0].origin} {pages[0].cause}, so it is unclear which phase is which. Give the "
            f"stored value of each phase, in order, such as {self._option('labels', example)}, or "
            "the same values in another order."
        )

    def _labelled(self, pages: Sequence[Page]) -> list[np.ndarray]:
        levels, scans, labelled = np.empty(0), {}, list[Page]()
        for page in pages:
            grey = self.grey(page)
            if grey.dtype.kind == "f" and not np.isfinite([grey.min(), grey.max()]).all():
                raise InputError(f"{page.origin} has NaN or infinite pixels. Give each a phase.")
            if self.cuts(page):
                scans[page] = grey.min(), grey.max()
                continue
            if len(own := levels_of(grey).astype(float)) > self.phases:
                raise self._unsegmented(page, own)
            if len(np.union1d(levels, own)) > self.phases:
                raise InputError(
                    f"{page.origin} has the levels {listed(own)}, but the images before it have "
                    f"{listed(levels)}. Use the same {self.phases} levels in all of them."
                )
            levels, labelled = np.union1d(levels, own), labelled or [page]
        if scans:
            self._check_parted(next(iter(scans)).origin, np.array([*scans.values()], float))
        numbers = self._phase_numbers(levels, labelled[0]) if labelled else levels
        classes = np.argsort(self._given or range(self.phases))  # the darkest has the lowest label
        return [
            cut(self.grey(page), self.thresholds, classes)
            if page in scans
            else cut(self.grey(page), list(levels[:-1]), numbers)
            for page in pages
        ]

    def _check_parted(self, origin: str, greys: np.ndarray) -> None:
        """Refuse thresholds that miss all of `greys`, as one for another scale of greys does."""
        low, high = greys.min(), greys.max()
        if low < high and not any(low <= threshold < high for threshold in self.thresholds):
            raise InputError(
                f"{origin} runs from {low:g} to {high:g}, so the threshold "
                f"{listed(self.thresholds)} makes all of it one phase. Give one within that range."
            )

    def _phase_numbers(self, levels: np.ndarray, page: Page) -> np.ndarray:
        """The phase of each level. With a phase absent, the order alone does not settle it."""
        phases, holds = self.phases, f"{page.origin} holds {listed(levels)}"
        if self._given:
            if (numbers := matching_phases(levels, self._given, PRINTED_TOLERANCE)) is None:
                raise InputError(
                    f"{holds}, but the labels are {listed(self._given)}. Give the value that it "
                    "stores for each phase."
                )
            return numbers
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
        what = f"{len(levels)} levels ({listed(levels)})"
        cure = f"Merge some, or cut between them with {self._option('threshold', 'GREY')}."
        if len(levels) > limits.MAX_PHASES:
            what = "many levels"
            cure = (
                "Its histogram has no one clear valley between each phase and the next. Look at "
                f"it, and say where each phase ends, with {self._option('threshold', 'GREY')}."
            )
            if len(cuts := valleys(self.grey(page), self.phases)):
                digits = 2 - int(np.floor(np.log10(np.ptp(histogram(self.grey(page))[1]))))
                option = self._option("threshold", ", ".join(map(str, cuts.round(digits))))
                cure = f"Say where each phase ends. The valleys of its histogram give {option}."
        return InputError(
            f"{page.origin} is not segmented: it has {what} for {self.phases} phases. {cure}"
        )


def matching_phases(
    levels: np.ndarray, values: Sequence[float], tolerance: float = COEFFICIENT_TOLERANCE
) -> np.ndarray | None:
    """The phase of each level, if each is one phase's value, such as its coefficient."""
    distance = np.abs(levels[:, None] - np.array(values))
    close = (distance <= tolerance * np.abs(values)).any(axis=1)
    return distance.argmin(axis=1) if close.all() else None


def even_greys(phases: int) -> np.ndarray:
    """The grey of each phase in the pictures that we write, from black to white."""
    return np.linspace(0, 255, phases).round().astype(np.uint8)


def listed(levels: Sequence[float] | np.ndarray) -> str:
    """Levels as a message shows them."""
    return ", ".join(f"{level:g}" for level in levels)
