import json
from dataclasses import asdict

import numpy as np
import pytest

from genpanis_pyro.errors import InputError
from genpanis_pyro.physics.equations import named_equation
from genpanis_pyro.recipe import Recipe
from genpanis_pyro.store.models import find_model
from genpanis_pyro.store.recipes import as_recipe, read_recipe, recipe_from_dict, stored_recipe

TEXT = """
format_version = 1
name = "grès"
[Physics]
coefficients = [0.1, 0.3, 1]
source = 5
no-flux = "Left"
[media]
kind = "micrographs"
images = ['scans\\a.png']
threshold = [80, 170.5]
[data]
virtual = 1e4
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "recipe.toml").write_text(text, encoding=encoding, newline="\r\n")
        return read_recipe(tmp_path / "recipe.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_settings_take_their_declared_types(read, tmp_path, encoding):
    recipe = read(TEXT, encoding)
    assert recipe.name == "grès" and recipe.parts == Recipe().parts
    assert (recipe.physics.source, recipe.physics.no_flux) == ("5", ("left",))
    assert recipe.media.images == (str(tmp_path / "scans/a.png"),) and recipe.data.pairs == ""
    assert repr(recipe.data.virtual) == "10000"


def test_round_trip_through_json(read):
    for recipe in (Recipe(), read(TEXT)):
        assert recipe_from_dict(json.loads(json.dumps(asdict(recipe))), "model.json") == recipe


def test_numbers_may_come_as_text_or_from_numpy():
    media = {"kind": "inclusions", "count": ["1e0", np.int64(2)], "radius": np.array([0.1, 0.2])}
    recipe = recipe_from_dict({"media": media, "training": {"learning_rate": "\uff10.5"}}, "")
    assert repr((recipe.media.count, recipe.media.radius)) == "((1, 2), (0.1, 0.2))"
    assert recipe.training.learning_rate == 0.5


def test_paths_in_a_mapping_stay_as_they_are():
    assert recipe_from_dict({"data": {"pairs": "a.npz"}}, "settings").data.pairs == "a.npz"


@pytest.mark.parametrize(
    "text, message",
    [
        ("[phisics]", "no table 'phisics'.*Did you mean 'physics'"),
        ("[parts]\nlatnets = 3", r"no key 'latnets' in \[parts\].*Did you mean 'latents'"),
        ("[data]\nsteps = 3", r"Move it under \[training\]"),
        ("batchsize = 3", r"Did you mean 'batch_size', under \[training\]"),
        ("[parts]\nprior = 'realnpv'", 'Did you mean "realnvp"'),
        ("[parts]\nlatents = 4\nLatents = 5", "given twice"),
        ("[parts]\nlatents = 1000000", r"\[parts\] latents cannot be 1000000.*from 2 to"),
        ("[parts]\nlatents = 2.5", "whole number"),
        ("[parts]\nlatents = true", "latents cannot be True.*whole number"),
        ("[media]\nradius = [0.1, 1]", r"\[media\] radius cannot be 1.*from 0.005 to 0.4"),
        ("[media]\nsymmetric = 8", "true or false"),
        ("[physics]\nno_flux = ['lfet']", 'no_flux cannot be.*Did you mean "left"'),
        ("[media]\nlabels = 'all'", r"as in \[0, 255\], or .stored"),
        ("format_version = 4\n[training]\nem_rounds = 2", "no key 'em_rounds'"),
        ("[physics]\nextent = [0, 4, 0, 4]", 'an extent.*no source.*source = "0"'),
        ("[physics]\ncoefficients = [1e-4, 1e-3]", "coefficients of 0.001.*no source"),
        ("[physics]\nboundary = '293 - 20*x'", "boundary values of 293.*no source"),
        ("name = true", 'text, in "quotes"'),
        ("physics = 'darcy'", "Make it a table"),
        ("format_version = 5\nnew_key = 1", "newer.*Upgrade"),
        ("format_version = 'one'", "whole number"),
        ("[physics]\ncoefficients = [1]", "one for each phase"),
        ("[physics]\ncoefficients = [1, nan]", "finite"),
        ("[physics]\ncoefficients = [1,5, 2,5]", "line 2.*decimal commas"),
        ("[physics]\nsource = 'z'", r"\[physics\] source.*unknown name 'z'"),
        ("[physics]\nresolution = 100", "coarse_grid one of 2, 5, 10, 25, 50"),
        ("[physics]\nno_flux = ['left', 'right', 'top', 'bottom']", "all four"),
        ("[media]\nimages = 'a.png'\nthreshold = [80, 170]", "For 2 phases, give 1 grey"),
        ("[media]\nimages = 'a.png'\nlabels = [0, 1, 2]", "labels are 0, 1, 2, but there are 2"),
        ("[media]\nfractions = [1]", "fractions has 1 value"),
        ("[media]\nfractions = [40, 60]", "add up to 100"),
        ("[media]\nfractions = [0, 1]", "above 0"),
        ("[media]\nkind = 'micrographs'", "list them"),
        ("[media]\nlength_scale = 0,25", "line 2.*decimal point"),
        ('[media]\nimages = ["scans\\new.png"]', "with / in place of"),
        ("name = \u201cmine\u201d", "curly quotes"),
        ("```toml\n[data]\n```", "line 1.*fences"),
        ("[physics]\nresolution = [80, 8]\n[media]\ncount = [1, 2]", "no body fits"),
        ("My recipe\n[data]", "line 1.*comment with #"),
        pytest.param("name = " + "[" * 5000, "nested too deeply", id="nested"),
        pytest.param("#" * 2**21, "over the limit", id="large"),
    ],
)
def test_refusals_name_the_file_and_the_cure(read, text, message):
    with pytest.raises(InputError, match=f"recipe.toml.*{message}"):
        read(text)


@pytest.mark.parametrize(
    "media, kind",
    [({"images": "a.png", "crop": 9}, "micrographs"), ({"fractions": [0.5] * 2}, "gaussian")],
)
def test_keys_select_the_one_kind_that_uses_them(media, kind):
    assert recipe_from_dict({"media": media}, "recipe").media.kind == kind


@pytest.mark.parametrize(
    "tables, words",
    [
        (
            {"media": {"kind": "rough", "length_scale": 0.1}},
            'length_scale is for the kind "gaussian"',
        ),
        ({"media": {"kind": "gaussian", "images": "a.png"}}, "images is for the kind"),
        ({"media": {"images": "a.png", "fractions": [0.5] * 2}}, "would ignore it"),
    ],
)
def test_an_ignored_key_is_refused_but_version_1_and_trained_models_still_open(tables, words):
    with pytest.raises(InputError, match=words):
        recipe_from_dict(tables, "recipe")
    old = recipe_from_dict(tables | {"format_version": 1}, "recipe")
    assert old.media.kind == tables["media"].get("kind", "gaussian")
    assert stored_recipe(asdict(old), "model") == old


def test_a_precision_of_zero_is_refused_unless_version_1_never_used_it():
    tables = {"training": {"residual_precision": 0}}
    for more in ({}, {"format_version": 1, "data": {"virtual": 1}}):
        with pytest.raises(InputError, match="residual_precision cannot be 0"):
            recipe_from_dict(tables | more, "recipe")
    assert recipe_from_dict(tables | {"format_version": 1}, "").training.residual_precision > 0


@pytest.mark.parametrize("version", [1, "2", 3])
def test_a_recipe_that_states_an_earlier_version_keeps_that_versions_defaults(version):
    tables = {"physics": {"coefficients": [1e-4, 1e-3]}, "Media": {"images": "a.png"}}
    recipe = recipe_from_dict(tables | {"Format-Version": version}, "recipe")
    assert (recipe.physics.source, recipe.media.symmetric) == ("100", True)
    assert recipe.parts.decoder == ("auto" if version == 3 else "pca")


@pytest.mark.parametrize(("stored", "labels"), [(True, "stored"), (False, ())])
def test_a_recipe_without_a_version_may_have_retired_keys_and_takes_todays_defaults(stored, labels):
    media = recipe_from_dict({"media": {"images": "a.png", "Stored values": stored}}, "").media
    assert (media.labels, media.symmetric) == (labels, "auto")


def test_shipped_names_take_any_letter_case_unless_a_file_is_spelt_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert as_recipe("Darcy-DiffusionPDE") == as_recipe("darcy-diffusionpde")
    assert find_model("HELMHOLTZ") == find_model("helmholtz")
    assert named_equation("Darcy").name == "darcy"
    (tmp_path / "Darcy").write_text('name = "mine"')
    assert as_recipe("Darcy").name == "mine"
