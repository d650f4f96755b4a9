"""Media, masks and stacks as arrays of phase numbers, [iy, ix], from any file or object."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ... import limits
from ...errors import InputError, caution
from ...foreign import Raster, as_array
from ...measurement.proportions import ASPECT_TOLERANCE, check_proportions, check_square
from ...media.segmentation import Segmentation, histogram
from ...physics.grids import Grid, Sides
from ..files import check_input_file, short_name
from ..formats.catalogue import Catalogue, Entry
from ..formats.opening import TIFF, Plain, is_path, opened, refuse_pick
from ..text import quoted
from .labels import STORED, Labelling, Labels, listed
from .pictures import Page, page_of, pages_of, read_pages, too_large
from .resampling import caution_if_thin, resample
from .volumes import check_even, read_sample, shown_sides, sides_differ

SHOWN_SEGMENTATIONS = 8


@dataclass(frozen=True, eq=False)
class Located(Page):
    """A page that had coordinates."""

    pixel: tuple[float, float] = (1.0, 1.0)  # its height and width


class ImageReader:
    """Reads the images of one call, and keeps what its threshold did to them for the report."""

    def __init__(self, threshold: Any = None, labels: Any = None) -> None:
        self.thresholds, self.labels = _as_thresholds(threshold), _as_labels(labels)
        self.segmentations: list[Segmentation] = []
        self._used: set[str] = set()  # the options that have applied to an image

    def media(
        self, source: Any, labelling: Labelling, resolution: Grid | Sides, origin: str = "The image"
    ) -> np.ndarray:
        """(image, iy, ix) on the model's grid."""
        return self._on_grid(source, self._cutting(labelling), resolution, origin)

    def at_own_size(
        self, source: Any, labelling: Labelling, grid: Grid, origin: str = "The image"
    ) -> list[np.ndarray]:
        """Each image with all of its own pixels. It has the proportions of `grid`."""
        return self._labelled(source, self._cutting(labelling), grid, origin)

    def sample(
        self, source: Any, phases: int, coefficients: tuple[float, ...]
    ) -> tuple[np.ndarray, tuple[float, ...] | None]:
        """One image or volume at its own size, and its `Page.spacing`."""
        labelling = self._cutting(Labelling(phases, coefficients))
        page = read_sample(source, "The image", limits.MAX_IMAGE_PIXELS)
        phase = np.ascontiguousarray(labelling([page])[0])
        if labelling.cuts(page):
            self._caution_if_uniform(page.origin, labelling.grey(page), phase)
        return phase, page.spacing

    def _cutting(self, labelling: Labelling) -> Labelling:
        self._used |= {"threshold", "labels"}
        return replace(labelling, thresholds=self.thresholds, labels=self.labels)

    def medium(
        self, source: Any, labelling: Labelling, resolution: Grid | Sides, origin: str = "The image"
    ) -> np.ndarray:
        return _alone(self.media(source, labelling, resolution, origin), source, origin)

    def mask(self, source: Any, resolution: Grid | Sides) -> np.ndarray:
        """True where it is bright, or 1. Of several thresholds, none is meant for a mask."""
        grid = resolution if isinstance(resolution, Grid) else Grid.of(resolution)
        mask = self.mask_at_own_size(source, grid)
        name = short_name(source) if is_path(source) else "The mask"
        caution_if_thin(name, [mask], np.divide(mask.shape, grid.shape), is_mask=True)
        return resample(mask, grid.shape)

    def mask_at_own_size(self, source: Any, grid: Grid) -> np.ndarray:
        """As `mask`, with all of its own pixels."""
        self._used.add("threshold")
        plain = Labelling(2, thresholds=self.thresholds if len(self.thresholds) == 1 else ())
        try:
            masks = self._labelled(source, plain, grid, "The mask")
        except InputError:  # the labels are a medium's, unless the mask is unclear without them
            if not (self.labels == STORED or len(self.labels) == 2):
                raise
            self._used.add("labels")
            masks = self._labelled(source, replace(plain, labels=self.labels), grid, "The mask")
        return _alone(masks, source, "The mask").astype(bool)

    def settings(self) -> dict[str, Any]:
        """For a result's record, once every image has been read."""
        options = {"threshold": list(self.thresholds), "labels": self.labels}
        given = {name: value for name, value in options.items() if value}
        if unused := sorted(given.keys() - self._used):
            raise InputError(f"{unused[0]} applies to images, and none here needs it. Drop it.")
        return given

    def _on_grid(
        self,
        source: Any,
        labelling: Labelling,
        resolution: Grid | Sides,
        origin: str,
    ) -> np.ndarray:
        grid = resolution if isinstance(resolution, Grid) else Grid.of(resolution)
        media = self._labelled(source, labelling, grid, origin)
        name = short_name(source) if is_path(source) else origin
        for shape in sorted({phase.shape for phase in media}):
            alike = [phase for phase in media if phase.shape == shape]
            caution_if_thin(name, alike, np.divide(shape, grid.shape))
        return np.stack([resample(phase, grid.shape) for phase in media])

    def _labelled(
        self, source: Any, labelling: Labelling, grid: Grid, origin: str
    ) -> list[np.ndarray]:
        pages = read_stack(source, origin) if grid.dimensions == 2 else _volumes(source, origin)
        try:
            media = labelling(pages)
        except InputError:  # images that merely share an array may each have their own levels
            if len(pages) == 1:
                raise
            media = [labelling([page])[0] for page in pages]
        name = short_name(source) if is_path(source) else origin
        kinds = {(page.values.shape, getattr(page, "pixel", (1, 1))) for page in pages}
        for shape, pixel in sorted(kinds):
            if grid.lengths == (grid.lengths[0],) * 2 and (shape != grid.shape or pixel != (1, 1)):
                height, width = np.multiply(shape, pixel)
                check_square(name, width, height, max(pixel))
            else:
                check_proportions(name, shape, grid)
        for page, phase in zip(pages, media, strict=True):
            if labelling.cuts(page):
                self._record(name, labelling.grey(page), resample(phase, grid.shape))
        return media

    def _caution_if_uniform(self, name: str, grey: np.ndarray, phase: np.ndarray) -> None:
        if phase.min() == phase.max() and grey.min() < grey.max():
            caution(
                f"{name} runs from {grey.min():g} to {grey.max():g}, so the threshold "
                f"{listed(self.thresholds)} makes all of it phase {phase.max()}."
            )

    def _record(self, name: str, grey: np.ndarray, phase: np.ndarray) -> None:
        self._caution_if_uniform(name, grey, phase)
        if len(self.segmentations) < SHOWN_SEGMENTATIONS:
            shown = resample(grey, phase.shape), phase, self.thresholds, *histogram(grey)
            self.segmentations.append(Segmentation(name, *shown))


