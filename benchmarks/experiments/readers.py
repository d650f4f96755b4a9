"""Time and memory of each format's reader, at a usual size and at ten times that."""

import tempfile
import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import h5py
import numpy as np
import tifffile
import torch
import xarray
from scipy import io

from benchmarks.harness.record import Figures
from benchmarks.harness.study import Row, Study
from genpanis_pyro import limits
from genpanis_pyro.errors import InputError
from genpanis_pyro.io.images.media import read_micrographs

PAGES, SIDE = 8, 512


def hdf5(path: Path, stack: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("stack", data=stack, compression="gzip")


def netcdf(path: Path, stack: np.ndarray) -> None:
    xarray.DataArray(stack, dims=("z", "y", "x"), name="stack").to_netcdf(path, engine="h5netcdf")


WRITERS: dict[str, Callable[[Path, np.ndarray], object]] = {
    "HDF5": hdf5,
    "MATLAB 7": lambda path, stack: io.savemat(str(path), {"s": stack}, do_compression=True),
    "TIFF": lambda path, stack: tifffile.imwrite(path, stack, compression="lzw"),
    "TIFF, ImageJ": lambda path, stack: tifffile.imwrite(path, stack, imagej=True, truncate=True),
    "netCDF": netcdf,
    "npz": lambda path, stack: np.savez_compressed(path, stack),
    "torch": lambda path, stack: torch.save(torch.from_numpy(stack), path),
}


def costs(path: Path, *expected: type[Exception]) -> tuple[float, float]:
    """Milliseconds, and the peak of the megabytes that Python and NumPy allocate."""

    def read() -> None:
        with suppress(*expected):
            read_micrographs([path], 2)

    seconds = min(timeit.repeat(read, number=1, repeat=3))
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1e3 * seconds, peak / 1e6


def of_format(name: str, side: int) -> dict[str, Any]:
    rng, found = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for pages in (PAGES, 10 * PAGES):
            grains = rng.integers(2, size=(pages, side // 8, side // 8), dtype=np.uint8)
            WRITERS[name](path := Path(folder, f"{pages}.npz"), grains.repeat(8, 1).repeat(8, 2))
            found.append(costs(path))
        with patch.object(limits, "MAX_IMAGE_PIXELS", 1):
            refusal = costs(path, InputError)[0]
    (ms, mb), ratios = found[0], np.divide(found[1], found[0])
    usual = {"ms": ms, "mb": mb, "refusal_ms": refusal}
    return usual | {"time_ratio": ratios[0], "memory_ratio": ratios[1]}


def measure(study: Study) -> Iterator[Figures]:
    side = 16 if study.quick else SIDE
    yield {name: study.kept(f"readers {name}", of_format, name, side) for name in WRITERS}


ROWS = {"readers": Row(measure, {"pages": PAGES, "side": SIDE})}
