"""Whether what is laid over the model's square is a square itself."""

from ..errors import caution

ASPECT_TOLERANCE = 0.02


def caution_if_oblong(what: str, width: float, height: float, pixel: float = 0.0) -> None:
    """The sides may differ by a `pixel`, as those of a crop by hand do."""
    if abs(width - height) > max(pixel, ASPECT_TOLERANCE * max(width, height)):
        caution(
            f"{what} is {width:.4g} by {height:.4g}, and was squashed into the model's square. If "
            "the sample is such a rectangle, its physics differs, and the answer is wrong. Use a "
            'square part of it, or train a model of its shape, with domain = "mask".'
        )
