"""Comparisons whose tolerance is the Monte Carlo error."""

import numpy as np

from genpanis_pyro.diagnostics.arviz_compat import load_arviz


def standard_error(draws):
    """Of the mean of (chain, draw)."""
    return float(np.ravel(load_arviz().mcse(np.asarray(draws, float)))[0])


def assert_mean(draws, expected):
    """Within four standard errors, for draws (chain, draw, k)."""
    for k, value in enumerate(expected):
        assert abs(draws[..., k].mean() - value) < 4 * standard_error(draws[..., k])


def assert_same_mean(a, b):
    """For two sets of draws (chain, draw)."""
    assert abs(a.mean() - b.mean()) < 4 * np.hypot(standard_error(a), standard_error(b))
