"""Pairs as operator-learning data sets store them."""

import numpy as np
import pytest
import torch
from containers import WRITERS, npz

import genpanis_pyro as genpanis
from genpanis_pyro.errors import InputError, InputWarning
from genpanis_pyro.io.datasets import open_dataset
from genpanis_pyro.io.pairs import Target
from genpanis_pyro.physics.problem import Problem

RNG = np.random.default_rng(0)
PHASE, U = RNG.integers(2, size=(5, 8, 8), dtype=np.uint8), RNG.random((5, 9, 9), np.float32)
COEFFICIENTS = 12.0, 0.3  # falling, so that their order cannot stand in for a match
TARGET = Target(Problem("darcy", COEFFICIENTS, (0.0, 0.0), "1", "0", (), 8), COEFFICIENTS)
A = np.float32(COEFFICIENTS)[PHASE]


def assert_read(source):
    found = open_dataset(source, TARGET)
    np.testing.assert_array_equal(found.phase, PHASE, strict=True)
    np.testing.assert_array_equal(found.u, U, strict=True)


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    "arrays",
    [
        {"a": A, "u": U, "x": np.arange(9.0), "y": np.arange(9.0)},
        {"x": A[:, None], "y": U[:, None]},
        {"x": PHASE[..., None], "y": U[..., None]},
        {"coeff": A, "Kcoeff": A + 1, "sol": U},
        {"A": np.moveaxis(A, 0, -1), "U": np.moveaxis(U, 0, -1)},
    ],
    ids=["coordinates", "channel first", "channel last", "extras", "media last"],
)
def test_the_usual_layouts(tmp_path, writer, arrays):
    WRITERS[writer](tmp_path / "pairs", arrays)
    assert_read(tmp_path / "pairs")


def test_other_names_and_groups_are_picked(tmp_path):
    path = tmp_path / "pairs"
    WRITERS["hdf5"](
        path, {"k": A, "head": U, "train/a": A, "train/u": U, "test/a": A, "test/u": -U}
    )
    assert_read(f"{path}:k,head")
    assert_read(f"{path}:train")
    with pytest.raises(InputError, match="'head'.*FILE:MEDIA,SOLUTIONS"):
        open_dataset(path, TARGET)


@pytest.mark.parametrize("values", [[3, 12], [1, 1]])
def test_values_that_match_no_phase_are_refused_with_both_lists(tmp_path, values):
    npz(tmp_path / "pairs", {"a": np.array(values)[PHASE], "u": U})
    with pytest.raises(InputError, match=rf"values {values[0]}\b.*coefficients, 12, 0.3"):
        open_dataset(tmp_path / "pairs", TARGET)


@pytest.mark.parametrize(
    "line, words", [(np.linspace(0, 1, 64), "side to side"), (None, "centres")]
)
def test_solutions_of_the_medias_own_size_move_to_the_corners(tmp_path, line, words):
    def bump(s):
        return np.sin(np.pi * s)[:, None] * np.sin(2 * np.pi * s)

    line = (np.arange(64) + 0.5) / 64 if line is None else line
    npz(tmp_path / "pairs", {"phase": np.zeros((1, 64, 64), int), "u": bump(line)[None]})
    problem = Problem("darcy", COEFFICIENTS, (0.0, 0.0), "1", "0", (), 64)
    with pytest.warns(InputWarning, match=words):
        found = open_dataset(tmp_path / "pairs", Target(problem))
    # Linear interpolation errs by h^2 / 8 of the curvature, which is 5 pi^2.
    np.testing.assert_allclose(found.u[0], bump(np.linspace(0, 1, 65)), atol=1.6e-3)


def test_a_large_compressed_array_is_unpacked_onto_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("genpanis_pyro.io.formats.arrays.MOST_UNPACKED_BYTES", 100)
    npz(tmp_path / "pairs", {"a": A, "u": U})
    assert_read(tmp_path / "pairs")


def test_data_takes_what_train_takes(tiny, tmp_path):
    phase = tiny.error.phase[:3]
    a, u = np.array([0.1, 1.0])[phase], np.stack([genpanis.solve(tiny, x) for x in phase])
    npz(path := tmp_path / "pairs", {"coeff": a, "sol": u})
    for labelled in (path, {"x": a[:, None], "y": u[:, None]}, (f"{path}:coeff", list(u))):
        tiny.model(data := genpanis.Data(labelled=labelled))
        np.testing.assert_array_equal(data.labelled.x, phase)
        np.testing.assert_array_equal(data.labelled.u, u.astype("f4"))


@pytest.mark.parametrize("count", [3, 8, 9])
def test_media_last_in_a_count_that_is_also_their_side(tmp_path, count):
    rows = np.arange(count) % 5
    npz(tmp_path / "pairs", {"a": np.moveaxis(A[rows], 0, -1), "u": np.moveaxis(U[rows], 0, -1)})
    found = open_dataset(tmp_path / "pairs", TARGET)
    np.testing.assert_array_equal(found.phase, PHASE[rows])
    np.testing.assert_array_equal(found.u, U[rows])


@pytest.mark.parametrize("count", [8, 9])
def test_coordinates_turn_both_arrays(tmp_path, count):
    line = np.linspace(1, 0, count)
    npz(tmp_path / "pairs", {"a": A[:, ::-1], "u": U[:, ::-1], "x": line[::-1], "y": line})
    assert_read(tmp_path / "pairs")


@pytest.mark.skipif("torch" not in WRITERS, reason="this torch cannot load files safely")
def test_pairs_as_a_data_loader_gives_them(tmp_path):
    x, y = torch.tensor(A), torch.tensor(U)
    pairs = list(zip(x, y, strict=True))
    for number, content in enumerate([(x, y), pairs, [{"x": a, "y": u} for a, u in pairs]]):
        torch.save(content, tmp_path / str(number))
        assert_read(tmp_path / str(number))
