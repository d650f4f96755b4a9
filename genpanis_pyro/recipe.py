"""What a recipe can say. Each class is one TOML table; the defaults describe Darcy flow."""

import math
from dataclasses import asdict, dataclass, field
from pathlib import PureWindowsPath
from typing import Annotated, Any, Literal

from annotated_types import Interval

from . import limits
from .physics.grids import Grid, Shape

FileName = Annotated[str, "relative to the recipe's folder"]
Side = Literal["left", "right", "bottom", "top", "front", "back"]
Cells = Annotated[int, Interval(ge=2, le=128)]
Pixels = Annotated[int, Interval(ge=8, le=limits.MAX_RESOLUTION)]
Length = Annotated[float, Interval(gt=0)]


def bounded(default: float, low: float, high: float) -> Any:
    """A number that the recipe reader holds to `low <= value <= high`."""
    return field(default=default, metadata={"ge": low, "le": high})


@dataclass(frozen=True)
class PhysicsRecipe:
    equation: str = "darcy"
    coefficients: tuple[float, ...] = (0.1, 1.0)  # one per phase
    source: str = "100"  # a formula in x, y and perhaps z
    boundary: str = "0"  # likewise
    no_flux: tuple[Side, ...] = ()
    resolution: Pixels | tuple[Pixels, ...] = 128  # along x, y and perhaps z; one is a square
    domain: Literal["square", "disc", "mask"] = "square"  # the last two have insulating walls
    mask: FileName = ""  # an image, bright inside the walls
    extent: tuple[float, ...] = ()  # xmin, xmax, ymin, ymax, and for a volume zmin, zmax
    ports: FileName = ""  # a table
    drive: tuple[str, ...] = ()  # the ports where the model's own unit current enters and leaves
    background: int = bounded(0, 0, limits.MAX_PHASES - 1)  # the phase of the empty vessel

    @property
    def is_box(self) -> bool:
        """Whether it has a shape or units of its own, and no walls."""
        return self.domain == "square" and (bool(self.extent) or isinstance(self.resolution, tuple))

    @property
    def grid(self) -> Grid:
        """A domain keeps its units to itself, and lies in the unit square."""
        sides = self.resolution[::-1] if isinstance(self.resolution, tuple) else self.resolution
        return Grid.of(sides, self.extent if self.is_box else None)


@dataclass(frozen=True)
class MediaRecipe:
    kind: Literal["gaussian", "rough", "micrographs", "inclusions", "field"] = "gaussian"
    # A share of the longest side; or a length in the extent's units for each axis.
    length_scale: Annotated[float, Interval(ge=0.005, le=10.0)] | tuple[Length, ...] = 0.25
    fractions: tuple[float, ...] = ()  # of each phase; empty means equal shares
    images: tuple[FileName, ...] = ()
    crop: int = bounded(128, 8, 8192)  # a crop's longest side, in the image's pixels
    held_out: float = bounded(0.2, 0.05, 0.5)  # share of each image's width kept from training
    # Whether turned and mirrored media are equally likely. "auto" has training measure it.
    symmetric: bool | Literal["auto"] = "auto"
    threshold: tuple[float, ...] = ()  # the greys at which a scan is cut into phases
    labels: Literal["stored"] | tuple[float, ...] = ()  # the value that images store for each phase
    count: tuple[Annotated[int, Interval(ge=0, le=100)], ...] = (1, 4)  # least and most
    radius: tuple[Annotated[float, Interval(ge=0.005, le=0.4)], ...] = (0.06, 0.18)
    detail: float = bounded(0.0, 0.0, 1.0)  # the share of the variance at half the length scale
    margin: float = bounded(0.0, 0.0, 0.5)  # from the wall, within which the field is damped


@dataclass(frozen=True)
class DataRecipe:
    unlabelled: int = bounded(0, 0, limits.MAX_MEDIA)
    labelled: int = bounded(0, 0, limits.MAX_MEDIA)
    virtual: int = bounded(0, 0, limits.MAX_MEDIA)
    pairs: FileName = ""  # the user's own labelled data set
    validation: int = bounded(256, 8, 4096)  # held-out media that measure the surrogate's error


@dataclass(frozen=True)
class PartsRecipe:
    latents: int = bounded(64, 2, limits.MAX_LATENTS)
    prior: Literal["realnvp", "normal", "mixture", "spline", "lattice"] = "realnvp"
    flow_layers: int = bounded(4, 1, 64)
    flow_width: int = bounded(32, 1, 1024)
    physics: Literal["closure", "paper", "paper-triangles"] = "closure"
    coarse_grid: Cells | tuple[Cells, ...] = 32  # see `coarse_shape`
    cell_jump: float = bounded(5.0, 0.1, 100.0)  # how sharp an interface the closure sees
    encoder: Literal["linear", "paper", "convolutional", "search"] = "linear"
    newton_steps: int = bounded(1, 0, 100)  # by which the guide refines the encoder's Gaussian
    decoder: Literal["auto", "field", "convolutional", "pca"] = "pca"  # of the pixels
    lattice: int = bounded(8, 2, 64)  # sites a side, for the convolutional parts


