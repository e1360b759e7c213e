"""The public recordings against their truth."""

import itertools

import numpy as np
import pytest
from engine_runs import imu_rows

from gnss_ins_ukf.cli.main import main
from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.config.engine import FILTER_NAMES
from gnss_ins_ukf.evaluation.metrics import errors_against, score, span_of, time_of_tow
from gnss_ins_ukf.formats.recording import open_recording
from gnss_ins_ukf.formats.tables.track import read_track
from gnss_ins_ukf.navigation.offline import OfflineRun
from gnss_ins_ukf.navigation.outages import Outage
from gnss_ins_ukf.records import ObservationEpoch

pytestmark = pytest.mark.slow

EACH_FORM = "ekf", "ukf", "m_srukf"
OUTAGES = {
    30: (364680, 364800, 364965, 365095, 365165, 365285),
    60: (364760, 364950, 365160, 365290),
}


def solve(folder, out, *arguments):
    files = [
        "--imu",
        folder / "imu.csv.gz",
        "--gnss",
        folder / "rover.obs.gz",
        "--nav",
        folder / "broadcast.nav",
    ]
    assert main(["run", *map(str, [*files, "--out", out, *arguments])]) == 0
    return read_track(out), read_track(folder / "truth.csv")


def tokyo(shared_data, tmp_path, *arguments, outage_s=None):
    outages = [Outage(tow_s, outage_s) for tow_s in OUTAGES.get(outage_s, ())]
    flags = [f"--outage={outage.start_tow_s}:{outage_s}" for outage in outages]
    solution, truth = solve(
        shared_data / "tokyo_car", tmp_path / "out.csv", "--profile=land", *flags, *arguments
    )
    assert not np.any(solution.columns["reset_count"])
    errors = errors_against(solution, truth, time_of_tow(364660, truth))
    return score(errors, [span_of(outage, truth) for outage in outages])


def test_the_drive_with_the_default_profile(shared_data, tmp_path):
    found = tokyo(shared_data, tmp_path)
    assert found["coverage"] >= 0.99
    assert found["horizontal_rms"] <= 1.3
    assert found["rms_3d"] <= 3.0
    assert found["inside_95_ellipse"] >= 0.9
    assert found["horizontal_sd_median"] <= 2.0


@pytest.fixture(scope="module")
def drive_at_1_hz(shared_data):
    folder = shared_data / "tokyo_car"
    files = folder / "imu.csv.gz", folder / "rover.obs.gz", [folder / "broadcast.nav"]
    recording, numbers = open_recording(load_config("land"), *files), itertools.count()
    gnss = [
        record
        for record in recording.gnss
        if not isinstance(record, ObservationEpoch) or next(numbers) % 5 == 0
    ]
    return list(recording.imu), gnss, read_track(folder / "truth.csv")


@pytest.mark.parametrize(
    "name",
    [n if n in EACH_FORM else pytest.param(n, marks=pytest.mark.exhaustive) for n in FILTER_NAMES],
)
def test_the_drive_at_1_hz_with_every_filter(drive_at_1_hz, name):
    imu, gnss, truth = drive_at_1_hz
    solution = OfflineRun(load_config("land", {"filter": name}), imu, gnss).track()
    found = score(errors_against(solution, truth, time_of_tow(364660, truth)))
    assert found["horizontal_rms"] <= 1.3
    assert found["inside_95_ellipse"] >= 0.9
    assert not np.any(solution.columns["reset_count"])


@pytest.mark.parametrize("start_tow_s", [364840, 364880])
def test_a_start_in_the_deepest_street(drive_at_1_hz, start_tow_s):
    imu, gnss, truth = drive_at_1_hz
    start_ns = time_of_tow(start_tow_s, truth)
    imu = [imu_rows(block, block.time_ns >= start_ns) for block in imu]
    gnss = [r for r in gnss if not isinstance(r, ObservationEpoch) or r.time_ns >= start_ns]
    solution = OfflineRun(load_config("land"), [b for b in imu if len(b.time_ns)], gnss).track()
    found = score(errors_against(solution, truth, time_of_tow(start_tow_s + 30, truth)))
    assert found["horizontal_rms"] <= 2.5
    assert found["inside_95_ellipse"] >= 0.9


@pytest.mark.parametrize(
    ("outage_s", "wheel", "limit_m"),
    [(30, False, 5), (60, False, 10), (30, True, 3), (60, True, 5)],
)
def test_the_drive_with_outages(shared_data, tmp_path, outage_s, wheel, limit_m):
    flags = ["--wheel", shared_data / "tokyo_car" / "wheel_speed.csv.gz"] if wheel else []
    found = tokyo(shared_data, tmp_path, *flags, outage_s=outage_s)
    assert found["outage_horizontal_max_mean"] <= limit_m
    assert found["inside_95_ellipse"] >= 0.9


def test_the_walk(shared_data, tmp_path):
    solution, truth = solve(shared_data / "walk", tmp_path / "out.csv", "--profile=uav")
    errors = errors_against(solution, truth, time_of_tow(408660, truth), remove_offset=True)
    assert score(errors)["horizontal_rms"] <= 0.3
