"""The arguments of a batch of trials, and running it."""

import argparse
import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.errors import InputError, require
from gnss_ins_ukf.evaluation.comparison import Column, Comparison
from gnss_ins_ukf.evaluation.trials import Trial, run_trials

_MOST_WARNINGS = 10


def add_batch_arguments(parser: argparse.ArgumentParser, filters: str, seeds: str) -> None:
    add = parser.add_argument
    add("--filters", nargs="+", default=[], metavar="NAME", help=filters)
    add("--seeds", type=count, metavar="N", help=f"simulate seeds 0 to N-1; {seeds}")
    add("--out", type=Path, metavar="DIR", help="also save the table, every run as CSV, and plots")
    add("--jobs", type=count, default=-1, metavar="N", help="local processes; default one a core")
    add("--scheduler", default="", metavar="ADDRESS", help="run on this Dask cluster instead")


def count(text: str) -> int:
    if not 1 <= (value := int(text)) <= 10_000:
        raise ValueError(text)
    return value


def filters_from(args: argparse.Namespace) -> list[str]:
    names = [name for text in args.filters for name in text.split(",") if name]
    return list(dict.fromkeys(load_config(overrides={"filter": name}).filter for name in names))


def run_batch(
    args: argparse.Namespace, name: str, title: str, trials: list[Trial], columns: Sequence[Column]
) -> None:
    """Print the table and save the files. Raises, after that, if no run succeeded."""
    if args.out:  # Find out before the runs, not after them.
        require("matplotlib.figure", "compare")
        args.out.mkdir(parents=True, exist_ok=True)
    results = run_trials(trials, args.jobs, args.scheduler)
    if all(result.failure for result in results):
        raise InputError(f"every run failed; the first with: {results[0].failure}")
    warned = Counter(text for result in results for text in set(result.warnings))
    for text, runs in warned.most_common(_MOST_WARNINGS):
        logging.getLogger(__name__).warning("in %d of %d runs: %s", runs, len(results), text)
    comparison = Comparison(title, results, columns)
    print(comparison.table(), flush=True)
    if args.out:
        comparison.save(args.out, name)
    if any(result.failure == "interrupted" for result in results):
        raise KeyboardInterrupt
