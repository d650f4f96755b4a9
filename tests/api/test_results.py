import gc
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5netcdf
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from posteriors import synthetic_posterior as make_posterior

from genpanis_pyro.api import results
from genpanis_pyro.api.results import Inversion, Prediction, Samples, load_result
from genpanis_pyro.diagnostics.arviz_compat import load_arviz, uses_datatree
from genpanis_pyro.diagnostics.convergence import Convergence
from genpanis_pyro.errors import InputError
from genpanis_pyro.measurement.observations import Observations

TESTS = Path(__file__).parents[1]


def strict_json(path):
    return json.loads(path.read_text(), parse_constant=pytest.fail)


@pytest.fixture
def matplotlib_left_alone():
    before = plt.get_fignums(), dict.copy(matplotlib.rcParams)
    yield
    assert (plt.get_fignums(), dict.copy(matplotlib.rcParams)) == before


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Two experiments, inferred noise, a site of the user's own, and a truth."""
    posterior, rng = make_posterior(), np.random.default_rng(1)
    x, y, u = (getattr(posterior.experiments[0], name) for name in "xyu")
    posterior.experiments = [
        Observations(x[:30], y[:30], u[:30], rows=np.arange(30) + 2),
        Observations(x[30:], y[30:], u[30:], 0.1, boundary="5*(x+y)"),
    ]
    posterior.chains.sites["sigma"] = rng.normal(0.1, 0.01, (4, 200))
    posterior.chains.sites["gain"] = rng.normal(size=(4, 200, 2, 2))
    posterior.settings |= {"source": Path("<i>$a$.csv"), "chains": np.int64(4)}
    inversion = Inversion(posterior, truth=posterior.samples[0])
    folder = tmp_path_factory.mktemp("result") / "out"
    inversion.save(folder)
    return inversion, folder


def test_the_folder_holds_what_the_interface_promises(saved):
    inversion, folder = saved
    names = {"posterior.nc", "fields.npz", "summary.json", "report.html", "posterior.png"}
    assert set(os.listdir(folder)) == names | {".genpanis.json"}
    z = xr.load_dataset(folder / "posterior.nc", group="posterior")["z"]
    assert z.dims == ("chain", "draw", "latent")
    with np.load(folder / "fields.npz") as fields:
        p = fields["probability"][1]
        np.testing.assert_allclose(fields["x_mean"], p)
        np.testing.assert_allclose(fields["x_std"], np.sqrt(p * (1 - p)), atol=1e-7)
    summary = strict_json(folder / "summary.json")
    assert summary == inversion.summary
    assert summary["converged"] is True and summary["explains_readings"] is True
    assert (summary["seed"], summary["model_hash"]) == (0, "3fa9c1")
    assert summary["claimed_accuracy"] == pytest.approx(np.maximum(p, 1 - p).mean())
    assert summary["accuracy"] == np.mean((p > 0.5) == inversion.truth)
    # 5 % quantiles of 800 normal draws have a standard error of 0.075 deviations.
    assert summary["sigma"]["interval_90"] == pytest.approx([0.0836, 0.1164], abs=0.003)


def test_the_report_is_complete_and_self_contained(saved):
    page = (saved[1] / "report.html").read_text("utf-8")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert all(f'alt="{name} plot' in page for name in ("Trace", "Rank", "Energy"))
    assert page.index("This picture explains") < page.index("<img")
    assert "&lt;i&gt;$a$.csv" in page and "<i>" not in page


@pytest.mark.filterwarnings("ignore")
def test_arviz_works_on_the_file_as_it_is(saved):
    arviz = load_arviz()
    data = arviz.from_netcdf(saved[1] / "posterior.nc")
    assert len(arviz.loo(data, pointwise=True).pareto_k) == 49
    assert len(arviz.compare({"file": data, "memory": saved[0].data})) == 2
    if uses_datatree():
        figure = arviz.plot_ppc_dist(data, num_samples=3).viz["figure"].item()
    else:
        figure = arviz.plot_ppc(data, num_pp_samples=3, random_seed=0).figure
    plt.close(figure)
    assert len(figure.axes[0].lines) >= 3


