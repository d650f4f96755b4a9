"""The brightness of a picture, whatever its colour mode. TIFF files have their own module."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageOps, ImageSequence

from ... import limits
from ...errors import InputError
from ...media.segmentation import levels_of
from ..files import damage
from .microscopes import rows_above_bar, settings_of

FORMATS = ["PNG", "BMP", "GIF", "PPM", "JPEG", "JPEG2000", "WEBP"]
LUMA = np.array([299, 587, 114])  # thousandths of red, green and blue in a grey
# Why the brightness and the stored values could give different phases.
PALETTE = "has a palette whose brightness does not follow its indices"
WHITE_IS_ZERO = "is stored white-is-zero, with its brightness against its values"
BITS = "is a black and white picture that is stored white-is-zero"


@dataclass(frozen=True, eq=False)
class Page:
    """An image [iy, ix], or several as [k, iy, ix], with the top row last. Darker is lower."""

    origin: str
    values: np.ndarray  # perhaps masked
    stored: np.ndarray | None = None  # the file's own numbers, where they are not the brightness
    cause: str = ""  # by which the two could give different phases
    # Along x, y and any z, where coordinates or a header give it. It is not checked, since
    # --spacing can replace it: a side may be 0 or less, or NaN where it is unclear.
    spacing: tuple[float, ...] | None = None

    @property
    def numbers(self) -> np.ndarray:
        """The stored values, for a page of numbers, whose look does not matter."""
        mask = np.ma.getmask(self.values)
        return self.values if self.stored is None else np.ma.array(self.stored, mask=mask)

    def part(self, index: Any) -> "Page":
        """The page with its arrays indexed, such as one image of several."""
        stored = None if self.stored is None else self.stored[index]
        return replace(self, values=self.values[index], stored=stored)


def _too_large(origin: str) -> InputError:
    return InputError(
        f"{origin} passes the limit of {limits.MAX_IMAGE_PIXELS:,} pixels or voxels in all, or "
        f"of {limits.MAX_IMAGE_PAGES:,} pages. Crop it, or take every second voxel."
    )


def check_size(origin: str, pixels: float, most: int, pages: int = 1) -> None:
    """Refuse more than `most` pixels or voxels, or too many pages."""
    if pixels > most or pages > limits.MAX_IMAGE_PAGES:
        raise _too_large(origin)


def read_pages(path: str, start: bytes, most: int) -> list[Page]:
    """The frames of a picture file whose first bytes are `start`, each as [1, iy, ix]."""
    with (
        damage(path, "an image", "Save it as PNG, TIFF or .npy."),
        warnings.catch_warnings(action="ignore"),  # of sizes, which we check, and of odd metadata
    ):
        try:
            with Image.open(path, formats=FORMATS) as picture:
                pages = pages_of(picture, path, most)
        except Image.DecompressionBombError:
            raise _too_large(path) from None
        if start.startswith(b"\x89PNG") and start[24] == 16 and start[25]:
            import imagecodecs  # of 16-bit colours, Pillow keeps only the upper 8 bits

            samples = imagecodecs.png_decode(Path(path).read_bytes())[None, ::-1]
            check_opaque(samples.shape[-1] == 3 or bool((samples[..., -1] == 65535).all()), path)
            grey = luma(samples[..., :3], path) if samples.shape[-1] > 2 else samples[..., 0]
            return [replace(pages[0], values=grey[:, -pages[0].values.shape[1] :])]
        return pages


def pages_of(picture: Image.Image, origin: str, most: int) -> list[Page]:
    """The frames of a PIL image, each as [1, iy, ix]; or the one that its user has turned to."""
    pages, shown, pixels = list[Page](), picture.tell(), 0
    settings = settings_of(getattr(picture, "filename", ""), getattr(picture, "tag_v2", {}))
    for frame in [picture] if shown else ImageSequence.Iterator(picture):
        pixels += frame.width * frame.height
        check_size(origin, pixels, most, len(pages) + 1)
        page = replace(_page(frame, origin), spacing=_spacing(frame))
        rows = rows_above_bar(settings, page.values, origin)
        pages.append(page.part(np.s_[None, rows - 1 :: -1]))
    picture.seek(shown)
    return pages


def _page(frame: Image.Image, origin: str) -> Page:
    """With the top row first."""
    upright: Any = ImageOps.exif_transpose(frame)
    if frame.mode == "P":  # a label that is drawn transparent still has its index
        colours = np.resize(np.array(upright.getpalette("RGB"), np.uint8), (256, 3))
        clear = np.asarray(upright.convert("RGBA").getchannel("A")) < 255
        page = palette_page(origin, np.asarray(upright), colours)
        return replace(page, values=np.ma.masked_where(clear, page.values))
    if frame.mode.startswith(("I", "F")):  # 16 or 32 bits, which a conversion would clip
        values = np.asarray(upright)
    elif frame.mode in ("1", "L") and not frame.has_transparency_data:
        values = np.asarray(upright.convert("L"))
    else:
        colours = np.asarray(upright.convert("RGBA"))
        check_opaque(colours[..., 3].min() == 255, origin)
        values = luma(colours[..., :3], origin)
    white_is_zero = getattr(frame, "tag_v2", {}).get(262) == 0  # a TIFF that a user has opened
    if frame.mode == "1":
        inverted = white_is_zero or frame.format == "PPM"
        return Page(origin, values, ((values > 0) ^ inverted).astype(np.uint8), BITS * inverted)
    if white_is_zero:  # Pillow turns over only 8 bits
        stored = 255 - values if frame.mode == "L" else values
        return Page(origin, negative(stored), stored, WHITE_IS_ZERO)
    return Page(origin, values)


def _spacing(frame: Image.Image) -> tuple[float, ...] | None:
    """The sides of a pixel, where the resolution differs by axis. An equal one is a mere dpi."""
    keys = "dpi", "aspect", "jfif_density", "resolution"
    x, y = (float(n) for n in next((frame.info[k] for k in keys if k in frame.info), (1, 1)))
    turned = frame.getexif().get(ExifTags.Base.Orientation, 1) in (5, 6, 7, 8)
    return (1 / x, 1 / y)[:: -1 if turned else 1] if x != y and x > 0 and y > 0 else None


def palette_page(origin: str, indices: np.ndarray, colours: np.ndarray) -> Page:
    """An image whose pixels are indices into `colours`, which are rows of red, green and blue."""
    is_grey, used = (colours == colours[:, :1]).all(), levels_of(indices)
    greys = colours[:, 0] if is_grey else (colours @ LUMA / 1000).astype(np.float32)
    # A grey scan's indices are only its encoder's choice, unless its table is an inverted ramp.
    is_scan = is_grey and len(used) > limits.MAX_PHASES and (np.diff(1.0 * greys[used]) > 0).any()
    return Page(origin, greys[indices], indices, "" if is_scan else PALETTE)


def negative(stored: np.ndarray, bits: int | None = None) -> np.ndarray:
    """The brightness of values that are stored white-is-zero."""
    if stored.dtype.kind in "fi" or stored.itemsize == 8:  # which have no level for black
        return 1 - stored.astype(float)
    return ~stored if stored.dtype == bool or not bits else (2**bits - 1) - stored


def luma(colours: np.ndarray, origin: str) -> np.ndarray:
    """The brightness of colours (..., 3), in their own scale."""
    if (colours[..., :1] == colours[..., 1:]).all():
        return colours[..., 0]
    grey = np.asarray(sum(colours[..., k] * np.float32(w) for k, w in enumerate(LUMA)) / 1000)
    # With more levels than phases, the caller finds it unsegmented.
    for level in levels if len(levels := levels_of(grey)) <= limits.MAX_PHASES else ():
        if ((alike := colours[grey == level]) != alike[0]).any():
            raise InputError(
                f"{origin} has two colours of the same brightness, so their order as phases is "
                "unclear. Save it with one grey level for each phase."
            )
    return grey


def check_opaque(opaque: bool, origin: str) -> None:
    """Refuse a picture that has transparent pixels."""
    if not opaque:
        raise InputError(
            f"{origin} has transparent pixels, whose phase is unclear. Give it a background."
        )
