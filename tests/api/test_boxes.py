"""A slab and a volume in real units, through every verb."""

import copy
import json

import numpy as np
import pytest
import tifffile
import torch
import xarray as xr
from scipy import ndimage

import genpanis_pyro as genpanis
from genpanis_pyro.cli.main import main
from genpanis_pyro.measurement.conductivities import Conductivity

pytestmark = pytest.mark.filterwarnings("ignore::genpanis_pyro.InputWarning")

QUICK = {"chains": 2, "draws": 20, "warmup": 10, "budget": 0.1, "progress": False}
TABLES = {
    "data": {"labelled": 16, "virtual": 4, "validation": 16},
    "training": {"steps": 12, "batch_size": 8},
}
SLAB = TABLES | {
    "physics": {
        "coefficients": [1e-4, 1e-3],
        "source": "0",
        "boundary": "80 - 1.5*x",
        "no_flux": ["bottom", "top"],
        "extent": [0, 40, 5, 15],
        "resolution": [42, 12],
    },
    "media": {"kind": "field", "length_scale": [14, 6]},
    "parts": {"coarse_grid": 10, "latents": 16},
}
VOLUME = TABLES | {
    "physics": {
        "source": "1e6*(1 + 1000*z)",
        "no_flux": ["back"],
        "extent": [0, 0.004, 0, 0.003, 0, 0.002],
        "resolution": [16, 12, 10],
    },
    "media": {"kind": "field", "length_scale": 0.5},
    "parts": {"coarse_grid": [8, 6, 5], "latents": 20},
}


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    recipes = {"slab": SLAB, "volume": VOLUME}
    folders = {name: tmp_path_factory.mktemp(name) for name in recipes}
    return {k: genpanis.train(recipes[k], folders[k], progress=False) for k in recipes}, folders


@pytest.fixture(params=["slab", "volume"])
def model(request, models):
    return models[0][request.param]


@pytest.fixture
def slab(models):
    return models[0]["slab"]


@pytest.fixture
def volume(models):
    return models[0]["volume"]


def table(path, **columns):
    np.savetxt(
        path,
        np.column_stack(list(columns.values())),
        "%.10g",
        ",",
        header=",".join(columns),
        comments="",
    )
    return path


def test_a_uniform_slab_has_the_linear_solution(slab):
    u = genpanis.solve(slab, np.zeros((12, 42)))
    np.testing.assert_allclose(u, np.tile(np.linspace(80, 20, 43), (13, 1)), rtol=1e-9)


def test_the_surrogate_follows_the_fine_solver(model):
    assert model.scores["forward_error"] < 0.12 and model.scores["reconstruction"] > 0.95
    medium = model.error.phase[0]
    exact, predicted = genpanis.solve(model, medium), genpanis.forward(model, medium)
    assert np.abs(predicted.u_mean - exact).max() < 0.005 * np.abs(exact).max()
    assert predicted.plot().axes and genpanis.sample(model, 2).plot().axes


@pytest.mark.parametrize("unknown", [None, ["0.0001~2", "0.001~2"]])
def test_the_kernels_match_plain_torch(model, unknown):
    readings = genpanis.simulate(model, 3)[1]
    program = genpanis.condition(
        model,
        readings,
        coefficients=unknown,
        effective=("y", 3e-4 if unknown else model.problem.diffusion[0] * 3, 1),
    )
    sensors, of = program._sensors, program._query.fluxes["effective_y"].conductivity
    c = unknown and torch.tensor([2e-4, 9e-4])
    for function in (sensors, lambda z, c: of._power(z, c)):
        found = []
        for dtype in (torch.float32, torch.float64):
            z = torch.tensor(model.error.z[:3], dtype=dtype, requires_grad=True)
            value = function(z, None if c is None else c.to(dtype).expand(3, 2))
            found.append([value.detach(), *torch.autograd.grad(value.square().sum(), z)])
        for quick, plain in zip(*found, strict=True):
            assert (quick - plain).abs().max() < 2e-3 * plain.abs().max()


