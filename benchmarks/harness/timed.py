"""The time and peak memory of a Python command, from its start to its end."""

import json
import resource
import subprocess
import sys
import time
from typing import Any


def timed(*arguments: object) -> dict[str, Any]:
    """The `seconds`, `peak_gb` and `output` of `python *arguments`."""
    # A child's peak memory starts at its parent's, so a small process stands between them.
    command = [sys.executable, __file__, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"`python {' '.join(command[2:])}` failed:\n{done.stderr}")
    return json.loads(done.stdout)


def main() -> None:
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *sys.argv[1:]], stdout=subprocess.PIPE, text=True)
    seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit / 2**30
    print(json.dumps({"seconds": seconds, "peak_gb": peak, "output": done.stdout}))
    sys.exit(done.returncode)


if __name__ == "__main__":
    main()
