"""Media, masks and micrographs as arrays of phase numbers, from any file or object."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError, InputWarning
from ...foreign import as_array
from ...measurement.proportions import ASPECT_TOLERANCE, check_proportions
from ...media.segmentation import Segmentation, histogram
from ...physics.grids import Grid, Sides
from ..files import short_name
from ..formats.opening import is_path
from ..text import quoted
from .labels import STORED, Labelling, Labels
from .pictures import Page, check_size
from .resampling import loses_detail, resample
from .volumes import read_images, read_sample, shown_sides, sides_differ

SHOWN_SEGMENTATIONS = 8
TOO_THIN = "has features, such as cracks, that are thinner than a pixel of the model"
STATE_SIDES = "If its pixels are not square, save it with their sides, as a TIFF or NRRD can."


class ImageReader:
    """Reads the images of one call, and keeps what its threshold did to them for the report."""

    def __init__(self, threshold: Any = None, labels: Any = None) -> None:
        self.thresholds = _numbers(threshold, "threshold")
        stored = np.ravel(as_array(labels)).tolist() == [STORED]
        self.labels: Labels = STORED if stored else _numbers(labels, "labels")
        if threshold is not None and not self.thresholds:
            raise InputError(f"The threshold is {quoted(threshold)}. Give a number, or several.")
        self.segmentations: list[Segmentation] = []
        self._used: set[str] = set()  # the options that have applied to an image

    def at_own_size(
        self, source: Any, labelling: Labelling, grid: Grid, origin: str = "The image"
    ) -> list[np.ndarray]:
        """Each image with all of its own pixels. It has the proportions of `grid`."""
        return self._labelled(source, self._with_options(labelling), grid, origin)

    def media(self, source: Any, labelling: Labelling, grid: Grid, origin: str) -> np.ndarray:
        """Media to train on, as [image, iy, ix] on the model's grid, which must show them."""
        media = self.at_own_size(source, labelling, grid, origin)
        if any(loses_detail(phase, grid.shape) for phase in media):
            raise InputError(
                f"{_name(source, origin)} {TOO_THIN}, so it would learn another material. Use a "
                f"higher resolution, or give smaller parts of the sample, of {grid}."
            )
        return np.stack([resample(phase, grid.shape) for phase in media])

    def medium(
        self, source: Any, labelling: Labelling, resolution: Grid | Sides, origin: str = "The image"
    ) -> np.ndarray:
        """One image on the model's grid, such as a truth that a result is compared with."""
        grid = resolution if isinstance(resolution, Grid) else Grid.of(resolution)
        if loses_detail(phase := self.one_at_own_size(source, labelling, grid, origin), grid.shape):
            message = f"{_name(source, origin)} {TOO_THIN}, and is used as that grid shows it."
            warnings.warn(message, InputWarning, stacklevel=2)
        return resample(phase, grid.shape)

    def one_at_own_size(
        self, source: Any, labelling: Labelling, grid: Grid, origin: str = "The image"
    ) -> np.ndarray:
        """One image with all of its own pixels."""
        return alone(self.at_own_size(source, labelling, grid, origin), _name(source, origin))

    def sample(
        self, source: Any, phases: int, coefficients: tuple[float, ...]
    ) -> tuple[np.ndarray, tuple[float, ...] | None]:
        """One image or volume that is laid on no model, and its `Page.spacing`."""
        labelling = self._with_options(Labelling(phases, coefficients))
        page = read_sample(source, "The image", limits.MAX_IMAGE_PIXELS)
        return labelling([page])[0], page.spacing

    def mask_at_own_size(self, source: Any, grid: Grid) -> np.ndarray:
        """A mask with all of its own pixels: true where it is bright, or 1.

        Of several thresholds, none is meant for a mask.
        """
        self._used.add("threshold")
        plain = Labelling(2, thresholds=self.thresholds if len(self.thresholds) == 1 else ())
        try:
            masks = self._labelled(source, plain, grid, "The mask")
        except InputError:  # the labels are a medium's, unless the mask is unclear without them
            if not (self.labels == STORED or len(self.labels) == 2):
                raise
            self._used.add("labels")
            masks = self._labelled(source, replace(plain, labels=self.labels), grid, "The mask")
        return alone(masks, _name(source, "The mask")).astype(bool)

    def settings(self) -> dict[str, Any]:
        """The options for a result's record. One that no image has used is refused."""
        options = {"threshold": list(self.thresholds), "labels": self.labels}
        given = {name: value for name, value in options.items() if value}
        if unused := sorted(given.keys() - self._used):
            raise InputError(f"{unused[0]} applies to images, and none here needs it. Drop it.")
        return given

    def _with_options(self, labelling: Labelling) -> Labelling:
        self._used |= {"threshold", "labels"}
        return replace(labelling, thresholds=self.thresholds, labels=self.labels)

    def _labelled(
        self, source: Any, labelling: Labelling, grid: Grid, origin: str
    ) -> list[np.ndarray]:
        pages = read_images(source, origin, grid.dimensions)
        if pages[0].values.ndim < grid.dimensions:
            raise InputError(f"{pages[0].origin} is one flat image, but this model is of a volume.")
        try:
            media = labelling(pages)
        except InputError:  # images that merely share an array may each have their own levels
            if len(pages) == 1:
                raise
            media = [labelling([page])[0] for page in pages]
        name = _name(source, origin)
        for shape, sides in {(page.values.shape, _sides(page)) for page in pages}:
            check_proportions(name, shape, grid, "" if sides else STATE_SIDES, sides)
        for page, phase in zip(pages, media, strict=True):
            if len(self.segmentations) < SHOWN_SEGMENTATIONS and labelling.cuts(page):
                grey = labelling.grey(page)
                shown = resample(grey, grid.shape), resample(phase, grid.shape), self.thresholds
                self.segmentations.append(Segmentation(name, *shown, *histogram(grey)))
        return media


