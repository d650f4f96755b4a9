import pytest
import torch

from genpanis_pyro import InputError, InputWarning
from genpanis_pyro.training.distributed import choose_device

pytestmark = pytest.mark.filterwarnings("error")

CPU = torch.device("cpu")


@pytest.fixture
def choose(monkeypatch):
    """The device of one process on a made-up machine. None leaves a variable unset."""

    def choose(name, gpus, rank=None, processes=None):
        monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
        for variable, value in {"LOCAL_RANK": rank, "LOCAL_WORLD_SIZE": processes}.items():
            monkeypatch.delenv(variable, raising=False)
            if value is not None:
                monkeypatch.setenv(variable, str(value))
        return choose_device(name)

    return choose


@pytest.mark.parametrize("name", ["auto", "cuda"])
@pytest.mark.parametrize("gpus", [2, 3])
def test_each_process_takes_a_gpu_of_its_own(choose, name, gpus):
    assert choose(name, gpus) == torch.device("cuda:0")
    assert [str(choose(name, gpus, rank, 2)) for rank in range(2)] == ["cuda:0", "cuda:1"]


def test_with_too_few_gpus_all_take_the_cpu_and_one_warns(choose):
    with pytest.warns(InputWarning, match="3 processes.*only 2 GPU.*on the CPU") as caught:
        assert [choose("auto", 2, rank, 3) for rank in range(3)] == [CPU] * 3
    assert len(caught) == 1


@pytest.mark.parametrize(("rank", "processes"), [(0, 2), (1, 2), (1, None)])
def test_cuda_with_too_few_gpus_is_refused_in_every_process(choose, rank, processes):
    with pytest.raises(InputError, match="2 processes.*only 1 GPU.*--nproc-per-node 1"):
        choose("cuda", 1, rank, processes)


@pytest.mark.parametrize(("name", "gpus"), [("cpu", 1), ("auto", 0)])
def test_the_cpu_needs_no_warning_if_asked_for_or_alone(choose, name, gpus):
    assert choose(name, gpus, 0, 2) == CPU


def test_cuda_without_a_gpu_is_refused(choose):
    with pytest.raises(InputError, match="no CUDA device"):
        choose("cuda", 0, 0, 2)
