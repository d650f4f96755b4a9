"""Solve on one image with the fine solver."""

from argparse import ArgumentParser, Namespace

import genpanis_pyro as genpanis

from .options import (
    MODEL,
    POSED,
    add_shared,
    call,
)


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "FILE", "--solver", "--ports", "--extent", *POSED)
    command.add_argument("--survey", metavar="TABLE", help="write its readings, and not u as .npy")
    command.add_argument("model", **MODEL)
    command.add_argument("image", help="a picture or an array; FILE or FILE:NAME")


def run(options: Namespace) -> str:
    call(genpanis.solve, options)
    return f"Wrote {options.output}"
