"""Say what is missing and how to get it, and compile ahead of the first start.

Run it in the shell and as the user that will start the node. Its status is 1 only if the library
itself cannot run.
"""

import argparse
import importlib
import os
import shlex
import sys
import tempfile
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from gnss_ins_ukf.errors import InputError


class _Feature(NamedTuple):
    name: str
    packages: dict[str, str]  # by the module that is imported, what pip installs


_CORE = _Feature(
    "the library", {"numpy": "numpy", "scipy.linalg": "scipy", "yaml": "pyyaml", "tqdm": "tqdm"}
)
_ZSTD = {"backports.zstd": "backports.zstd"} if sys.version_info < (3, 14) else {}
_FEATURES = (
    _CORE,
    _Feature("compiled speed", {"numba": "numba"}),
    _Feature("PPP", {"erfa": "pyerfa"}),
    _Feature("magnetic declination", {"pygeomag": "pygeomag"}),
    _Feature("serial ports", {"serial": "pyserial"}),
    _Feature("MAVLink", {"pymavlink": "pymavlink"}),
    _Feature("bags", {"rosbags.rosbag2": "rosbags", **_ZSTD}),
    _Feature("PX4 logs", {"pyulog": "pyulog"}),
    _Feature("compressed RINEX", {"hatanaka": "hatanaka", "ncompress": "ncompress"}),
    _Feature("reports", {"matplotlib.figure": "matplotlib"}),
    _Feature("comparisons", {"joblib": "joblib"}),
    _Feature("Dask clusters", {"distributed": "dask[distributed]"}),
)
_NODE_MODULES = {
    "rclpy": "source /opt/ros/DISTRO/setup.bash",
    "gnss_ins_ukf.msg": "run colcon build, then source install/setup.bash",
    "tf2_msgs.msg": "run rosdep install",
    "launch_ros": "run rosdep install",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-compile", action="store_true", help="only say what is missing")


def main(args: argparse.Namespace) -> None:
    print(f"gnss_ins_ukf in {Path(__file__).parents[1]}, run by {sys.executable}\n")
    lacking = {feature.name: _check(feature) for feature in _FEATURES}
    _check_node()
    if not lacking[_CORE.name]:
        _check_geoid()
    if packages := [package for each in lacking.values() for package in each]:
        print("\nTo get the missing Python packages:", *_pip_lines(packages), sep="\n    ")
    if lacking[_CORE.name]:
        raise InputError(f"the library cannot run without {', '.join(lacking[_CORE.name])}")
    if not args.no_compile:
        print(f"\n{_compile()}")


def _say(name: str, is_there: bool, detail: str) -> None:
    print(f"{'ok' if is_there else 'MISSING':8} {name:21} {detail}", flush=True)


def _import_fault(module: str) -> str:
    try:
        importlib.import_module(module)
    except Exception as error:  # A package built for another NumPy can raise anything.
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return ""


def _version(package: str) -> str:
    try:
        return metadata.version(package.partition("[")[0])
    except metadata.PackageNotFoundError:
        return ""


def _check(feature: _Feature) -> list[str]:
    """Print the feature's line, and return the packages that it lacks."""
    faults = {
        package: fault
        for module, package in feature.packages.items()
        if (fault := _import_fault(module))
    }
    versions = (f"{package} {_version(package)}" for package in feature.packages.values())
    _say(feature.name, not faults, ", ".join(dict.fromkeys(faults.values()) or versions))
    return list(faults)


def _check_node() -> None:
    for module, remedy in _NODE_MODULES.items():
        if fault := _import_fault(module):
            _say("the ROS node", False, f"{fault}: {remedy}")
            return
    _say("the ROS node", True, os.environ.get("ROS_DISTRO", ""))


def _check_geoid() -> None:
    from gnss_ins_ukf.ros.autopilots.geoid import INSTALLED_GRIDS

    grid = next((name for name in INSTALLED_GRIDS if Path(name).is_file()), "")
    _say("geoid, for autopilots", bool(grid), grid or "sudo apt install proj-data")


def _pip_lines(packages: list[str]) -> list[str]:
    # ROS's messages are compiled against the NumPy that is there, so it has to stay.
    numpy = _version("numpy") if "numpy" not in packages else ""
    install = shlex.join(["install", "--upgrade", *packages, *[f"numpy=={numpy}"] * bool(numpy)])
    if sys.prefix != sys.base_prefix:
        return [f"{shlex.quote(sys.executable)} -m pip {install}"]
    return [
        "python3 -m venv --system-site-packages .venv",
        "source .venv/bin/activate   # and in each shell that starts the node",
        f"pip {install}",
    ]


def _compile() -> str:
    """Return what came of it."""
    if _import_fault("numba") or os.environ.get("GNSS_INS_UKF_NO_NUMBA"):
        return "Nothing is compiled: Numba is missing or turned off, so it runs as plain Python."
    from gnss_ins_ukf.config import load_config
    from gnss_ins_ukf.config.engine import FILTER_NAMES
    from gnss_ins_ukf.inertial.error_model import propagate
    from gnss_ins_ukf.navigation.warm_up import warm_up

    if propagate.stats.cache_path is None:  # type: ignore[attr-defined]
        return "Every start will compile, as no cache can be written: set NUMBA_CACHE_DIR."
    for name in FILTER_NAMES:
        for alpha in 1.0, 0.1:  # A small one makes the centre's weight negative.
            warm_up(load_config("land", {"filter": name, "gnss.mode": "rtk", "sigma.alpha": alpha}))
    _warm_up_tools()
    return "Every filter and tool is compiled and cached."


def _warm_up_tools() -> None:
    from gnss_ins_ukf.formats.messages.solution import warm_up_map_state
    from gnss_ins_ukf.formats.tables.track import read_track, write_track
    from gnss_ins_ukf.sim import Scenario, simulate

    warm_up_map_state()
    simulation = simulate(Scenario(duration_s=2.0))
    list(simulation.epochs())
    with tempfile.TemporaryDirectory() as folder:
        write_track(path := Path(folder, "truth.csv"), simulation.truth_chunks())
        read_track(path)
