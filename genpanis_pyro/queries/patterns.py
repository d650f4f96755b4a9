"""Which patterns of current would tell most about the medium, by the measure of `information`."""

from itertools import combinations, pairwise

import numpy as np

from ..physics.surveys import BOUNDARY, Survey


def candidate_patterns(done: Survey) -> list[Survey]:
    """Patterns like those of `done`, each read at every port that does not carry its current.

    They go between any two ports or to the boundary, and read against a neighbour in the table of
    ports or against the boundary, as `done` does. Their current is its median.
    """
    used, patterns = np.r_[done.a, done.b, done.m, done.n], []
    # One on a side that was never used may lie where u is held.
    ports = [port for port in range(len(done.ports)) if port in used or not done.ports.sides(port)]
    feeds = [(a, BOUNDARY) for a in ports] if (done.b == BOUNDARY).any() else []
    feeds += combinations(ports, 2) if (done.b != BOUNDARY).any() else []
    current = np.quantile(np.abs(done.current), 0.5, method="lower")
    current *= -1 if (done.current < 0).all() else 1  # wells that pump go on pumping
    for a, b in feeds:
        idle = [port for port in ports if port not in (a, b)]
        against_boundary = (done.n == BOUNDARY).any()
        reads = [(m, BOUNDARY) for m in idle] if against_boundary else list(pairwise(idle))
        if reads:
            (m, n), each = np.transpose(reads), np.ones(len(reads), int)
            patterns.append(Survey(done.ports, a * each, b * each, m, n, current * each))
    return patterns


def choose_patterns(
    patterns: list[Survey], responses: np.ndarray, errors: np.ndarray, noise: float, count: int
) -> tuple[list[int], np.ndarray]:
    """`count` of them one by one, each the best given those before it, and their gains in nats.

    `responses` are posterior draws of the ports' table, and `errors` the surrogate's in them.
    """
    centred = (responses - responses.mean(0, dtype=float)).reshape(len(responses), -1).T
    scaled = []  # for each pattern, a root of its readings' covariance, in units of their error
    for pattern in patterns:
        operator = pattern.operator()
        root = operator @ centred / np.sqrt(len(responses) - 1)
        variance = noise**2 + (operator @ errors.reshape(len(errors), -1).T).var(1)
        scaled.append(root / np.sqrt(variance + 1e-9 * np.square(root).sum(1) + 1e-300)[:, None])
    chosen: list[int] = []
    gains, precision = [], np.eye(len(responses))
    for _ in range(count):
        covariance = np.linalg.inv(precision)
        now = np.array(
            [np.linalg.slogdet(np.eye(len(s)) + s @ covariance @ s.T)[1] for s in scaled]
        )
        now[chosen] = -np.inf
        chosen.append(best := int(now.argmax()))
        gains.append(now[best] / 2)
        precision += scaled[best].T @ scaled[best]
    return chosen, np.array(gains)
