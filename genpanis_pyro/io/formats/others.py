"""Sound files of formats that we do not read, told by their first bytes to be named."""

import re

from ...errors import InputError

AS_SURVEY = "Save it in pyGIMLi's unified format, or as a table a,b,m,n,current,u with --ports."
UNREAD = {
    rb"\x80[\x02-\x05]": "a pickle, and loading one runs code. Save it with numpy.save.",
    rb"CDF\x05": "CDF-5. Convert it first: nccopy -k nc4 OLD NEW.",
    rb"\xd0\xcf\x11\xe0": (
        "an old or encrypted workbook, or a Zeiss TXM file. Save a table as plain .xlsx or CSV, "
        "and an image as TIFF."
    ),
    # Its own columns, and none of ours.
    rb"(?s)(?!.*\b(?i:u|current)\b).*\b(El-array|Spa\.1)\b": (
        f"an export of a Syscal meter, which is not read. {AS_SURVEY}"
    ),
    # A title, the spacing, the kind of array, and then the count and two flags, or a general array.
    rb"(?i)(?!P\d\s).*\n[\d.,]+\n(\d\n\d+\n[012]\n[01]\n|1[123]\n\d+\n(Type|[01]\n))": (
        f"a Res2DInv file, which is not read. {AS_SURVEY}"
    ),
}
NO_IMAGES = {
    "a DICOM file": rb".{128}DICM",
    "an Amira or Avizo file": rb"# (AmiraMesh|Avizo)",
    "an MRC file": rb".{208}MAP ",
    "a NIfTI file that is not named .nii": rb".{344}n[+i]1\0",
    "a VTK mesh": rb"# vtk DataFile|.{0,999}<VTKFile",
    "a Zeiss CZI file": rb"ZISRAWFILE",
    "a FITS file": rb"SIMPLE  =",
    "a GRASS or Surfer grid": rb"north:|DSAA",
    "a drawing": rb"%PDF|%!PS|8BPS|.{0,999}<svg",
    "a workbook or a ZIP archive": rb"PK\x03\x04",
    "a compressed file": rb"\x1f\x8b|BZh|\xfd7zXZ|7z\xbc\xaf",
    "in a binary format": rb"(?!\xff\xfe|\xfe\xff).*\0",
}


def refuse_other_formats(path: str, start: bytes) -> None:
    """Refuse a file that would otherwise pass for a text table, whatever it is given as."""
    lines = start[:8192].replace(b"\0", b"").splitlines()  # in any encoding, ASCII is left
    for signature, fault in UNREAD.items():
        if re.match(signature, b"\n".join(line.strip() for line in lines)):
            raise InputError(f"{path} is {fault}")


def refuse_other_images(path: str, start: bytes) -> None:
    """Refuse a file that is given as an image, and is neither one that we read nor plain text."""
    for name, signature in NO_IMAGES.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(
                f"{path} is {name}, which is not read as an image. Save the image as PNG, TIFF, "
                "NRRD or .npy."
            )
