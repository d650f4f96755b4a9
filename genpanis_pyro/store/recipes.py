"""Opens a recipe of any release: from a file, a shipped name, a dict, or a model's note."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.recipe_checks import check_recipe
from ..io.recipes import FORMAT_VERSION, read_tables, recipe_of, shipped_file
from ..io.schema import respelt_keys, typed_recipe
from ..io.text import quoted
from ..io.versions import check_version
from ..recipe import Recipe
from .migrations import todays_recipe

RecipeLike = Recipe | dict | str | Path


def as_recipe(recipe: RecipeLike) -> Recipe:
    """Open a recipe from a TOML file, the name of a shipped one, or a dict of the same tables."""
    if isinstance(recipe, Recipe):
        recipe = asdict(recipe)
    if isinstance(recipe, dict):
        return recipe_from_dict(recipe, "The recipe")
    if not isinstance(recipe, str | os.PathLike):
        raise InputError(f"The recipe is {quoted(recipe)}. Give a file, a shipped name or a dict.")
    return read_recipe(shipped_file(recipe, "recipe.toml") or recipe)


def read_recipe(path: str | Path) -> Recipe:
    """Read a TOML recipe. Paths in it are relative to its own folder."""
    return recipe_from_dict(read_tables(path), str(path), Path(os.path.abspath(path)).parent)


def recipe_from_dict(mapping: Mapping[str, Any], origin: str, folder: Path | None = None) -> Recipe:
    """Check the tables that a user wrote. `origin` names them in messages."""
    with _named(origin):
        tables = respelt_keys(mapping)
    if (version := tables.pop("format_version", None)) is not None:
        version = int(version) if isinstance(version, str) and version.isdecimal() else version
        check_version(version, FORMAT_VERSION, origin)  # before any key that is newer is refused
    with _named(origin):
        return recipe_of(todays_recipe(tables, version), folder)


def stored_recipe(tables: Mapping[str, Any], origin: str) -> Recipe:
    """Check the recipe of a model or a checkpoint, in which nothing is left to choose."""
    with _named(origin):
        check_recipe(recipe := typed_recipe(tables, None))
    return recipe


@contextmanager
def _named(origin: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
