import numpy as np
import torch

from genpanis_pyro.media.fields import cut
from genpanis_pyro.training.initialisation import cut_at_levels

SHARES = (0.2, 0.5, 0.3)


def test_the_likeliest_phase_is_that_of_the_field_cut_at_its_levels():
    field = torch.linspace(-2, 2, 32 * 32).reshape(32, 32)
    levels = torch.special.ndtri(torch.tensor(SHARES).cumsum(0)[:-1])
    decoder = cut_at_levels(field[None, :, :, None], levels, 3.0)
    decoded = decoder.probabilities(torch.ones(1)).argmax(0)
    assert np.array_equal(decoded, cut(field.numpy(), SHARES))
