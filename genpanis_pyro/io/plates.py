"""`Data`: a user's media and pairs as the three plates of the model."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch

from .. import limits
from ..errors import InputError
from ..model.data import Media, Plates
from .datasets import open_dataset
from .formats.catalogue import Catalogue, Entry, object_entries
from .formats.opening import Plain, opened
from .images.labels import Labelling
from .images.media import ImageReader
from .images.volumes import is_pictures, read_stack
from .pairs import Found, Target, read_pair


class Data(Plates):
    """Training data for `Model.model` and `Model.guide`. Give any of the three kinds.

    They are read when a model first takes them, since it says what their values mean.

    Args:
        unlabelled: a stack of media, (medium, iy, ix), as an array or a file.
        labelled: a pair (x, u) of such media and their solutions, (medium, iy + 1, ix + 1); or a
            data set, as a file or a dict.
        virtual: media whose residuals are observed to be zero.
        batch_size: how many media each plate draws at a step; None takes them all.
        threshold: for images, as for `forward`.
        labels: likewise.
    """

    def __init__(
        self,
        *,
        unlabelled: Any = None,
        labelled: Any = None,
        virtual: Any = None,
        batch_size: int | None = 16,
        threshold: Any = None,
        labels: Sequence[float] | str | None = None,
    ) -> None:
        whole = isinstance(batch_size, int | np.integer) and not isinstance(batch_size, bool)
        if batch_size is not None and not (whole and batch_size > 0):
            raise InputError(f"batch_size is {batch_size!r}. Give a whole number above 0.")
        kinds = {"unlabelled": unlabelled, "labelled": labelled, "virtual": virtual}
        self._given = {name: source for name, source in kinds.items() if source is not None}
        if not self._given:
            raise InputError("There are no data. Give unlabelled, labelled or virtual media.")
        super().__init__()
        self._images, self._batch_size = ImageReader(threshold, labels), batch_size
        self._target: Target | None = None

    def _read(self, target: Target) -> None:
        if target == self._target:
            return
        for name, source in self._given.items():
            x, u = read_media(name, source, name == "labelled", target, self._images)
            size = min(int(self._batch_size or len(x)), len(x))
            solutions = None if u is None else torch.tensor(u)
            setattr(self, name, Media(len(x), torch.tensor(x), solutions, batch_size=size))
        self._target = target

    def __repr__(self) -> str:
        return f"<Data: {', '.join(self._given)}>"


def read_media(
    name: str, source: Any, labelled: bool, target: Target, images: ImageReader
) -> tuple[np.ndarray, np.ndarray | None]:
    """Read one kind of a user's data on the model's grid, with solutions if it is `labelled`."""
    grid, origin, u = target.problem.grid, f"The {name} data", None
    if not labelled:
        return _media(source, origin, target, images), None
    if isinstance(source, tuple | list) and len(source) == 2:
        x, u = _pair_of(source[0], source[1], origin, target, images)
    elif is_data_set(source):
        pairs = open_dataset(source, target)
        x, u = pairs.phase, pairs.u
    if u is None:
        raise InputError(f"{origin} must be a pair (x, u) of media and their solutions.")
    if x.shape[1:] != grid.shape:
        raise InputError(f"{origin} have {x.shape[1:]} pixels. The model takes {grid.shape}.")
    return x, u


def is_data_set(source: Any) -> bool:
    """Whether it has named arrays, among them media and their solutions."""
    with _opened(source, "The data") as found:
        return isinstance(found, Catalogue) and ("," in found.pick or len(_stacks(found)) > 1)


def _pair_of(
    x: Any, u: Any, origin: str, target: Target, images: ImageReader
) -> tuple[np.ndarray, np.ndarray | None]:
    """From media and solutions that come apart, each as arrays or as pictures."""
    of_x, of_u = f"{origin}: the media", f"{origin}: the solutions"
    with _opened(x, of_x) as media, _opened(u, of_u) as solutions:
        if not isinstance(media, Catalogue):
            media = Catalogue(of_x, object_entries(_media(x, of_x, target, images)))
        if not isinstance(solutions, Catalogue):
            solutions = Catalogue(of_u, object_entries([p.numbers for p in read_stack(u, of_u)]))
        both = (media, "the media"), (solutions, "the solutions")
        return read_pair([Found(c, c.only(_stacks(c), what)) for c, what in both], target)


def _media(source: Any, origin: str, target: Target, images: ImageReader) -> np.ndarray:
    labelling = Labelling(target.problem.phases, target.coefficients)
    return images.media(source, labelling, target.problem.grid, origin)


def _opened(source: Any, origin: str) -> AbstractContextManager[Catalogue | Plain | None]:
    most = limits.MAX_LOADED_DATASET_BYTES
    return nullcontext() if is_pictures(source) else opened(source, origin, most)


def _stacks(catalogue: Catalogue) -> list[Entry]:
    return [entry for entry in catalogue.picked() if entry.rank > 1]
