"""`python -m genpanis_pyro`, which is also how `torchrun` starts training."""

from .cli.main import run

if __name__ == "__main__":
    run()
