import tracemalloc

import numpy as np
import pytest

from genpanis_pyro import limits
from genpanis_pyro.errors import InputError
from genpanis_pyro.io.datasets import open_dataset
from genpanis_pyro.store.datasets import write_dataset

PHASE = np.random.default_rng(0).integers(2, size=(5, 8, 8), dtype=np.uint8)
U = np.random.default_rng(1).random((5, 9, 9), dtype=np.float32)


def test_a_written_set_is_mapped_and_opens_in_numpy(tmp_path):
    path = tmp_path / "media.data"
    write_dataset(path, iter([(PHASE[:3], U[:3]), (PHASE[3:], U[3:])]), 5, 8, True, {"é": 1})
    found = open_dataset(path)
    assert list(tmp_path.iterdir()) == [path] and found.description == {"é": 1}
    with np.load(path) as plain:
        for name, expected in {"phase": PHASE, "u": U}.items():
            array = getattr(found, name)
            assert isinstance(array, np.memmap) and array.flags.aligned
            np.testing.assert_array_equal(array, expected, strict=True)
            np.testing.assert_array_equal(plain[name], expected, strict=True)


def test_an_unlabelled_set(tmp_path):
    write_dataset(tmp_path / "media.npz", [(PHASE, None)], 5, 8, False, {})
    found = open_dataset(tmp_path / "media.npz")
    assert found.u is None and len(found) == 5


def test_too_few_media_write_nothing(tmp_path):
    with pytest.raises(ValueError, match="5 media, not 6"):
        write_dataset(tmp_path / "media.npz", [(PHASE, U)], 6, 8, True, {})
    assert not list(tmp_path.iterdir())


def test_memory_does_not_grow_with_the_count(tmp_path):
    chunk = np.zeros((100, 32, 32), np.uint8), np.zeros((100, 33, 33), np.float32)

    def peak(chunks):
        tracemalloc.start()
        try:
            write_dataset(tmp_path / "media.npz", [chunk] * chunks, 100 * chunks, 32, True, {})
            open_dataset(tmp_path / "media.npz")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(90) < 1.2 * peak(30)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("change", [np.asarray, np.asfortranarray, np.float64])
def test_a_users_own_pairs(tmp_path, save, change):
    save(tmp_path / "pairs.npz", phase=change(PHASE), u=change(U))
    found = open_dataset(tmp_path / "pairs.npz")
    np.testing.assert_array_equal(found.phase, PHASE, strict=True)
    np.testing.assert_array_equal(found.u, U, strict=True)


def test_phases_at_the_nodes_become_pixels(tmp_path):
    np.savez(tmp_path / "pair.npz", phase=U[0] > 0.5, u=U[0])
    expected = np.delete(np.delete(U[:1] > 0.5, 4, 1), 4, 2)
    np.testing.assert_array_equal(open_dataset(tmp_path / "pair.npz").phase, expected)


@pytest.mark.parametrize(
    "arrays, message",
    [
        ({"x": PHASE}, "no array named phase"),
        ({"phase": PHASE, "u": U[:4]}, r"in the shape \(5, 9, 9\)"),
        ({"phase": PHASE[:, :4]}, "square"),
        ({"phase": PHASE[:0]}, "has shape"),
        ({"phase": PHASE * 255}, "values 0, 255.*phase numbers"),
        ({"phase": PHASE / 2}, "values 0, 0.5"),
        ({"phase": PHASE, "u": np.where(U[3, 0, 0] == U, np.nan, U)}, r"u\[3\] holds .*nan"),
        ({"phase": np.array([{}])}, "type object"),
        ({"phase": PHASE, "format_version": 2}, "newer"),
    ],
)
def test_refusals(tmp_path, arrays, message):
    np.savez(tmp_path / "pairs.npz", **arrays)
    with pytest.raises(InputError, match=f"pairs.npz.*{message}"):
        open_dataset(tmp_path / "pairs.npz")


def test_one_changed_value_fails_the_checksum(tmp_path):
    path = tmp_path / "media.npz"
    write_dataset(path, [(PHASE, U)], 5, 8, True, {})
    path.write_bytes(path.read_bytes().replace(U[4, 8, 8].tobytes(), bytes(4)))
    with pytest.raises(InputError, match="damaged"):
        open_dataset(path)


@pytest.mark.parametrize("rows", [8, 4], ids=["square", "box"])
def test_only_what_streams_may_pass_the_limit_of_memory(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(limits, "MAX_LOADED_DATASET_BYTES", 100)
    arrays = {"phase": PHASE[:, :rows], "u": U[:, : rows + 1]}
    np.savez(tmp_path / "plain.npz", **arrays)
    np.testing.assert_array_equal(open_dataset(tmp_path / "plain.npz").u, arrays["u"])
    np.savez_compressed(tmp_path / "packed.npz", **arrays)
    with pytest.raises(InputError, match="too large to load"):
        open_dataset(tmp_path / "packed.npz")