def read_micrographs(
    paths: Sequence[str | Path],
    phases: int,
    labelling: Labelling | None = None,
    dimensions: int = 2,
) -> list[np.ndarray]:
    """Read training images: every page of every file, on square pixels or cubic voxels.

    A level means the same phase in all of them. In three `dimensions`, a file of several pages is
    one volume. Where a file states unequal sides, the shortest of them becomes the side of all.
    """
    if not paths:
        raise InputError("There are no micrographs. Give at least one image.")
    pages: list[Page] = []
    for path in paths:
        so_far = sum(page.values.size for page in pages)
        pages += read_images(path, "The micrograph", dimensions, so_far)
    if len({page.values.ndim for page in pages}) > 1:
        raise InputError("Some of the images are flat, and some are volumes. Give one kind.")
    media = (labelling or Labelling(phases))(pages)
    if absent := [k for k in range(phases) if not any((phase == k).any() for phase in media)]:
        raise InputError(
            f"{', '.join(map(str, paths))}: phase {absent[0]} does not occur, but the model has "
            f"{phases} phases. Give one coefficient for each phase in the images."
        )
    return [with_equal_sides(phase, page) for phase, page in zip(media, pages, strict=True)]


def with_equal_sides(phase: np.ndarray, page: Page) -> np.ndarray:
    """A page's phases on square pixels or cubic voxels, of the shortest side that it states."""
    if not (sides := _sides(page)) or not sides_differ(sides, ASPECT_TOLERANCE):
        return phase
    shape = np.round(np.multiply(phase.shape, sides) / min(sides))
    check_size(f"{page.origin}, once its sides are equal,", shape.prod(), limits.MAX_IMAGE_PIXELS)
    return resample(phase, tuple(map(int, shape)))


def _sides(page: Page) -> tuple[float, ...]:
    """A voxel's sides in the order of the array's axes, unless they are the defaults 1 or 0."""
    if set(sides := page.spacing or ()) in (set(), {0}, {1}):
        return ()
    if not all(0 < side < np.inf for side in sides):
        raise InputError(
            f"{page.origin} states voxel sides of {shown_sides(sides)}. Each must be a number "
            "above 0, for a known axis, in a unit that can be compared. Correct its header."
        )
    return sides[::-1]


def _name(source: Any, origin: str) -> str:
    return short_name(source) if is_path(source) else origin


def alone(images: Sequence[Any], name: str) -> Any:
    """The one image of an input that must not be a stack."""
    if len(images) > 1:
        raise InputError(f"{name} is a stack of {len(images)} images. Give the one you mean alone.")
    return images[0]


def _numbers(given: Any, option: str) -> tuple[float, ...]:
    """From a number, several, or the words of a command line."""
    text = " ".join(np.ravel(as_array(() if given is None else given)).astype(str))
    with suppress(ValueError):
        if np.isfinite(values := tuple(map(float, text.replace(",", " ").split()))).all():
            return values
    raise InputError(f"The {option} cannot be {quoted(given)}. Give numbers.")
