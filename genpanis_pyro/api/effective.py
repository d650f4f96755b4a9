"""`effective`: the conductivity of any image or volume, with no model."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from .. import limits
from ..errors import InputError
from ..foreign import as_array
from ..io.images.media import ImageReader
from ..io.images.volumes import shown_sides, sides_differ
from ..io.text import quoted
from ..kernels.multigrid.conductivity import check_contrast, conductivity
from ..parallel import in_turn
from ..physics.grids import Grid
from ..store.outputs import held, staged

FORMAT_VERSION = 1
BAR_FORMAT = "{desc}{percentage:3.0f} % |{bar:20}| {elapsed}"


class Effective(dict[str, float]):
    """The effective conductivity along each axis, as `{"x": ..., "y": ...}`.

    Attributes:
        fractions: each phase's share.
        tortuosity: where one phase alone conducts, its conductivity times its share over the
            effective one. It is infinite along an axis with no way through, and otherwise None.
        stated_spacing: the image's own voxel sides, if they were used and differ. Otherwise None.
    """

    def __init__(
        self,
        values: dict[str, float],
        coefficients: list[float],
        shares: np.ndarray,
        stated_spacing: tuple[float, ...] | None = None,
    ) -> None:
        super().__init__(values)
        self.coefficients, self.fractions = coefficients, shares.tolist()
        self.stated_spacing = stated_spacing
        self.tortuosity: dict[str, float] | None = None
        if np.count_nonzero(coefficients) == 1:
            straight = float(shares @ coefficients)
            self.tortuosity = {a: straight / k if k else np.inf for a, k in values.items()}

    @property
    def summary(self) -> dict[str, Any]:
        """The content of the JSON file, where an infinite tortuosity is null."""
        summary = {"format_version": FORMAT_VERSION, "effective": dict(self)}
        if self.tortuosity:
            summary["tortuosity"] = {
                a: t if t < np.inf else None for a, t in self.tortuosity.items()
            }
        return summary | {"fractions": self.fractions, "coefficients": self.coefficients}


@in_turn()
def effective(
    image: Any,
    coefficients: Sequence[float],
    *,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    threshold: float | Sequence[float] | None = None,
    labels: Sequence[float] | str | None = None,
    output: str | Path | None = None,
    progress: bool = True,
) -> Effective:
    """The conductivity between two held faces, with the others insulated, at the image's own size.

    Args:
        image: a picture or a volume, as a file, a folder of slices or an array.
        coefficients: each phase's conductivity, from the darkest; 0 is allowed.
        axes: some of "xyz"; by default all. Given all three, a flat image leaves out z.
        spacing: the sides of a pixel along x, y and any z, where they differ. By default, those
            of the array's coordinates, or those that its file states.
        threshold: the grey levels at which an image that is not yet segmented is cut into phases.
        labels: the value that an image stores for each phase, in order, such as palette indices.
        output: a JSON file.
    """
    values = _numbers(coefficients, "coefficients", "one for each phase, each 0 or more")
    if not (1 < len(values) <= limits.MAX_PHASES and max(values) > 0):
        raise InputError(
            f"The coefficients are {values}. Give 2 to {limits.MAX_PHASES}, and one above 0."
        )
    check_contrast(values)
    phase, stated = ImageReader(threshold, labels).sample(image, len(values), tuple(values))
    if spacing is not None:
        stated = None
    elif stated and not all(0 < side < np.inf for side in stated):
        raise InputError(
            f"The image states voxel sides of {shown_sides(stated)} along "
            f"{', '.join('xyz'[: phase.ndim])}. Each must be a number above 0, for a known axis, "
            "in a unit that can be compared. Give --spacing."
        )
    grid = _grid(phase.shape, stated or spacing)
    names = "".join(dict.fromkeys("".join(map(str, axes or "xyz")).lower().replace(",", "")))
    names = names.replace("z", "") if phase.ndim == 2 and sorted(names) == [*"xyz"] else names
    if not set(names) <= set(grid.names):
        raise InputError(
            f"The axes are {quoted(axes)}, but this image has {', '.join(grid.names)}."
        )
    found: dict[str, float] = {}
    with held(output, "effective", inputs=image):
        with tqdm(total=len(names), bar_format=BAR_FORMAT, disable=not progress, delay=2) as bar:
            for done, name in enumerate(names):
                bar.set_description(f"Along {name}", refresh=False)

                def report(share: float, done: int = done) -> None:
                    bar.update(max(done + share - bar.n, 0))

                found[name] = conductivity(phase, values, name, grid, report)
                report(1)
        shares = np.array([np.count_nonzero(phase == k) for k in range(len(values))]) / phase.size
        result = Effective(
            found, values, shares, stated if stated and sides_differ(stated) else None
        )
        if output is not None:
            with staged(output, "effective") as temporary:
                temporary.write_text(json.dumps(result.summary, indent=2) + "\n", "utf-8")
    return result


def _numbers(given: Any, name: str, wanted: str) -> list[float]:
    try:
        values = as_array(given).astype(float)
        if values.ndim == 1 and np.isfinite(values).all() and (values >= 0).all():
            return values.tolist()
    except (TypeError, ValueError):
        pass
    raise InputError(f"The {name} cannot be {quoted(given)}. Give {wanted}.")


def _grid(shape: tuple[int, ...], spacing: Sequence[float] | None) -> Grid:
    if spacing is None:
        return Grid.of(shape)
    sides = _numbers(spacing, "spacing", wanted := f"{len(shape)} lengths above 0")
    if len(sides) != len(shape) or not min(sides):
        raise InputError(f"The spacing is {sides}. For this image, give {wanted}.")
    return Grid.of(shape, [end for side in np.multiply(sides, shape[::-1]) for end in (0, side)])
