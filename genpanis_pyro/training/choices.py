"""The parts that a material needs, for whatever its recipe leaves open, and the reasons."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch

from .. import limits
from ..diagnostics.likeness import compare
from ..media.fitted import FittedFields, fit_fields
from ..parts.fitted_field import FittedField
from ..physics.grids import ends, last_axes
from ..randomness import seeded
from ..recipe import Recipe, coarse_grids

CHOOSING = 5  # a random stream of its own
DRAWS = {2: 256, 3: 32}  # by dimensions, as are the next two
# In a volume, 24 cells a side triple a gradient's cost, and the chains then stop far short.
USUAL_GRID, FINEST_GRID = {2: 32, 3: 16}, {2: 64, 3: 16}
KEPT_PIXELS = 0.98  # of a fitted field's, by the modes that it keeps
LEAST_LATENTS, MOST_FIELD_LATENTS = 16, 2000
LEAST_CROPS = 4.0  # side by side in the images; from fewer, a network learns them by heart
LEAST_STEPS = 500  # in fewer, a network learns too little to be of use
SITES_A_CROSSING, LEAST_LATTICE = 1.1, 4
CELLS_A_FEATURE = 4.0

SETTINGS: dict[str, dict[str, Any]] = {
    "pca": {},
    "field": {"prior": "normal", "encoder": "search", "steps": 300, "batch_size": 16},
    "convolutional": {
        "prior": "lattice",
        "encoder": "convolutional",
        "flow_layers": 16,
        "flow_width": 32,
        "pixel_steps": 5000,
        "steps": 400,
        "batch_size": 16,
        "learning_rate": 3e-3,
        "pixel_learning_rate": 3e-3,
        "kl_weight": 5.0,
    },
}
# Each volume teaches more than an image, and a softer interface lets the sampler take longer steps.
IN_A_VOLUME = {"steps": 150, "batch_size": 8, "smoothing_sweeps": 12, "cell_jump": 3.0}


class Sample(NamedTuple):
    """Some of the training media."""

    phase: np.ndarray
    inside: np.ndarray | None  # the domain's pixels
    crops: float  # how many fit side by side in the images; infinite for media that are drawn

    def feature(self, phases: int) -> float:
        """The thinnest phase's mean thickness in pixels: twice its area over its outline."""
        masks = (self.phase == phase for phase in range(phases))
        sizes = [
            (mask.ndim - 1) * mask.mean() / size for mask in masks if (size := _interface(mask))
        ]
        return min([*sizes, self.phase.shape[-1]])

    def fitted(self, recipe: Recipe) -> FittedFields:
        phases = len(recipe.physics.coefficients)
        return fit_fields(
            self.phase, phases, bool(recipe.media.symmetric), self.inside, recipe.may_turn
        )


def chosen(recipe: Recipe, sample: Sample) -> tuple[Recipe, tuple[str, ...]]:
    """The recipe with nothing left open, and a sentence for each choice."""
    phases, grid = len(recipe.physics.coefficients), recipe.physics.grid
    resolution = round(math.prod(grid.shape) ** (1 / grid.dimensions))
    decoder, feature, reasons = recipe.parts.decoder, sample.feature(phases), []
    sizes: dict[str, Any] = {}
    if decoder in ("auto", "field"):
        fields = sample.fitted(recipe)
        wanted = max(fields.latents_for(KEPT_PIXELS), LEAST_LATENTS)
        latents = min(wanted, MOST_FIELD_LATENTS, math.prod(grid.shape))
        latents = latents if "latents" in recipe.open_keys else recipe.parts.latents
        if decoder == "auto":
            decoder, reason = _decoder(recipe, sample, fields, max(latents, min(wanted, 256)))
            reasons.append(reason)
        if decoder == "field" and "latents" in recipe.open_keys:
            sizes["latents"] = latents
            reasons.append(
                f"{latents} latents, since {wanted} modes of the field fix {KEPT_PIXELS:.0%} of "
                "the pixels."
            )
    if decoder == "convolutional":
        sizes, crossings = _lattice(recipe, sample), _interface(sample.phase) * resolution
        if "latents" in recipe.open_keys:
            reasons.append(
                f"{sizes['latents']} latents, on a lattice of {sizes['lattice']} sites a side, "
                f"since a row and a column cross {crossings:.1f} interfaces between them."
            )
    if "coarse_grid" in recipe.open_keys:
        sizes["coarse_grid"] = cells = _coarse_grid(recipe, resolution, feature)
        reasons.append(
            f"A coarse grid of {cells} cells a side, since the thinnest phase is {feature:.1f} "
            f"pixels thick, which is {feature * cells / resolution:.1f} such cells."
        )
    return settled(recipe, decoder, sizes), tuple(reasons)


