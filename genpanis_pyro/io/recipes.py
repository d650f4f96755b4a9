"""Recipes, from TOML or from a saved model's JSON, with what they leave open marked."""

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
from ..recipe import LATER_KEYS, MediaRecipe, Recipe
from .recipe_checks import (
    check_domain,
    check_grid,
    check_media,
    check_parts,
    check_physics,
    check_training,
)
from .schema import canonical, typed_recipe
from .text import quoted, read_text
from .versions import check_version

RecipeLike = Recipe | dict | str | Path

# Under 1, a key that would be ignored is a warning and no error. From 3, the decoder is chosen.
FORMAT_VERSION = 3
USUAL_DATA = {"labelled": 500, "unlabelled": 20_000}
VOLUME_DATA = {"labelled": 100, "unlabelled": 500}
VOLUME_VALIDATION = 96
KEYS_OF_PCA = {"encoder", "newton_steps", "physics", "em_rounds", "known_field"}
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
        check_grid(recipe)
        if strict:
            tables = {canonical(k): v for k, v in settings.items() if isinstance(v, Mapping)}
            given = defaultdict(set, {k: set(map(canonical, v)) for k, v in tables.items()})
            recipe = replace(recipe, media=_with_kind(recipe.media, given["media"], version))
            recipe = _with_open_keys(_without_unknown_field(recipe), given, version)
            check_training(recipe, version)
        check_physics(recipe)
        check_domain(recipe.physics)
        check_media(recipe)
        check_parts(recipe)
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
