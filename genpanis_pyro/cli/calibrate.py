"""Check on simulated media that the posterior's uncertainty can be believed."""

from argparse import ArgumentParser, Namespace

import genpanis_pyro as genpanis

from .options import (
    MODEL,
    SAMPLING,
    SHARED,
    add_effort,
    add_noise,
    add_shared,
    call,
    report_line,
)


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "DIR", *SAMPLING)
    command.add_argument("model", **MODEL)
    layout = command.add_mutually_exclusive_group()
    layout.add_argument("--sensors", metavar="TABLE", help="a table with columns x,y, or a survey")
    # The default is text so that argparse can tell it from a given 11, and refuse both options.
    layout.add_argument(
        "--grid", type=int, default="11", metavar="N", help="N x N even sensors (default 11)"
    )
    add_noise(command, "--snr 100")
    command.add_argument("--boundary", **SHARED["--boundary"])
    command.add_argument(
        "--count", type=int, default=20, metavar="N", help="media, one inversion each (default 20)"
    )
    add_effort(command)
    command.add_argument("--resume", action="store_true", help="keep the media already in DIR")


def run(options: Namespace) -> str:
    sensors = options.grid if options.sensors is None else options.sensors
    result = call(genpanis.calibrate, options, sensors=sensors)
    return f"{result.verdict}\n{report_line(options)}"
