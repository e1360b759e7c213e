"""Speed beside pyins and filterpy, measured in one run on simulated data, and the sweep.

Times are CPU times. Name some parts to run only those.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import in_process
import whole_process

PARTS = ("peers", "filters", "ppp", "run", "start", "long", "smooth", "sweep", "rtk", "live")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(PARTS)}")
    parser.add_argument("--live-seconds", default="300", help="default %(default)s")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    parts = args.parts or PARTS
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    strapdown_us = in_process.pyins_strapdown_us()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measures = {
            "peers": lambda: in_process.peers(strapdown_us),
            "filters": in_process.filter_steps,
            "ppp": lambda: in_process.ppp_update(folder),
            "run": lambda: whole_process.one_hour(folder, strapdown_us),
            "start": lambda: whole_process.start_up(folder),
            "long": lambda: whole_process.ten_hours(folder),
            "smooth": lambda: whole_process.smoothing(folder),
        }
        for part in filter(measures.get, parts):
            for work, figure in measures[part]():
                print(f"{work:62}{figure}", flush=True)
    if "sweep" in parts:
        sweep = Path(__file__).with_name("sweep.py")
        for cases in ["--runs=500"], ["--first=1000", "--runs=300"]:
            subprocess.run([sys.executable, sweep, *cases], check=True)
    if "rtk" in parts:
        subprocess.run([sys.executable, Path(__file__).with_name("rtk.py")], check=True)
    if "live" in parts:
        live = Path(__file__).with_name("live.py")
        subprocess.run([sys.executable, live, args.live_seconds], check=True)


if __name__ == "__main__":
    main()
