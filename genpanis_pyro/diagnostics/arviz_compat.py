"""The only module that calls ArviZ. It hides the differences between 0.23 and 1.x.

Data travels as `Groups`, plain xarray datasets by name, and plots go onto axes that the caller
made, so that pyplot never opens a figure or chooses a backend.
"""

import importlib
import io
import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..errors import dispensable
from .mixing import many_rhats_and_ess

Groups = dict[str, xr.Dataset]

MOST_COLUMNS = 128  # whose R-hat and ESS are left to ArviZ, which takes milliseconds for each


@contextmanager
def _quietly() -> Iterator[None]:
    """ArviZ announces its refactor on import, and warns of the NaNs that we report ourselves."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@contextmanager
def _calling_arviz() -> Iterator[None]:
    """Quietly, and without numba: 0.23 would compile for seconds to save milliseconds."""
    switch = None if uses_datatree() else load_arviz().Numba
    was_on = switch is not None and switch.numba_flag
    try:
        if switch is not None:
            switch.numba_flag = False
        with _quietly():
            yield
    finally:
        if switch is not None:
            switch.numba_flag = was_on


@cache
def load_arviz() -> Any:
    """The `arviz` module, imported on first use: that takes seconds and registers colour maps."""
    with _quietly():
        try:
            return importlib.import_module("arviz")
        except OSError:  # 0.23 writes a date stamp on import, and fails if the cache is read-only
            with _scratch_cache():
                return importlib.import_module("arviz")


@contextmanager
def _scratch_cache() -> Iterator[None]:
    before = os.environ.get("XDG_CACHE_HOME")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        try:
            yield
        finally:
            if before is None:
                del os.environ["XDG_CACHE_HOME"]
            else:
                os.environ["XDG_CACHE_HOME"] = before


def uses_datatree() -> bool:
    return not load_arviz().__version__.startswith("0.")


def build_data(groups: Groups) -> Any:
    """What the installed ArviZ works on: `InferenceData` in 0.23, a `DataTree` in 1.x."""
    if uses_datatree():
        return xr.DataTree.from_dict(groups)
    return load_arviz().InferenceData(**groups)


def write_netcdf(path: Path, groups: Groups, attributes: dict[str, Any]) -> None:
    """One file that both versions open with `arviz.from_netcdf`."""
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    # In memory, since HDF5 can crash the process when a write fails.
    tree.to_netcdf(memory := io.BytesIO(), engine="h5netcdf")
    path.write_bytes(memory.getvalue())


def read_netcdf(path: Path) -> tuple[Groups, dict[str, Any]]:
    """The groups, wholly in memory so that the file can be replaced, and the file's attributes."""
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        return groups, {str(name): value for name, value in tree.attrs.items()}


