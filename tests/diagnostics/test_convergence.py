import numpy as np
import pytest
import xarray as xr

from genpanis_pyro.diagnostics.arviz_compat import load_arviz, rhat_and_ess
from genpanis_pyro.diagnostics.convergence import (
    CONVERGED,
    TARGET,
    Convergence,
    ess_text,
    rhat_text,
)
from genpanis_pyro.diagnostics.mixing import many_rhats_and_ess, many_tail_ess


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_the_worst_values_are_arviz_own():
    draws = normal(4, 101, 3).astype(np.float32)
    draws[..., 1] = draws[..., 1].cumsum(axis=1)
    data = xr.Dataset({"z": (("chain", "draw", "latent"), draws.astype(float))})
    arviz = load_arviz()
    expected = float(arviz.rhat(data)["z"].max()), float(arviz.ess(data)["z"].min())
    found = Convergence.of({"z": draws})
    assert (found.max_rhat, found.min_ess) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "draws",
    [normal(1, 500, 2), normal(4, 3, 2), np.ones((4, 200, 2)), normal(4, 200, 2) * [1, np.nan]],
    ids=["one chain", "three draws", "constant", "not a number"],
)
def test_what_cannot_be_judged_has_quietly_not_converged(draws, capfd, recwarn):
    found = Convergence.of({"z": draws})
    assert np.isnan(found.max_rhat) and not found.converged and not found.min_tail_ess < 0
    assert capfd.readouterr().err == "" and not recwarn


def test_the_target_includes_its_bounds_and_a_miss_is_not_rounded_onto_them():
    def meets(bar, rhat, ess):
        found = Convergence(["z"], normal(4, 1000, 1), np.array([rhat]), np.array([ess]))
        return found.share_of(bar) >= 1

    assert meets(TARGET, 1.01, 400)
    assert not meets(TARGET, 1.0101, 400) and not meets(TARGET, 1.01, 399.9)
    assert meets(CONVERGED, 1.05, 100)
    assert not meets(CONVERGED, 1.0501, 100) and not meets(CONVERGED, 1.05, 99.9)
    assert (rhat_text(1.0501), ess_text(99.9)) == ("1.051", "99")


def test_every_site_counts():
    z = normal(4, 200, 2)
    assert Convergence.of({"z": z}).converged
    both = Convergence.of({"z": z, "sigma": normal(4, 200).cumsum(axis=1)})
    assert not both.converged
    assert both.names[both.worst(1)[0]] == "sigma"


def test_separate_modes_are_told_from_a_stuck_chain():
    apart, stuck = normal(4, 200, 2), normal(4, 200, 2)
    apart[0, :, 1] += 6
    stuck[2] = 6
    apart, stuck = Convergence.of({"z": apart}), Convergence.of({"z": stuck})
    assert apart.separate_modes and apart.stuck_chains == []
    assert stuck.stuck_chains == [2] and not stuck.separate_modes and not stuck.converged


@pytest.mark.parametrize("shape", [(4, 200), (2, 100), (16, 8), (3, 10), (2, 4)])
def test_many_scalars_at_once_get_arviz_own_figures(shape):
    draws = normal(*shape, 40)
    for step in range(1, shape[1]):  # from alternating to all but stuck
        draws[:, step] += np.linspace(-0.9, 1, 40) * draws[:, step - 1]
    draws[..., ::3] = draws[..., ::3].round(1)  # ties, as a rejected step makes them
    draws[0, :, ::4] += 2
    np.testing.assert_allclose(many_rhats_and_ess(draws), rhat_and_ess(draws), rtol=1e-6)
    wanted = load_arviz().ess(xr.Dataset({"z": (("chain", "draw", "k"), draws)}), method="tail")
    np.testing.assert_allclose(many_tail_ess(draws), wanted["z"], rtol=1e-6)


def test_chains_that_linger_in_a_tail_miss_the_target():
    draws = normal(4, 1000, 1)
    for chain in draws:  # each half of each chain visits its low tail once, and for long
        for half in np.split(chain[:, 0], 2):
            lowest = np.argsort(half)[:25]
            half[:] = np.insert(np.delete(half, lowest), 200, half[lowest])
    found = Convergence.of({"z": draws})
    assert found.max_rhat <= 1.01 and found.min_ess >= 400 > found.min_tail_ess
    assert found.converged and not found.meets_target


def test_the_quick_figures_need_no_arviz(monkeypatch):
    draws = normal(4, 50, 3)
    expected = rhat_and_ess(draws)
    monkeypatch.setattr("genpanis_pyro.diagnostics.arviz_compat.load_arviz", None)
    np.testing.assert_allclose(rhat_and_ess(draws, quickly=True), expected, rtol=1e-6)


def test_among_many_scalars_a_constant_or_broken_one_has_no_rhat():
    draws = normal(4, 50, 200)
    draws[..., 0], draws[0, 0, 1] = 1, np.nan
    assert np.flatnonzero(np.isnan(rhat_and_ess(draws)[0])).tolist() == [0, 1]
