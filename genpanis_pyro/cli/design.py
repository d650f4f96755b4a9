"""Find microstructures with wanted properties, or a wanted response."""

from argparse import ArgumentParser, Namespace

import genpanis_pyro as genpanis

from .options import (
    MODEL,
    POSED,
    add_effective,
    add_phase_masks,
    add_shared,
    call,
    phase_masks,
    report_line,
)


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "DIR", "--seed", "--extent", *POSED)
    command.add_argument("model", **MODEL)
    command.add_argument("target", help="a table with columns x,y,u, or a field").required = False
    command.add_argument(
        "--tolerance",
        type=float,
        metavar="SIGMA",
        help="a standard deviation about the target, in the units of u",
    )
    add_effective(command, "a wanted")
    for flag in ("--maximise", "--minimise"):
        command.add_argument(
            flag,
            flag.replace("ise", "ize"),
            action="append",
            metavar="EXPR",
            help="a formula in kx, ky, kz and fraction; two objectives in all give a Pareto front",
        )
    command.add_argument(
        "--boldness",
        type=float,
        metavar="B",
        help="how far to leave the model's typical media for an objective; default: 5 for a "
        "material that was learned from images, and otherwise 400",
    )
    command.add_argument("--volume-fraction", type=float, metavar="V", help="the share of phase 1")
    add_phase_masks(command, "--fix", "must be")
    command.add_argument("--count", type=int, default=4, metavar="K", help="designs (default 4)")


def run(options: Namespace) -> str:
    result = call(genpanis.design, options, fixed_pixels=phase_masks(options.fix))
    return f"{result.verdict}\n{report_line(options)}"