@pytest.mark.filterwarnings("ignore")
def test_arviz_finds_in_the_file_the_very_rhats_that_the_verdict_rests_on(tmp_path):
    posterior = make_posterior()
    # The sampler draws in float32. Chains of unequal spread make the folded R-hat the larger one.
    z = np.random.default_rng(0).normal(3, [[[0.5]], [[1]], [[1]], [[2]]], (4, 200, 6))
    z = posterior.chains.sites["z"] = z.astype(np.float32)
    Inversion(posterior).save(tmp_path / "out")
    stored = xr.load_dataset(tmp_path / "out" / "posterior.nc", group="posterior")
    found = load_arviz().rhat(stored)["z"].values
    np.testing.assert_allclose(found, Convergence.of({"z": z}).rhat, rtol=1e-12)


def test_a_result_survives_the_round_trip(saved):
    inversion, folder = saved
    loaded = load_result(folder)
    assert loaded.summary == inversion.summary
    before, after = (dict(vars(each.posterior), settings=None) for each in (inversion, loaded))
    np.testing.assert_equal(vars(after.pop("chains")), vars(before.pop("chains")))
    for old, new in zip(before.pop("experiments"), after.pop("experiments"), strict=True):
        np.testing.assert_equal(vars(new), vars(old))
    np.testing.assert_equal(after, before)


@pytest.mark.usefixtures("matplotlib_left_alone")
def test_a_thinned_field_of_three_phases_with_a_dead_pixel(tmp_path):
    def dead(x, y, u):
        return np.where((x == 0.5) & (y == 0.5), 0, u)

    inversion = Inversion(make_posterior(41, phases=3, thin=10, corrupt=dead))
    inversion.save(tmp_path)
    summary = strict_json(tmp_path / "summary.json")
    (sensor,) = summary["suspect_sensors"]
    assert summary["converged"] and not summary["explains_readings"]
    assert (sensor["row"], sensor["x"], sensor["y"], sensor["observed"]) == (841, 0.5, 0.5, 0)
    assert "row 841" in (tmp_path / "report.html").read_text("utf-8")
    assert "Not to be trusted" in inversion.plot().texts[0].get_text()
    loaded = load_result(tmp_path)
    assert loaded.accuracy is None and loaded.posterior.log_likelihood is None
    assert loaded.data["posterior_predictive"]["draw"].values.tolist() == list(range(0, 200, 10))


@pytest.mark.parametrize(("chains", "draws", "stuck"), [(1, 50, 0), (2, 1, 0), (2, 50, 1)])
def test_hopeless_chains_still_give_a_report(tmp_path, chains, draws, stuck, capfd, recwarn):
    gc.collect()  # what earlier tests left behind may warn whenever it is collected
    recwarn.clear()
    capfd.readouterr()
    posterior = make_posterior(chains=chains, draws=draws, latents=1)
    if stuck:
        posterior.chains.sites["z"][:] = posterior.chains.stats["energy"][:] = 1.0
    Inversion(posterior).save(tmp_path)
    summary = strict_json(tmp_path / "summary.json")
    assert summary["converged"] is False and summary["max_rhat"] is None
    assert "Not converged" in (tmp_path / "report.html").read_text("utf-8")
    assert capfd.readouterr().err == "" and not recwarn


