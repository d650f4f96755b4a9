"""The paper's experiments. docs/experiments.md gives the results and the method."""

import experiments_inverse as inverse
import experiments_training as training
from study import run

PARTS = {
    "noise": inverse.noise,
    "grids": inverse.grids,
    "random": inverse.random_sensors,
    "shapes": inverse.shapes,
    "boundary": inverse.boundary,
    "fraction": inverse.fraction,
    "diffusionpde": inverse.diffusionpde,
    "latents": training.latents,
    "prior": training.prior,
    "labels": training.labels,
    "unlabelled": training.unlabelled,
    "mixture": training.mixture,
    "virtual": training.virtual_only,
    "architecture": training.architecture,
}

if __name__ == "__main__":
    run(__doc__, PARTS)
