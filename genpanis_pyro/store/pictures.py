"""Write a medium as a picture that the readers take back unchanged."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from ..io.images.labels import even_greys
from .atomic import atomic_file

FINEST_DPI = 2.54e7  # a PNG holds whole pixels a metre, so only large numbers keep a ratio


def write_microstructure_png(
    path: str | Path, phase: ArrayLike, phases: int, sides: Sequence[float] = (1, 1)
) -> None:
    """Save phase numbers as even greys from black to white, with y = 1 at the top.

    Where a pixel's `sides` along x and y differ, their ratio is stated as the resolution.
    """
    greys = even_greys(phases)[np.asarray(phase).astype(np.uint8)]
    dpi = None if math.isclose(*sides) else [FINEST_DPI * min(sides) / side for side in sides]
    with atomic_file(path) as temporary:
        Image.fromarray(greys[::-1]).save(temporary, format="PNG", dpi=dpi)
