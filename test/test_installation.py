"""pip installs a command that works outside the checkout, with no ROS."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]
SOURCES = [
    "LICENSE",
    "MANIFEST.in",
    "pyproject.toml",
    "setup.py",
    "config",
    "gnss_ins_ukf",
    "msg",
    "package.xml",
]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", pytest.param("git", marks=pytest.mark.exhaustive)])
def test_simulate_and_run(route, tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    source.mkdir()
    for name in SOURCES:
        if (CHECKOUT / name).is_dir():
            shutil.copytree(CHECKOUT / name, source / name, ignore=shutil.ignore_patterns("__pyc*"))
        else:
            shutil.copy(CHECKOUT / name, source)
    pip = sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"
    if route == "wheel":
        run(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        git = "git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.com"
        for arguments in ("init",), ("add", "."), ("commit", "--no-gpg-sign", "-m", "test"):
            run(*git, *arguments)
        requirement = f"git+{source.as_uri()}"
    run(*pip, "install", "--no-deps", "--no-compile", "--target", target, requirement)
    shutil.rmtree(source)

    version = ElementTree.parse(CHECKOUT / "package.xml").findtext("version")
    assert (target / f"gnss_ins_ukf-{version}.dist-info").is_dir()
    assert (target / "gnss_ins_ukf/share/msg/GnssObservations.msg").is_file()
    (target / "rclpy.py").write_text("raise ImportError('there is no ROS here')")
    environment = os.environ | {"PYTHONPATH": str(target), "GNSS_INS_UKF_NO_NUMBA": "1"}
    for arguments in (
        "simulate --profile land --duration 8 --out .",
        "run --profile land --imu imu.csv --gnss rover.obs --nav broadcast.nav --out solution.csv",
    ):
        run(target / "bin/gnss-ins-ukf", *arguments.split(), cwd=tmp_path, env=environment)
    assert len((tmp_path / "solution.csv").read_text().splitlines()) > 50
