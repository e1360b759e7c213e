"""Rerun a paper's experiment, or one in which sigma points should win, on simulated data."""

import argparse

from gnss_ins_ukf.cli.batch import add_batch_arguments, filters_from, run_batch
from gnss_ins_ukf.evaluation.papers import EXPERIMENTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = [*EXPERIMENTS, "all"]
    parser.add_argument("name", choices=names, metavar="NAME", help=f"one of {', '.join(names)}")
    add_batch_arguments(parser, "default: the experiment's own", "default: the experiment's own")


def main(args: argparse.Namespace) -> None:
    for name in EXPERIMENTS if args.name == "all" else [args.name]:
        experiment = EXPERIMENTS[name]
        trials = experiment.trials(filters_from(args), args.seeds)
        title = f"{name} (simulated): {experiment.title}\n\n{experiment.note}"
        run_batch(args, name, title, trials, experiment.columns)
        print()
