"""`inspect` on the public samples and on faulty recordings."""

import gzip
import json

import numpy as np
import pytest

from gnss_ins_ukf.cli.main import main
from gnss_ins_ukf.formats.tables.imu import write_imu
from gnss_ins_ukf.geodesy.gps_time import WEEK_NS
from gnss_ins_ukf.records import ImuBlock


@pytest.fixture
def inspect(capsys):
    def inspect(path):
        capsys.readouterr()
        assert main(["inspect", str(path), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return inspect


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("walk/rover.ubx", {"format": "ubx", "epochs": 536, "rate_hz": 4, "problems": []}),
        ("walk/rover.obs.gz", {"epochs": 536, "span_s": 133.75, "compression": ["gzip"]}),
        ("walk/broadcast.nav", {"epochs": 0, "ephemerides": 28, "unused_ephemerides": 5}),
        ("tokyo_car/rover.obs.gz", {"signals": {"GPS": ["1C"], "QZSS": ["1C"]}, "rate_hz": 5}),
        ("tokyo_car/imu.csv.gz", {"format": "imu_csv", "rate_hz": 50, "problems": []}),
        ("tokyo_car/wheel_speed.csv.gz", {"format": "wheel_csv", "rate_hz": 50}),
        ("walk/truth.csv", {"format": "track_csv", "columns": ["lat_deg", "lon_deg", "height_m"]}),
        ("formats/rtklib/GMSD7_20121014.rtcm3", {"format": "rtcm3", "epochs": 257}),
        ("formats/navsolutions/SP3/C/co108870.sp3", {"format": "sp3", "epochs": 96}),
        ("formats/navsolutions/CLK/V2/COD20352.CLK", {"format": "rinex_clock"}),
        ("formats/navsolutions/ATX/V1/TROSAR25.R4__LEIT_2020_09_23.atx", {"receiver_antennas": 1}),
        ("formats/ocnload.blq", {"format": "blq"}),
        ("japan_rtk/COD0MGXFIN_20212650000_01D_01D_OSB.BIA.gz", {"format": "bias_sinex"}),
    ],
)
def test_public_samples(shared_data, inspect, name, expected):
    found = inspect(shared_data / name)
    assert {key: found[key] for key in expected} == expected


def test_undated_rtcm_is_given_no_date(shared_data, inspect):
    found = inspect(shared_data / "formats/swiftnav/msm7.rtcm")
    assert found["epochs"] > 0 and found["start"]["gps_week"] is None
    assert "--nav" in found["problems"][0]


@pytest.mark.parametrize("name", ["sbfparser/log_0000.sbf", "rtklib/ubx_20080526.ubx"])
def test_another_format_is_an_error_with_the_remedy(shared_data, capsys, name):
    assert main(["inspect", str(shared_data / "formats" / name)]) == 1
    assert "convbin" in capsys.readouterr().err


def test_an_imu_file_with_every_fault(tmp_path, inspect, capsys):
    steps = np.r_[0:100, 99, 300:400]
    accel, gyro = np.tile([0, 0, -1.0], (201, 1)), np.full((201, 3), 90.0)
    accel[5] = np.nan
    write_imu(tmp_path / "imu", [ImuBlock(2200 * WEEK_NS + steps * 10**7, accel, gyro)])
    found = inspect(tmp_path / "imu")
    assert found["longest_gaps"] == [{"gps_tow": 0.99, "duration_s": 2.01}]
    keys = ("samples", "rate_hz", "gaps", "repeated_or_backward_stamps", "non_finite_samples")
    assert [found[key] for key in keys] == [201, 100, 1, 1, 1]
    assert main(["inspect", str(tmp_path / "imu")]) == 0
    text = capsys.readouterr().out
    for phrase in ("2.01 s from TOW 0.990", "accel_unit=g", "mounting_rpy", "gyro_unit=deg/s"):
        assert phrase in text


def test_a_bag(shared_data, tmp_path, inspect):
    pytest.importorskip("rosbags")
    walk = shared_data / "walk"
    files = []
    for flag, name, end in (
        ("imu", "imu.csv", b"2381,408645."),
        ("gnss", "rover.obs", b"> 2025 08 28 17 30 45"),
    ):
        data = gzip.decompress((walk / f"{name}.gz").read_bytes())
        (tmp_path / name).write_bytes(data[: data.index(end)])
        files += [f"--{flag}", str(tmp_path / name)]
    assert main(["convert", *files, "--out", str(tmp_path / "bag")]) == 0
    found = inspect(tmp_path / "bag")
    assert (found["format"], found["epochs"], found["ephemerides"]) == ("bag", 22, 0)
    assert 140 < found["imu"]["rate_hz"] < 160 and "--nav" in found["problems"][0]


def test_a_bag_that_cannot_be_run_is_still_described(shared_data, tmp_path, inspect):
    pytest.importorskip("rosbags")
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_typestore

    store, kind = get_typestore(Stores.ROS2_HUMBLE), "std_msgs/msg/UInt8MultiArray"
    data = np.fromfile(shared_data / "formats/gpsd/ublox-neo-m8t.log", dtype=np.uint8)
    message = store.types[kind](store.types["std_msgs/msg/MultiArrayLayout"]([], 0), data)
    with Writer(tmp_path / "bag", version=8) as writer:
        connection = writer.add_connection("/gnss/raw", kind, typestore=store)
        writer.write(connection, 1, store.serialize_cdr(message, kind))
    found = inspect(tmp_path / "bag")
    assert found["epochs"] == 39 and "no IMU topic" in found["problems"][0]
