import numpy as np
import pytest

from genpanis_pyro.kernels.direct import factor_rows, factorise, substitute
from genpanis_pyro.kernels.elimination import BOTH, WIDE, network_plan
from genpanis_pyro.kernels.lanes import LANES


def random_ends(rng, nodes, edges):
    """Some pairs are joined twice, and in a sparse network some nodes not at all."""
    first = rng.integers(nodes, size=edges)
    return np.c_[first, (first + rng.integers(1, nodes, edges)) % nodes]


@pytest.mark.parametrize(("nodes", "edges"), [(2, 1), (3, 2), (9, 60), (60, 40), (150, 400)])
def test_any_network_is_solved_as_a_dense_matrix_is(nodes, edges):
    rng = np.random.default_rng(nodes)
    ends, is_free = random_ends(rng, nodes, edges), np.arange(nodes) % 7 != 1
    links, mass, load = (rng.uniform(0.1, 1, (count, LANES)) for count in (edges, nodes, nodes))
    plan = network_plan(ends, is_free)
    node = np.argsort(plan.place)
    factor, u = np.full((factor_rows(plan), LANES), np.nan), load[node]
    factorise(plan, links, mass[node], factor)
    substitute(plan, factor, u)

    incidence = np.eye(nodes)[ends[:, 0]] - np.eye(nodes)[ends[:, 1]]
    for lane in range(LANES):
        matrix = incidence.T * links[:, lane] @ incidence + np.diag(mass[:, lane])
        expected = np.linalg.solve(matrix[is_free][:, is_free], load[is_free, lane])
        np.testing.assert_allclose(u[plan.place[is_free], lane], expected, rtol=1e-10)
    if nodes == 150:
        assert set(plan.updates[:, -1]) == {0, WIDE, BOTH, WIDE + BOTH}
