"""Write random media with their fine solutions."""

from argparse import ArgumentParser, Namespace

import genpanis_pyro as genpanis

from .options import (
    RECIPE,
    add_shared,
    call,
)


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "FILE", "--count", "--seed", "--solver")
    command.add_argument("recipe", **RECIPE)


def run(options: Namespace) -> str:
    call(genpanis.generate, options)
    return f"Wrote {options.count} media and their solutions to {options.output}"