def read_microstructure(path: str | Path, phases: int, resolution: Grid | Sides) -> np.ndarray:
    """One image as uint8 phase numbers on the model's grid."""
    return ImageReader().medium(path, Labelling(phases), resolution)


def read_mask(path: str | Path, resolution: Grid | Sides) -> np.ndarray:
    """A two-level image as booleans on the model's grid: true where it is bright, or 1."""
    return ImageReader().mask(path, resolution)


def read_micrographs(
    paths: Sequence[str | Path],
    phases: int,
    labelling: Labelling | None = None,
    dimensions: int = 2,
) -> list[np.ndarray]:
    """Every page of every file, at its own size. A level means the same phase in all of them.

    In three `dimensions`, a file of several pages is one volume.
    """
    if not paths:
        raise InputError("There are no micrographs. Give at least one image.")
    pages: list[Page] = []
    for path in paths:
        so_far = sum(page.values.size for page in pages)
        if dimensions == 2:
            pages += read_stack(path, "The micrograph", so_far)
        else:
            pages.append(read_sample(path, "The micrograph", limits.MAX_IMAGE_PIXELS - so_far))
    if len({page.values.ndim for page in pages}) > 1:
        raise InputError("Some of the images are flat, and some are volumes. Give one kind.")
    media = (labelling or Labelling(phases))(pages)
    if absent := [k for k in range(phases) if not any((phase == k).any() for phase in media)]:
        raise InputError(
            f"{', '.join(map(str, paths))}: phase {absent[0]} does not occur, but the model has "
            f"{phases} phases. Give one coefficient for each phase in the images."
        )
    return [_with_equal_sides(phase, page) for phase, page in zip(media, pages, strict=True)]


def _with_equal_sides(phase: np.ndarray, page: Page) -> np.ndarray:
    """An image on square pixels or cubic voxels, whose side is the shortest that it states."""
    sides = (page.spacing or getattr(page, "pixel", (1, 1))[::-1])[: phase.ndim]
    if not all(0 < side < np.inf for side in sides):
        raise InputError(
            f"{page.origin} states voxel sides of {shown_sides(sides)}. Each must be a number "
            "above 0, in a unit that can be compared with the others. Correct its header."
        )
    if not sides_differ(sides, ASPECT_TOLERANCE):
        return phase
    shape = np.round(np.multiply(phase.shape, sides[::-1]) / min(sides))
    if shape.prod() > limits.MAX_IMAGE_PIXELS:
        raise too_large(f"{page.origin}, with its sides of {shown_sides(sides)} made equal,")
    return resample(phase, tuple(map(int, shape)))