def test_the_decoded_conductivity_is_near_the_full_one(model):
    z, parts = torch.tensor(model.error.z), copy.deepcopy(model.parts)
    parts.physics.output.zero_(), parts.physics.output_bias.zero_()  # so few steps teach it little
    for axis in model.grid.names:
        errors = Conductivity.along(axis, parts, model.problem).errors(model.error.phase, z)
        assert np.abs(errors).mean() < 0.12


def test_a_table_is_in_the_models_units(model, tmp_path):
    truth, grid = model.error.phase[1], model.grid
    u, nodes = (
        genpanis.solve(model, truth),
        np.array([(2, 7, 11), (9, 3, 5)])[:, -grid.dimensions :],
    )
    points = grid.in_units((nodes / grid.shape)[:, ::-1])
    path = table(tmp_path / "t.csv", **dict(zip(grid.names, points.T, strict=True)), u=[1, 2])
    arrays = genpanis.Observations(
        *points.T[:2], [1, 2], z=points[:, 2] if grid.dimensions == 3 else None, extent=grid.extent
    )
    for given in path, arrays, np.c_[np.tile(points, (3, 1)), [1, 2] * 3]:
        experiment = genpanis.condition(model, given)._sensors.experiments[0]
        np.testing.assert_allclose(experiment.read(u)[:2], u[tuple(nodes.T)], rtol=1e-6)


def test_a_whole_field_covers_the_box(model):
    u = genpanis.solve(model, model.error.phase[1])
    read = genpanis.condition(model, u, noise=0.1)._sensors.experiments[0]
    np.testing.assert_allclose(read.operator @ u.ravel(), u.ravel(), atol=1e-9 * u.max())


