import numpy as np
import pytest
import torch
from scipy import ndimage

from genpanis_pyro.media.fitted import fit_fields
from genpanis_pyro.parts.closure import ClosureDecoder
from genpanis_pyro.parts.fitted_field import FittedField
from genpanis_pyro.parts.linear_fields import linear_form, smoothed
from genpanis_pyro.parts.microstructure import LogisticPCA
from genpanis_pyro.physics.grids import flattened
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.randomness import seeded


@pytest.fixture(autouse=True)
def seed():
    with seeded(0):
        yield


def waves(count, phases=2, noise=1e-3):
    """Each latent's weights are sums of products of so many cosines."""
    pixels = LogisticPCA(5, phases, 64).requires_grad_(False)
    lines = torch.cos(torch.pi * torch.linspace(0, 1, 64)[:, None] * torch.arange(count))
    fields = lines @ torch.randn(phases - 1, 5, count, count) @ lines.T
    pixels.weight.copy_(fields.movedim(1, -1) + noise * torch.randn_like(pixels.weight))
    pixels.bias.normal_()
    return pixels


@pytest.mark.parametrize(("count", "lines"), [(6, 8), (9, 16)])
def test_the_fewest_lines_that_span_the_weights_are_found(count, lines):
    assert smoothed(waves(count), 32)[1].shape == (32, lines)


def test_rough_weights_one_rough_latent_and_one_rough_cell_are_left_alone():
    rough, one_latent, one_cell = waves(6, noise=1.0), waves(6), waves(16)
    one_latent.weight[..., 0].normal_(0, 1e-3)
    one_cell.weight[0, 10, 20] += 5
    for pixels in (rough, one_latent, one_cell):
        assert smoothed(pixels, 32) == (pixels, None)


@pytest.mark.parametrize("a", [(0.1, 1.0), (0.1, 2.0, 0.3)])
def test_the_kernel_on_lines_matches_the_closure_on_all_weights(a):
    problem = Problem("test", a, (0.0,) * len(a), "10*x", "x - y^2", (), 64)
    pixels, closure = waves(6, len(a)), ClosureDecoder(problem, 16).requires_grad_(False)
    closure.output.normal_(0, 0.3)
    assert smoothed(pixels, 32)[1] is not None
    z = torch.randn(9, 5, requires_grad=True)
    results = closure.frozen(pixels, problem, np.eye(17**2))(z), closure(z, pixels, problem)
    fast, plain = ([u.flatten(1), *torch.autograd.grad(u.square().sum(), z)] for u in results)
    for found, expected in zip(fast, plain, strict=True):
        assert (found - expected).norm() <= 2e-4 * expected.norm()


@pytest.mark.parametrize(("shape", "cells"), [((24, 40), (6, 10)), ((12, 16, 20), (5, 6, 7))])
def test_the_kernel_takes_a_fitted_field_and_a_smooth_readout_as_torch_does(shape, cells):
    rng = np.random.default_rng(0)
    media = (
        ndimage.gaussian_filter(rng.standard_normal((60, *shape)), (0, *[2] * len(shape))) > 0.02
    )
    pixels = FittedField(300, 2, shape)
    pixels.take(fit_fields(media.astype(int), 2, symmetric=False))
    problem = Problem("test", (0.1, 1.0), (0.0, 0.0), "10*x", "x - y^2", (), shape)
    closure = ClosureDecoder(problem, cells).requires_grad_(False)
    closure.output.normal_(0, 0.3)
    assert linear_form(pixels, closure.soft_cells).lines
    smooth = flattened([rng.standard_normal((2, count + 1)) for count in cells])
    readout = rng.standard_normal((40, smooth.shape[0])) @ smooth
    z = torch.randn(9, 300, requires_grad=True)
    u = closure(z, pixels, problem).flatten(1)
    results = closure.frozen(pixels, problem, readout)(z), u @ torch.tensor(readout.T).float()
    fast, plain = ([y, *torch.autograd.grad(y.square().sum(), z)] for y in results)
    for found, expected in zip(fast, plain, strict=True):
        assert (found - expected).norm() <= 2e-4 * expected.norm()
