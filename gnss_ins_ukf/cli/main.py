"""Tightly coupled GNSS/INS navigation from recordings."""

import argparse
import atexit
import gc
import importlib
import logging
import os
import sys
from collections.abc import Sequence

from gnss_ins_ukf.errors import InputError

# Only the chosen command's module is imported, which keeps the start quick.
_COMMANDS = {
    "run": "navigate through IMU and GNSS files, or a bag",
    "simulate": "make a simulated flight or drive as standard files",
    "inspect": "say what a file or bag holds",
    "convert": "turn files into a bag for the node, or a bag into files",
    "report": "draw a solution as one HTML page",
    "compare": "compare filters over outages and seeds",
    "papers": "rerun a paper's experiment",
    "doctor": "say what is missing and how to get it, and compile ahead of the first start",
}
_PROGRAM = "gnss-ins-ukf"
_INTERRUPTED = 130


def _spare_the_collector() -> None:
    """Numba's many objects make a collection slow, and little here is cyclic."""
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are small: more BLAS threads only burn CPU. This must precede NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None:  # The process is ours.
        _spare_the_collector()
    logging.basicConfig(format=f"{_PROGRAM}: %(message)s")
    arguments = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog=_PROGRAM, description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    try:
        for name, summary in _COMMANDS.items():
            command = commands.add_parser(name, help=summary)
            if arguments[:1] == [name]:
                module = importlib.import_module(f"gnss_ins_ukf.cli.{name}")
                command.description = module.__doc__
                module.add_arguments(command)
        args = parser.parse_args(arguments)
        module.main(args)
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        print(f"{_PROGRAM}: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0
