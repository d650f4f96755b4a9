"""Text files, in whichever encoding and line ending they were saved."""

import codecs
from pathlib import Path

from ..errors import InputError
from .files import check_input_file

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ") | dict.fromkeys("\ufeff\u200b\x1a", "")
)
FULL_WIDTH_TO_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
ESCAPED_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def read_text(path: str | Path, max_bytes: int) -> tuple[str, bool]:
    """The text, with \\n line ends, and whether its code page had to be assumed.

    A file does not say which code page it is in. All agree on ASCII, which is all that numbers
    and keys need; a caller that uses other characters must heed the flag.
    """
    check_input_file(path, max_bytes)
    data = Path(path).read_bytes()
    encoding = _wide_encoding(data)
    assumed = False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"{path} is not text, or is damaged {encoding.upper()}. Save it as UTF-8 text."
            ) from None
        # Byte by byte, so that one stray byte does not garble a file that is otherwise UTF-8.
        text, assumed = data.decode("utf-8", "surrogateescape").translate(ESCAPED_BYTES), True
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return plain(text).replace("\r\n", "\n").replace("\r", "\n"), assumed


def plain(text: str) -> str:
    """Without the invisible characters that pasting and joining files leave behind."""
    return text.translate(PLAIN_CHARACTERS)


def quoted(value: object) -> str:
    """A value from a file, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero byte of each ASCII character.
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None
