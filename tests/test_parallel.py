import threading
from concurrent.futures import CancelledError

import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

from genpanis_pyro import InputError, parallel
from genpanis_pyro.parallel import leave_if_abandoned, workers


@pytest.fixture(autouse=True)
def two_workers(monkeypatch):
    monkeypatch.setenv("GENPANIS_WORKERS", "2")


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("genpanis")]


def test_tasks_run_side_by_side_and_come_back_in_order():
    both = threading.Barrier(2)

    def meet(task):
        both.wait()
        return -task

    with workers(meet, 2) as run:
        assert list(run(range(10))) == [-task for task in range(10)]
    assert not our_threads()


@pytest.mark.parametrize("fault", [InputError, KeyboardInterrupt])
def test_an_error_or_control_c_surfaces_and_ends_the_other_tasks(fault):
    started, ended = threading.Event(), []

    def work(task):
        if task == 0:
            started.wait()
            raise fault
        started.set()
        try:
            while True:
                leave_if_abandoned()
        except CancelledError:
            ended.append(task)
            raise

    with pytest.raises(fault), workers(work, 2) as run:
        list(run(range(100)))
    assert 1 in ended and not our_threads()


def test_results_do_not_pile_up_ahead_of_their_reader():
    tasks = iter(range(100))
    with workers(abs, 2) as run:
        assert next(run(tasks)) == 0
    assert next(tasks) < 10


def test_workers_have_one_thread_and_start_none_of_their_own():
    before = torch.get_num_threads()
    with workers(lambda _: (torch.get_num_threads(), parallel.cores()), 2) as run:
        assert set(run(range(4))) == {(1, 1)}
    assert (torch.get_num_threads(), parallel.cores()) == (before, 2)


def test_blas_keeps_one_thread_until_the_outermost_call_ends():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        for _ in range(2):
            with pytest.raises(KeyError), parallel.one_thread():
                with parallel.one_thread():
                    assert threads() <= {1}
                assert threads() <= {1}
                raise KeyError
            assert threads() == before
