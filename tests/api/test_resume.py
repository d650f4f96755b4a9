"""No lost run."""

import errno
import itertools
from dataclasses import replace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest

import genpanis_pyro as genpanis
from genpanis_pyro.cli.main import main
from genpanis_pyro.sampling.run import Run

OPTIONS = {"chains": 2, "draws": 60, "warmup": 50, "progress": False}


@pytest.fixture(scope="module")
def readings(tiny):
    return genpanis.simulate(tiny, 4, snr=20)[1]


@pytest.fixture(scope="module")
def whole(tiny, readings):
    return genpanis.invert(tiny, readings, **OPTIONS).posterior


@pytest.fixture
def segments(monkeypatch):
    """Those that were really run. At the one numbered `.stop`, Ctrl-C meets a kernel."""

    class Segments(list):
        stop = None

    made, moved = Segments(), Run.moved

    def counted(run, position, segment, key):
        if len(made) == made.stop:
            raise SystemError("a result with an error set") from KeyboardInterrupt()
        made.append(key)
        return moved(run, position, segment, key)

    monkeypatch.setattr(Run, "moved", counted)
    return made


def interrupt(segments, stop, *arguments, **options):
    segments.stop = stop
    with pytest.raises(KeyboardInterrupt):
        genpanis.invert(*arguments, **OPTIONS | options)
    segments.stop = None


def test_a_run_interrupted_twice_gives_the_same_draws_and_repeats_no_segment(
    tiny, readings, whole, segments, tmp_path
):
    earlier = genpanis.invert(tiny, readings, sampler="ensemble", output=tmp_path).summary["run"]
    for stop in (3, 9):
        interrupt(segments, stop, tiny, readings, output=tmp_path, resume=True)
        assert genpanis.load_result(tmp_path).summary["run"] == earlier
    resumed = genpanis.invert(tiny, readings, output=tmp_path, resume=True, **OPTIONS).posterior
    assert np.array_equal(resumed.chains.sites["z"], whole.chains.sites["z"])
    assert np.array_equal(resumed.probability, whole.probability)
    assert resumed.chains.gradients == whole.chains.gradients
    assert len(set(segments)) == len(segments) and not (tmp_path / ".unfinished").exists()


def test_the_state_of_another_problem_is_refused_and_kept(tiny, readings, segments, tmp_path):
    interrupt(segments, 1, tiny, readings, output=tmp_path, volume_fraction=0.5)
    files = sorted(tmp_path.rglob("*"))
    same = OPTIONS | {"observations": readings, "volume_fraction": 0.5}
    changes = [
        ({"seed": 1}, "seed"),
        ({"sampler": "pyro"}, "sampler"),
        ({"observations": replace(readings, u=readings.u + 1e-9)}, "readings"),
        ({"volume_fraction": 0.45}, "conditions"),
    ]
    for (change, cause), resume in itertools.product(changes, (False, True)):
        with pytest.raises(genpanis.InputError, match=f"another problem.*{cause}.*afresh, remove"):
            genpanis.invert(tiny, output=tmp_path, resume=resume, **same | change)
    with pytest.raises(genpanis.InputError, match="unfinished run of `genpanis invert`"):
        genpanis.forward(tiny, tiny.error.phase[0], output=tmp_path)
    assert sorted(tmp_path.rglob("*")) == files


def test_one_known_pixel_more_is_another_problem(tiny, readings, segments, tmp_path):
    known, options = np.eye(16, dtype=int) - 1, {"output": tmp_path, "resume": True}
    interrupt(segments, 1, tiny, readings, known_pixels=known, **options)
    known[0, 5] = 0
    with pytest.raises(genpanis.InputError, match="differs in the known_pixels"):
        genpanis.invert(tiny, readings, known_pixels=known, **options, **OPTIONS)


def test_a_forgotten_resume_repeats_no_segment(tiny, readings, whole, segments, tmp_path):
    interrupt(segments, 3, tiny, readings, output=tmp_path)
    (tmp_path / ".unfinished/notes").write_text("mine")
    with pytest.warns(genpanis.InputWarning, match="goes on"):
        resumed = genpanis.invert(tiny, readings, output=tmp_path, **OPTIONS).posterior
    assert np.array_equal(resumed.chains.sites["z"], whole.chains.sites["z"])
    assert len(set(segments)) == len(segments)
    assert [file.name for file in (tmp_path / ".unfinished").iterdir()] == ["notes"]


def test_a_prior_that_was_only_shifted_is_another_problem(tiny, readings, segments, tmp_path):
    def centred_at(centre):
        def likelihood(predicted, errors):
            pyro.sample("w", dist.Normal(centre, 1.0))
            return dist.Normal(predicted, errors.noise())

        return {"likelihood": likelihood, "output": tmp_path, "resume": True}

    interrupt(segments, 1, tiny, readings, **centred_at(0.0))
    with pytest.raises(genpanis.InputError, match="another problem"):
        genpanis.invert(tiny, readings, **centred_at(50.0), **OPTIONS)


def test_an_error_while_ctrl_c_is_handled_stays_what_it_is(tiny, readings):
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with pytest.raises(genpanis.InputError, match="give the output folder"):
            genpanis.invert(tiny, readings, resume=True)


def test_a_full_disk_names_the_folder_and_keeps_the_draws(
    tiny, readings, whole, segments, tmp_path, monkeypatch
):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space") as failure:
        patch.setattr("genpanis_pyro.store.results.write_netcdf", full)
        genpanis.invert(tiny, readings, output=tmp_path, **OPTIONS)
    assert failure.value.filename == str(tmp_path) and "--resume" in failure.value.__notes__[0]
    segments.stop = len(segments)  # so that nothing may be sampled again
    result = genpanis.invert(tiny, readings, output=tmp_path, resume=True, **OPTIONS)
    assert np.array_equal(result.posterior.chains.sites["z"], whole.chains.sites["z"])


@pytest.mark.parametrize(
    "step",
    [
        "diagnostics.assessment.pareto_k",
        "api.results.inversion_report",
        "api.program.refit",
        "queries.decoding.prior_replicas",
        "queries.decoding.deterministic_values",
    ],
)
def test_a_diagnostic_that_fails_does_not_cost_the_result(
    tiny, readings, step, tmp_path, monkeypatch
):
    monkeypatch.setattr(f"genpanis_pyro.{step}", lambda *_: 1 / 0)
    with pytest.warns(genpanis.InputWarning, match="failed, and is left out"):
        genpanis.invert(tiny, readings, output=tmp_path, **OPTIONS | {"warmup": 0})
    assert genpanis.load_result(tmp_path).posterior.chains.sites["z"].shape == (2, 60, 10)


def test_ctrl_c_in_a_kernel_exits_with_130(tiny_folder, segments, tmp_path, capsys):
    np.save(tmp_path / "u.npy", np.ones((17, 17)))
    segments.stop = 0
    assert main(["invert", str(tiny_folder), str(tmp_path / "u.npy"), "-o", str(tmp_path)]) == 130
    assert "--resume" in capsys.readouterr().err
