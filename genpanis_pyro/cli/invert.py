"""Sample the posterior over microstructures, given readings."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace

import genpanis_pyro as genpanis

from .options import (
    IMAGES,
    MODEL,
    SAMPLING,
    SHARED,
    add_effective,
    add_effort,
    add_noise,
    add_phase_masks,
    add_shared,
    call,
    phase_masks,
    report_line,
)


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "DIR", *SAMPLING, "--reference", *IMAGES)
    command.add_argument("model", **MODEL)
    command.add_argument(
        "observations",
        nargs="+",
        help="a table x,y,u (and sigma), a field, or a survey a,b,m,n,current,u, as FILE or "
        "FILE:NAME; one per experiment",
    ).required = False  # with nargs="*", no option could stand before them
    command.add_argument(
        "--log", metavar="TABLE", help="phases along boreholes: x[,y],bottom,top,phase"
    )
    add_effective(command, "a measured")
    command.add_argument(
        "--conductivity",
        action=BooleanOptionalAction,
        help="add kx, ky and kz to the posterior; default: for a box, or with --effective",
    )
    add_noise(command, "inferred")
    command.add_argument("--boundary", action="append", **SHARED["--boundary"])
    command.add_argument(
        "--likelihood",
        default="normal",
        metavar="NAME",
        help="normal, student-t[:DEGREES], laplace, relative or correlated[:LENGTH]",
    )
    command.add_argument(
        "--prior", metavar="NAME", help="refit and use: normal, mixture, spline or realnvp"
    )
    command.add_argument(
        "--volume-fraction", type=float, metavar="V", help="the known share of phase 1"
    )
    add_phase_masks(command, "--known", "is known to be")
    command.add_argument(
        "--evidence", action="store_true", help="also estimate log p(readings), to compare priors"
    )
    command.add_argument(
        "--sampler",
        type=str.lower,
        default="lanes",
        metavar="NAME",
        help="lanes, our own annealed and tempered HMC (the default); pyro, Pyro's NUTS, which "
        "takes longer; or ensemble, an approximate first look in seconds",
    )
    add_effort(command)
    command.add_argument("--resume", action="store_true", help="go on with an interrupted run")
    command.add_argument("--truth", metavar="IMAGE", help="the true medium, to score the result")


def run(options: Namespace) -> str:
    result = call(genpanis.invert, options, known_pixels=phase_masks(options.known))
    return f"{result.verdict}\n{report_line(options)}"
