"""Turns what earlier releases stored into today's formats. No other module knows of those.

Recipes
    1  A key that the kind of media ignores may be set, as may a `residual_precision` of 0.
    2  The pixel decoder is "pca" unless another is named.
    3  `source` is 100 and `symmetric` is true unless they are given. There are the keys
       `em_rounds` and `stored_values`.
Models up to version 3, and checkpoints up to version 2
    Their recipes name the user's folders, and leave out later keys that are at their defaults.
    A checkpoint's note has the recipe's tables at its top level.
Results, by the version of posterior.nc
    1  Every variable of the group `posterior` is a sampled site, and no mark joins the files.
    3  The readings without noise are in a group `predictions`. The summary's settings may hold
       `cautions`, which begin with a file's whole path.
Unfinished inversions
    1  Its files "20-N" hold each stretch of a sampler that is gone, warm-up and kept draws alike.

Data sets and calibrations have had one format each.
"""

import json
import re
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from ..io.recipes import FORMAT_VERSION, KEYS_OF_KIND, Tables, changed_keys, with_kind
from ..io.schema import typed_recipe
from ..recipe import Recipe, without_folders

Arrays = dict[str, np.ndarray]

RESULT_ATTRIBUTES = {  # as they would have been, in the results that lack them
    "tempering_powers": "[1]",
    "discarded_starts": 0,
    "island_size": 0,
    "modes_joined": 1,
    "derived": "[]",
    "evidence": "null",
    "refit": "null",
    "halves_apart": "null",
    "masked": "[]",
}


def todays_recipe(tables: Tables, version: int | None) -> Tables:
    """Give a recipe's tables as they are written today, with the meaning that they had.

    A recipe that states no `version` takes today's defaults, but may have keys of any age.
    """
    if version == FORMAT_VERSION:
        return tables
    names = ("physics", "media", "data", "parts", "training")
    tables = tables | {name: dict(tables.get(name, {})) for name in names}
    physics, media, data, parts, training = (tables[name] for name in names)
    # A value that is neither true nor false stays, and is refused with its key.
    if (stored := str(media.get("stored_values")).lower()) in ("true", "false", "1", "0"):
        del media["stored_values"]
        if stored in ("true", "1"):
            media.setdefault("labels", "stored")
    if training.pop("em_rounds", None) is not None:
        parts.setdefault("decoder", "pca")  # the only one that ever had such rounds
    if version is None:
        return tables

    physics.setdefault("source", "100")
    media.setdefault("symmetric", True)
    if version < 3:
        parts.setdefault("decoder", "pca")
    if version < 2:
        recipe = typed_recipe(tables, None)
        kind = with_kind(recipe.media, set(media)).kind
        ignored = changed_keys(recipe.media) - KEYS_OF_KIND[kind]
        tables["media"] = {k: v for k, v in media.items() if k not in ignored} | {"kind": kind}
        if recipe.training.residual_precision == 0 and not recipe.data.virtual:
            del training["residual_precision"]
    return tables


def todays_note(note: dict[str, Any]) -> dict[str, Any]:
    """Give the note of a model or a checkpoint as it is written today."""
    if "recipe" not in note:
        tables = {each.name: note[each.name] for each in fields(Recipe) if each.name in note}
        own = note.get("your own parts", {})
        note = {"recipe": tables, "problem": note["problem"], "own_parts": own}
    if "fingerprint" not in note["recipe"]:  # which every recipe has from version 4
        note = note | {"recipe": without_folders(todays_recipe(note["recipe"], 1))}
    return {"own_parts": {}, "own_loop": False, "reasons": []} | note


def todays_chains(groups: Tables, attributes: Tables) -> tuple[Tables, Tables]:
    """Give the groups and attributes of a posterior.nc as they are written today."""
    groups = dict(groups)
    if "predictions" in groups:
        predicted = groups.pop("predictions")["u"]
        groups["posterior_predictive"] = groups["posterior_predictive"].assign(predicted=predicted)
    sites = json.dumps(list(groups["posterior"]))
    return groups, RESULT_ATTRIBUTES | {"sites": sites} | attributes


def todays_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Give a result's settings without the user's folders, so that saving it again names none."""
    folders = re.compile(r"^.*[/\\](?=[^/\\]+\.[A-Za-z]\w*[:, ])")  # up to a file's own name
    cautions = [folders.sub("", text) for text in settings.get("cautions", ())]
    return settings | ({"cautions": cautions} if cautions else {})


def draws_of_version_1(stretches: Iterable[Arrays]) -> Arrays | None:
    """Give the kept draws of an unfinished inversion, if it had any, with their statistics.

    No mark tells them from warm-up. They are the last stretches that share one fixed step size.
    """
    kept: list[Arrays] = []
    for stretch in stretches:
        step_size = stretch["step_size"][0, 0]  # at its end
        if (stretch["stats"]["step_size"][0, 0] != step_size).any():
            kept = []
        else:
            kept = [each for each in kept if each["step_size"][0, 0] == step_size] + [stretch]
    if not kept:
        return None
    draws, stats = (np.concatenate([k[name][:, 0] for k in kept], 1) for name in ("draws", "stats"))
    return {"draws": draws} | {name: stats[name] for name in stats.dtype.names or ()}


def unmarked_strangers(
    summary: dict[str, Any], probability: np.ndarray, attributes: dict[str, Any]
) -> list[str]:
    """Name the files of a result without marks whose figures are not those of its summary."""
    claimed, surprise = probability.max(0).mean(dtype=float), attributes["prior_surprise"]
    agrees = {
        "fields.npz": abs(claimed - (summary["claimed_accuracy"] or claimed)) <= 1e-9,
        "posterior.nc": summary["gradients"] == attributes["gradients"]
        and np.isclose(summary["misfit"]["prior_surprise"] or surprise, surprise, equal_nan=True),
    }
    return [name for name in agrees if not agrees[name]]
