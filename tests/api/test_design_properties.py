import numpy as np
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.measurement.conductivities import hashin_shtrikman_bounds
from genpanis_pyro.queries.design import search


@pytest.fixture(autouse=True)
def short_chains(monkeypatch):
    monkeypatch.setattr(search, "WARMUP", 10)


def solved(model, designs, axis):
    return np.array([genpanis.effective(x, model.problem.diffusion)[axis] for x in designs.phase])


def test_a_target_is_met_by_the_discrete_designs(tiny, tmp_path):
    designs = genpanis.design(
        tiny, effective={"x": (0.38, 0.005)}, volume_fraction=0.5, count=2, output=tmp_path
    )
    np.testing.assert_allclose(designs.effective["x"], solved(tiny, designs, "x"))
    assert designs.reached.all() and np.abs(designs.effective["x"] - 0.38).max() <= 0.01
    assert (designs.volume_fraction == 0.5).all() and (tmp_path / "properties.png").exists()


def test_designs_are_as_good_in_any_units(tiny):
    def best(unit):
        asked = {"coefficients": (0.1 * unit, unit), "volume_fraction": 0.5, "count": 1}
        return genpanis.design(tiny, maximise=f"kx*kx*ky / {unit**3}", **asked).objective[0]

    # The searches round apart, so their designs may differ in a few of their 256 pixels.
    assert [best(1e-18), best(1e29)] == pytest.approx([best(1)] * 2, rel=0.1)


def test_an_objective_of_u_stays_finite_in_any_units(tiny):
    asked = {"coefficients": (1e-21, 1e-20), "volume_fraction": 0.5, "count": 1}
    found = genpanis.design(tiny, minimise=lambda u: u.square().mean(), **asked)
    usual = [np.square(1e20 * genpanis.solve(tiny, medium)).mean() for medium in tiny.error.phase]
    assert found.objective[0] == pytest.approx(np.square(found.u).mean())
    assert found.objective[0] < np.median(usual)


def test_a_target_past_the_bounds_is_refused_with_them(tiny):
    with pytest.raises(genpanis.InputError, match=r"Wiener bounds are 0\.1818 and 0\.55"):
        genpanis.design(tiny, effective=("x", 0.6, 0.005), volume_fraction=0.5)


def test_targets_that_no_medium_meets_together_give_the_nearest(tiny):
    both = {"x": (0.54, 0.003), "y": (0.54, 0.003)}
    designs = genpanis.design(tiny, effective=both, volume_fraction=0.5, count=1)
    assert not designs.reached.any() and "nearest designs" in designs.verdict


def test_boldness_trades_the_objective_against_the_material(tiny):
    timid, bold = (
        genpanis.design(
            tiny, maximise=lambda kx, ky: kx / ky, volume_fraction=0.5, count=8, boldness=b
        )
        for b in (0.1, 400)
    )
    np.testing.assert_allclose(bold.objective, solved(tiny, bold, "x") / solved(tiny, bold, "y"))
    assert timid.objective.mean() < bold.objective.mean() <= 3.026  # which layers reach
    # A timid search draws from about the prior, whose media vary.
    assert np.ptp(bold.objective) < np.ptp(timid.objective)


def test_an_objective_may_take_the_phases(tiny):
    def left_half(probabilities):
        return probabilities[1, :, : probabilities.shape[-1] // 2].mean()

    designs = genpanis.design(tiny, maximise=left_half, volume_fraction=0.5, count=1)
    assert designs.objective[0] == np.hsplit(designs.phase[0], 2)[0].mean() > 0.9


@pytest.mark.parametrize("unit", [1, 1e-18])
def test_two_objectives_give_a_front(tiny, unit):
    asked = {"maximise": "kx", "minimise": "fraction", "coefficients": (0.1 * unit, unit)}
    kx, share = (genpanis.design(tiny, count=4, **asked).objectives / (unit, 1)).T
    assert len(kx) == 4 and (np.diff(kx) < 0).all() and (np.diff(share) < 0).all()
    assert (kx <= (0.1 + 0.9 * share) * 1.0001).all() and np.mean(kx / (0.1 + 0.9 * share)) > 0.9
    steps = -np.diff(share)
    assert steps.max() < 2 * steps.min()


@pytest.mark.parametrize(
    "asked, message",
    [
        ({"maximise": "kz"}, "unknown name 'kz'"),
        ({"maximise": "__import__('os')"}, "not plain arithmetic"),
        ({"maximise": "3"}, "names none"),
        ({"maximise": ["kx", "ky"], "minimise": "fraction"}, "over two"),
        ({"maximise": lambda kx, k: kx}, "takes 'k'"),
    ],
)
def test_bad_objectives_are_refused(tiny, asked, message):
    with pytest.raises(genpanis.InputError, match=message):
        genpanis.design(tiny, **asked)


def test_in_a_plane_the_isotropic_bounds_are_dual():
    low, high = hashin_shtrikman_bounds((0.1, 1.0), np.array(0.5), 2)
    assert low < high and low * high == pytest.approx(0.1)  # Keller's theorem


def test_fixed_regions_narrow_the_bounds(tiny):
    with pytest.raises(genpanis.InputError, match=r"bounds are 0\.1 and 0\.55"):
        genpanis.design(
            tiny, effective=("x", 0.56, 0.1), fixed_pixels={0: np.indices((16, 16))[0] < 8}
        )


def test_in_a_vessel_only_the_inside_is_designed(vessel):
    designs = genpanis.design(vessel, minimise=lambda u: u.max(), volume_fraction=0.3, count=1)
    inside = vessel.problem.domain.pixels
    assert designs.volume_fraction[0] == pytest.approx(0.3, abs=1 / inside.sum())
    assert (designs.phase[0][~inside] == vessel.recipe.physics.background).all()
