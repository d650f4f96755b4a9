"""A physics-informed neural operator (Li et al., 2021) as a baseline for the `darcy` model.

docs/experiments.md gives the method.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, gelu, interpolate, pad

import genpanis_pyro as genpanis
from benchmarks.harness.record import Figures
from benchmarks.harness.scenarios import SCENARIOS
from benchmarks.harness.study import Row, Study, column, spread, whole_field
from genpanis_pyro.io.sources import STREAMS, media_chunks, media_source
from genpanis_pyro.parallel import one_thread
from genpanis_pyro.physics.grids import Grid
from genpanis_pyro.physics.problem import Problem
from genpanis_pyro.physics.stencil import cell_stencil

PROCESSOR_SECONDS = 600  # `darcy` trains in less, data included
WIDTH, MODES, LAYERS, BATCH = 24, 12, 4, 8
LEARNING_RATE, RESIDUAL_WEIGHT = 4e-3, 0.02
SEARCH_GRID, SEARCH_STEPS, SEARCH_RATE, VARIATION_WEIGHT = 16, 300, 0.2, 0.05


class FourierLayer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.local = nn.Conv2d(WIDTH, WIDTH, 1)
        self.spectral = nn.Parameter(torch.randn(2 * MODES, MODES, WIDTH, WIDTH, 2) / WIDTH**2)

    def forward(self, fields: Tensor) -> Tensor:
        spectrum, rows = torch.fft.rfft2(fields), torch.arange(-MODES, MODES)
        mixed = torch.zeros_like(spectrum)
        mixed[:, :, rows, :MODES] = torch.einsum(
            "biyx,yxio->boyx", spectrum[:, :, rows, :MODES], torch.view_as_complex(self.spectral)
        )
        return gelu(self.local(fields) + torch.fft.irfft2(mixed, fields.shape[-2:]))


class Operator(nn.Module):
    """From the share of phase 1 in each pixel to u on every second node, zero on the sides."""

    def __init__(self) -> None:
        super().__init__()
        self.lift = nn.Conv2d(3, WIDTH, 1)
        self.layers = nn.Sequential(*(FourierLayer() for _ in range(LAYERS)))
        self.project = nn.Sequential(nn.Conv2d(WIDTH, 48, 1), nn.GELU(), nn.Conv2d(48, 1, 1))

    def forward(self, share: Tensor) -> Tensor:
        nodes = avg_pool2d(pad(share[:, None], (1, 1, 1, 1), mode="replicate"), 2)
        side = nodes.shape[-1]
        x = torch.linspace(0, 1, side).expand_as(nodes)
        margin = max(side + 7, 2 * MODES) - side  # the square is not periodic
        fields = pad(self.lift(torch.cat([2 * nodes - 1, x, x.mT], 1)), (0, margin, 0, margin))
        u = self.project(self.layers(fields)[..., :side, :side])[:, 0]
        return 20 * u * torch.sin(torch.pi * x[:, 0]) * torch.sin(torch.pi * x[:, 0].mT)

    def on_all_nodes(self, share: Tensor) -> Tensor:
        side = share.shape[-1] + 1
        return interpolate(self(share)[:, None], side, mode="bilinear", align_corners=True)[:, 0]


def relative(miss: Tensor, size: Tensor) -> Tensor:
    return miss.norm(dim=(-2, -1)) / size.norm(dim=(-2, -1))


def residual_loss(problem: Problem, share: Tensor, u: Tensor) -> Tensor:
    """The strong residual by finite differences, relative to the source."""
    cells = u.shape[-1] - 1
    low, high = map(math.log, problem.diffusion)
    a = (low + (high - low) * avg_pool2d(share, 2)).exp()
    load = torch.from_numpy(replace(problem, resolution=cells).load(cells)).float()[1:-1, 1:-1]
    stencil = cell_stencil(a, 0 * a, Grid.of(cells))
    return relative(stencil.apply(u)[:, 1:-1, 1:-1] - load, load).mean()


def trained_weights(model: genpanis.Model, seconds: float) -> dict[str, np.ndarray]:
    """On the model's own labelled pairs, turned and mirrored as they are for the model."""
    recipe, key = model.recipe, (model.recipe.training.seed, STREAMS["labelled"])
    chunks = media_chunks(media_source(recipe), recipe.data.labelled, key, model.problem)
    phases, solutions = (torch.from_numpy(np.concatenate(a)) for a in zip(*chunks, strict=True))
    torch.manual_seed(0)
    operator, steps = Operator(), 0
    optimiser, start = torch.optim.Adam(operator.parameters()), time.process_time()
    while (done := (time.process_time() - start) / seconds) < 1:
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 + math.cos(math.pi * done)) / 2
        batch, steps = torch.randint(len(phases), (BATCH,)), steps + 1
        x, u = (
            (a.mT if steps % 8 < 4 else a).rot90(steps % 4, (1, 2)).float()
            for a in (phases[batch], solutions[batch, ::2, ::2])
        )
        predicted = operator(x)
        loss = relative(predicted - u, u).mean()
        optimiser.zero_grad()
        (loss + RESIDUAL_WEIGHT * residual_loss(model.problem, x, predicted)).backward()
        optimiser.step()
    weights = {name: value.numpy() for name, value in operator.state_dict().items()}
    return weights | {"steps": np.array(steps)}


