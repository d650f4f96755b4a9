"""Text formats of geophysics that we do not read, told by their first lines."""

import re

from ...errors import InputError

AS_SURVEY = "Save it in pyGIMLi's unified format, or as a table a,b,m,n,current,u with --ports."
# A title, the spacing, the kind of array, and then the count and two flags, or a general array.
RES2DINV = r"(?!P\d\s).*\n[\d.,]+\n(\d\n\d+\n[012]\n[01]\n|1[123]\n\d+\n(Type|[01]\n))"


def refuse_other_formats(path: str, start: bytes) -> None:
    text = start[:8192].replace(b"\0", b"").decode("latin-1")  # in any encoding, ASCII is left
    lines = [line.strip() for line in re.split(r"\r\n?|\n", text)]
    if re.search(r"\b(El-array|Spa\.1)\b", text) and not re.search(r"(?i)\b(u|current)\b", text):
        raise InputError(f"{path} is an export of a Syscal meter, which is not read. {AS_SURVEY}")
    if re.match(RES2DINV, "\n".join(lines), re.IGNORECASE):
        raise InputError(f"{path} is a Res2DInv file, which is not read. {AS_SURVEY}")