def read_stack(source: Any, origin: str, pixels_so_far: int = 0) -> list[Page]:
    """The pages of a file or an object, with their own values and sizes."""
    most = limits.MAX_IMAGE_PIXELS - pixels_so_far
    if isinstance(source, Image.Image):  # a user who has turned to one frame means that one
        return [page_of(source, origin)] if source.tell() else pages_of(source, origin, most)
    if is_pictures(source):
        pages: list[Page] = []
        for item in source:
            pages += (new := read_stack(item, origin, pixels_so_far))
            pixels_so_far += sum(page.values.size for page in new)
        return pages
    with opened(source, origin, limits.MAX_IMAGE_BYTES) as found:
        if isinstance(found, Plain):
            return _picture_pages(found, most)
        entry = found.only([e for e in found.picked() if _could_be_images(e)], "the image")
        grid = pixel_grid(found, entry, most)
        stack = grid.values if grid.named else _as_stack(grid.values, found, entry)
        if len(stack) > limits.MAX_IMAGE_PAGES and found.kind:
            raise InputError(
                f"{found.place(entry)} passes the limit of {limits.MAX_IMAGE_PAGES:,} images."
            )
        pixel = (1.0, 1.0)
        if grid.x is not None and grid.y is not None and min(shape := stack.shape[1:]) > 1:
            pixel = np.ptp(grid.y) / (shape[0] - 1), np.ptp(grid.x) / (shape[1] - 1)
        return [Located(found.place(entry), image, pixel=pixel) for image in stack]


def _volumes(source: Any, origin: str) -> list[Page]:
    """One, or those of an array with four axes."""
    sources = list(source) if getattr(source, "ndim", 0) == 4 else [source]
    pages = [read_sample(each, origin, limits.MAX_IMAGE_PIXELS) for each in sources]
    if pages[0].values.ndim != 3:
        raise InputError(f"{pages[0].origin} is one flat image, but this model is of a volume.")
    return pages


def is_pictures(source: Any) -> bool:
    """Whether it is a list that holds files or PIL images, which no array can stand for."""
    listed = isinstance(source, list | tuple)
    return listed and any(is_path(item) or isinstance(item, Image.Image) for item in source)


def pixel_grid(catalogue: Catalogue, entry: Entry, most: int) -> Raster:
    """With three axes. Unless it is `named`, the images may run along the first or the last."""
    grid, place = catalogue.grid(entry, most, of_pixels=True), catalogue.place(entry)
    if grid.values.ndim not in (2, 3):
        raise _not_images(place, entry)
    check_even(grid, place)
    return grid if grid.values.ndim == 3 else replace(grid, values=grid.values[None], named=True)


def _as_stack(values: np.ndarray, catalogue: Catalogue, entry: Entry) -> np.ndarray:
    """(image, iy, ix)"""
    rows, columns, last = values.shape
    paged = entry.from_matlab and (last < min(rows, columns) or rows == columns != last)
    if paged and (last not in (3, 4) or np.isin(values, range(limits.MAX_PHASES)).all()):
        return np.moveaxis(values, -1, 0)  # as MATLAB shows A(:, :, k)
    if last <= 4:  # colour channels, which leave open which way up the picture is
        raise _not_images(catalogue.place(entry), entry)
    return values


def _not_images(place: str, entry: Entry) -> InputError:
    return InputError(
        f"{place} has shape {entry.shape}. Give one value for each pixel, as a 2-D array [iy, ix] "
        "or as a stack [image, iy, ix]. For colours, give a picture."
    )


def _picture_pages(file: Plain, most: int) -> list[Page]:
    check_input_file(file.path, limits.MAX_IMAGE_BYTES)
    if file.kind == TIFF:
        from .tiff import read_tiff_pages

        return read_tiff_pages(file.path, file.pick, most)
    refuse_pick(file)
    return read_pages(file.path, most)


def _could_be_images(entry: Entry) -> bool:
    return entry.rank >= 2 and entry.dtype.kind in "biuf"


def _alone(images: np.ndarray | list[np.ndarray], source: Any, origin: str) -> np.ndarray:
    if len(images) > 1:
        name = source if is_path(source) else origin
        raise InputError(f"{name} is a stack of {len(images)} images. Give the one you mean alone.")
    return images[0]


def _as_thresholds(threshold: Any) -> tuple[float, ...]:
    if threshold is None:
        return ()
    values = np.ravel(as_array(threshold))
    numeric = values.dtype.kind in "iuf" and len(values) and np.isfinite(values).all()
    if not numeric or (np.diff(values.astype(float)) <= 0).any():
        raise InputError(
            f"The threshold cannot be {quoted(threshold)}. Give a grey level, or several that grow."
        )
    return tuple(map(float, values))


def _as_labels(labels: Any) -> Labels:
    """From numbers, or from the words of a command line."""
    words = np.ravel(as_array(() if labels is None else labels)).astype(str)
    if (text := " ".join(words).replace(",", " ")) == STORED:
        return STORED
    try:
        values = tuple(map(float, text.split()))
    except ValueError:
        values = (np.nan,)
    if not np.isfinite(values).all():
        raise InputError(f"The labels cannot be {quoted(labels)}. Give a number for each phase.")
    return values
