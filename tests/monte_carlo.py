"""Comparisons whose tolerance is the Monte Carlo error."""

import numpy as np

from genpanis_pyro.diagnostics.arviz_compat import load_arviz

LEAST_ESS = 40  # with fewer, the error is so wide, and so poorly known, that anything would pass


def standard_error(draws):
    """Of the mean of (chain, draw). Chains that hardly mix fail here."""
    draws = np.asarray(draws, float)
    ess = float(np.ravel(load_arviz().ess(draws, method="mean"))[0])
    assert ess >= LEAST_ESS, f"the ESS is only {ess:.0f}"
    return draws.std(ddof=1) / np.sqrt(ess)


def assert_mean(draws, expected):
    """Within four standard errors, for draws (chain, draw, k)."""
    for k, value in enumerate(expected):
        assert abs(draws[..., k].mean() - value) < 4 * standard_error(draws[..., k])


def assert_same_mean(a, b):
    """For two sets of draws (chain, draw)."""
    assert abs(a.mean() - b.mean()) < 4 * np.hypot(standard_error(a), standard_error(b))
