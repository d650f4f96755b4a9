"""Train a model from a recipe."""

import os
from argparse import ArgumentParser, Namespace

import genpanis_pyro as genpanis

from .options import (
    RECIPE,
    add_shared,
    call,
)


def add_options(command: ArgumentParser) -> None:
    add_shared(command, "MODEL_DIR")
    command.add_argument("recipe", **RECIPE)
    command.add_argument("--resume", action="store_true", help="go on from the last checkpoint")
    command.add_argument(
        "--device",
        type=str.lower,
        choices=["auto", "cpu", "cuda"],
        default="auto",
        help="auto takes a GPU if there is one",
    )
    command.add_argument("--seed", type=int, help="replaces the recipe's seed")


def run(options: Namespace) -> str:
    scores = call(genpanis.train, options).scores
    if os.environ.get("RANK", "0") != "0":
        return ""  # under torchrun, the first process speaks for all
    return (
        f"Wrote the model to {options.output}. On held-out media it reproduces "
        f"{scores['reconstruction']:.2%} of pixels, and its error in u is "
        f"{scores['forward_error']:.2%}. Its card.md shows whether its draws look like them."
    )
