"""Simulate a flight or a drive, as IMU, RINEX and truth files."""

import argparse
from pathlib import Path

from gnss_ins_ukf.cli.scenario_options import add_scenario_arguments, scenario_from
from gnss_ins_ukf.config import PROFILES
from gnss_ins_ukf.formats.output_file import refuse_overwriting
from gnss_ins_ukf.formats.tables.track import read_track
from gnss_ins_ukf.sim import simulate, simulate_along
from gnss_ins_ukf.sim.files import write_simulation
from gnss_ins_ukf.sim.scenario import MAX_DURATION_S


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="folder for the files")
    add("--profile", choices=PROFILES, default="uav", help="multirotor (default) or car")
    add("--seed", type=int, default=0, metavar="N", help="varies the path and every error")
    add("--along", type=Path, metavar="TRUTH.csv", help="write only an IMU that follows this file")
    add_scenario_arguments(parser)


def main(args: argparse.Namespace) -> None:
    if args.along and args.duration is None:
        args.duration = MAX_DURATION_S
    scenario = scenario_from(args, args.profile, args.seed)
    if args.along:
        refuse_overwriting(args.out / "imu.csv", [args.along])
        simulation = simulate_along(read_track(args.along), scenario)
    else:
        simulation = simulate(scenario)
    for path in write_simulation(simulation, args.out, imu_only=bool(args.along)):
        print(path)
