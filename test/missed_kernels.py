"""Prints the kernels that a warm-up missed. It needs a process in which none has run yet.

Arguments: a profile, a GNSS mode and a filter; or `doctor`.
"""

import contextlib
import gc
import importlib
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np

import gnss_ins_ukf
from gnss_ins_ukf.cli.main import main
from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.navigation.navigator import Navigator
from gnss_ins_ukf.navigation.warm_up import warm_up

# Whether a filter needs these does not depend on the data.
OF_SOME_FILTERS = {"carry_errors", "downdate", "_fit"}


def kernels():
    every = (k for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher))
    return [k for k in every if k.py_func.__module__.startswith("gnss_ins_ukf")]


def never_run():
    return {k.py_func.__name__ for k in kernels() if not k.signatures}


def loaded():
    return {f"{k.py_func.__name__}{types}" for k in kernels() for types in k.signatures}


def missed_by_the_doctor():
    with contextlib.redirect_stdout(sys.stderr):
        main(["doctor"])
    root = Path(gnss_ins_ukf.__file__).parent
    for file in root.rglob("*.py"):
        # A symlink install keeps the links to files that have since moved.
        if file.exists() and "@kernel\n" in file.read_text(encoding="utf-8"):
            parts = file.relative_to(root.parent).with_suffix("").parts
            importlib.import_module(".".join(parts))
    return never_run()


def missed_by_the_node(profile, mode, filter_name):
    settings = {"gnss.mode": mode, "filter": filter_name, "gnss.systems": ["galileo", "beidou"]}
    config = load_config(profile, settings)
    warm_up(config)
    missed = set()
    if (mode, filter_name) == ("rtk", "m_srukf"):
        missed = never_run() - OF_SOME_FILTERS
    # A kernel that has run compiles again for an array of another layout.
    raw, fixes, products = recordings(profile, mode, config.gnss.systems)
    before = loaded()
    for records in raw, fixes:
        navigator = Navigator(config, products)
        navigator.set_lever_arm(np.array([0.0, 0.0, 0.2]))  # as TF does, once the node runs
        for record in records:
            navigator.add(record)
            navigator.solution()
        status = navigator.status(observability=True)
        assert status.phase == 3 and status.counters["imu_evened"], status
        assert {"magnetometer", "barometer", "heading", "twist"} <= {
            report.source for report in status.aiding
        }
        assert records is fixes or status.gnss_mode.name.lower() == mode
        pose = navigator.solution()
        navigator.set_pose(pose.position_ecef_m, pose.ecef_from_body, 0.01 * np.eye(6))
        navigator.solution()
    return missed | (loaded() - before)


def recordings(profile, mode, systems):
    """Return the records of every sensor, with raw observations and with fixes; and products."""
    from engine_runs import imu_rows, whole_imu

    from gnss_ins_ukf.formats.products import load_products
    from gnss_ins_ukf.sim import BaseModel, GnssModel, ImuModel, Scenario, simulate
    from gnss_ins_ukf.sim.products import write_products

    gnss = GnssModel(1.0, systems, lever_arm_m=(0.0, 0.0, 0.2), reflected_share=0.7)
    gnss = replace(gnss, precise=mode == "ppp")
    base = BaseModel() if mode == "rtk" else None
    run = simulate(Scenario(profile, 40, 10, rest_s=8, imu=ImuModel(100), gnss=gnss, base=base))
    imu, products = whole_imu(run), None
    if mode == "ppp":
        with tempfile.TemporaryDirectory() as folder:
            paths = write_products(run.scenario, Path(folder))
            products = load_products(**{kind: [paths[kind]] for kind in ("sp3", "clk", "antex")})
    bursts = (imu_rows(imu, slice(row, row + 10)) for row in range(0, len(imu.time_ns), 10))
    shared = [replace(b, time_ns=np.full_like(b.time_ns, b.time_ns[-1])) for b in bursts]
    for sensor in run.magnetometer, run.barometer, run.headings, run.body_velocities:
        shared += sensor()
    shared += run.wheel() if profile == "land" else ()

    def arrival_ns(record):
        return np.ravel(getattr(record, "time_ns", 0))[0]

    streams = run.gnss(), (*run.fixes(), *run.fix_velocities())
    return *(sorted([*shared, *own], key=arrival_ns) for own in streams), products


if __name__ == "__main__":
    is_doctor = sys.argv[1] == "doctor"
    for name in sorted(missed_by_the_doctor() if is_doctor else missed_by_the_node(*sys.argv[1:])):
        print(name)
