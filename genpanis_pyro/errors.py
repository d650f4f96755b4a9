"""The exceptions and warnings that users are meant to see."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the place and the cure."""


class InputWarning(UserWarning):
    """The input was usable, but not quite as it stood, or the model suits it poorly."""


class TrainingError(RuntimeError):
    """Training broke down. The last good checkpoint is kept."""


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C inside compiled code comes out as another error, such as Numba's `SystemError`."""
    earlier = sys.exception()  # the caller may be handling a Ctrl-C already
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause and cause is not earlier and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        if cause and cause is not earlier:
            raise KeyboardInterrupt from None
        raise


@contextmanager
def dispensable(what: str) -> Iterator[None]:
    """For a check or a figure, whose failure must not cost the result that it is about."""
    try:
        with interruptible():
            yield
    except Exception as error:
        warnings.warn(f"{what} failed, and is left out: {error!r}", InputWarning, stacklevel=3)
