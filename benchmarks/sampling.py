"""The sampler's speed, as ratios within one run. Run it on an idle machine."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyro
import torch
from pyro.infer import MCMC, NUTS
from yardstick import fine_solve_seconds

import genpanis_pyro as genpanis
from genpanis_pyro.diagnostics.convergence import worst_rhat_and_ess
from genpanis_pyro.inference.chain import Chain, Stretch, advance
from genpanis_pyro.inference.inverse import conditioned
from genpanis_pyro.inference.potential import Potential
from genpanis_pyro.inference.sampler import MAX_TREE_DEPTH
from genpanis_pyro.inference.starts import StartSearch
from genpanis_pyro.measurement.sensors import Sensors
from genpanis_pyro.model.query import Query
from genpanis_pyro.parallel import cores, one_thread, workers


def leapfrog_seconds(model: genpanis.Model, query: Query) -> float:
    """Of whole NUTS transitions, so that the kernel's bookkeeping is counted."""
    potential = Potential(conditioned(model, query))
    chain = Chain(*StartSearch(query)(potential.prior_draw()))
    chain = advance(potential, chain, Stretch(20, 5, tunes_step=True), (0,)).chain
    start = time.perf_counter()
    steps = advance(potential, chain, Stretch(50, MAX_TREE_DEPTH), (1,)).stats["n_steps"].sum()
    return (time.perf_counter() - start) / steps


def default_run(seed: int) -> tuple[float, dict]:
    """The seconds from the command's start to its report, and its summary."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "genpanis_pyro", "demo", "-o", folder, f"--seed={seed}"]
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - start, json.loads(Path(folder, "summary.json").read_text())


def plain_nuts(model: genpanis.Model, query: Query, length: int) -> tuple[float, float, float]:
    """Seconds, R-hat and ESS of Pyro's NUTS with default settings, one chain on each core."""

    def chain(seed: int) -> np.ndarray:
        pyro.set_rng_seed(seed)
        mcmc = MCMC(NUTS(conditioned(model, query)), length, disable_progbar=True)
        mcmc.run()
        return mcmc.get_samples()["z"].numpy()

    start = time.perf_counter()
    with workers(chain, count := max(cores(), 2)) as run:
        draws = np.stack(list(run(range(count))))
    return time.perf_counter() - start, *worst_rhat_and_ess(draws)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the medium")
    parser.add_argument(
        "--plain", type=int, default=50, help="warm-up steps, and draws, of plain NUTS; 0 skips it"
    )
    options = parser.parse_args()
    torch.manual_seed(0)
    model = genpanis.load("darcy")
    readings = genpanis.simulate(model, seed=options.seed)[1]
    query = Query(
        model.parts.prior.frozen(),
        sensors=Sensors(model.parts, model.error, [readings], compress=True),
    )
    with one_thread():
        step, solve = leapfrog_seconds(model, query), fine_solve_seconds()
    print(f"fine solve: {1e3 * solve:.1f} ms")
    print(f"leapfrog step: {1e3 * step:.3f} ms = 1/{solve / step:.0f} of a fine solve")

    seconds, summary = default_run(options.seed)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    print(
        f"default run: {seconds:.0f} s = {seconds / solve:,.0f} fine solves, R-hat "
        f"{summary['max_rhat']:.3f}, ESS {summary['min_ess']:.0f}, {peak:.2f} GB in a process",
        flush=True,
    )
    if options.plain:
        plain_seconds, rhat, ess = plain_nuts(model, query, options.plain)
        print(f"plain Pyro NUTS: {plain_seconds:.0f} s, R-hat {rhat:.2f}, ESS {ess:.1f}")
        ours, plain = summary["min_ess"] / seconds, ess / plain_seconds
        print(
            f"smallest bulk ESS a second: {ours:.2f} against {plain:.4f}, {ours / plain:.0f} times"
        )


if __name__ == "__main__":
    main()
