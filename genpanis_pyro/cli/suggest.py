"""Choose where to measure next, from a finished inversion."""

from argparse import ArgumentParser, Namespace

import genpanis_pyro as genpanis

from .options import (
    IMAGES,
    add_shared,
    call,
)


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "FILE.csv", "--count", *IMAGES)
    command.add_argument("result", metavar="RESULT_DIR", help="a folder that `invert` wrote")
    command.add_argument("--mask", metavar="IMAGE", help="bright where a sensor can go")
    command.add_argument(
        "--noise", type=float, metavar="SIGMA", help="of the new sensors; default: as so far"
    )
    command.add_argument(
        "--spacing",
        type=float,
        default=0.03,
        metavar="D",
        help="the least distance between new sensors, as a share of the side (default 0.03)",
    )


def run(options: Namespace) -> str:
    chosen = call(genpanis.suggest, options)
    gain, what = chosen.gain, "patterns" if isinstance(chosen, genpanis.Patterns) else "positions"
    return (
        f"Wrote {len(gain)} {what} to {options.output}, and their map beside it. Together they "
        f"are expected to give {gain.sum():.3g} nats of information."
    )
