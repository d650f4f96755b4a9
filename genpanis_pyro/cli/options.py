"""The options that several commands share, and the way from options to a library call."""

import argparse
import inspect
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError

MODEL: dict[str, Any] = {"help": "a shipped name, such as darcy, or a trained model's folder"}
RECIPE: dict[str, Any] = {"help": "a TOML file, or the name of a shipped recipe"}


def _levels(text: str) -> list[float]:
    try:
        return [float(level) for level in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("give a number, or several as 80,170") from None


IMAGES = "--threshold", "--labels"
PHYSICS = "--coefficients", "--source"
SAMPLING = "--seed", "--extent", "--budget", *PHYSICS, "--ports"
POSED = "--boundary", *PHYSICS, *IMAGES
SHARED: dict[str, dict[str, Any]] = {
    "--seed": {"type": int, "default": 0, "help": "the same seed repeats the result (default 0)"},
    "--boundary": {
        "metavar": "EXPR",
        "help": "the Dirichlet value in x and y, such as '5*(x+y)'; default: the model's own",
    },
    "--coefficients": {
        "nargs": "+",
        "metavar": "C",
        "help": "one for each phase, in place of the model's; `invert` also takes 0.2~3, for an "
        "unknown one that is 0.2 within a factor of 3",
    },
    "--source": {
        "metavar": "EXPR",
        "help": "f in x and y; default: the model's, or for a survey 0",
    },
    "--reference": {"metavar": "SURVEY", "help": "the same survey of the background phase alone"},
    "--ports": {"metavar": "TABLE", "help": "for a survey: the columns port,x,y and perhaps size"},
    "--solver": {
        "type": str.lower,
        "choices": ["builtin", "dolfinx"],
        "default": "builtin",
        "help": "the fine solver",
    },
    "--threshold": {
        "type": _levels,
        "metavar": "GREY[,GREY]",
        "help": "cut an image that is not yet segmented into phases at these grey levels",
    },
    "--labels": {
        "nargs": "+",
        "metavar": "V",
        "help": "the value that an image stores for each phase, in order, such as 1 2 3 or 255 0",
    },
    "--count": {"type": int, "required": True, "metavar": "N", "help": "how many"},
    "--extent": {
        "type": float,
        "nargs": 4,
        "metavar": ("XMIN", "XMAX", "YMIN", "YMAX"),
        "help": "the square's sides, in the units of your tables and formulas (default 0 1 0 1)",
    },
    "--budget": {
        "type": float,
        "default": 1.0,
        "metavar": "B",
        "help": "sample for up to B times the usual effort before giving up on convergence",
    },
}


def add_shared(command: ArgumentParser, output: str, *flags: str, default: str = "") -> None:
    where: dict[str, Any] = {"default": default} if default else {"required": True}
    command.add_argument("-o", "--output", metavar=output, help="where to write", **where)
    command.add_argument("--quiet", action="store_true", help="show no progress bars")
    for flag in flags:
        command.add_argument(flag, **SHARED[flag])


def add_phase_masks(command: ArgumentParser, flag: str, relation: str) -> None:
    command.add_argument(
        flag,
        nargs=2,
        action="append",
        default=[],
        metavar=("PHASE", "MASK"),
        help=f"the medium {relation} PHASE where the image MASK is bright; once for each phase",
    )


def add_effective(command: ArgumentParser, role: str) -> None:
    command.add_argument(
        "--effective",
        nargs=3,
        action="append",
        metavar=("AXIS", "VALUE", "SIGMA"),
        help=f"{role} effective conductivity along x, y or z, and its deviation; once an axis",
    )


def add_noise(command: ArgumentParser, default: str) -> None:
    noise = command.add_mutually_exclusive_group()
    noise.add_argument(
        "--noise",
        type=float,
        metavar="SIGMA",
        help=f"a standard deviation, 0 allowed; default: {default}",
    )
    noise.add_argument(
        "--snr", type=float, metavar="R", help="the signal's root mean square over the noise's"
    )


def add_effort(command: ArgumentParser) -> None:
    command.add_argument("--chains", type=int, metavar="N", help="default: 4")
    command.add_argument(
        "--draws", type=int, metavar="N", help="per chain; default: until R-hat 1.01 and ESS 400"
    )
    command.add_argument(
        "--warmup", type=int, metavar="N", help="draws per chain that tune the sampler"
    )


def phase_masks(pairs: list[list[str]]) -> dict[int, str]:
    masks = {int(phase): mask for phase, mask in pairs if phase.isdecimal()}
    if len(masks) < len(pairs):
        raise InputError(
            f"The masks are for the phases {', '.join(phase for phase, _ in pairs)}. Give a phase "
            "number and then its mask, once for each phase."
        )
    return masks


def call(function: Callable[..., Any], options: Namespace, **others: Any) -> Any:
    """Each option goes to the argument of its name."""
    given = vars(options) | {"progress": not options.quiet and sys.stderr.isatty()}
    names = inspect.signature(function).parameters
    return function(**{name: given[name] for name in names if name in given} | others)


def report_line(options: Namespace) -> str:
    return f"Report: {Path(options.output, 'report.html')}"
