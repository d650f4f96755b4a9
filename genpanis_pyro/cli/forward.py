"""Predict u, with its deviation."""

from argparse import ArgumentParser, Namespace

import genpanis_pyro as genpanis

from .options import (
    MODEL,
    POSED,
    add_shared,
    call,
    report_line,
)


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "DIR", "--seed", *POSED)
    command.add_argument("model", **MODEL)
    command.add_argument(
        "images", nargs="+", metavar="IMAGE", help="an image or a stack; FILE or FILE:NAME"
    )
    command.add_argument("--nuts", action="store_true", help="sample z by NUTS, not by the encoder")


def run(options: Namespace) -> str:
    call(genpanis.forward, options)
    return report_line(options)
