"""Draw media and solutions from a model."""

from argparse import ArgumentParser, Namespace

import genpanis_pyro as genpanis

from .options import (
    MODEL,
    add_shared,
    call,
)


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "DIR", "--count", "--seed")
    command.add_argument("model", **MODEL)


def run(options: Namespace) -> str:
    call(genpanis.sample, options)
    return f"Wrote {options.count} media to {options.output}"
