"""One chain of Pyro's NUTS with default settings: python stock_chain.py MODEL LENGTH SEED

It prints the draws of z and their seconds, as JSON. Imports and loading are not timed.
"""

import json
import sys
import time

import pyro
from pyro.infer import MCMC, NUTS

import genpanis_pyro as genpanis
from genpanis_pyro.parallel import one_thread


def main(name: str, length: int, seed: int) -> None:
    program = genpanis.condition(name, genpanis.simulate(name)[1])
    pyro.set_rng_seed(seed)
    start = time.perf_counter()
    mcmc = MCMC(NUTS(program), length, disable_progbar=True)
    mcmc.run()
    seconds = time.perf_counter() - start
    print(json.dumps({"seconds": seconds, "z": mcmc.get_samples()["z"].tolist()}))


if __name__ == "__main__":
    with one_thread():
        main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
