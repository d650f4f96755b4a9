"""One run of the sampler: its model, its random streams, its cost so far, and its progress bar."""

import itertools
import warnings
from collections.abc import Callable
from typing import Protocol

import numpy as np
import torch
from tqdm.auto import tqdm

from ..errors import InputWarning
from ..kernels.compiled import ArrayFunction
from ..kernels.lanes import LANES
from ..parallel import workers
from .checks import check_repeatable
from .dynamics import Arrays, Segment, move
from .potential import Potential

STREAM = 22  # keeps the sampler's random numbers apart
MANY_CHAINS = 64  # from which groups are twice as wide, to save calls
FELL_BACK = (
    "The fast recording of your model missed the model itself by {:.2g} nats. Those draws are made "
    "again, and from here on Pyro runs the model at every step, which is tens of times slower."
)

Key = tuple[int, ...]  # the seed of one segment


class Journal(Protocol):
    """Keeps what each segment gave. A run repeats its segments exactly, so a second one that
    finds them here soon stands where the first was cut off."""

    def get(self, name: str, /) -> Arrays | None: ...

    def __setitem__(self, name: str, arrays: Arrays, /) -> None: ...


def progress_bar(shown: bool) -> tqdm:
    """The bar of one run, which goes from 0 to 1 in each stage."""
    layout = "{desc}{percentage:3.0f} % |{bar:20}| {elapsed}{postfix}"
    return tqdm(total=1.0, bar_format=layout, disable=not shown)


class Run:
    """What every stage of the sampler shares."""

    def __init__(
        self,
        model: Callable[[], None],
        seed: int,
        bar: tqdm | None = None,
        journal: Journal | None = None,
        stream: int = STREAM,
    ) -> None:
        self.potential, self.bar = Potential(model), progress_bar(False) if bar is None else bar
        self.journal, self.status, self.gradients = journal, "", 0
        self.trusted = True  # until a recording misses the model
        self.keys = ((seed, stream, number) for number in itertools.count())

    def recording(self, rows: int = LANES) -> ArrayFunction | None:
        """The model's fast form for so many rows at once, if it has one that can be trusted."""
        return self.potential.batched(rows) if self.trusted else None

    def advance(self, compute: Callable[[Key], Arrays], checked: bool = True) -> Arrays:
        """Run one segment, or read it from the journal. Its draws are put to the Pyro model."""
        key = next(self.keys)
        name = f"{key[1]}-{key[2]}"
        if self.journal is None or not (arrays := self.journal.get(name)):
            arrays = compute(key)
            if checked and self._lost_trust(arrays):
                arrays = compute(key)
            arrays["trusted"] = np.array(self.trusted)
            if self.journal is not None:
                self.journal[name] = arrays
        self.trusted = bool(arrays["trusted"])
        self.gradients += int(arrays["cost"])
        self.show()
        return arrays

    def show(self) -> None:
        """Bring the progress bar up to date."""
        self.bar.set_postfix_str(f"{self.status}{self.gradients:,} gradients")

    def moved(self, position: np.ndarray, segment: Segment, key: Key) -> Arrays:
        """Move ladders on every core. The groups are fixed, so the cores do not alter the draws."""
        ladders, rungs, _ = position.shape
        width = LANES * (1 + (ladders * rungs >= MANY_CHAINS))
        together = max(width // rungs, 1)
        groups = np.split(position, range(together, ladders, together))
        recordings = [self.recording(len(group) * rungs) for group in groups]

        def move_group(number: int) -> Arrays:
            densities = recordings[number] or self.potential.unbatched
            return move(densities, segment, groups[number], np.random.default_rng([*key, number]))

        # Pyro's handlers belong to the whole process, so only one thread may run the model itself.
        with workers(move_group, len(groups) if all(recordings) else 1) as in_parallel:
            parts = list(in_parallel(range(len(groups))))
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return joined | {"cost": np.array(joined["fits"].size + ladders * rungs)}

    def _lost_trust(self, arrays: Arrays) -> bool:
        draws = np.concatenate(arrays["draws"])
        miss = self.potential.miss(draws, arrays["lp"].ravel(), arrays["log_likelihood"].ravel())
        if miss:
            check_repeatable(self.potential.model, self.potential.values(torch.tensor(draws[-1])))
        if lost := bool(miss and self.trusted):
            warnings.warn(FELL_BACK.format(miss), InputWarning, stacklevel=2)
            self.trusted = False
        return lost