@dataclass(frozen=True)
class TrainingRecipe:
    steps: int = bounded(1500, 0, 100_000_000)
    batch_size: int = bounded(64, 1, 4096)
    learning_rate: float = bounded(1e-3, 0.0, 1.0)  # of the prior and the encoder
    pixel_learning_rate: float = bounded(2e-4, 0.0, 1.0)
    physics_learning_rate: float = bounded(0.1, 0.0, 1.0)
    residual_precision: float = bounded(1e8, 0.0, 1e30)  # the paper's lambda
    smoothing_sweeps: int = bounded(24, 0, 1000)
    checkpoint_every: int = bounded(200, 1, 100_000_000)
    seed: int = bounded(0, 0, 2**32 - 1)
    known_field: bool = False  # the pixel decoder is the media's own modes, and is not learned
    pixel_steps: int = bounded(0, 0, 100_000_000)  # on the media alone, before `steps`
    kl_weight: float = bounded(1.0, 1.0, 100.0)  # to which that of the prior's term rises


@dataclass(frozen=True)
class Recipe:
    # A formula may be the bare number 100.
    __pydantic_config__ = {"coerce_numbers_to_str": True, "allow_inf_nan": False}

    name: str = "model"
    physics: PhysicsRecipe = PhysicsRecipe()
    media: MediaRecipe = MediaRecipe()
    data: DataRecipe = DataRecipe()
    parts: PartsRecipe = PartsRecipe()
    training: TrainingRecipe = TrainingRecipe()
    open_keys: tuple[str, ...] = ()  # of `parts` and `training`: not given, and yet to be chosen
    fingerprint: str = ""  # of its images and pairs, by which training knows them again

    @property
    def length_scales(self) -> tuple[float, ...]:
        """As shares of the sides, in the order of the arrays' axes."""
        sides, given = self.physics.grid.lengths, self.media.length_scale
        if isinstance(given, tuple) and self.physics.domain != "square" and self.physics.extent:
            sides = (max(Grid.of(1, self.physics.extent).lengths),) * 2
        lengths = given[::-1] if isinstance(given, tuple) else [given * max(sides)] * len(sides)
        return tuple(length / side for length, side in zip(lengths, sides, strict=True))

    @property
    def may_turn(self) -> bool:
        """Whether media may have their axes exchanged, if they are symmetric at all."""
        spacing, lengths = self.physics.grid.spacing, self.media.length_scale
        isotropic = not isinstance(lengths, tuple) or len(set(lengths)) == 1
        return isotropic and math.isclose(min(spacing), max(spacing), rel_tol=0.02)


def coarse_shape(coarse_grid: int | tuple[int, ...], grid: Grid) -> Shape:
    """One number gives as many cells as a square or a cube of that side, in the grid's shape."""
    if isinstance(coarse_grid, tuple):
        return coarse_grid[::-1]
    share = min(coarse_grid / math.prod(grid.shape) ** (1 / grid.dimensions), 1)
    return tuple(max(round(share * cells), 2) for cells in grid.shape)


def coarse_grids(resolution: int) -> list[int]:
    """Each half of a coarse cell holds whole pixels, unless the cell is a pixel itself."""
    return [n for n in range(2, 129) if resolution % (2 * n) == 0 or n == resolution]


def as_tables(recipe: Recipe) -> dict[str, Any]:
    """Give a recipe's tables as a model, a checkpoint or a data set stores them."""
    tables = without_folders(asdict(recipe))
    del tables["open_keys"]
    return tables


def without_folders(tables: dict[str, Any]) -> dict[str, Any]:
    """Cut each path in a recipe's tables down to its last name, since stored files are passed on.

    Nothing is lost: a model holds its mask, its ports, and what it has learned from its media.
    """

    def name(path: str) -> str:
        return PureWindowsPath(path).name  # which takes either slash, wherever it was written

    physics, media, data = tables["physics"], tables["media"], tables["data"]
    return tables | {
        "physics": physics | {key: name(physics.get(key, "")) for key in ("mask", "ports")},
        "media": media | {"images": tuple(map(name, media["images"]))},
        "data": data | {"pairs": name(data["pairs"])},
    }
