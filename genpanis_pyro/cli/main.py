"""The `genpanis` command."""

import gc
import sys
import warnings
from collections.abc import Sequence

from ..errors import InputError, InputWarning, TrainingError, interruptible
from .parser import build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # file names may not fit the locale
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: print(
            f"warning: {message}", file=sys.stderr
        )
        try:
            with interruptible():
                if message := options.run(options):
                    print(message)
        except InputError as fault:
            return _fail(str(fault), 2)
        except (TrainingError, OSError, MemoryError) as fault:
            message = str(fault) or "Out of memory. Ask for fewer draws or media."
            return _fail(". ".join([message, *getattr(fault, "__notes__", ())]), 1)
        except KeyboardInterrupt:
            return _fail(
                "Interrupted." + " --resume goes on from here." * ("resume" in options), 130
            )
    return 0


def run() -> None:
    """`main`, in a process of its own, where the garbage collector is ours to set."""
    # Scanning torch's and matplotlib's modules again and again, and at exit, costs two seconds.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    sys.exit(status)


def _fail(message: str, status: int) -> int:
    print(f"genpanis: {message}", file=sys.stderr)
    return status
