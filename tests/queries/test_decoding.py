import numpy as np
import pytest
import torch

import genpanis_pyro as genpanis


@pytest.fixture(scope="module")
def program(tiny):
    nodes = np.array([4, 8, 12])
    u = genpanis.solve(tiny, tiny.error.phase[0])[nodes, nodes]
    return genpanis.condition(tiny, genpanis.Observations(nodes / 16, nodes / 16, u, 5.0))


@pytest.mark.parametrize(
    ("kinds", "share"), [((0, 0, 1, 1), 1), ((0, 1, 0, 1), 0), ((0, 0, 0, 1), 0.5), ((0, 0, 1), 1)]
)
def test_halves_are_whole_chains_although_not_every_draw_is_decoded(tiny, program, kinds, share):
    places = torch.tensor(tiny.error.z[:2])
    result = program.result({"z": places[list(kinds), None].expand(-1, 420, -1)})
    first, second = tiny.pixels.probabilities(places)[:, 1]
    wanted = share * float((first - second).abs().mean())
    assert result.summary["halves_apart"] == pytest.approx(wanted, abs=1e-5)
    mixed = first + np.mean(kinds) * (second - first)
    np.testing.assert_allclose(result.probability[1], mixed, atol=2e-3)


def test_one_chain_has_no_halves_and_those_of_two_are_saved(tiny, program, tmp_path):
    z = torch.tensor(tiny.error.z).view(2, 12, -1)
    assert program.result({"z": z[:1]}).summary["halves_apart"] is None
    result = program.result({"z": z})
    result.save(tmp_path)
    loaded = genpanis.load_result(tmp_path)
    assert 0 < loaded.summary["halves_apart"] == result.summary["halves_apart"]
    assert "halves of the chains agree on" in loaded.verdict
