import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from genpanis_pyro.parts.closure import ClosureDecoder
from genpanis_pyro.parts.encoders import Gaussian
from genpanis_pyro.parts.microstructure import LogisticPCA
from genpanis_pyro.parts.newton import PixelFit, find_mode, laplace, sample_pixels
from genpanis_pyro.parts.realnvp import RealNVP
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.randomness import seeded

BATCHES = [(), (8,), (3, 7)]


@pytest.fixture(autouse=True)
def seed():
    with seeded(0):
        yield


def shaken(module, size=0.3):
    for parameter in module.parameters():
        parameter.detach().normal_(0, size)
    return module.double().requires_grad_(False)


def assert_twins(fast, plain, z, tolerance):
    z = z.requires_grad_()
    results = [f(z) for f in (fast, plain)]
    gradients = [torch.autograd.grad(result.square().sum(), z)[0] for result in results]
    for got, wanted in (results, gradients):
        assert (got - wanted).norm() <= tolerance * wanted.norm()


def test_flow_log_determinant_matches_autograd():
    prior, noise = shaken(RealNVP(5, layers=3, width=7)), torch.randn(5, dtype=torch.float64)
    push = torch.distributions.ComposeTransform(list(prior.couplings))
    jacobian = torch.autograd.functional.jacobian(push, noise)
    expected = torch.distributions.Normal(0, 1).log_prob(noise).sum() - jacobian.slogdet().logabsdet
    torch.testing.assert_close(prior().log_prob(push(noise)), expected)


@pytest.mark.parametrize("rounding", [1.0, 1e-12])
@pytest.mark.parametrize("batch", BATCHES)
def test_fused_flow_matches_its_twin(rounding, batch):
    prior = shaken(RealNVP(7, layers=4, width=6, rounding=rounding)).float()
    assert_twins(prior.frozen().log_prob, prior().log_prob, torch.randn(*batch, 7), 1e-5)


@pytest.mark.parametrize(
    ("a", "r", "no_flux"),
    [
        ((0.1, 1.0), (0.0, 0.0), ()),
        ((1.0, 1.0), (-20.0, -1.0), ()),
        ((0.1, 2.0, 0.3), (1.0, -1.0, 4.0), ("left", "top")),
    ],
    ids=["darcy", "helmholtz", "three phases"],
)
@pytest.mark.parametrize("batch", BATCHES)
def test_fused_closure_matches_its_twin(a, r, no_flux, batch):
    problem = Problem("test", a, r, "10*x", "x - y^2", no_flux, 24)
    pixels, closure = (
        shaken(LogisticPCA(5, len(a), 24), 5).float(),
        shaken(ClosureDecoder(problem, 6)).float(),
    )
    readout = torch.randn(11, 49)
    assert_twins(
        closure.frozen(pixels, problem, readout.numpy()),
        lambda z: closure(z, pixels, problem).flatten(-2) @ readout.T,
        torch.randn(*batch, 5),
        1e-4,
    )


def test_skipping_edges_deep_in_a_phase_changes_nothing(darcy):
    z = torch.tensor(darcy.latents[0]) + 0.02 * torch.randn(8, 64)
    solution = darcy.parts.frozen_solution(darcy.problem)
    assert_twins(solution, lambda at: solution(at.double()), z, 2e-4)  # float64 skips nothing


def test_smoothing_the_weights_moves_u_by_a_hundredth_of_the_surrogates_error(darcy):
    z = torch.tensor(darcy.latents[:16])
    with torch.no_grad():
        smooth, whole = darcy.parts.frozen_solution(darcy.problem)(z), darcy.parts.solution(z)
    assert 0 < (smooth - whole).norm() < 1e-4 * whole.norm()


def test_a_kernel_has_second_derivatives_through_its_twin(tiny):
    z, along = torch.tensor(tiny.latents[:2])
    fast, plain = (
        torch.autograd.functional.vhp(lambda at, f=f: f(at).square().sum(), z, along)[1]
        for f in (tiny.parts.frozen_solution(tiny.problem), tiny.parts.solution)
    )
    step = 1e-2 * along / along.norm()
    slopes = [
        torch.func.grad(lambda at: tiny.parts.solution(at).square().sum())(z + s)
        for s in (step, -step)
    ]
    difference = (slopes[0] - slopes[1]) / 2e-2 * along.norm()
    assert max((fast - difference).norm(), (plain - difference).norm()) < 0.02 * difference.norm()


@pytest.mark.parametrize("phases", [2, 3])
def test_newton_finds_the_laplace_approximation(phases):
    decoder = shaken(LogisticPCA(4, phases, 8), 2.0)
    x = decoder(torch.randn(1, 4, dtype=torch.float64)).sample()
    loc, scale = torch.randn(1, 4, dtype=torch.float64), torch.tensor(1.5, dtype=torch.float64)

    def energy(z):
        return ((z - loc[0]) ** 2).sum() / (2 * scale**2) - decoder(z).log_prob(x[0])

    fit = PixelFit(decoder, x, pixels=64)
    mode, root = laplace(fit, loc, scale, find_mode(fit, loc, scale, loc), steps=2)
    expected = minimize(lambda z: energy(torch.tensor(z)).item(), np.zeros(4)).x
    assert mode[0].numpy() == pytest.approx(expected, abs=1e-4)
    hessian = torch.autograd.functional.hessian(energy, mode[0])
    torch.testing.assert_close(root[0] @ root[0].T, hessian, rtol=1e-4, atol=1e-4)


def test_sampled_pixels_cover_the_interface_and_stand_for_all():
    x = (torch.arange(128) > 40).expand(1, 128, 128)
    chosen, counts = sample_pixels(x, 1280)
    assert chosen.unique().numel() == 1280
    assert ((chosen % 128 == 40) | (chosen % 128 == 41)).sum() == 256
    assert counts.sum() == pytest.approx(128**2, rel=4 / np.sqrt(1024))


def test_gaussian_draws_have_its_covariance():
    root = torch.tensor([[2.0, 0.0], [1.5, 1.0]])
    white = Gaussian(torch.zeros(2), root).rsample((20_000,)) @ root
    torch.testing.assert_close(white.T.cov(), torch.eye(2), rtol=0, atol=4 * np.sqrt(2 / 20_000))


def test_parts_create_no_tensor_on_a_hard_wired_device(tiny):
    """On the meta device any CPU tensor that met the parts' own would raise, as on a GPU."""
    parts = type(tiny.parts)(tiny.recipe, tiny.problem).to("meta")
    x = torch.zeros(2, 16, 16, device="meta")
    z = parts.encoder(x, parts.microstructure).rsample()
    residuals = parts.residuals(x, parts.solution(z))
    assert residuals.device.type == parts.microstructure.log_odds(z).device.type == "meta"
    fit = PixelFit(parts.microstructure, x, 100)
    fit.strongly_biased = True
    assert find_mode(fit, z, torch.ones_like(z), z).device.type == "meta"
