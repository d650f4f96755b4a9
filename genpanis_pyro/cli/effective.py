"""The effective conductivity of an image or a volume, with no model."""

from argparse import ArgumentParser, Namespace

import genpanis_pyro as genpanis

from .options import IMAGES, add_shared, call


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "FILE.json", *IMAGES)
    command.add_argument("image", help="a picture, a stack, a folder of slices, or an array")
    command.add_argument(
        "--coefficients",
        nargs="+",
        type=float,
        required=True,
        metavar="C",
        help="each phase's conductivity, from the darkest; 0 is allowed",
    )
    command.add_argument("--axes", metavar="xyz", help="along which to solve; default: all")
    command.add_argument(
        "--spacing",
        nargs="+",
        type=float,
        metavar="H",
        help="a pixel's sides along x, y and z; default: as the file states, or equal",
    )


def run(options: Namespace) -> str:
    found = call(genpanis.effective, options)
    lines = [
        f"Along {axis}: {value:.5g}"
        + (f", tortuosity {found.tortuosity[axis]:.4g}" if found.tortuosity else "")
        for axis, value in found.items()
    ]
    if found.stated_spacing:
        sides = zip("xyz", found.stated_spacing, strict=False)
        lines.append("Voxel sides from the file: " + ", ".join(f"{a} {h:.4g}" for a, h in sides))
    return "\n".join(lines)
