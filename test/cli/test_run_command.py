import json
import subprocess
import sys

import numpy as np
import pytest

from gnss_ins_ukf.cli.main import main
from gnss_ins_ukf.formats.tables.track import read_track

COLUMNS = "gps_week,gps_tow,lat_deg,lon_deg,height_m,roll_deg,pitch_deg,heading_deg,"
COLUMNS += "vn,ve,vd,sd_n,sd_e,sd_d,"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated flight")
    assert main(["simulate", "--profile", "uav", "--out", str(folder), "--duration", "12"]) == 0
    return folder


def arguments(folder, *more, nav=True):
    files = {"imu": "imu.csv", "gnss": "rover.obs", **({"nav": "broadcast.nav"} if nav else {})}
    return ["run", *(f"--{flag}={folder / name}" for flag, name in files.items()), *map(str, more)]


def test_a_run_writes_the_solution_and_its_status(folder, tmp_path, capsys):
    out, status = tmp_path / "solution.csv", tmp_path / "status.json"
    assert (
        main(
            arguments(
                folder, "--out", out, "--status", status, "--filter=ekf", "--outage=302405:3:2"
            )
        )
        == 0
    )
    assert capsys.readouterr().out == ""
    assert out.read_text().startswith(COLUMNS)
    track = read_track(out)
    assert set(np.diff(track.time_ns)) == {100_000_000}
    assert track.columns["satellites_used"][65] == 2
    written = json.loads(status.read_text())
    assert (written["filter"], written["observability"]["size"]) == ("ekf", 18)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (["--set", "gnss.mod=ppp"], "did you mean 'gnss.mode'"),
        (["--set", "filter"], "KEY=VALUE"),
        (["--outage", "soon"], "TOW:SECONDS"),
        (["--wheel", "missing.csv"], "missing.csv"),
        (["--sp3", "orbits.sp3"], "gnss.mode=ppp"),
        (["--bag", "bag"], "in place of --imu"),
    ],
)
def test_bad_input_gives_one_message_and_no_file(folder, tmp_path, capsys, more, words):
    assert main(arguments(folder, "--out", tmp_path / "solution.csv", *more)) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message
    assert not list(tmp_path.iterdir())


def test_an_input_is_never_overwritten(folder):
    before = (folder / "imu.csv").read_bytes()
    assert main(arguments(folder, "--out", folder / "imu.csv")) == 1
    assert (folder / "imu.csv").read_bytes() == before


def test_no_solution_exits_non_zero_with_the_cause(folder, tmp_path):
    command = [
        sys.executable,
        "-m",
        "gnss_ins_ukf",
        *arguments(folder, "--out", tmp_path / "s.csv", nav=False),
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "ephemerides" in done.stderr
    assert "Traceback" not in done.stderr
