"""Text files, in whichever encoding and line ending they were saved."""

import json
from pathlib import Path

from ..errors import InputError
from .files import check_input_file, damage

PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ") | dict.fromkeys("\ufeff\u200b\x1a", "")
)
FULL_WIDTH_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def read_text(path: str | Path, max_bytes: int) -> tuple[str, bool]:
    """The text, with \\n line ends, and whether its code page had to be assumed.

    A file does not say which code page it is in. All agree on ASCII, which is all that numbers
    and keys need; a caller that uses other characters must heed the flag.
    """
    # This tells UTF-8, 16 and 32 apart. A statistical guess takes a short table's µ for Chinese.
    encoding = json.detect_encoding(check_input_file(path, max_bytes))
    with damage(path, "a text file", "Save it as UTF-8 text."):
        escaped = Path(path).read_text(encoding, "surrogateescape")
    if "\0" in escaped:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    text = escaped.translate(WINDOWS_1252)
    return plain(text), text != escaped


def plain(text: str) -> str:
    """Without the invisible characters that pasting and joining files leave behind."""
    return text.translate(PLAIN_CHARACTERS)


def quoted(value: object) -> str:
    """A value from a file, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