@pytest.mark.slow
def test_an_inversion_is_stored_whole(model, tmp_path):
    truth, readings = genpanis.simulate(model, 4)
    result = genpanis.invert(model, readings, truth=truth, output=tmp_path / "out", **QUICK)
    assert result.accuracy > 0.8 and result.samples.shape[1:] == model.grid.shape
    exact = genpanis.effective(truth, model.problem.diffusion, spacing=model.grid.spacing[::-1])
    assert result.summary["effective"]["x"]["median"] == pytest.approx(exact["x"], rel=0.3)
    loaded = genpanis.load_result(tmp_path / "out")
    assert loaded.summary == result.summary and "kx" in loaded.data.posterior
    np.testing.assert_array_equal(loaded.posterior.experiments[0].points, readings.points)
    assert (tmp_path / "out/report.html").exists()
    assert (tmp_path / "out/posterior.vti").exists() == (truth.ndim == 3)
    places = genpanis.suggest(tmp_path / "out", 3, output=tmp_path / "next.csv").positions
    written = np.loadtxt(tmp_path / "next.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(written[:, :-1], places)
    low, high = model.grid.bounds.T
    assert ((low <= places) & (places <= high)).all()


@pytest.mark.slow
def test_a_log_and_a_flux_need_no_other_readings(tmp_path):
    # After a dozen steps, the decoder's conductivity would still be off by 15 %.
    recipe = SLAB | {"training": {"steps": 200, "batch_size": 8}}
    slab = genpanis.train(recipe, tmp_path / "model", progress=False)
    effort = {"chains": 8, "warmup": 60, "draws": 30, "progress": False}
    log = table(tmp_path / "log.csv", x=[20.5, 20.5], bottom=[5, 10], top=[10, 15], phase=[1, 0])
    result = genpanis.invert(
        slab, log=log, effective={"x": (4e-4, 4e-6)}, output=tmp_path / "out", **effort
    )
    assert (result.samples[:, :6, 21] == 1).all() and (result.samples[:, 6:, 21] == 0).all()
    assert result.probability[1, :3, 22].mean() > 0.8 > 0.2 > result.probability[1, -3:, 22].mean()
    spacing = slab.grid.spacing[::-1]
    solved = [genpanis.effective(x, (1e-4, 1e-3), spacing=spacing)["x"] for x in result.samples]
    without = genpanis.invert(slab, log=log, **effort).data["posterior"]["kx"]
    assert np.std(solved) < without.std() / 2
    # Three standard errors, were each half of a chain worth one draw.
    assert np.mean(solved) == pytest.approx(4e-4, abs=3 * np.std(solved) / np.sqrt(16))
    assert genpanis.load_result(tmp_path / "out").verdict == result.verdict
    assert (tmp_path / "out/report.html").exists()


def test_a_hole_in_a_volume_runs_along_z(volume):
    log = {"x": [0.0011], "y": [0.0026], "bottom": [0.0004], "top": [0.001], "phase": [1]}
    known = genpanis.condition(volume, log=log)._query.known.certain
    assert np.argwhere(known == 1).tolist() == [[2, 10, 4], [3, 10, 4], [4, 10, 4]]


@pytest.mark.slow
def test_a_survey_is_reciprocal_and_decoded(model, tmp_path):
    shares = np.array([[0.2, 0.3, 0.4], [0.7, 0.6, 0.7], [0.5, 0.8, 0.5]])[
        :, : model.grid.dimensions
    ]
    columns = dict(zip(model.grid.names, model.grid.in_units(shares).T, strict=True))
    ports = table(
        tmp_path / "p.csv", port=[1, 2, 3], **columns, size=[model.grid.lengths[-1] / 10] * 3
    )
    truth, readings = genpanis.simulate(
        model, ports=ports, boundary="0", snr=1e9, truth=model.error.phase[0]
    )
    assert readings.u[0] == pytest.approx(readings.u[2], rel=1e-4)
    program = genpanis.condition(model, readings, snr=50)
    decoded = program._sensors(torch.tensor(model.error.z[0])).numpy()
    np.testing.assert_allclose(decoded, readings.u, rtol=0.3)
    result = genpanis.invert(model, readings, snr=50, sampler="ensemble", output=tmp_path / "out")
    assert genpanis.load_result(tmp_path / "out").summary == result.summary
    assert len(genpanis.suggest(result, 1, output=tmp_path / "next.csv").ports) == 1


@pytest.mark.slow
def test_calibration_runs_on_a_box(model, tmp_path):
    result = genpanis.calibrate(model, 5, count=1, output=tmp_path, **QUICK)
    assert result.trials["coverage"][0, -1] > 0.5
    assert result.sensors.shape == (5**model.grid.dimensions, model.grid.dimensions)


@pytest.mark.parametrize(
    "columns, message",
    [
        ({"x": [0.001], "y": [0.001], "u": [1]}, "no column z.*volume"),
        ({"x": [0.001], "y": [0.001], "z": [0.5], "u": [1]}, "line 2: z = 0.5 is outside"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(volume, tmp_path, columns, message):
    with pytest.raises(genpanis.InputError, match=message):
        genpanis.condition(volume, table(tmp_path / "t.csv", **columns))


def test_other_misfits_are_refused(slab, volume):
    with pytest.raises(genpanis.InputError, match="one flat image"):
        genpanis.solve(volume, np.zeros((12, 16)))
    with pytest.raises(genpanis.InputError, match="needs x, y, z"):
        genpanis.condition(volume, genpanis.Observations([0.001], [0.001], [1]))
    with pytest.raises(genpanis.InputError, match="own units"):
        genpanis.condition(slab, {"x": [1], "y": [6], "u": [1]}, extent=(0, 1, 0, 1))
    with pytest.raises(genpanis.InputError, match="bottom must be below top"):
        genpanis.condition(slab, log={"x": [1], "bottom": [9], "top": [6], "phase": [1]})
    with pytest.raises(genpanis.InputError, match="island"):
        genpanis.solve(volume, volume.error.phase[0], coefficients=[0, 1])
    with pytest.raises(genpanis.InputError, match="proportions of the model's box"):
        genpanis.solve(slab, np.zeros((42, 12)))


@pytest.mark.parametrize(
    "physics, message",
    [
        ({"resolution": [100, 100, 100]}, "cube of 64"),
        ({"resolution": [16, 16, 16], "extent": [0, 1, 0, 1]}, "six numbers"),
        ({"no_flux": ["front"]}, "only a volume"),
        ({"source": "z"}, "unknown name"),
    ],
)
def test_recipes_that_are_no_box_are_refused(physics, message, tmp_path):
    with pytest.raises(genpanis.InputError, match=message):
        genpanis.train({"physics": physics, "data": {"labelled": 8}}, tmp_path)


@pytest.mark.parametrize("shape", [(30, 30, 90), (160, 320)])
@pytest.mark.slow
def test_a_volumes_prior_has_the_interface_of_its_images(shape, tmp_path):
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 2.5)
    np.save(tmp_path / "m.npy", image := (field > np.quantile(field, 0.6)).astype(np.uint8))
    recipe = {
        "physics": {"resolution": [16, 16, 16]},
        "media": {"images": [str(tmp_path / "m.npy")], "crop": 16, "held_out": 0.3},
        "data": {"labelled": 8, "unlabelled": 200, "validation": 8},
        "training": {"steps": 2},
    }
    drawn = genpanis.sample(genpanis.train(recipe, tmp_path / "out", progress=False), 100).phase
    assert drawn.mean() == pytest.approx(0.4, abs=0.07)
    for axis in (1, 2, 3):
        real = np.mean(np.diff(image.astype(int)) != 0)
        assert np.mean(np.diff(drawn, axis=axis) != 0) == pytest.approx(real, rel=0.2)


@pytest.mark.slow
def test_volumes_are_designed_and_written(models, tmp_path):
    asked = ["--maximise", "kz", "--volume-fraction", "0.4", "--count", "1", "-o", str(tmp_path)]
    assert main(["design", str(models[1]["volume"]), *asked]) == 0
    stored, spacing = np.load(tmp_path / "designs.npz"), ["0.25", "0.25", "0.2"]
    assert stored["kz"][0] > 0.9 * (0.1 + 0.9 * 0.4) and (tmp_path / "design-1.stl").exists()
    assert tifffile.imread(tmp_path / "design-1.tiff").shape == (10, 12, 16)
    again = [str(tmp_path / "design-1.tiff"), "--coefficients", "0.1", "1", "--spacing", *spacing]
    assert main(["effective", *again, "-o", str(tmp_path / "k.json")]) == 0
    found = json.loads((tmp_path / "k.json").read_text())["effective"]
    assert [found[a] for a in "xyz"] == pytest.approx([stored[f"k{a}"][0] for a in "xyz"])


def test_readings_that_were_read_beforehand_keep_their_units(slab):
    field = xr.DataArray(np.ones((2, 2)), {"y": [0, 0.25], "x": [0, 0.5]})
    assert genpanis.Observations.of_field(field).in_box((0, 1, 0, 0.25)).y.max() == 0.25
    columns = {"x": [3.0, 30], "y": [6.0, 9], "u": [70.0, 30]}
    program = genpanis.condition(slab, genpanis.read_observations(columns, slab.grid.extent))
    assert program._sensors.experiments[0].observations.y == pytest.approx([6, 9])
    with pytest.raises(genpanis.InputError, match="have the extent"):
        genpanis.condition(slab, genpanis.read_observations(columns, (0, 40, 0, 40)))


def test_a_log_of_another_sample_is_noticed(slab):
    log = {"x": [0.2, 0.7], "bottom": [5, 5], "top": [5.9, 5.9], "phase": [1, 1]}
    with pytest.warns(genpanis.InputWarning, match="one corner"):
        genpanis.condition(slab, log=log)
    with pytest.raises(genpanis.InputError, match="several y"):
        genpanis.condition(slab, log=log | {"y": [6, 7]})
