"""The exceptions and warnings that users are meant to see."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_notebooks: ContextVar[tuple[list[str], ...]] = ContextVar("notebooks", default=())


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


def caution(message: str) -> None:
    """Warn that the answer may be to another question than the user's. The verdict repeats it."""
    for notes in _notebooks.get():
        notes.append(message)
    warnings.warn(message, InputWarning, stacklevel=3)


@contextmanager
def noted_cautions() -> Iterator[list[str]]:
    """Yield a list that gains each `caution` of the block, whatever the warning filters are."""
    token = _notebooks.set((*_notebooks.get(), notes := list[str]()))
    try:
        yield notes
    finally:
        _notebooks.reset(token)


def cautions_so_far() -> list[str]:
    """Those since the outermost `noted_cautions` began."""
    return list(next(iter(_notebooks.get()), ()))
