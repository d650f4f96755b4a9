import numpy as np
import pytest
import torch

from genpanis_pyro.media.fields import GaussianMedia, cut
from genpanis_pyro.training.initialisation import are_nested, cut_at_levels

SHARES = (0.2, 0.5, 0.3)


@pytest.fixture(scope="module")
def contours():
    media, rng = GaussianMedia(32, 0.5, SHARES), np.random.default_rng(0)
    return torch.from_numpy(np.stack([media.draw(rng) for _ in range(50)])).float()


def test_phases_are_nested_only_in_the_order_of_their_levels(contours):
    assert are_nested(contours)
    assert not are_nested((contours + 1) % 3)


def test_the_likeliest_phase_is_that_of_the_field_cut_at_its_levels():
    field = torch.linspace(-2, 2, 32 * 32).reshape(32, 32)
    levels = torch.special.ndtri(torch.tensor(SHARES).cumsum(0)[:-1])
    decoder = cut_at_levels(field[None, :, :, None], levels, 3.0)
    decoded = decoder.probabilities(torch.ones(1)).argmax(0)
    assert np.array_equal(decoded, cut(field.numpy(), SHARES))
