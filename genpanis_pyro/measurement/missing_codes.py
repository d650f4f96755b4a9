"""Numbers that loggers and programs write in place of a reading that is missing."""

import re
from collections.abc import Callable

import numpy as np

from ..errors import InputError

HUGE = 1e19  # from here on are fill values, such as 1e30 and netCDF's 9.97e36
# From the surest codes to the least sure: runs of one digit, the limits of whole-number types,
# and round powers. Campbell's loggers write -6999 or -7999.
UNMISTAKABLE = re.compile(r"-(9{4,}(\.9+)?|999\.25|32768|214748364[78])")
USUAL = re.compile(
    r"-(99+(\.9+)?|9{3,}8|8{4,}|7{4,}|[67]999|32767)|9{4,}(\.9+)?|32767|65535|2147483647"
)
POSSIBLE = re.compile(
    r"-?(99+(\.9+|8|0*)|999\.25|8{4,}|7{4,}|3276[78]|65535|214748364[78]|10{6,})|-[67]999"
)
LEAST_GAP = 1.5  # from the nearest sound value, as a multiple of their range
CLOSE = 1e-3  # of a value, within which others show that it is an ordinary one


def missing_codes(
    values: np.ndarray, place: Callable[[int], str], readings: bool = True
) -> np.ndarray:
    """Mark the values that can only be codes, and refuse one that might also be a true value.

    `place` names a value by its index. Among values that are no `readings`, such as coordinates,
    round numbers are common, so only the surest codes count.
    """
    pattern = POSSIBLE if readings else UNMISTAKABLE
    codes = np.abs(values) >= HUGE
    levels = np.unique(values[~codes & (np.abs(values) >= 99)])
    suspects = [each for each in levels.tolist() if pattern.fullmatch(_digits(each))]
    sound = values[~(codes | np.isnan(values) | np.isin(values, suspects))]
    for suspect in suspects:
        found = values == suspect
        verdict = _is_code(suspect, found.sum(), sound)
        if verdict is None:
            raise InputError(
                f"{place(int(found.argmax()))} is {_digits(suspect)}, which may be a true value or "
                "a code for a missing value. If it is missing, write NaN; if it is true, change "
                "its last digit."
            )
        codes |= found & verdict
    return codes


def _is_code(value: float, count: int, sound: np.ndarray) -> bool | None:
    """None where the sound values do not settle it."""
    unmistakable = bool(UNMISTAKABLE.fullmatch(_digits(value)))
    if not len(sound):
        return unmistakable
    gaps = np.abs(sound - value)
    far = gaps.min() > LEAST_GAP * np.ptp(sound) and (len(sound) > 2 or abs(value) >= 999)
    if not (far or unmistakable) or count <= np.sum(gaps <= CLOSE * abs(value)):
        return False
    of_another_sign = value < 0 <= sound.min()
    of_another_size = far and abs(value) >= 999 and gaps.min() > abs(value) / 2
    if (unmistakable or USUAL.fullmatch(_digits(value))) and (of_another_sign or of_another_size):
        return True
    return None


def _digits(value: float) -> str:
    """To the precision of float32, in which a code may have been stored."""
    return f"{value:.0f}" if value == round(value) else f"{value:.7g}"