def test_a_failed_save_leaves_the_old_result(saved, tmp_path, monkeypatch):
    (tmp_path / "summary.json").write_text("old")
    monkeypatch.setattr(results, "write_inversion", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        saved[0].save(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"summary.json": "old"}


def make_newer(path):
    if path.suffix == ".json":
        path.write_text(json.dumps(strict_json(path) | {"format_version": 99}))
    elif path.suffix == ".npz":
        np.savez(path, format_version=99)
    else:
        with h5netcdf.File(path, "a") as file:
            file.attrs["format_version"] = 99


@pytest.mark.parametrize("name", ["summary.json", "fields.npz", "posterior.nc"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (Path.unlink, "is missing"),
        (lambda path: os.truncate(path, 300), "is damaged"),
        (make_newer, "has format version 99"),
    ],
)
def test_a_spoilt_file_is_named(saved, tmp_path, name, spoil, message):
    folder = shutil.copytree(saved[1], tmp_path / "copy")
    spoil(folder / name)
    with pytest.raises(InputError, match=f"{name} {message}"):
        load_result(folder)


def test_a_missing_folder_and_a_wrong_truth_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        load_result(tmp_path / "nowhere")
    with pytest.raises(InputError, match="shape"):
        Inversion(make_posterior(), np.zeros((3, 3)))
    with pytest.raises(InputError, match="phase numbers"):
        Inversion(make_posterior(), np.full((16, 16), 255))


def test_loaded_region_averages_do_not_pose_as_point_readings(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "inversion_report", lambda *arguments: "")
    posterior = make_posterior(2)
    regions = Observations.of_regions(np.eye(4).reshape(4, 2, 2), posterior.experiments[0].u)
    Inversion(replace(posterior, experiments=[regions])).save(tmp_path)
    with pytest.raises(InputError, match="of_regions"):
        load_result(tmp_path).posterior.experiments[0].operator(16)


def test_the_figure_shows_in_a_notebook(saved):
    assert saved[0].plot()._repr_png_().startswith(b"\x89PNG")


def test_no_torch_and_no_word_from_arviz_even_without_a_cache(tmp_path):
    (tmp_path / "file").touch()
    script = (
        "import sys, genpanis_pyro.api.results\n"
        "assert not {'torch', 'arviz', 'matplotlib.pyplot'} & set(sys.modules)\n"
        "genpanis_pyro.diagnostics.arviz_compat.load_arviz()"
    )
    environment = os.environ | {
        "XDG_CACHE_HOME": str(tmp_path / "file"),
        "MPLCONFIGDIR": matplotlib.get_cachedir(),
    }
    command = [sys.executable, "-c", script]
    run = subprocess.run(command, env=environment, cwd=TESTS.parent, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.parametrize(("count", "shape"), [(1, (17, 17)), (9, (9, 17, 17))])
def test_a_prediction_has_a_leading_axis_only_for_several_images(tmp_path, count, shape):
    posterior = make_posterior()
    u, names = posterior.u_samples[:count], [f"$\\image{i}$.png" for i in range(count)]
    prediction = Prediction(posterior.samples[:count], u, u / 100, names, {"model": "darcy"})
    prediction.save(tmp_path)
    assert {file.name for file in tmp_path.glob("[!.]*")} == {
        "fields.npz",
        "report.html",
        "prediction.png",
    }
    with np.load(tmp_path / "fields.npz") as fields:
        np.testing.assert_array_equal(fields["u_mean"], u.reshape(shape))
        assert fields["u_std"].shape == prediction.u_std.shape == prediction.u_mean.shape == shape
    page = (tmp_path / "report.html").read_text("utf-8")
    assert [name in page for name in names] == [index < 8 for index in range(count)]


def test_samples_are_saved_with_an_overview(tmp_path):
    posterior = make_posterior(phases=3)
    Samples(posterior.samples[:2], posterior.u_samples[:2], 3, {}).save(tmp_path)
    with np.load(tmp_path / "samples.npz") as file:
        expected = {"format_version": 1, "phase": posterior.samples[:2]}
        np.testing.assert_equal(dict(file), expected | {"u": posterior.u_samples[:2]})
    assert (tmp_path / "samples.png").read_bytes().startswith(b"\x89PNG")