def inverted(operator: Operator, readings: Any, side: int, steps: int) -> np.ndarray:
    """Minimise the misfit and the total variation over a smooth field, then cut it at one half."""
    table = readings.operator(side).tocoo()
    rows, nodes, weights = (torch.tensor(a) for a in (table.row, table.col, table.data))
    wanted = torch.from_numpy(readings.u)
    logits = torch.zeros(1, 1, SEARCH_GRID, SEARCH_GRID, requires_grad=True)
    optimiser = torch.optim.Adam([logits], SEARCH_RATE)
    for sharpness in np.linspace(1, 4, steps):
        share = (sharpness * interpolate(logits, side, mode="bicubic")).sigmoid()[:, 0]
        u = operator.on_all_nodes(share).flatten()
        read = torch.zeros_like(wanted).index_add(0, rows, weights * u[nodes])
        variation = share.diff(dim=1).abs().mean() + share.diff(dim=2).abs().mean()
        optimiser.zero_grad()
        ((read - wanted).norm() / wanted.norm() + VARIATION_WEIGHT * variation).backward()
        optimiser.step()
    return (share[0] > 0.5).numpy()


def trained(study: Study) -> tuple[Operator, int]:
    """The operator, and the steps that it was trained for."""
    seconds, operator = 1 if study.quick else PROCESSOR_SECONDS, Operator().requires_grad_(False)
    with one_thread():
        weights = study.kept("pino", trained_weights, study.shipped("darcy"), seconds)
    operator.load_state_dict(
        {name: torch.from_numpy(weights[name]) for name in operator.state_dict()}
    )
    return operator, int(weights["steps"])


def forward(study: Study) -> Iterator[Figures]:
    model, (operator, steps) = study.shipped("darcy"), trained(study)
    media = np.stack([genpanis.simulate(model, 1, seed=seed)[0] for seed in study.seeds(40)])
    exact = torch.from_numpy(np.stack([genpanis.solve(model, medium) for medium in media]))
    errors = relative(operator.on_all_nodes(torch.from_numpy(media).float()) - exact, exact)
    yield {
        "media": len(media),
        "error": spread(errors.numpy()),
        "million_parameters": sum(weight.numel() for weight in operator.parameters()) / 1e6,
        "steps": steps,
    }


def inverse(name: str, study: Study) -> Iterator[Figures]:
    model, operator, scenario = study.shipped("darcy"), trained(study)[0], SCENARIOS[name]

    @one_thread()
    def case(seed: int) -> dict[str, float]:
        sensors = scenario.grid or whole_field(model)
        truth, readings = genpanis.simulate(model, sensors, snr=scenario.snr, seed=seed)
        found = inverted(operator, readings, len(truth), 3 if study.quick else SEARCH_STEPS)
        return {"accuracy": np.mean(found == truth)}

    for cases in study.growing(f"pino {name}", case, 3):
        yield {"media": len(cases), "accuracy": spread(column(cases, "accuracy"))}


SETTINGS = {"processor_seconds": PROCESSOR_SECONDS, "batch_size": BATCH}
ROWS = {
    "pino:forward": Row(forward, SETTINGS),
    **{
        f"pino:{name}": Row(partial(inverse, name), SETTINGS | {"search_steps": SEARCH_STEPS})
        for name in ("full100", "full3", "grid11", "grid5")
    },
}
