"""The closure under other coefficients than its own, and with ports."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from genpanis_pyro.kernels import closure as closure_kernel
from genpanis_pyro.parts.closure import ClosureDecoder
from genpanis_pyro.parts.microstructure import LogisticPCA
from genpanis_pyro.parts.physics_decoder import PhysicsDecoder
from genpanis_pyro.physics.domains import Domain
from genpanis_pyro.physics.ports import Ports
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.physics.surveys import Survey
from genpanis_pyro.randomness import seeded

PHASES = {
    "darcy": ((0.1, 1.0), (0.0, 0.0), ()),
    "level": ((1.0, 1.0), (0.0, 0.0), ()),
    "real units": ((1e-13, 4e-12), (0.0, 0.0), ()),
    "helmholtz": ((1.0, 1.0), (-8.0, -1.0), ()),
    "three phases": ((0.1, 2.0, 0.3), (1.0, -1.0, 4.0), ("left", "top")),
}
PORTS = Ports(tuple("ABC"), *np.array([(0.2, 0.3, 0), (0.7, 0.5, 0.2), (0.4, 0.8, 0)]).T)
FEEDS = Survey.in_turn(PORTS).feeds(24).coarsened(24, 6)


@pytest.fixture(autouse=True)
def seed():
    with seeded(0):
        yield


def parts(name):
    a, r, no_flux = PHASES[name]
    problem = Problem("test", a, r, "10*x", "x - y^2", no_flux, 24)
    pixels, closure = LogisticPCA(5, len(a), 24), ClosureDecoder(problem, 6)
    for module, size in ((pixels, 5), (closure, 0.3)):
        for parameter in module.requires_grad_(False).parameters():
            parameter.normal_(0, size)
    return problem, pixels, closure


@pytest.mark.parametrize("feeds", [None, FEEDS], ids=["points", "ports"])
@pytest.mark.parametrize("varying", [False, True], ids=["known", "unknown"])
@pytest.mark.parametrize("name", PHASES)
def test_the_kernel_and_its_gradients_match_plain_torch_in_float64(name, varying, feeds):
    problem, pixels, closure = parts(name)
    readout = torch.randn(11, 49 + 12 * bool(feeds)).double().numpy() * min(problem.diffusion)
    own = torch.tensor([problem.diffusion, problem.reaction])
    inputs = [torch.randn(3, 4, 5), own * torch.randn(4, *own.shape).mul(0.3).exp()][: 1 + varying]
    decoder, found = closure.frozen(pixels, problem, readout, feeds), []
    for dtype in (torch.float32, torch.float64):  # the kernel takes only the first
        given = [each.to(dtype).requires_grad_() for each in map(torch.clone, inputs)]
        result = decoder(*given)
        slopes = torch.autograd.grad(result.square().sum(), given)
        found.append([result, slopes[0], *(slope * own for slope in slopes[1:])])
    for fast, plain in zip(*found, strict=True):
        assert (fast - plain).norm() <= 2e-4 * plain.norm()


@pytest.mark.parametrize("name", ["darcy", "helmholtz"])
def test_a_drawn_coefficient_acts_as_a_known_one_does(name):
    problem, pixels, closure = parts(name)
    a, r = np.multiply([problem.diffusion, problem.reaction], [[2.5, 0.8], [0.5, 3]])
    a = a if name == "darcy" else problem.diffusion
    other, z = replace(problem, diffusion=tuple(a), reaction=tuple(r)), torch.randn(9, 5)
    drawn = closure.frozen(pixels, problem, np.eye(49))(z, torch.tensor(np.array([a, r])).float())
    known = closure(z, pixels, other).flatten(1)
    assert (drawn - known).norm() < 1e-4 * known.norm()
    assert (closure(z, pixels, problem).flatten(1) - known).norm() > 1e-2 * known.norm()


def test_the_kernel_matches_plain_torch_within_walls():
    problem, pixels, closure = parts("darcy")
    domain = Domain((0, 1, 0, 1), 24)
    ports = Ports(
        tuple("ABC"), *np.array([(0.5, 1, 0.2), (0.1, 0.2, 0), (0.6, 0.4, 0.1)]).T, domain
    )
    problem = replace(problem, source="x - 0.5", boundary="0", domain=domain)
    feeds = Survey(ports, *np.c_[[0, 1, 1, 2, 1]]).feeds(24).coarsened(24, 6)
    decoder, z, found = closure.frozen(pixels, problem, np.eye(61), feeds), torch.randn(9, 5), []
    for given in (z.clone().requires_grad_(), z.double().requires_grad_()):
        result = decoder(given)
        found.append([result, *torch.autograd.grad(result.square().sum(), given)])
    for fast, plain in zip(*found, strict=True):
        assert (fast - plain).norm() <= 2e-4 * plain.norm()


def test_without_a_gradient_a_batch_goes_in_pieces_and_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr(closure_kernel, "PIECE", 1)
    problem, pixels, closure = parts("three phases")
    decoder, z = closure.frozen(pixels, problem, np.eye(49)), torch.randn(3, 15, 5)
    whole, sizes = decoder(z), []
    forward = closure_kernel.ClosureKernel.forward
    monkeypatch.setattr(
        closure_kernel.ClosureKernel, "forward", lambda k, z: sizes.append(len(z)) or forward(k, z)
    )
    with torch.no_grad():
        assert torch.equal(decoder(z), whole)
    assert sorted(sizes) == [5, 8, 8, 8, 8, 8]


def test_any_decoder_takes_ports():
    problem, pixels, closure = parts("darcy")
    z, readout = torch.randn(3, 5), np.eye(61)
    general = PhysicsDecoder.frozen(closure, pixels, problem, readout, FEEDS)(z)
    assert torch.allclose(general, closure.frozen(pixels, problem, readout, FEEDS)(z), atol=1e-4)
