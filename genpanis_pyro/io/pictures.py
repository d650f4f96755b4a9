"""The brightness of each page of a picture file, whatever its colour mode."""

import warnings
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from .. import limits
from ..errors import InputError

FORMATS = ["PNG", "TIFF", "BMP", "GIF", "PPM", "JPEG"]
LUMA = np.array([299, 587, 114])  # thousandths of red, green and blue in a grey


def read_pages(path: str | Path, max_pixels: int) -> list[np.ndarray]:
    """Each page as [iy, ix], so upside down, with darker pixels lower."""
    too_large = InputError(
        f"{path} passes the limit of {limits.MAX_IMAGE_PIXELS:,} pixels or "
        f"{limits.MAX_IMAGE_PAGES:,} pages. Crop it, or leave out some pages."
    )
    pages: list[np.ndarray] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of sizes, which we check, and of odd metadata
            with Image.open(path, formats=FORMATS) as picture:
                for page in ImageSequence.Iterator(picture):
                    max_pixels -= page.width * page.height
                    if max_pixels < 0 or len(pages) == limits.MAX_IMAGE_PAGES:
                        raise too_large
                    pages.append(_brightness(ImageOps.exif_transpose(page), path)[::-1])
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except Exception:  # each of Pillow's decoders fails in its own way
        raise InputError(
            f"{path} is damaged, or is not an image. Save it as PNG, TIFF or .npy."
        ) from None
    return pages


def _brightness(page: Image.Image, path: str | Path) -> np.ndarray:
    if page.mode.startswith(("I", "F")):  # 16 or 32 bits, which a conversion would clip
        return np.asarray(page)
    if page.mode in ("1", "L") and not page.has_transparency_data:
        return np.asarray(page.convert("L"))
    page = page.convert("RGBA")
    if page.getchannel("A").getextrema() != (255, 255):
        raise InputError(
            f"{path} has transparent pixels, whose phase is unclear. Flatten it onto a background."
        )
    counted = page.getcolors(limits.MAX_PHASES) or []  # with more, the caller finds it unsegmented
    pixels = np.asarray(page)
    colours = np.array([colour for _, colour in counted]).reshape(-1, 4)
    if len(set(colours[:, :3] @ LUMA)) < len(colours):
        raise InputError(
            f"{path} has two colours of the same brightness, so their order as phases is unclear. "
            "Save it with one grey level for each phase."
        )
    luma = sum(pixels[..., channel] * np.float32(weight) for channel, weight in enumerate(LUMA))
    return np.asarray(luma / np.float32(1000))
