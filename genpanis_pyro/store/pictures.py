"""Write a medium as a picture that the readers take back unchanged."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from ..io.images.labels import even_greys
from .atomic import atomic_file


def write_microstructure_png(path: str | Path, phase: ArrayLike, phases: int) -> None:
    """Save phase numbers as even greys from black to white, with y = 1 at the top."""
    greys = even_greys(phases)[np.asarray(phase).astype(np.uint8)]
    with atomic_file(path) as temporary:
        Image.fromarray(greys[::-1]).save(temporary, format="PNG")
