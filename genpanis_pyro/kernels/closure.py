"""`ClosureDecoder` for one z at fixed weights, fused with its solve and its adjoint."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..physics.problem import Problem
from . import banded
from .compiled import Kernel, jit
from .solve import box_of

CENTRE = (5, 6, 9, 10)  # the edge's own cells, within its flattened 4 x 4 patch


class ClosureWeights(NamedTuple):
    latent: np.ndarray  # (other phase * cell, z): pooled W, times the sharpness
    latent_bias: np.ndarray
    level: np.ndarray  # (phase,)
    reaction: np.ndarray  # (phase,)
    gather: np.ndarray  # (node, cell)
    hidden: np.ndarray  # (unit, 16)
    hidden_bias: np.ndarray
    output: np.ndarray
    offset: float
    log_range: float


class ClosureKernel(Kernel):
    def __init__(self, weights: ClosureWeights, problem: Problem, cells: int) -> None:
        super().__init__()
        self.weights, self.cells = weights, cells
        self.box = box_of(problem.free_nodes(cells))
        self.load, self.boundary = problem.load(cells), problem.boundary_values(cells)
        self.planes = plane_indices(cells)
        self.reacts = bool(weights.reaction.any())
        self.level_gain = weights.level[1:] - weights.level[0]
        self.reaction_gain = weights.reaction[1:] - weights.reaction[0]
        self.no_mass = np.zeros((cells + 1, cells + 1))
        self.uniform = np.full((2, cells + 1, cells), np.exp(weights.offset))
        self.uniform[:, [0, -1]] /= 2

    def forward(self, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        w, side = self.weights, 2 * self.cells
        log_odds = (w.latent @ inputs[0] + w.latent_bias).reshape(-1, side * side)
        shares = other_phase_shares(log_odds)
        conductance, slopes, mass = self.uniform, w.hidden, self.no_mass
        if w.log_range:
            level = mix(w.level, shares)
            conductance, slopes = conductances(
                level, self.planes, w.hidden, w.hidden_bias, w.output, w.offset, w.log_range
            )
        if self.reacts:
            reaction = mix(w.reaction, shares).reshape(side, side)
            mass = (w.gather @ reaction @ w.gather.T).astype(np.float64)
        u, network, factor = solve(conductance, mass, self.load, self.boundary, self.box)
        return u.astype(shares.dtype), shares, conductance, slopes, u, network, factor

    def backward(self, grad: np.ndarray, *saved: np.ndarray) -> Sequence[np.ndarray]:
        shares, conductance, slopes, u, network, factor = saved
        w = self.weights
        adjoint = banded.substitute(network, factor, grad.astype(np.float64, order="C"), self.box)
        east, north, mass = banded.edge_gradients(u, adjoint)
        to_log_odds = np.zeros_like(shares)
        if w.log_range:
            to_level = level_gradient(
                east, north, conductance, slopes, self.planes, w.hidden, w.log_range
            )
            add_mix_gradient(to_log_odds, to_level, self.level_gain, shares)
        if self.reacts:
            to_reaction = w.gather.T @ mass.astype(shares.dtype) @ w.gather
            add_mix_gradient(to_log_odds, to_reaction.ravel(), self.reaction_gain, shares)
        return (to_log_odds.ravel() @ w.latent,)


def other_phase_shares(log_odds: np.ndarray) -> np.ndarray:
    """The softmax without phase 0. It stays in NumPy, whose exp and tanh are vectorised."""
    if len(log_odds) == 1:
        return 0.5 + 0.5 * np.tanh(0.5 * log_odds)
    top = np.maximum(log_odds.max(0), 0)
    odds = np.exp(np.maximum(log_odds - top, -40))
    return odds / (odds.sum(0) + np.exp(np.maximum(-top, -40)))


def plane_indices(cells: int) -> np.ndarray:
    """The padded cells, split by the parity of row and column: (direction, 2, 2, entry).

    In these planes, each position of the 4 x 4 patch is one contiguous run over all edges. A row of
    edges has one spare entry at its end, and each plane has one at its own.
    """
    index = np.arange(4 * cells**2, dtype=np.uint32).reshape(2 * cells, -1)
    padded = np.pad(np.stack([index, index.T]), ((0, 0), (2, 2), (1, 1)), mode="edge")
    planes = padded.reshape(2, cells + 2, 2, cells + 1, 2).transpose(0, 2, 4, 1, 3)
    return np.pad(planes.reshape(2, 2, 2, -1), ((0, 0), (0, 0), (0, 0), (0, 1)))


@jit
def mix(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    mixed = np.full(shares.shape[1], values[0])
    for k in range(len(shares)):
        gain = values[k + 1] - values[0]
        for i in range(len(mixed)):
            mixed[i] += gain * shares[k, i]
    return mixed


@jit
def add_mix_gradient(
    total: np.ndarray, grad: np.ndarray, gain: np.ndarray, shares: np.ndarray
) -> None:
    mean_gain = np.zeros_like(grad)
    for k in range(len(shares)):
        for i in range(len(grad)):
            mean_gain[i] += gain[k] * shares[k, i]
    for k in range(len(shares)):
        for i in range(len(grad)):
            total[k, i] += grad[i] * shares[k, i] * (gain[k] - mean_gain[i])


@jit
def conductances(
    level: np.ndarray,
    planes: np.ndarray,
    hidden: np.ndarray,
    hidden_bias: np.ndarray,
    output: np.ndarray,
    offset: float,
    log_range: float,
) -> tuple[np.ndarray, np.ndarray]:
    """East and transposed north conductances, and d log(conductance) / d(hidden input)."""
    nodes = int(np.sqrt(len(level))) // 2 + 1
    edges, one = nodes * nodes, np.float32(1)
    patches, plane = np.empty((16, 2 * edges), level.dtype), np.empty(planes.shape[3], level.dtype)
    for direction, row, column in np.ndindex(2, 2, 2):
        for i in range(len(plane)):
            plane[i] = level[planes[direction, row, column, i]]
        for down, across in np.ndindex(2, 2):
            source = plane[down * nodes + across :]
            target = patches[4 * (row + 2 * down) + column + 2 * across, direction * edges :]
            for i in range(edges):
                target[i] = source[i]
    slopes = hidden @ patches
    correction = np.zeros(2 * edges, level.dtype)
    for unit in range(len(hidden)):
        slope, bias, weight = slopes[unit], hidden_bias[unit], output[unit]
        for i in range(2 * edges):
            value = slope[i] + bias
            damping = one / np.sqrt(one + value * value)
            correction[i] += weight * value * damping
            slope[i] = weight * damping * damping * damping
    conductance = np.empty((2, nodes, nodes - 1))
    for direction, iy in np.ndindex(2, nodes):
        width = 0.5 if iy == 0 or iy == nodes - 1 else 1.0
        for ix in range(nodes - 1):
            i = direction * edges + iy * nodes + ix
            mean = (patches[5, i] + patches[6, i] + patches[9, i] + patches[10, i]) / 4
            conductance[direction, iy, ix] = width * np.exp(
                offset + log_range * mean + correction[i]
            )
    return conductance, slopes


@jit
def level_gradient(
    east: np.ndarray,
    north: np.ndarray,
    conductance: np.ndarray,
    slopes: np.ndarray,
    planes: np.ndarray,
    hidden: np.ndarray,
    log_range: float,
) -> np.ndarray:
    """The adjoint of `conductances`."""
    nodes = len(east)
    edges = nodes * nodes
    to_log = np.zeros((2, edges), slopes.dtype)
    for iy in range(nodes):
        for ix in range(nodes - 1):
            to_log[0, iy * nodes + ix] = east[iy, ix] * conductance[0, iy, ix]
            to_log[1, iy * nodes + ix] = north[ix, iy] * conductance[1, iy, ix]
    sensitivity = hidden.T @ slopes
    for position in CENTRE:
        sensitivity[position] += np.array(log_range / 4, slopes.dtype).item()
    to_level = np.zeros(4 * (nodes - 1) ** 2, slopes.dtype)
    for direction, row, column in np.ndindex(2, 2, 2):
        plane, grad = np.zeros(planes.shape[3], slopes.dtype), to_log[direction]
        for down, across in np.ndindex(2, 2):
            target = plane[down * nodes + across :]
            source = sensitivity[4 * (row + 2 * down) + column + 2 * across, direction * edges :]
            for i in range(edges):
                target[i] += grad[i] * source[i]
        for i in range(len(plane)):
            to_level[planes[direction, row, column, i]] += plane[i]
    return to_level


@jit
def solve(
    conductance: np.ndarray,
    mass: np.ndarray,
    load: np.ndarray,
    boundary: np.ndarray,
    box: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    east, north = conductance[0], np.ascontiguousarray(conductance[1].T)
    network = banded.local_network(east, north, mass, box)
    factor = banded.factorise(network)
    right = banded.free_load(east, north, load, boundary)
    return boundary + banded.substitute(network, factor, right, box), network, factor
