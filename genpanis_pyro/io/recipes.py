"""Recipes, from TOML or from a saved model's JSON, checked as a whole."""

import math
import os
import re
import tomllib
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict, replace
from importlib import resources
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, InputWarning
from ..physics.expression import Expression
from ..physics.grids import FACES
from ..recipe import LATER_KEYS, MediaRecipe, PhysicsRecipe, Recipe, coarse_grids, coarse_shape
from .schema import canonical, typed_recipe
from .tables.surveys import port_name
from .text import quoted, read_text
from .versions import check_version

RecipeLike = Recipe | dict | str | Path

# Under 1, a key that would be ignored is a warning and no error. From 3, the decoder is chosen.
FORMAT_VERSION = 3
USUAL_DATA = {"labelled": 500, "unlabelled": 20_000}
VOLUME_DATA = {"labelled": 100, "unlabelled": 500}
VOLUME_VALIDATION = 96
KEYS_OF_PCA = {"encoder", "newton_steps", "physics", "em_rounds", "known_field"}
FRACTION_TOLERANCE = 1.5e-3  # lets thirds be written 0.333
SYNTAX_CURES = {
    "[\u201c\u201d\u201e\u2018\u2019]": 'Replace the curly quotes by straight ones (").',
    "[\u2212\u2013]": "Replace the dash by a plain minus sign (-).",
    r"\\": "Write paths with / in place of \\.",
    r"=\s*[-+]?\d+,\d": "Write numbers with a decimal point, and with no comma.",
    r"=.*;": "Separate the items of a list by commas, and write decimal points.",
    r"(?<!\d)\.\d|\d\.(?!\d)": "Put a digit on both sides of a decimal point, as in 0.5.",
    r"=\s*(?:True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"^[^=\[\]\"]+$": "Write settings as key = value, and start a title or comment with #.",
    "": 'Write each key once, as key = value, with text in "quotes" and lists in [brackets].',
}
KEYS_OF_KIND = {
    "gaussian": {"length_scale", "fractions"},
    "rough": {"fractions"},
    "micrographs": {"images", "crop", "held_out", "threshold", "stored_values"},
    "inclusions": {"count", "radius"},
    "field": {"length_scale", "fractions", "detail", "margin"},
}
WHOLE_NUMBER_LIST = re.compile(r"[^#=]*=\s*(\[[-\d, ]*\])")


def read_recipe(path: str | Path) -> Recipe:
    """Read a TOML recipe. Paths in it are relative to its own folder."""
    text, assumed_code_page = read_text(path, limits.MAX_RECIPE_BYTES)
    mapping = _parse_toml(text, path, assumed_code_page)
    recipe = _build(mapping, str(path), Path(os.path.abspath(path)).parent)
    if assumed_code_page and not str(mapping).isascii():
        warnings.warn(
            f"{path} is not UTF-8, so its accented letters were read as Windows-1252. If a name "
            "comes out wrong, save the file as UTF-8.",
            InputWarning,
            stacklevel=2,
        )
    return recipe


def recipe_from_dict(mapping: Mapping[str, Any], origin: str) -> Recipe:
    """Check nested settings, as from `dataclasses.asdict`. `origin` names them in messages."""
    return _build(mapping, origin, folder=None)


def stored_recipe(mapping: Mapping[str, Any], origin: str) -> Recipe:
    """That of a trained model. What its training ignored is no longer an error."""
    return _build(mapping, origin, folder=None, strict=False)


def _build(
    mapping: Mapping[str, Any], origin: str, folder: Path | None, strict: bool = True
) -> Recipe:
    if not isinstance(mapping, Mapping):
        raise InputError(f"{origin} holds {quoted(mapping)}. A recipe is a table of settings.")
    settings, version = {}, FORMAT_VERSION
    for key, value in mapping.items():
        if canonical(key) == "format_version":  # before any key that a newer format has added
            check_version(value, FORMAT_VERSION, origin)
            version = value
        else:
            settings[key] = value
    try:
        recipe = typed_recipe(settings, folder)
        _check_grid(recipe)
        if strict:
            tables = {canonical(k): v for k, v in settings.items() if isinstance(v, Mapping)}
            given = defaultdict(set, {k: set(map(canonical, v)) for k, v in tables.items()})
            recipe = replace(recipe, media=_with_kind(recipe.media, given["media"], version))
            recipe = _with_open_keys(_without_unknown_field(recipe), given, version)
            _check_training(recipe, version)
        _check_physics(recipe)
        _check_domain(recipe.physics)
        _check_media(recipe)
        _check_parts(recipe)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return recipe


def _parse_toml(text: str, path: str | Path, assumed_code_page: bool) -> dict[str, Any]:
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        found = WHOLE_NUMBER_LIST.match(line)
        # [0,1, 1] is valid TOML, but hardly meant as three numbers.
        if found and re.search(r"\d,\d", found[1]) and re.search(r", +-?\d", found[1]):
            raise InputError(
                f"{path}, line {number}: {quoted(found[1])} seems to have decimal commas. Write "
                "decimal points, and a space after each comma of the list."
            )
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        number = int(place[1]) if place else len(text.rstrip().split("\n"))
        line = lines[number - 1].strip()[:200]
        code = line.partition("#")[0]
        cure = next(cure for sign, cure in SYNTAX_CURES.items() if re.search(sign, code))
        if assumed_code_page and not code.isascii():
            cure = 'Save the file as UTF-8, with straight quotes (").'
        reason = str(error).partition(" (at ")[0]
        raise InputError(
            f"{path}, line {number}: {quoted(line)} is not valid TOML ({reason}). {cure}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path} has a list nested too deeply or a number too long. Write plain settings."
        ) from None


def _check_grid(recipe: Recipe) -> None:
    physics, lengths, coarse = recipe.physics, recipe.media.length_scale, recipe.parts.coarse_grid
    sides, extent = physics.resolution, physics.extent
    count = len(sides) if isinstance(sides, tuple) else 2
    names = ", ".join(f"{axis}{end}" for axis in "xyz"[:count] for end in ("min", "max"))
    listed = {
        key: len(v) for key, v in (("length", lengths), ("coarse", coarse)) if isinstance(v, tuple)
    }
    faults = [
        (
            count not in (2, 3),
            "[physics] resolution is one number for a square, or the cells along x, y and perhaps "
            "z, as in [128, 32].",
        ),
        (
            len(extent) not in (0, 2 * count),
            f"[physics] extent needs {'four' if count == 2 else 'six'} numbers: {names}. A volume "
            "has three numbers as its resolution.",
        ),
        (
            any(low >= high for low, high in zip(extent[::2], extent[1::2], strict=False)),
            f"[physics] extent cannot be {list(extent)}. Give each minimum below its maximum.",
        ),
        (
            physics.domain != "square" and isinstance(sides, tuple),
            "[physics] resolution must be one number for a disc or a mask.",
        ),
        (
            listed.get("length", count) != count,
            f"[media] length_scale needs one number, or {count}: one for each axis.",
        ),
        (
            "coarse" in listed and (listed["coarse"] != count or not physics.is_box),
            f"[parts] coarse_grid needs one number, or in a box {count}: one for each axis.",
        ),
        (
            count == 3 and recipe.media.kind == "inclusions",
            '[media] kind = "inclusions" is for flat media. For a volume, give "field" or images.',
        ),
        (
            bool(recipe.data.pairs) and isinstance(sides, tuple),
            "[data] pairs is for the square. For a box, list its media as images.",
        ),
    ]
    for wrong, message in faults:
        if wrong:
            raise InputError(message)
    if math.prod(physics.grid.shape) > limits.MAX_MODEL_CELLS:
        raise InputError(
            f"[physics] resolution gives {physics.grid}, and a model takes at most "
            f"{limits.MAX_MODEL_CELLS:,}, as in a cube of 64 a side. Give fewer: images are "
            "resampled to them."
        )


def _check_physics(recipe: Recipe) -> None:
    physics, grid, coarse_grid = recipe.physics, recipe.physics.grid, recipe.parts.coarse_grid
    if not 2 <= len(physics.coefficients) <= limits.MAX_PHASES:
        raise InputError(
            f"[physics] coefficients has {len(physics.coefficients)} value(s). Give one for each "
            f"phase, of which there can be 2 to {limits.MAX_PHASES}."
        )
    Expression(physics.source, "[physics] source", grid.names)
    Expression(physics.boundary, "[physics] boundary", grid.names)
    faces = set(sum(FACES[: grid.dimensions], ()))
    if extra := set(physics.no_flux) - faces:
        raise InputError(
            f"[physics] no_flux names {extra.pop()}, which only a volume has. Remove it."
        )
    if set(physics.no_flux) == faces:
        raise InputError(
            f"[physics] no_flux names all {'four' if len(faces) == 4 else 'six'} sides, so no "
            "boundary value holds u. Leave one out."
        )
    if isinstance(physics.resolution, tuple) or isinstance(coarse_grid, tuple):
        return
    grids = coarse_grids(physics.resolution)
    if coarse_grid not in grids and "coarse_grid" not in recipe.open_keys:
        other = f", or coarse_grid one of {', '.join(map(str, grids))}" if grids else ""
        raise InputError(
            f"[physics] resolution = {physics.resolution} is not a multiple of twice [parts] "
            f"coarse_grid = {coarse_grid}. Make resolution a multiple of {2 * coarse_grid}{other}."
        )


def _check_domain(physics: PhysicsRecipe) -> None:
    square, phases = physics.domain == "square", len(physics.coefficients)
    faults = {
        'mask and domain = "mask" go together. Give both, or neither.': bool(physics.mask)
        != (physics.domain == "mask"),
        "no_flux is for the square, since a domain's walls all insulate. Remove it.": not square
        and physics.no_flux,
        "drive names ports, so give their table as ports.": physics.drive and not physics.ports,
        "drive needs two different ports, where the current enters and where it leaves. On the "
        "square, one will do.": len(physics.drive) not in (0, 2 - square, 2)
        or len(set(map(port_name, physics.drive))) < len(physics.drive),
        f"background is {physics.background}. Give a phase from 0 to {phases - 1}.": phases
        <= physics.background,
    }
    for message, wrong in faults.items():
        if wrong:
            raise InputError(f"[physics] {message}")


def _with_kind(media: MediaRecipe, given: set[str], version: int) -> MediaRecipe:
    """A key that the kind would ignore selects the kind that uses it, or is refused."""
    keys, usual = set.union(*KEYS_OF_KIND.values()), asdict(MediaRecipe())
    changed = {key for key in keys if getattr(media, key) != usual[key]}
    if "kind" not in given:
        for wanted in (given & keys, changed):
            if kinds := [kind for kind, own in KEYS_OF_KIND.items() if wanted <= own]:
                media = replace(media, kind=kinds[0])  # type: ignore[arg-type]
                break
    whole = given >= usual.keys() - LATER_KEYS[2]["media"]  # as `asdict` gives it
    for key in sorted(
        (given & keys) - KEYS_OF_KIND[media.kind], key=lambda k: (k not in changed, k)
    ):
        users = " or ".join(f'"{kind}"' for kind, own in KEYS_OF_KIND.items() if key in own)
        message = f'[media] {key} is for the kind {users}, and "{media.kind}" would ignore it.'
        if key in changed and version > 1:
            raise InputError(f"{message} Remove it, or change the kind and its other keys.")
        if key in changed or not whole:  # at its default, it loses nothing
            warnings.warn(f"{message} Remove it.", InputWarning, stacklevel=5)
    return media


def _without_unknown_field(recipe: Recipe) -> Recipe:
    """Only a warning, since a recipe that is made from a shipped one inherits the key."""
    kind, pairs = recipe.media.kind, recipe.data.pairs
    if not recipe.training.known_field or (kind in ("gaussian", "field") and not pairs):
        return recipe
    media = "your own pairs" if pairs else f'the kind "{kind}"'
    warnings.warn(
        f"[training] known_field is set, but no field is known behind {media}, so the pixel "
        "decoder is learned from the media. Remove it.",
        InputWarning,
        stacklevel=5,
    )
    return replace(recipe, training=replace(recipe.training, known_field=False))


def _with_open_keys(recipe: Recipe, given: dict[str, set[str]], version: int) -> Recipe:
    """What a recipe for images or a box does not say, training chooses."""
    said, data = given["parts"] | given["training"], recipe.data
    solid = recipe.physics.grid.dimensions == 3
    images = recipe.media.kind == "micrographs" and not data.pairs
    if images and not given["data"] & {"labelled", "unlabelled", "virtual"}:
        recipe = replace(recipe, data=replace(data, **(VOLUME_DATA if solid else USUAL_DATA)))  # type: ignore[arg-type]
    if solid and "validation" not in given["data"]:
        recipe = replace(recipe, data=replace(recipe.data, validation=VOLUME_VALIDATION))
    if (images or recipe.physics.is_box) and version > 2 and not said & {"decoder", *KEYS_OF_PCA}:
        recipe = replace(recipe, parts=replace(recipe.parts, decoder="auto" if images else "field"))
    if recipe.parts.decoder == "pca":
        return replace(recipe, open_keys=())
    keys, usual = (asdict(each.parts) | asdict(each.training) for each in (recipe, Recipe()))
    if recipe.open_keys:  # as `asdict` gives them; one that was changed since has been said
        said = {key for key in keys if key not in recipe.open_keys or keys[key] != usual[key]}
    return replace(recipe, open_keys=tuple(key for key in keys if key not in said))


def _check_parts(recipe: Recipe) -> None:
    parts, is_open = recipe.parts, set(recipe.open_keys)
    on_lattice = {parts.decoder, parts.encoder, parts.prior} & {"convolutional", "lattice"}
    sites, grid = parts.lattice**2, recipe.physics.grid
    flat = parts.decoder == "pca" or on_lattice or parts.physics != "closure"
    flat = flat or parts.encoder != "search" and "encoder" not in is_open
    cells = math.prod(coarse_shape(parts.coarse_grid, grid))
    faults = {
        'A volume takes decoder = "field", encoder = "search" and physics = "closure", and no '
        "lattice. Leave those keys out.": grid.dimensions == 3 and flat,
        f"coarse_grid gives {cells:,} cells. Give {limits.MAX_COARSE_CELLS:,} at most.": cells
        > limits.MAX_COARSE_CELLS
        and "coarse_grid" not in is_open,
        f"latents = {parts.latents} does not fill a lattice of {parts.lattice} x {parts.lattice} "
        f"sites. Give a multiple of {sites}, or another lattice.": on_lattice
        and parts.latents % sites
        and not is_open & {"latents", "lattice"},
        'encoder = "search" is for decoder = "field".': parts.encoder == "search"
        and parts.decoder not in ("field", "auto"),
        f'latents is {parts.latents:,}, and the decoder "pca" takes {limits.MAX_DENSE_LATENTS:,} '
        'at most. Give fewer, or decoder = "field".': parts.decoder == "pca"
        and parts.latents > limits.MAX_DENSE_LATENTS,
    }
    for message, wrong in faults.items():
        if wrong:
            raise InputError(f"[parts] {message}")


def _check_training(recipe: Recipe, version: int) -> None:
    if recipe.training.residual_precision == 0 and (version > 1 or recipe.data.virtual):
        raise InputError(
            "[training] residual_precision cannot be 0, since the residuals would then have no "
            "density. Give a number above 0; to do without them, set [data] virtual = 0."
        )


def _check_media(recipe: Recipe) -> None:
    media, phases = recipe.media, len(recipe.physics.coefficients)
    if media.kind == "micrographs" and not media.images:
        raise InputError(
            '[media] kind is "micrographs", which crop, held_out, threshold and stored_values also '
            'imply. So list them: images = ["sample.png"].'
        )
    if media.threshold and (len(media.threshold) != phases - 1 or not _growing(media.threshold)):
        raise InputError(
            f"[media] threshold is {list(media.threshold)}. For {phases} phases, give "
            f"{phases - 1} grey level(s), from dark to bright."
        )
    for key, values in (("count", media.count), ("radius", media.radius)):
        if len(values) != 2 or values[0] > values[1] or not values[1]:
            raise InputError(
                f"[media] {key} is {list(values)}. Give the least and the most, which is above 0."
            )
    if not media.fractions:
        return
    if len(media.fractions) != phases:
        raise InputError(
            f"[media] fractions has {len(media.fractions)} value(s), but [physics] coefficients "
            f"has {phases}. Give one of each for every phase."
        )
    total = sum(media.fractions)
    if min(media.fractions) <= 0 or not math.isclose(total, 1, abs_tol=FRACTION_TOLERANCE):
        raise InputError(
            f"[media] fractions = {list(media.fractions)} add up to {total:g}. Give shares that "
            "are each above 0 and add up to 1."
        )


def _growing(values: tuple[float, ...]) -> bool:
    return list(values) == sorted(set(values))


def as_recipe(recipe: RecipeLike) -> Recipe:
    """From a TOML file, the name of a shipped recipe, or a dict of the same tables."""
    if isinstance(recipe, Recipe):
        recipe = asdict(recipe)
    if isinstance(recipe, dict):
        return recipe_from_dict(recipe, "The recipe")
    if not isinstance(recipe, str | os.PathLike):
        raise InputError(f"The recipe is {quoted(recipe)}. Give a file, a shipped name or a dict.")
    return read_recipe(shipped_file(recipe, "recipe.toml") or recipe)


def shipped_file(name: str | Path, file_name: str) -> Path | None:
    """Of a shipped name, in any letter case unless a user's own file or folder is spelt so."""
    files = {file.parent.name: file for file in shipped_folder().glob(f"*/{file_name}")}
    if not isinstance(name, str):
        return None
    own = os.path.isfile(name) or os.path.isfile(os.path.join(name, file_name))
    return files.get(name) or (None if own else files.get(canonical(name).replace("_", "-")))


def shipped_folder() -> Path:
    return Path(str(resources.files("genpanis_pyro.models")))
