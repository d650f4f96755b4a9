"""`python -m genpanis_pyro`, which is also how `torchrun` starts training."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
