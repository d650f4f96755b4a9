"""The brightness of each page of a picture, whatever its colour mode. TIFF has its own module."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from ... import limits
from ...errors import InputError
from ..files import damage

FORMATS = ["PNG", "BMP", "GIF", "PPM", "JPEG"]
LUMA = np.array([299, 587, 114])  # thousandths of red, green and blue in a grey
PALETTE = "has a palette whose brightness does not follow its indices"
WHITE_IS_ZERO = "is stored white-is-zero, with its brightness against its values"


@dataclass(frozen=True, eq=False)
class Page:
    """[iy, ix] or [iz, iy, ix], so a picture is upside down. Darker pixels are lower."""

    origin: str
    values: np.ndarray  # perhaps masked
    stored: np.ndarray | None = None  # the file's own numbers, where they are not the brightness
    cause: str = ""  # by which the two could give different phases
    # Along x, y and any z, where coordinates or a header give it. It is not checked, since few
    # callers need it: a side may be 0 or less, or NaN where it is unclear.
    spacing: tuple[float, ...] | None = None

    @property
    def numbers(self) -> np.ndarray:
        """For a page of numbers, whose look does not matter."""
        mask = np.ma.getmask(self.values)
        return self.values if self.stored is None else np.ma.array(self.stored, mask=mask)


class TooLarge(InputError):
    """For a caller that has set a limit of its own to reword."""


def too_large(origin: str) -> InputError:
    return TooLarge(
        f"{origin} passes the limit of {limits.MAX_IMAGE_PIXELS:,} pixels or "
        f"{limits.MAX_IMAGE_PAGES:,} pages. Crop it, or leave out some pages."
    )


def read_pages(path: str, max_pixels: int) -> list[Page]:
    with (
        damage(path, "an image", "Save it as PNG, TIFF or .npy."),
        warnings.catch_warnings(action="ignore"),  # of sizes, which we check, and of odd metadata
    ):
        try:
            with Image.open(path, formats=FORMATS) as picture:
                if picture.width * picture.height <= max_pixels and _is_deep_png(path):
                    return [_deep_png(path)]
                return pages_of(picture, path, max_pixels)
        except Image.DecompressionBombError:
            raise too_large(path) from None


def pages_of(picture: Image.Image, origin: str, max_pixels: int) -> list[Page]:
    pages: list[Page] = []
    shown = picture.tell()
    for frame in ImageSequence.Iterator(picture):
        max_pixels -= frame.width * frame.height
        if max_pixels < 0 or len(pages) == limits.MAX_IMAGE_PAGES:
            raise too_large(origin)
        pages.append(page_of(frame, origin))
    picture.seek(shown)
    return pages


def page_of(frame: Image.Image, origin: str) -> Page:
    upright: Any = ImageOps.exif_transpose(frame)
    if frame.mode == "P":  # a label that is drawn transparent still has its index
        colours = np.asarray(upright.convert("RGBA"))[::-1]
        greys = np.ma.masked_where(colours[..., 3] < 255, luma(colours[..., :3], origin))
        return Page(origin, greys, np.asarray(upright)[::-1], PALETTE)
    values = _brightness(upright, origin)[::-1]
    white_is_zero = getattr(frame, "tag_v2", {}).get(262) == 0  # a TIFF that a user has opened
    if frame.mode == "1":
        inverted = white_is_zero or frame.format == "PPM"
        stored = ((values > 0) ^ inverted).astype(np.uint8)
        return Page(origin, values, stored, WHITE_IS_ZERO if inverted else "")
    if white_is_zero:  # Pillow turns over only 8 bits
        stored = 255 - values if frame.mode == "L" else values
        return Page(origin, negative(stored), stored, WHITE_IS_ZERO)
    return Page(origin, values)


def negative(stored: np.ndarray, bits: int | None = None) -> np.ndarray:
    if stored.dtype.kind in "fi" or stored.itemsize == 8:  # which have no level for black
        return 1 - stored.astype(float)
    return ~stored if stored.dtype == bool or not bits else (2**bits - 1) - stored


def luma(colours: np.ndarray, origin: str) -> np.ndarray:
    """Of (..., 3), in their own scale."""
    if (colours[..., :1] == colours[..., 1:]).all():
        return colours[..., 0]
    grey = sum(colours[..., k] * np.float32(weight) for k, weight in enumerate(LUMA))
    grey = np.asarray(grey / np.float32(1000))
    # With more levels than phases, the caller finds it unsegmented.
    levels = np.unique(grey)
    for level in levels if len(levels) <= limits.MAX_PHASES else ():
        alike = colours[grey == level]
        if (alike != alike[0]).any():
            raise InputError(
                f"{origin} has two colours of the same brightness, so their order as phases is "
                "unclear. Save it with one grey level for each phase."
            )
    return grey


def check_opaque(opaque: bool, origin: str) -> None:
    if not opaque:
        raise InputError(
            f"{origin} has transparent pixels, whose phase is unclear. Give it a background."
        )


def _is_deep_png(path: str) -> bool:
    """Of 16 bits in each of several samples, of which Pillow would keep only the upper 8."""
    with open(path, "rb") as file:
        start = file.read(26)
    return start.startswith(b"\x89PNG") and start[24] == 16 and start[25] != 0


def _deep_png(path: str) -> Page:
    import imagecodecs

    with open(path, "rb") as file:
        samples = imagecodecs.png_decode(file.read())[::-1]
    check_opaque(samples.shape[-1] == 3 or bool((samples[..., -1] == 65535).all()), path)
    return Page(path, luma(samples[..., :3], path) if samples.shape[-1] > 2 else samples[..., 0])


def _brightness(frame: Image.Image, origin: str) -> np.ndarray:
    if frame.mode.startswith(("I", "F")):  # 16 or 32 bits, which a conversion would clip
        return np.asarray(frame)
    if frame.mode in ("1", "L") and not frame.has_transparency_data:
        return np.asarray(frame.convert("L"))
    frame = frame.convert("RGBA")
    check_opaque(frame.getchannel("A").getextrema() == (255, 255), origin)
    return luma(np.asarray(frame)[..., :3], origin)
