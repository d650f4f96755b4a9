"""Find microstructures that give a target response."""

from argparse import ArgumentParser, Namespace

import genpanis_pyro as genpanis

from .options import (
    MODEL,
    POSED,
    add_phase_masks,
    add_shared,
    call,
    phase_masks,
    report_line,
)


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "DIR", "--seed", "--extent", *POSED)
    command.add_argument("model", **MODEL)
    command.add_argument("target", help="a table with columns x,y,u, or a field")
    command.add_argument(
        "--tolerance",
        type=float,
        required=True,
        metavar="SIGMA",
        help="a standard deviation about the target, in the units of u",
    )
    command.add_argument("--volume-fraction", type=float, metavar="V", help="the share of phase 1")
    add_phase_masks(command, "--fix", "must be")
    command.add_argument("--count", type=int, default=4, metavar="K", help="designs (default 4)")


def run(options: Namespace) -> str:
    result = call(genpanis.design, options, fixed_pixels=phase_masks(options.fix))
    return f"{result.verdict}\n{report_line(options)}"