def rhat_and_ess(draws: np.ndarray, quickly: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk ESS of each column of `draws` (chain, draw, k).

    `quickly` gives the same numbers without ArviZ, even for few columns.
    """
    chains, length, count = draws.shape
    rhat, ess = np.full(count, np.nan), np.full(count, np.nan)
    # Below these sizes ArviZ gives NaN too, but 0.23 also logs to the terminal.
    usable = np.isfinite(draws).all(axis=(0, 1)) & (length >= 4)
    if usable.sum() > (0 if quickly else MOST_COLUMNS) and chains >= 2:
        rhat[usable], ess[usable] = many_rhats_and_ess(draws[..., usable])
    elif usable.any():
        data = xr.Dataset(
            {"value": (("chain", "draw", "column"), draws[..., usable].astype(float))}
        )
        with dispensable("R-hat or the ESS"), _calling_arviz():
            ess[usable] = load_arviz().ess(data, method="bulk")["value"].values
            if chains >= 2:
                rhat[usable] = load_arviz().rhat(data)["value"].values
    return rhat, ess


def pareto_k(log_likelihood: np.ndarray) -> np.ndarray:
    """Of leave-one-out, for each column of `log_likelihood` (chain, draw, k)."""
    values = xr.Dataset({"value": (("chain", "draw", "column"), log_likelihood.astype(float))})
    data = build_data({"posterior": values, "log_likelihood": values})
    with _calling_arviz():
        return np.asarray(load_arviz().loo(data, pointwise=True, reff=1.0).pareto_k)


def plot_trace(draws: np.ndarray, diverging: np.ndarray, axes: Sequence[Axes]) -> None:
    """One trace per column of `draws` (chain, draw, k), with divergences marked beneath."""
    data = _plot_data(draws, diverging=diverging)
    with _calling_arviz():
        if uses_datatree():
            load_arviz().plot_trace(data, plot_collection=_by_column(data, axes))
            return
        # 0.23 always draws a density beside each trace.
        densities = [trace.inset_axes((0, 0, 1, 1)) for trace in axes]
        pairs = np.array(list(zip(densities, axes, strict=True)), dtype=object)
        load_arviz().plot_trace(data, compact=False, axes=pairs, backend="matplotlib", show=False)
        for density in densities:
            density.remove()


def plot_rank(draws: np.ndarray, axes: Sequence[Axes]) -> None:
    """Each chain's ranks among all draws: histograms in 0.23, distribution functions in 1.x."""
    data = _plot_data(draws)
    with _calling_arviz():
        if uses_datatree():
            load_arviz().plot_rank(data, plot_collection=_by_column(data, axes))
        else:
            grid, bins = np.array(axes, dtype=object), 16 if len(draws) <= 8 else 8
            load_arviz().plot_rank(data, bins=bins, ax=grid, backend="matplotlib", show=False)


def plot_energy(energy: np.ndarray, axes: Axes) -> None:
    """The spread of the energy (chain, draw) against that of its change from draw to draw."""
    data = _plot_data(energy[..., None], energy=energy)
    with _calling_arviz():
        if not uses_datatree():
            style = {"fill_color": ("C0", "C1"), "fill_alpha": (0.6, 0.5)}
            load_arviz().plot_energy(
                data, bfmi=False, ax=axes, backend="matplotlib", show=False, **style
            )
            return
        kinds = ["marginal", "transition"]
        layout = xr.Dataset(
            {"Energy": (("column", "energy"), np.zeros((1, 2)))},
            {"column": ["energy"], "energy": kinds},
        )
        load_arviz().plot_energy(
            data,
            show_bfmi=False,
            plot_collection=_collection(layout, [axes], {"color": ["energy"]}),
            visuals={"legend": False, "title": False},
        )
        axes.legend(axes.lines[:2], kinds)


def _plot_data(draws: np.ndarray, **stats: np.ndarray) -> Any:
    dims = ("chain", "draw", "column")
    coords = {name: np.arange(size) for name, size in zip(dims, draws.shape, strict=True)}
    groups = {"posterior": xr.Dataset({"value": (dims, draws)}, coords)}
    if stats:
        variables = {name: (dims[:2], values) for name, values in stats.items()}
        groups["sample_stats"] = xr.Dataset(variables, {name: coords[name] for name in dims[:2]})
    return build_data(groups)


def _by_column(data: Any, axes: Sequence[Axes]) -> Any:
    aesthetics = {"color": ["chain"], "overlay": ["chain"]}
    return _collection(data["posterior"].to_dataset(), axes, aesthetics)


def _collection(data: xr.Dataset, axes: Sequence[Axes], aesthetics: dict[str, list[str]]) -> Any:
    """An ArviZ 1.x `PlotCollection` over existing axes, one for each value of `column`."""
    plots = xr.DataArray(np.array(axes, dtype=object), {"column": data["column"].values})
    visuals = xr.Dataset({"figure": np.array(axes[0].figure, dtype=object), "plot": plots})
    return load_arviz().PlotCollection(
        data, xr.DataTree(visuals), aes=aesthetics, backend="matplotlib"
    )
