"""Print the value and the seconds of one solve: python effective_timer.py SOLVER FILE.npy C..."""

import json
import sys
import time

import numpy as np

FIRST_SIDE = 32  # of a solve that loads or compiles the code, and is not timed


def ours(phase: np.ndarray, coefficients: list[float]) -> float:
    import genpanis_pyro as genpanis

    return genpanis.effective(phase, coefficients, axes="z", progress=False)["z"]


def taufactor(phase: np.ndarray, coefficients: list[float]) -> float:
    """It solves along the first axis, and its label 0 does not conduct."""
    from taufactor import MultiPhaseSolver, Solver

    if coefficients == [1, 0, 0]:
        solver = Solver((phase == 0).astype(np.uint8), device="cpu")
    else:
        solver = MultiPhaseSolver(phase + 1, dict(enumerate(coefficients, 1)), device="cpu")
    solver.solve(verbose=False)
    return np.asarray(solver.D_eff).item()


if __name__ == "__main__":
    solve = {"ours": ours, "taufactor": taufactor}[sys.argv[1]]
    volume, values = np.load(sys.argv[2]), list(map(float, sys.argv[3:]))
    solve(volume[:FIRST_SIDE, :FIRST_SIDE, :FIRST_SIDE], values)
    start = time.perf_counter()
    value = solve(volume, values)
    print(json.dumps({"value": value, "seconds": time.perf_counter() - start}))
