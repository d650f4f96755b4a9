"""The weak form in UFL, solved by DOLFINx. docs/solvers.md lists the versions tested.

Another interpreter may run this file, as `python dolfinx_forms.py TASK.npz RESULT.npz`, so it
imports nothing from the package and needs only the NumPy that DOLFINx brings.
"""

from __future__ import annotations

import inspect
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np


def vertex_rule(dimensions: int) -> dict[str, Any]:
    """Under it, multilinear elements give the built-in operator: a cell's diffusion is shared
    evenly among its edges, and its reaction among its corners. Simplices would not do that."""
    corners = np.indices((2,) * dimensions).reshape(dimensions, -1).T.astype(float)
    return {
        "quadrature_rule": "custom",
        "quadrature_points": np.ascontiguousarray(corners),
        "quadrature_weights": np.full(len(corners), 1 / len(corners)),
    }


def weak_form(space: Any, a: Any, r: Any, f: Any, inside: Any) -> tuple[Any, Any]:
    """Both sides of -div(a grad u) + r u = f. No flux is the natural condition."""
    from ufl import Measure, TestFunction, TrialFunction, grad, inner

    u, v = TrialFunction(space), TestFunction(space)
    dx = Measure("dx", metadata=vertex_rule(space.mesh.topology.dim))
    return inside * (a * inner(grad(u), grad(v)) + r * inner(u, v)) * dx, inside * inner(f, v) * dx


def solve_media(
    phases: np.ndarray,
    diffusion: np.ndarray,
    reaction: np.ndarray,
    source: np.ndarray,
    boundary: np.ndarray,
    fixed: np.ndarray,
    cover: np.ndarray,
    lengths: np.ndarray,
) -> np.ndarray:
    """u at each medium's nodes, infinite where the factorisation fails.

    `diffusion` and `reaction` are given by phase; `source`, `boundary` and `fixed` by node.
    `cover` is the share of each pixel that lies inside the walls, and `lengths` are the sides.
    """
    if find_spec("dolfinx_solver"):  # this wheel makes its DOLFINx importable
        import_module("dolfinx_solver")
    from dolfinx import fem, mesh
    from mpi4py import MPI

    cells, count = phases.shape[1:], len(lengths)
    create, kind = (mesh.create_rectangle, mesh.CellType.quadrilateral)
    if count == 3:
        create, kind = mesh.create_box, mesh.CellType.hexahedron
    box = create(MPI.COMM_SELF, [0 * lengths, lengths[::-1].copy()], list(cells[::-1]), kind)
    function_space = getattr(fem, "functionspace", None) or fem.FunctionSpace
    nodal, by_pixel = function_space(box, ("Lagrange", 1)), function_space(box, ("DG", 0))

    def places(space: Any) -> np.ndarray:
        """DOLFINx numbers its unknowns freely, so their indices are found from where they lie."""
        return (space.tabulate_dof_coordinates()[:, count - 1 :: -1] / lengths * cells).T

    nodes, pixels = tuple(np.rint(places(nodal)).astype(int)), tuple(places(by_pixel).astype(int))

    a, r, inside, f, g = (fem.Function(space) for space in 3 * [by_pixel] + 2 * [nodal])
    f.x.array[:], g.x.array[:], inside.x.array[:] = source[nodes], boundary[nodes], cover[pixels]
    dirichlet = fem.dirichletbc(g, np.flatnonzero(fixed[nodes]).astype(np.int32))
    system = direct_problem(*weak_form(nodal, a, r, f, inside), dirichlet)

    u = np.full((len(phases), *fixed.shape), np.inf)
    for phase, solution in zip(phases, u):  # noqa: B905 (the other Python may be older than 3.10)
        a.x.array[:], r.x.array[:] = diffusion[phase[pixels]], reaction[phase[pixels]]
        values = system.solve().x.array.real
        if system.solver.getConvergedReason() > 0:
            solution[nodes] = values
    return u


def direct_problem(bilinear: Any, linear: Any, dirichlet: Any) -> Any:
    from dolfinx.fem.petsc import LinearProblem
    from petsc4py import PETSc

    options = {"ksp_type": "preonly", "pc_type": "lu"}
    if PETSc.Sys.hasExternalPackage("mumps"):  # it pivots, as an indefinite matrix needs
        options["pc_factor_mat_solver_type"] = "mumps"
    needs_prefix = "petsc_options_prefix" in inspect.signature(LinearProblem.__init__).parameters
    prefix = {"petsc_options_prefix": "genpanis_"} if needs_prefix else {}
    return LinearProblem(bilinear, linear, bcs=[dirichlet], petsc_options=options, **prefix)


if __name__ == "__main__":
    with np.load(sys.argv[1], allow_pickle=False) as task:
        np.savez(sys.argv[2], u=solve_media(**task))
