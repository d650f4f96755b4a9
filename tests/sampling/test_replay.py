import numpy as np
import pytest
import torch

from genpanis_pyro.sampling.replay import IN_NUMPY, aten

SIZES = [0, 1e-38, 1e-20, 1e-8, 0.3, 1, 17, 21, 40, 87, 104, 1e8, 1e20, 3e38, np.inf]
TAILS = torch.tensor([*SIZES, *(-size for size in SIZES)])
PAIRS = TAILS[:, None].repeat(1, len(TAILS)), TAILS.repeat(len(TAILS), 1)
TABLE, SCALES = TAILS.reshape(5, 6), torch.logspace(-15, 15, 6).diag()
SIMPLE = "abs", "sgn", "neg", "reciprocal", "exp", "log", "log1p", "sqrt", "sigmoid"
NUMBERS = [(TAILS, number) for number in (0.0, 1e-30, -2, 1e30)]
CASES = {
    **{getattr(aten, name).default: [(TAILS,)] for name in SIMPLE},
    **{each.Tensor: [PAIRS] for each in (aten.add, aten.sub, aten.mul, aten.div)},
    **{each.Scalar: NUMBERS for each in (aten.mul, aten.div)},
    **{each.Scalar: [*NUMBERS, (TAILS, 2.0, 3)] for each in (aten.add, aten.sub, aten.rsub)},
    aten.pow.Tensor_Scalar: [(TAILS[:-1], power) for power in (-2, -1, -0.5, 0, 0.5, 1.5, 2, 3)],
    aten.sigmoid_backward.default: [(torch.ones(30), TAILS.sigmoid())],
    aten.dot.default: [(SCALES.diag(), SCALES.diag())],
    aten.mv.default: [(SCALES, SCALES.diag())],
    aten.mm.default: [(SCALES, SCALES)],
    aten.bmm.default: [(SCALES[None], SCALES[None])],
    aten.addmm.default: [(SCALES.diag(), SCALES, SCALES)],
    aten.sum.default: [(TAILS[:12],)],
    aten.sum.dim_IntList: [(SCALES, [0]), (SCALES, [-1], True), (SCALES, []), (TAILS[3], [0])],
    aten.view.default: [(TABLE, [-1, 3])],
    aten.permute.default: [(TABLE, [-1, 0])],
    aten.slice.Tensor: [(TABLE, -1, 1, 2**63 - 1, 2), (TABLE, 0, -2)],
    aten.split_with_sizes.default: [(TABLE, [3, 3], -1)],
    aten.expand.default: [(TAILS[None], [2, -1])],
    aten.cat.default: [([TABLE, TABLE], -1)],
}


@pytest.mark.parametrize("operation", IN_NUMPY, ids=str)
def test_every_operation_that_numpy_replays_is_torchs_own_in_its_tails(operation):
    for arguments in CASES[operation]:
        arrays = torch.utils._pytree.tree_map_only(torch.Tensor, torch.Tensor.numpy, arguments)
        with np.errstate(all="ignore"):
            got = np.asarray(IN_NUMPY[operation](*arrays))
        wanted = np.asarray(torch.utils._pytree.tree_map(np.asarray, operation(*arguments)))
        assert got.dtype == wanted.dtype and got.shape == wanted.shape
        np.testing.assert_allclose(got, wanted, rtol=1e-5, atol=2e-38)
