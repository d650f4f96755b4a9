"""`ClosureDecoder` at fixed weights, fused with its solves, a linear readout and their adjoints."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from torch import Tensor

from ..parallel import workers
from ..physics.grids import flattened
from ..physics.ports import Feeds
from ..physics.problem import Problem
from .algebra import (
    Matrix,
    as_batch,
    exp,
    group_count,
    into_lanes,
    out_of_lanes,
    product,
)
from .compiled import Kernel, jit
from .edges import (
    EdgeNetwork,
    add_level_gradient,
    log_conductances,
    rescale,
    rescaling_gradient,
    slope_rows,
)
from .lanes import LANES, filled, load, store
from .lines import Lines, along_lines, factored
from .network import (
    Plan,
    by_node,
    by_place,
    edge_gradient,
    factor_rows,
    factorise,
    grid_plan,
    solve_driven,
    substitute,
)
from .phases import add_log_odds_gradient, mix, soften, value_gradient
from .responses import Taps, add_network_gradient, add_response_gradient, output_rows, respond

# Once glibc has had so large a block back, it keeps the work arrays of a volume between calls.
# Otherwise the system clears their pages each time, which takes as long as the gradient.
KEPT_BYTES = 31 * 2**20
PIECE, FEW_PIECES = 2**13, 3  # in edges of all its groups; and too few to be worth threads
SUMMED = 128  # terms in a partial sum, so that float32 loses few digits over all edges


class Phases(NamedTuple):
    bias: np.ndarray  # (other phase, cell): of the softened log-odds
    level: np.ndarray  # (phase, lane)
    reaction: np.ndarray  # (phase, lane)
    reacts: bool


class Maps(NamedTuple):
    """The linear steps, or for the adjoint their transposes."""

    latent: Matrix  # z to softened log-odds, or to their coefficients where there are lines
    gather: Matrix  # the cells' reaction to the nodes' mass
    readout: Matrix  # the outputs to the result; one without rows or columns stands for the power
    cell_lines: Lines  # the coefficients to the cells
    node_lines: Lines  # u to the few coefficients that the readout takes, where it is smooth


class ClosureKernel(Kernel):
    """Of z; or of z and the `terms` of `ClosureDecoder`, where the coefficients vary too.

    Without a `readout` it gives the power that the links dissipate, where nothing but the boundary
    values drives u. That is least at the solution, so its gradient needs no adjoint solve.
    """

    def __init__(
        self,
        twin: Callable[..., Tensor],
        problem: Problem,
        feeds: Feeds | None,
        unit: float,  # of the network's conductances
        network: EdgeNetwork,
        bias: np.ndarray,
        level: np.ndarray,
        latent: np.ndarray | sparse.csr_array,
        lines: Sequence[np.ndarray],
        gather: Sequence[np.ndarray],  # along each axis
        readout: np.ndarray | sparse.csr_array | None,
    ) -> None:
        super().__init__(twin)
        cells = tuple(len(each) - 1 for each in gather)
        if len(cells) == 3:
            np.empty(KEPT_BYTES, np.uint8)
        plan = grid_plan(problem.free_nodes(cells))
        node, taps = np.argsort(plan.place), Taps.of(feeds, plan, np.float32, unit)
        self._unit = np.float32(unit if readout is None else 1)
        readout = sparse.csr_array((0, 0)) if readout is None else readout
        node_lines: list[np.ndarray] = []
        if isinstance(readout, np.ndarray) and not feeds:
            readout, node_lines = factored(readout, tuple(map(len, gather)))
        to_mass = flattened(gather)[node] if any(problem.reaction) else sparse.csr_array((0, 0))

        def maps(turned: Callable[[Any], Any]) -> Maps:
            return Maps(
                Matrix.of(turned(latent)),
                Matrix.of(turned(to_mass)),
                Matrix.of(turned(readout)),
                Lines.of(list(map(turned, lines)), len(cells), len(bias)),
                Lines.of(list(map(turned, node_lines)), len(cells)),
            )

        values = np.array([level, np.divide(problem.reaction, unit)], np.float32)
        levels, reactions = values[..., None].repeat(LANES, -1)
        phases = Phases(bias, levels, reactions, any(problem.reaction))
        given = np.stack(
            [problem.load(cells).ravel() / unit, problem.boundary_values(cells).ravel()]
        )
        self._forward = plan, taps, phases, network, maps(lambda matrix: matrix)
        self._backward = plan, taps, phases, network, maps(lambda matrix: matrix.T)
        self._given = np.ascontiguousarray(given[:, node], np.float32)
        self._term_scale = np.repeat([1, 1 / unit], [1 + len(level), len(level)]).astype(np.float32)

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        z = as_batch(inputs[0])
        terms = as_batch(inputs[1]) * self._term_scale if inputs[1:] else z[:, :0].copy()
        result, *saved = _decode(*self._forward, self._given, z, terms)
        return (self._unit * result).reshape(*inputs[0].shape[:-1], -1), terms, *saved

    def value(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        """In pieces, whose work arrays take one another's place, and on every core."""
        batches, groups = list(map(as_batch, inputs)), max(PIECE // len(self._forward[0].edges), 1)
        firsts = range(0, len(batches[0]), rows := groups * LANES)
        if len(firsts) <= FEW_PIECES:
            return super().value(*inputs)

        def piece(first: int) -> np.ndarray:
            return self.forward(*(each[first : first + rows] for each in batches))[0]

        with workers(piece, len(firsts)) as run:
            return [np.concatenate(list(run(firsts))).reshape(*inputs[0].shape[:-1], -1)]

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        to_z, to_terms = _pull_back(*self._backward, self._unit * as_batch(grad), *saved)
        wanted = (to_z, to_terms * self._term_scale) if to_terms.size else (to_z,)
        return [each.reshape(*grad.shape[:-1], -1) for each in wanted]


@jit
def _decode(
    plan: Plan,
    taps: Taps,
    phases: Phases,
    network: EdgeNetwork,
    maps: Maps,
    given: np.ndarray,
    z: np.ndarray,
    terms: np.ndarray,
) -> tuple[np.ndarray, ...]:
    groups, nodes, ports = group_count(z), len(plan.place), len(taps.pattern)
    readings = len(maps.readout.starts) - 1
    result = np.empty((len(z), max(readings, 1)), np.float32)
    shares = np.empty((groups, phases.bias.size, LANES), np.float32)
    links = np.empty((groups, len(plan.edges), LANES), np.float32)
    contrasts = np.empty((groups, len(plan.edges) if terms.size else 0, LANES), np.float32)
    slopes = np.empty((groups, slope_rows(network), LANES), np.float32)
    factors = np.empty((groups, factor_rows(plan), LANES), np.float32)
    fields = np.empty((groups, ports + 1 if ports else 0, nodes, LANES), np.float32)
    u = np.empty((groups, output_rows(plan, taps), LANES), np.float32)
    mixed = np.full((groups, len(plan.edges) + 1), -1)  # edges near an interface, and then -1
    for g in range(groups):
        level = along_lines(maps.cell_lines, product(maps.latent, into_lanes(z, g)))
        pure = soften(level, phases.bias, phases.level, shares[g])  # which were log-odds till now
        link, reaction = links[g], phases.reaction
        near = log_conductances(network, level, pure, link, slopes[g])
        for row in range(len(near)):
            mixed[g, row] = near[row]
        if terms.size:
            ratio, shift, reaction = _split(into_lanes(terms, g))
            rescale(network, load(ratio, 0), mix(shift, shares[g]), link, contrasts[g])
        for edge in range(len(link)):
            store(link, edge, exp(load(link, edge)))
        if phases.reacts:
            mass = product(maps.gather, mix(reaction, shares[g]))
        else:
            mass = np.zeros((nodes, LANES), np.float32)
        factorise(plan, link, mass, factors[g])
        solve_driven(plan, link, factors[g], given[0], given[1], u[g])
        if ports:
            respond(plan, taps, factors[g], fields[g], u[g])
        if readings:
            read = product(maps.readout, along_lines(maps.node_lines, by_node(plan, u[g])))
        else:
            read = _power(plan, link, u[g])
        out_of_lanes(read, g, result)
    return result, shares, links, contrasts, slopes, mixed, factors, fields, u


@jit
def _pull_back(
    plan: Plan,
    taps: Taps,
    phases: Phases,
    network: EdgeNetwork,
    maps: Maps,
    grad: np.ndarray,
    terms: np.ndarray,
    shares: np.ndarray,
    links: np.ndarray,
    contrasts: np.ndarray,
    slopes: np.ndarray,
    mixed: np.ndarray,
    factors: np.ndarray,
    fields: np.ndarray,
    u: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    to_z = np.empty((len(grad), len(maps.latent.starts) - 1), np.float32)
    to_terms, cells = np.empty(terms.shape, np.float32), phases.bias.shape[1]
    for g in range(len(u)):
        lanes, link = into_lanes(grad, g), links[g]
        to_log = np.zeros(link.shape, np.float32)
        to_mass = np.zeros((len(plan.place) if phases.reacts else 0, LANES), np.float32)
        if len(maps.readout.starts) > 1:
            to_outputs = along_lines(maps.node_lines, product(maps.readout, lanes))
            adjoint = by_place(plan, to_outputs)
            if len(taps.pattern):
                add_response_gradient(plan, taps, fields[g], adjoint, to_log, to_mass)
            substitute(plan, factors[g], adjoint)
        else:
            adjoint = np.empty(u.shape[1:], np.float32)
            for node in range(len(adjoint)):
                store(adjoint, node, 0 - load(lanes, 0) * load(u[g], node))
        add_network_gradient(plan, u[g], adjoint, to_log, to_mass)
        for edge in range(len(link)):
            store(to_log, edge, load(to_log, edge) * load(link, edge))

        to_log_odds, reaction = np.zeros(shares.shape[1:], np.float32), phases.reaction
        to_lanes = np.zeros((terms.shape[1], LANES), np.float32)
        to_ratio, to_shift, to_reaction = _split(to_lanes)
        if terms.size:
            ratio, shift, reaction = _split(into_lanes(terms, g))
            to_cells = np.zeros((cells, LANES), np.float32)
            rescaling_gradient(network, load(ratio, 0), contrasts[g], to_log, to_ratio, to_cells)
            add_log_odds_gradient(shift, shares[g], to_cells, to_log_odds)
            value_gradient(shares[g], to_cells, to_shift)
        if network.log_range:
            to_cells, kept = np.zeros((cells, LANES), np.float32), slopes[g]
            for row, edge in enumerate(mixed[g]):
                if edge < 0:
                    break
                add_level_gradient(network, edge, load(to_log, edge), kept, row, to_cells)
            add_log_odds_gradient(phases.level, shares[g], to_cells, to_log_odds)
        if phases.reacts:
            to_cells = product(maps.gather, to_mass)
            add_log_odds_gradient(reaction, shares[g], to_cells, to_log_odds)
            if terms.size:
                value_gradient(shares[g], to_cells, to_reaction)
        out_of_lanes(product(maps.latent, along_lines(maps.cell_lines, to_log_odds)), g, to_z)
        out_of_lanes(to_lanes, g, to_terms)
    return to_z, to_terms


@jit
def _power(plan: Plan, links: np.ndarray, u: np.ndarray) -> np.ndarray:
    total, result = filled(u, 0), np.empty((1, LANES), np.float32)
    for first in range(0, len(links), SUMMED):
        some = filled(u, 0)
        for edge in range(first, min(first + SUMMED, len(links))):
            some -= load(links, edge) * edge_gradient(plan, edge, u, u)
        total += some
    store(result, 0, total)
    return result


@jit
def _split(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    middle = 1 + len(terms) // 2
    return terms[:1], terms[1:middle], terms[middle:]
