"""Recover a hidden medium from 121 noisy readings."""

from argparse import ArgumentParser, Namespace

import genpanis_pyro as genpanis

from .options import (
    add_shared,
    call,
    report_line,
)


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "DIR", "--seed", default="demo")


def run(options: Namespace) -> str:
    result = call(genpanis.demo, options)
    return f"{result.verdict}\n{report_line(options)}"
