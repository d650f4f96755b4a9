"""The commands' arguments. Nothing heavy is imported here, so that --help is quick."""

import argparse
from typing import Any, NoReturn

from .. import __version__

MODEL: dict[str, Any] = {"help": "a shipped name, such as darcy, or a trained model's folder"}
RECIPE: dict[str, Any] = {"help": "a TOML file, or the name of a shipped recipe"}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


def _levels(text: str) -> list[float]:
    try:
        return [float(level) for level in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("give a number, or several as 80,170") from None


IMAGES = "--threshold", "--stored-values"
PHYSICS = "--coefficients", "--source"
SHARED: dict[str, dict[str, Any]] = {
    "--seed": {"type": int, "default": 0, "help": "the same seed repeats the result (default 0)"},
    "--boundary": {
        "metavar": "EXPR",
        "help": "the Dirichlet value in x and y, such as '5*(x+y)'; default: the model's own",
    },
    "--coefficients": {
        "nargs": "+",
        "metavar": "C",
        "help": "one for each phase, in place of the model's; `invert` also takes 0.2~3, for an "
        "unknown one that is 0.2 within a factor of 3",
    },
    "--source": {
        "metavar": "EXPR",
        "help": "f in x and y; default: the model's, or for a survey 0",
    },
    "--reference": {"metavar": "SURVEY", "help": "the same survey of the background phase alone"},
    "--ports": {"metavar": "TABLE", "help": "for a survey: the columns port,x,y and perhaps size"},
    "--solver": {
        "type": str.lower,
        "choices": ["builtin", "dolfinx"],
        "default": "builtin",
        "help": "the fine solver",
    },
    "--threshold": {
        "type": _levels,
        "metavar": "GREY[,GREY]",
        "help": "cut an image that is not yet segmented into phases at these grey levels",
    },
    "--stored-values": {
        "action": "store_true",
        "help": "take an image's stored values, such as a palette's indices, not its brightness",
    },
    "--count": {"type": int, "required": True, "metavar": "N", "help": "how many"},
    "--extent": {
        "type": float,
        "nargs": 4,
        "metavar": ("XMIN", "XMAX", "YMIN", "YMAX"),
        "help": "the square's sides in the units of the table's x and y (default 0 1 0 1)",
    },
    "--budget": {
        "type": float,
        "default": 1.0,
        "metavar": "B",
        "help": "sample for up to B times the usual effort before giving up on convergence",
    },
}


def build_parser() -> Parser:
    parser = Parser(
        prog="genpanis",
        description="Recover a hidden microstructure from sensor readings, or predict the "
        "solution on a given one.",
    )
    parser.add_argument("--version", action="version", version=f"genpanis-pyro {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str, output: str, *shared: str, default: str = "") -> Parser:
        sub = commands.add_parser(name, help=about, description=about)
        where = {"default": default} if default else {"required": True}
        sub.add_argument("-o", "--output", metavar=output, help="where to write", **where)
        sub.add_argument("--quiet", action="store_true", help="show no progress bars")
        for flag in shared:
            sub.add_argument(flag, **SHARED[flag])
        return sub

    command(
        "demo", "recover a hidden medium from 121 noisy readings", "DIR", "--seed", default="demo"
    )

    about = "sample the posterior over microstructures, given readings"
    sampling = "--seed", "--extent", "--budget", *PHYSICS, "--ports"
    _add_invert(command("invert", about, "DIR", *sampling, "--reference", *IMAGES))

    about = "check on simulated media that the posterior's uncertainty can be believed"
    _add_calibrate(command("calibrate", about, "DIR", *sampling))

    about = "find microstructures that give a target response"
    posed = "--boundary", *PHYSICS, *IMAGES
    _add_design(command("design", about, "DIR", "--seed", "--extent", *posed))

    about = "choose where to measure next, from a finished inversion"
    _add_suggest(command("suggest", about, "FILE.csv", "--count", *IMAGES))

    forward = command("forward", "predict u, with its deviation", "DIR", "--seed", *posed)
    forward.add_argument("model", **MODEL)
    forward.add_argument(
        "images", nargs="+", metavar="IMAGE", help="an image or a stack; FILE or FILE:NAME"
    )
    forward.add_argument("--nuts", action="store_true", help="sample z by NUTS, not by the encoder")

    about = "solve on one image with the fine solver"
    solve = command("solve", about, "FILE", "--solver", "--ports", "--extent", *posed)
    solve.add_argument("--survey", metavar="TABLE", help="write its readings, and not u as .npy")
    solve.add_argument("model", **MODEL)
    solve.add_argument("image", help="a picture or an array; FILE or FILE:NAME")

    sample = command("sample", "draw media and solutions from a model", "DIR", "--count", "--seed")
    sample.add_argument("model", **MODEL)

    about = "write random media with their fine solutions"
    command("generate", about, "FILE", "--count", "--seed", "--solver").add_argument(
        "recipe", **RECIPE
    )

    train = command("train", "train a model from a recipe", "MODEL_DIR")
    train.add_argument("recipe", **RECIPE)
    train.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    train.add_argument(
        "--device",
        type=str.lower,
        choices=["auto", "cpu", "cuda"],
        default="auto",
        help="auto takes a GPU if there is one",
    )
    train.add_argument("--seed", type=int, help="replaces the recipe's seed")
    return parser


def _add_invert(invert: Parser) -> None:
    invert.add_argument("model", **MODEL)
    invert.add_argument(
        "observations",
        nargs="+",
        help="a table x,y,u (and sigma), a field, or a survey a,b,m,n,current,u, as FILE or "
        "FILE:NAME; one per experiment",
    )
    _add_noise(invert, "inferred")
    invert.add_argument("--boundary", action="append", **SHARED["--boundary"])
    invert.add_argument(
        "--likelihood",
        default="normal",
        metavar="NAME",
        help="normal, student-t[:DEGREES], laplace, relative or correlated[:LENGTH]",
    )
    invert.add_argument(
        "--prior", metavar="NAME", help="refit and use: normal, mixture, spline or realnvp"
    )
    invert.add_argument(
        "--volume-fraction", type=float, metavar="V", help="the known share of phase 1"
    )
    _add_phase_masks(invert, "--known", "is known to be")
    invert.add_argument(
        "--evidence", action="store_true", help="also estimate log p(readings), to compare priors"
    )
    _add_effort(invert)
    invert.add_argument("--truth", metavar="IMAGE", help="the true medium, to score the result")


def _add_calibrate(calibrate: Parser) -> None:
    calibrate.add_argument("model", **MODEL)
    layout = calibrate.add_mutually_exclusive_group()
    layout.add_argument("--sensors", metavar="TABLE", help="a table with columns x,y, or a survey")
    # The default is text so that argparse can tell it from a given 11, and refuse both options.
    layout.add_argument(
        "--grid", type=int, default="11", metavar="N", help="N x N even sensors (default 11)"
    )
    _add_noise(calibrate, "--snr 100")
    calibrate.add_argument("--boundary", **SHARED["--boundary"])
    calibrate.add_argument(
        "--count", type=int, default=20, metavar="N", help="media, one inversion each (default 20)"
    )
    _add_effort(calibrate)
    calibrate.add_argument("--resume", action="store_true", help="keep the media already in DIR")


def _add_design(design: Parser) -> None:
    design.add_argument("model", **MODEL)
    design.add_argument("target", help="a table with columns x,y,u, or a field")
    design.add_argument(
        "--tolerance",
        type=float,
        required=True,
        metavar="SIGMA",
        help="a standard deviation about the target, in the units of u",
    )
    design.add_argument("--volume-fraction", type=float, metavar="V", help="the share of phase 1")
    _add_phase_masks(design, "--fix", "must be")
    design.add_argument("--count", type=int, default=4, metavar="K", help="designs (default 4)")


def _add_suggest(suggest: Parser) -> None:
    suggest.add_argument("result", metavar="RESULT_DIR", help="a folder that `invert` wrote")
    suggest.add_argument("--mask", metavar="IMAGE", help="bright where a sensor can go")
    suggest.add_argument(
        "--noise", type=float, metavar="SIGMA", help="of the new sensors; default: as so far"
    )
    suggest.add_argument(
        "--spacing",
        type=float,
        default=0.03,
        metavar="D",
        help="the least distance between new sensors, as a share of the side (default 0.03)",
    )
    suggest.add_argument("--seed", type=int, help="has no effect: nothing here is random")


def _add_phase_masks(command: Parser, flag: str, relation: str) -> None:
    command.add_argument(
        flag,
        nargs=2,
        action="append",
        default=[],
        metavar=("PHASE", "MASK"),
        help=f"the medium {relation} PHASE where the image MASK is bright; once for each phase",
    )


def _add_noise(command: Parser, default: str) -> None:
    noise = command.add_mutually_exclusive_group()
    noise.add_argument(
        "--noise",
        type=float,
        metavar="SIGMA",
        help=f"a standard deviation, 0 allowed; default: {default}",
    )
    noise.add_argument(
        "--snr", type=float, metavar="R", help="the signal's root mean square over the noise's"
    )


def _add_effort(command: Parser) -> None:
    command.add_argument("--chains", type=int, metavar="N", help="default: 4 to 16, by warm-up")
    command.add_argument(
        "--draws", type=int, metavar="N", help="per chain; default: until R-hat 1.01 and ESS 400"
    )
    command.add_argument(
        "--warmup", type=int, metavar="N", help="transitions per chain that tune the sampler"
    )
