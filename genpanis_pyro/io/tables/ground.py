"""Refuse a survey that was taken on deep ground, where the model is a plane."""

import numpy as np

from ...errors import InputError
from .records import Table

LEAST_IN_A_LINE = 4
DETOUR, MOST_DETOUR = 0.04, 0.4  # for each electrode past the third: a few may line up by chance
FACTOR_TOLERANCE = 0.02
NO_PLANE = (
    "A profile on deep ground is a 2.5-D problem, but this model is a plane, where current cannot "
    "spread sideways. Use a 2.5-D code, such as pyGIMLi."
)


def refuse_line(places: Table) -> None:
    """Refuse point electrodes if the way through them is hardly longer than from end to end."""
    points = np.unique(places.columns["x"] + 1j * places.columns["y"])
    if len(points) < LEAST_IN_A_LINE:
        return
    points = points[np.argsort(max(points.real, points.imag, key=np.ptp))]
    detour = np.abs(np.diff(points)).sum() / abs(points[-1] - points[0]) - 1
    if detour < min(DETOUR * (len(points) - 3), MOST_DETOUR):
        raise InputError(
            f"{places.place(0)}: the ports are points along a line, as electrodes on the ground "
            f"are. {NO_PLANE} If the medium is a sheet or an aquifer, give the ports a size, in "
            "the table of --ports."
        )


@np.errstate(all="ignore")
def refuse_half_space(places: Table, data: Table) -> None:
    """Refuse a unified file whose geometric factors k are those of deep ground.

    A source has its image above the surface y = 0, or on itself if the places are a map.
    """
    points = np.r_[np.nan, places.columns["x"] + 1j * places.columns["y"]]
    a, b, m, n = (points[data.columns[name].astype(int)] for name in "abmn")
    fed, read, signs = np.array([a, a, b, b]), np.array([m, n, m, n]), np.array([1, -1, -1, 1])
    direct, mirrored = (signs @ np.nan_to_num(1 / abs(each - read)) for each in (fed, fed.conj()))
    ratios = np.abs(data.columns["k"] * [direct + mirrored, 2 * direct]) / (4 * np.pi)
    if (np.mean(np.abs(ratios - 1) < FACTOR_TOLERANCE, axis=1) > 0.5).any():
        raise InputError(
            f"{data.place(0)}: the geometric factors k are those of a half-space. {NO_PLANE} If "
            "the medium is a sheet or an aquifer, save r without k."
        )
