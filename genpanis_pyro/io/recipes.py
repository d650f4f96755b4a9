"""A recipe's tables, read from TOML and made into a `Recipe` with what it leaves open marked.

This is today's format alone. `store.recipes` opens a recipe of any release.
"""

import os
import re
import tomllib
import warnings
from collections import defaultdict
from dataclasses import asdict, replace
from importlib import resources
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, InputWarning
from ..recipe import MediaRecipe, Recipe
from .recipe_checks import check_grid, check_recipe, check_source, check_training
from .schema import canonical, typed_recipe
from .text import quoted, read_text

Tables = dict[str, Any]

FORMAT_VERSION = 4
USUAL_DATA = {"labelled": 500, "unlabelled": 20_000}
VOLUME_DATA = {"labelled": 100, "unlabelled": 500}
VOLUME_VALIDATION = 96
KEYS_OF_PCA = {"encoder", "newton_steps", "physics", "known_field"}
SYNTAX_CURES = {
    "[\u201c\u201d\u201e\u2018\u2019]": 'Replace the curly quotes by straight ones (").',
    "[\u2212\u2013]": "Replace the dash by a plain minus sign (-).",
    "^```": "Remove the fences that were pasted with the recipe.",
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
    "micrographs": {"images", "crop", "held_out", "threshold", "labels"},
    "inclusions": {"count", "radius"},
    "field": {"length_scale", "fractions", "detail", "margin"},
}
KEYS_OF_KINDS = set.union(*KEYS_OF_KIND.values())
WHOLE_NUMBER_LIST = re.compile(r"[^#=]*=\s*(\[[-\d, ]*\])")


def recipe_of(tables: Tables, folder: Path | None) -> Recipe:
    """Check the tables that a user wrote, and fill in what follows from them."""
    recipe = typed_recipe(tables, folder)
    given = defaultdict(set, {k: set(v) for k, v in tables.items() if isinstance(v, dict)})
    check_grid(recipe)
    recipe = replace(recipe, media=with_kind(recipe.media, given["media"]))
    _check_kind(recipe.media, given["media"])
    recipe = _with_open_keys(_without_unknown_field(recipe), given)
    check_training(recipe)
    check_recipe(recipe)
    if "source" not in given["physics"]:
        check_source(recipe.physics)
    return recipe


def read_tables(path: str | Path) -> Tables:
    """Parse a TOML file, or say which line is wrong and how to mend it."""
    text = read_text(path, limits.MAX_RECIPE_BYTES)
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
        reason = str(error).partition(" (at ")[0]
        raise InputError(
            f"{path}, line {number}: {quoted(line)} is not valid TOML ({reason}). {cure}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path} has a list nested too deeply or a number too long. Write plain settings."
        ) from None


def with_kind(media: MediaRecipe, given: set[str]) -> MediaRecipe:
    """Unless the kind is among the `given` keys, take the first that uses the others."""
    for wanted in () if "kind" in given else (given & KEYS_OF_KINDS, changed_keys(media)):
        if kinds := [kind for kind, own in KEYS_OF_KIND.items() if wanted <= own]:
            return replace(media, kind=kinds[0])  # type: ignore[arg-type]
    return media


def changed_keys(media: MediaRecipe) -> set[str]:
    """Name the keys that belong to some kinds of media only, and are not at their defaults."""
    return {key for key in KEYS_OF_KINDS if getattr(media, key) != getattr(MediaRecipe, key)}


def _check_kind(media: MediaRecipe, given: set[str]) -> None:
    """A key that the kind would ignore is refused, unless it is at its default."""
    changed, ignored = changed_keys(media), (given & KEYS_OF_KINDS) - KEYS_OF_KIND[media.kind]
    for key in sorted(ignored, key=lambda key: (key not in changed, key)):
        users = " or ".join(f'"{kind}"' for kind, own in KEYS_OF_KIND.items() if key in own)
        message = f'[media] {key} is for the kind {users}, and "{media.kind}" would ignore it.'
        if key in changed:
            raise InputError(f"{message} Remove it, or change the kind and its other keys.")
        if not given >= {"kind", "length_scale", "images", "crop"}:  # as `asdict` gives them
            warnings.warn(f"{message} Remove it.", InputWarning, stacklevel=6)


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
        stacklevel=6,
    )
    return replace(recipe, training=replace(recipe.training, known_field=False))


def _with_open_keys(recipe: Recipe, given: dict[str, set[str]]) -> Recipe:
    """What a recipe for images or a box does not say, training chooses."""
    said, data = given["parts"] | given["training"], recipe.data
    solid = recipe.physics.grid.dimensions == 3
    images = recipe.media.kind == "micrographs" and not data.pairs
    if images and not given["data"] & {"labelled", "unlabelled", "virtual"}:
        recipe = replace(recipe, data=replace(data, **(VOLUME_DATA if solid else USUAL_DATA)))  # type: ignore[arg-type]
    if solid and "validation" not in given["data"]:
        recipe = replace(recipe, data=replace(recipe.data, validation=VOLUME_VALIDATION))
    if (images or recipe.physics.is_box) and not said & {"decoder", *KEYS_OF_PCA}:
        decoder: Any = "auto" if images or recipe.media.kind == "inclusions" else "field"
        recipe = replace(recipe, parts=replace(recipe.parts, decoder=decoder))
    if recipe.parts.decoder == "pca":
        return replace(recipe, open_keys=())
    keys, usual = (asdict(each.parts) | asdict(each.training) for each in (recipe, Recipe()))
    if recipe.open_keys:  # as `asdict` gives them; one that was changed since has been said
        said = {key for key in keys if key not in recipe.open_keys or keys[key] != usual[key]}
    return replace(recipe, open_keys=tuple(key for key in keys if key not in said))


def shipped_file(name: str | Path, file_name: str) -> Path | None:
    """Find a shipped name's file, in any letter case unless a user's own is spelt so."""
    files = {file.parent.name: file for file in shipped_folder().glob(f"*/{file_name}")}
    if not isinstance(name, str):
        return None
    own = os.path.isfile(name) or os.path.isfile(os.path.join(name, file_name))
    return files.get(name) or (None if own else files.get(canonical(name).replace("_", "-")))


def shipped_folder() -> Path:
    """Find the folder of the shipped recipes and models."""
    return Path(str(resources.files("genpanis_pyro.models")))
