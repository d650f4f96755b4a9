"""The commands, one file each. None imports anything heavy, so that --help is quick."""

import argparse
from typing import NoReturn

from .. import __version__
from . import (
    calibrate,
    demo,
    design,
    effective,
    forward,
    generate,
    invert,
    sample,
    solve,
    suggest,
    train,
)

VERBS = demo, invert, calibrate, design, suggest, forward, solve, effective, sample, generate, train


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def build_parser() -> Parser:
    parser = Parser(
        prog="genpanis",
        description="Recover a hidden microstructure from sensor readings, or predict the "
        "solution on a given one.",
    )
    parser.add_argument("--version", action="version", version=f"genpanis-pyro {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for verb in VERBS:
        name = verb.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=verb.__doc__, description=verb.__doc__)
        verb.add_options(command)
        command.set_defaults(run=verb.run)
    return parser
