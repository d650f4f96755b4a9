"""The format version that every saved file carries."""

from numbers import Integral
from pathlib import Path

from ..errors import InputError


def check_version(found: object, supported: int, origin: str | Path) -> None:
    """Refuse a file whose format is newer than this release reads."""
    if isinstance(found, bool) or not isinstance(found, Integral) or int(found) < 1:
        raise InputError(
            f"{origin} gives its format_version as {found!r:.40}, not as a whole number from 1 to "
            f"{supported}. Correct it, or restore the file from a copy."
        )
    if int(found) > supported:
        raise InputError(
            f"{origin} has format version {found}, which is newer than this release reads "
            f"(up to {supported}). Upgrade genpanis-pyro."
        )