def settled(recipe: Recipe, decoder: Any, sizes: dict[str, Any] | None = None) -> Recipe:
    """With this decoder, and with its usual settings and these `sizes` for the open keys."""
    sizes = (IN_A_VOLUME if recipe.physics.grid.dimensions == 3 else {}) | (sizes or {})
    usual = {k: v for k, v in (SETTINGS[decoder] | sizes).items() if k in recipe.open_keys}
    parts = replace(recipe.parts, **{k: v for k, v in usual.items() if hasattr(recipe.parts, k)})
    training = replace(recipe.training, **{k: v for k, v in usual.items() if not hasattr(parts, k)})
    return replace(recipe, parts=replace(parts, decoder=decoder), training=training, open_keys=())


def _decoder(recipe: Recipe, sample: Sample, fields: FittedFields, latents: int) -> tuple[Any, str]:
    """The field wherever it will do: it is fitted in seconds, and is the easier to sample."""
    phases, shape = len(recipe.physics.coefficients), recipe.physics.grid.shape
    count = DRAWS[len(shape)]
    with seeded(recipe.training.seed, CHOOSING), torch.no_grad():
        decoder = FittedField(latents, phases, shape)
        decoder.take(fields)
        z = torch.randn(count, latents).split(16)
        drawn = torch.cat([decoder.probabilities(some).max(1).indices.byte() for some in z])
    likeness = compare(sample.phase[: 4 * count], drawn.numpy(), phases, sample.inside)
    faults = [each.phrase for each in likeness.differing if each.kind != "two-point"]
    if recipe.media.kind == "inclusions" and not recipe.data.pairs:
        faults.append("bodies are cut by the walls, of which inclusions keep clear")
    if not faults:
        return "field", (
            "A fitted field, since its draws have the shares, the interface and the connectivity "
            "of the training media."
        )
    unlike = f"in a fitted field's draws {faults[0]}"
    given = {"steps", "pixel_steps"} - set(recipe.open_keys)
    if len(shape) == 3:
        hindrance = "the media must be flat"
    elif sample.crops < LEAST_CROPS:
        hindrance = f"the images hold only {sample.crops:.1f} crops side by side"
    elif given and recipe.training.steps + recipe.training.pixel_steps < LEAST_STEPS:
        hindrance = "the recipe allows too few steps"
    elif (sizes := _lattice(recipe, sample))["latents"] % sizes["lattice"] ** 2:
        hindrance = f"{sizes['latents']} latents fill no lattice"
    else:
        return "convolutional", f"A convolutional decoder, since {unlike}."
    return "field", f"A fitted field, though {unlike}. For a convolutional decoder, {hindrance}."


def _lattice(recipe: Recipe, sample: Sample) -> dict[str, int]:
    """About one site for each feature, with a channel for each phase."""
    parts, phases, side = recipe.parts, len(recipe.physics.coefficients), sample.phase.shape[-1]
    wanted = round(SITES_A_CROSSING * _interface(sample.phase) * side / 2) * 2
    largest = min(side // 4, math.isqrt(limits.MAX_LATENTS // phases)) // 2 * 2
    sites = min(max(wanted, LEAST_LATTICE), largest)
    if "lattice" not in recipe.open_keys:
        sites = parts.lattice
    elif "latents" not in recipe.open_keys:
        filled = [n for n in range(2, 65) if parts.latents % n**2 == 0]
        sites = min(filled, key=lambda n: abs(n - sites), default=sites)
    latents = phases * sites**2 if "latents" in recipe.open_keys else parts.latents
    return {"lattice": sites, "latents": latents}


def _coarse_grid(recipe: Recipe, resolution: int, feature: float) -> int:
    count = recipe.physics.grid.dimensions
    usual, finest = USUAL_GRID[count], FINEST_GRID[count]
    grids = [n for n in coarse_grids(resolution) if n <= finest] or [usual]
    if recipe.physics.is_box:  # whose soft cells need not hold whole pixels
        grids = [min(n, resolution // 2) for n in (usual, finest)]
    wanted = max(CELLS_A_FEATURE * resolution / feature, usual)
    return next((n for n in grids if n >= wanted), grids[-1])


def _interface(media: np.ndarray) -> float:
    """The share of neighbours that differ, summed over the axes."""
    return float(sum(np.not_equal(*ends(media, axis)).mean() for axis in last_axes(media.ndim - 1)))
