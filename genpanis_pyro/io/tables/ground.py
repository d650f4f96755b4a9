"""Signs that a survey was taken on deep ground, whereas a model is a plane."""

import numpy as np

from ...errors import caution
from .records import Table

LEAST_IN_A_LINE = 4
DETOUR, MOST_DETOUR = 0.02, 0.4  # for each electrode: a few may fall near a line by chance
FACTOR_TOLERANCE = 0.02


def caution_if_on_ground(places: Table, data: Table | None = None) -> None:
    """`data` are the columns of a unified file."""
    points = places.columns["x"] + 1j * places.columns["y"]
    if _along_a_line(points):
        sign = "The electrodes lie along a line"
    elif data and "k" in data.columns and _has_factors_of_ground(points, data.columns):
        sign = "The geometric factors k are those of a half-space"
    else:
        return
    caution(
        f"{places.place(0)}: {sign}. Point electrodes on deep ground, with any topography, are a "
        "2.5-D problem, but this was solved as a plane, where current cannot spread sideways. "
        "Unless the medium is a sheet or an aquifer, the picture is wrong: use a 2.5-D code."
    )


def _along_a_line(points: np.ndarray) -> bool:
    """Whether the way through them all is hardly longer than that from end to end."""
    if len(points := np.unique(points)) < LEAST_IN_A_LINE:
        return False
    points = points[np.argsort(max(points.real, points.imag, key=np.ptp))]
    detour = np.abs(np.diff(points)).sum() / abs(points[-1] - points[0]) - 1
    return detour < min(DETOUR * len(points), MOST_DETOUR)


@np.errstate(all="ignore")
def _has_factors_of_ground(points: np.ndarray, data: dict[str, np.ndarray]) -> bool:
    """A source has its image above the surface y = 0, or on itself if the places are a map."""
    a, b, m, n = (np.r_[np.nan, points][data[name].astype(int)] for name in "abmn")
    fed, read, signs = np.array([a, a, b, b]), np.array([m, n, m, n]), np.array([1, -1, -1, 1])
    direct, mirrored = (signs @ np.nan_to_num(1 / abs(each - read)) for each in (fed, fed.conj()))
    ratios = np.abs(data["k"] * [direct + mirrored, 2 * direct]) / (4 * np.pi)
    return bool((np.median(np.abs(ratios - 1), axis=1) < FACTOR_TOLERANCE).any())
