"""Settings as people spell them into a `Recipe`, by pydantic, with a cure for each fault."""

import difflib
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints
from unicodedata import normalize

import numpy as np
from pydantic import TypeAdapter, ValidationError

from ..errors import InputError
from ..recipe import FileName, Recipe
from .text import FULL_WIDTH_TO_ASCII, quoted

VALIDATOR = TypeAdapter(Recipe)
UNWRITTEN = "open_keys", "fingerprint"  # which `asdict` carries, and nobody types
CURES = {  # by the setting's type in the JSON schema
    "integer": "Give a whole number",
    "number": "Give a finite number",
    "boolean": "Give true or false",
    "string": 'Give text, in "quotes"',
}


def canonical(name: object) -> str:
    """A key or choice, whatever its letter case and word separator."""
    return re.sub(r"[\s-]+", "_", str(name).translate(FULL_WIDTH_TO_ASCII).strip().lower())


def closest(name: object, options: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(canonical(name)[:100], list(options), n=1)), None)


def respelt_keys(table: Mapping[Any, Any], place: tuple[str, ...] = ()) -> dict[str, Any]:
    """Give the keys of a recipe and of its tables their own spelling, whatever was typed."""
    respelt: dict[str, Any] = {}
    for key, value in table.items():
        if (name := canonical(key)) in respelt:
            raise InputError(f"{_named((*place, name))} is given twice. Keep one.")
        if not place and is_dataclass(getattr(Recipe, name, None)):
            if not isinstance(value, Mapping):
                raise _wrong((name,), value, f"Make it a table, headed [{name}].")
            value = respelt_keys(value, (name,))
        respelt[name] = value
    return respelt


def typed_recipe(settings: Mapping[str, Any], folder: Path | None) -> Recipe:
    """Turn settings into a `Recipe`, with file names taken relative to `folder` if one is given."""
    try:
        return VALIDATOR.validate_python(_respelt(Recipe, settings, (), folder))
    except ValidationError as error:
        fault = error.errors()[0]
    raise _wrong(fault["loc"][:2], fault["input"])


def _respelt(kind: Any, value: Any, place: tuple[str, ...], folder: Path | None) -> Any:
    """Choices in any letter case, one item for a list, and a file's name as a path."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if is_dataclass(kind):
        hints = get_type_hints(kind, include_extras=True)
        for key in value:
            if key not in hints:
                raise _unknown(key, value[key], place, list(hints))
        return {key: _respelt(hints[key], value[key], (*place, key), folder) for key in value}
    if get_origin(kind) is Union:  # of one value, and a list
        return _respelt(get_args(kind)[isinstance(value, list | tuple)], value, place, folder)
    if get_origin(kind) is tuple:
        items = value if isinstance(value, list | tuple) else [value]
        return [_respelt(get_args(kind)[0], item, place, folder) for item in items]
    if get_origin(kind) is Literal:
        return {canonical(choice): choice for choice in get_args(kind)}.get(canonical(value), value)
    if kind is FileName:
        return _path(value, place, folder)
    if isinstance(value, bool) and kind is not bool:  # which pydantic would take for 0 or 1
        raise _wrong(place, value)
    if isinstance(value, str) and kind not in (str, bool):  # pydantic takes "1e4" for no integer
        with suppress(ValueError):
            return float(value)
    return normalize("NFC", value.strip()) if isinstance(value, str) else value


def _path(value: Any, place: tuple[str, ...], folder: Path | None) -> str:
    # In double quotes, TOML turns the \n of "data\new.png" into a line break.
    if not isinstance(value, str | Path) or re.search("[\0-\x1f]", str(value)):
        raise _wrong(place, value, 'Give a file name in "quotes", with / in place of \\.')
    if folder is None or not value:
        return str(value)
    return str(folder / os.path.expanduser(str(value).replace("\\", "/")))


def _named(place: tuple[Any, ...]) -> str:
    return f"[{place[0]}] {place[1]}" if place[1:] else place[0]


def _wrong(place: tuple[Any, ...], value: Any, cure: str = "") -> InputError:
    return InputError(f"{_named(place)} cannot be {quoted(value)}. {cure or _cure(place, value)}")


def _cure(place: tuple[str, ...], value: Any) -> str:
    """What the setting takes."""
    if place == ("media", "labels"):
        return 'Give the value that the images store for each phase, as in [0, 255], or "stored".'
    rules = schema = VALIDATOR.json_schema()
    for name in place:
        rules = rules["properties"][name]
        rules = rules.get("anyOf", [rules])[0]
        rules = schema["$defs"].get(rules.get("$ref", "").split("/")[-1], rules.get("items", rules))
    if "enum" in rules:
        hint = f'Did you mean "{guess}"? ' if (guess := closest(value, rules["enum"])) else ""
        return f"{hint}Choose from {', '.join(rules['enum'])}."
    span = f" from {rules['minimum']} to {rules['maximum']}" if "minimum" in rules else ""
    return f"{CURES[rules['type']]}{span}."


def _unknown(key: object, value: Any, place: tuple[str, ...], known: list[str]) -> InputError:
    tables = {name: value for name, value in asdict(Recipe()).items() if name not in UNWRITTEN}
    known = [each for each in known if each not in UNWRITTEN]
    homes = dict.fromkeys(tables, "at the top, above every table")
    for table, keys in tables.items():
        homes |= dict.fromkeys(keys if isinstance(keys, dict) else (), f"under [{table}]")
    name = canonical(key)
    guess = name if name in homes else closest(key, known) or closest(key, homes)
    if guess is None:
        cure = f"Choose from {', '.join(known)}."
    elif guess in known:
        cure = f"Did you mean {guess!r}?"
    elif guess == name:
        cure = f"Move it {homes[guess]}."
    else:
        cure = f"Did you mean {guess!r}, {homes[guess]}?"
    what = "table" if isinstance(value, Mapping) else "key"
    where = f"in [{place[0]}]" if place else "at the top level"
    return InputError(f"there is no {what} {quoted(key)} {where}. {cure}")
