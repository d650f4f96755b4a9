import pytest
import torch

from genpanis_pyro.parts.convolutional import ConvolutionalDecoder, ConvolutionalEncoder
from genpanis_pyro.parts.lattice import Lattice
from genpanis_pyro.parts.lattice_flow import LatticeFlow
from genpanis_pyro.randomness import seeded


@pytest.fixture(autouse=True)
def seed():
    with seeded(0):
        yield


def bent_flow(lattice):
    flow = LatticeFlow(lattice, 5, 12).requires_grad_(False)
    for weights in flow.parameters():
        weights.normal_(0, 0.2)
    return flow


def assert_same_with_gradients(quick, plain, z):
    z = z.requires_grad_()
    got, wanted = quick(z), plain(z)
    torch.testing.assert_close(got, wanted, rtol=1e-4, atol=1e-4)
    weights = torch.randn_like(wanted)
    slopes = (torch.autograd.grad(each, z, weights)[0] for each in (got, wanted))
    torch.testing.assert_close(*slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("batch", [(), (11,), (2, 3)])
@pytest.mark.parametrize(("phases", "side"), [(2, 32), (3, 12)])
def test_the_compiled_decoder_is_torchs(batch, phases, side):
    decoder = ConvolutionalDecoder(Lattice(phases, 5), phases, 96).requires_grad_(False)
    z = torch.randn(*batch, phases * 25)
    assert_same_with_gradients(decoder.frozen(side), decoder.on_grid(side), z)


@pytest.mark.parametrize("lattice", [Lattice(1, 4), Lattice(2, 6), Lattice(3, 5)], ids=str)
def test_the_compiled_flow_is_torchs(lattice):
    flow, base = bent_flow(lattice), torch.randn(11, lattice.latents)
    assert flow.frozen().from_base.kernel
    assert_same_with_gradients(flow.frozen().from_base, flow().from_base, base)


@pytest.mark.parametrize("lattice", [Lattice(1, 4), Lattice(3, 3)], ids=str)
def test_the_flows_density_is_that_of_its_jacobian(lattice):
    density, base = bent_flow(lattice).double()(), torch.randn(lattice.latents).double()
    jacobian = torch.autograd.functional.jacobian(density.from_base, base)
    wanted = density.base_dist.log_prob(base) - jacobian.slogdet()[1]
    assert jacobian.count_nonzero() > jacobian.numel() / 2
    assert density.log_prob(density.from_base(base)).item() == pytest.approx(wanted.item())


def test_one_site_changes_the_medium_only_near_it():
    decoder, z = ConvolutionalDecoder(Lattice(2, 12), 2, 48), torch.zeros(288)
    change = (decoder.log_odds(z + torch.eye(288)[2 * 12 + 9]) - decoder.log_odds(z))[0].abs()
    assert change[8:12, 36:40].min() > 0
    assert change[32:].max() == change[:, :16].max() == 0


def test_decoder_and_encoder_follow_the_precision_of_their_input():
    lattice = Lattice(3, 4)
    decoder, encoder = ConvolutionalDecoder(lattice, 3, 24), ConvolutionalEncoder(lattice, 3)
    x = torch.randint(3, (5, 24, 24))
    single, double = (decoder.log_odds(encoder.guess(each)[0]) for each in (x.float(), x.double()))
    assert double.dtype == torch.float64
    torch.testing.assert_close(single, double.float(), rtol=1e-4, atol=1e-5)
