import multiprocessing
import os
import signal
import struct
import subprocess
import sys
import time

import nbformat
import psutil
import pytest
import torch
from nbclient import NotebookClient

from genpanis_pyro import InputError, parallel
from genpanis_pyro.parallel import workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the tests fork and send signals")

PATIENCE = 120  # seconds, only so that a hang fails instead of blocking the suite
UNGUARDED = """
import os
from genpanis_pyro.parallel import workers
print("started", flush=True)
for offset in (10, 20):
    with workers(lambda task: (task + offset, os.getpid()), 2) as run:
        values, processes = zip(*run(range(3)))
    print(values, os.getpid() in processes)
"""
PRINTED = "started\n(10, 11, 12) False\n(20, 21, 22) False\n"


@pytest.fixture(autouse=True)
def two_workers(monkeypatch):
    monkeypatch.setenv("GENPANIS_WORKERS", "2")


def running(processes):
    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if runs(process)]


def stop_after(task, stop):
    """Run `task` in two workers of a new parent, and `stop` that parent once both have begun."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(False)

    def work(number):
        task(number)
        writer.send(os.getpid())
        time.sleep(10 * PATIENCE)

    def main():
        os.setpgrp()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with workers(work, 2) as run:
                list(run(range(6)))
        except KeyboardInterrupt:
            sys.exit(1 if psutil.Process().children() else 130)

    parent, children = context.Process(target=main), []
    parent.start()
    try:
        while len(children) < 2:
            assert reader.poll(PATIENCE)
            children.append(psutil.Process(reader.recv()))
        stop(parent.pid)
        parent.join(PATIENCE)
        for _ in range(20 * PATIENCE):
            if parent.is_alive() or not running(children):
                break
            time.sleep(0.05)
        return parent.exitcode, running(children)
    finally:
        parent.kill()
        for child in running(children):
            child.kill()


def control_c(parent):
    os.killpg(parent, signal.SIGINT)  # a terminal signals the whole group


def test_a_script_needs_no_main_guard_and_may_call_twice(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    done = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, timeout=PATIENCE
    )
    assert (done.stdout, done.stderr, done.returncode) == (PRINTED, "", 0)


def test_a_notebook_kernel_can_use_workers():
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(UNGUARDED)])
    NotebookClient(notebook, timeout=PATIENCE, kernel_name="python3").execute()
    assert "".join(output.text for output in notebook.cells[0].outputs) == PRINTED


def test_control_c_leaves_no_worker():
    assert stop_after(int, control_c) == (130, [])


def test_control_c_does_not_wait_for_the_rest_of_a_half_sent_result():
    def send_half(number):
        frame = sys._getframe()
        while "result_queue" not in frame.f_locals:
            frame = frame.f_back
        if number == 0:  # the length of a message, and then only its first bytes
            os.write(frame.f_locals["result_queue"]._writer.fileno(), struct.pack("!ii", 10**6, 0))

    assert stop_after(send_half, control_c) == (130, [])


def test_a_killed_parent_leaves_no_worker():
    assert stop_after(int, lambda parent: os.kill(parent, signal.SIGKILL)) == (-signal.SIGKILL, [])


def test_an_exception_in_a_worker_surfaces_and_ends_the_others():
    def fail_first(task):
        if task == 0:
            raise InputError("A reading is wrong.")
        time.sleep(10 * PATIENCE)

    with pytest.raises(InputError, match="A reading is wrong"), workers(fail_first, 2) as run:
        list(run(range(4)))
    assert not multiprocessing.active_children()


def test_a_killed_worker_gets_a_message_with_a_cure():
    with (
        pytest.raises(ChildProcessError, match="GENPANIS_WORKERS=1"),
        workers(lambda _: os.kill(os.getpid(), signal.SIGKILL), 2) as run,
    ):
        list(run(range(2)))
    assert not multiprocessing.active_children()


def test_leaving_early_abandons_the_remaining_tasks():
    with workers(time.sleep, 2) as run:
        assert next(run([0, 10 * PATIENCE, 10 * PATIENCE])) is None
    assert not multiprocessing.active_children()


def test_workers_have_one_thread_and_start_none_of_their_own():
    with workers(lambda _: (torch.get_num_threads(), parallel.cores()), 2) as run:
        assert set(run(range(4))) == {(1, 1)}
    assert parallel.cores() == 2


def test_repeated_calls_leave_no_children_or_open_files():
    process = psutil.Process()
    files, children = process.num_fds(), process.children()
    for _ in range(5):
        with workers(abs, 2) as run:
            assert list(run([-1, -2])) + list(run([-3])) == [1, 2, 3]
    assert process.num_fds() <= files and process.children() == children
