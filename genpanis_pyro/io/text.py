"""Text files, in whichever encoding and line ending they were saved."""

import re
from pathlib import Path

from charset_normalizer import from_path

from ..errors import InputError
from .files import check_input_file

# Latin-1 decodes any bytes. All code pages agree on ASCII, which is all that numbers and keys need.
ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ") | dict.fromkeys("\ufeff\u200b\x1a\0", "")
)
FULL_WIDTH_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
BINARY = re.compile(r"[\x01-\x08]|\x00{4}")


def read_text(path: str | Path, max_bytes: int) -> str:
    """Read a text file, with \\n line ends."""
    check_input_file(path, max_bytes)
    # With one character to weigh, the first encoding that decodes the whole file wins. Weighing
    # more takes a short table's σ or minus sign, in sound UTF-8, for letters of a code page.
    found = from_path(
        path, steps=1, chunk_size=1, threshold=9, cp_isolation=ENCODINGS, preemptive_behaviour=False
    ).best()
    if found is None or BINARY.search(text := str(found)):
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return re.sub("\r\n?", "\n", plain(text))


def plain(text: str) -> str:
    """Remove the invisible characters that pasting and joining files leave behind."""
    return text.translate(PLAIN_CHARACTERS)


def quoted(value: object) -> str:
    """Show a value from a file, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
