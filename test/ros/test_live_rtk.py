"""Corrections reach the running node by every way, and give what the files give."""

import heapq
import itertools
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from base_streams import rtcm_of
from casters import MOUNTPOINT, PASSWORD, USER, ScriptedCaster, free_port, rtklib_caster
from live import Watch, counters, distances_m, make
from receiver_frames import epochs_in

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.formats.base_file import read_base
from gnss_ins_ukf.formats.inputs import open_inputs
from gnss_ins_ukf.formats.messages.common import (
    BYTES_TYPE,
    FIX_TYPE,
    bytes_message,
    fix_message,
    header_message,
    stamp_of,
)
from gnss_ins_ukf.formats.messages.timeline import Event, timeline
from gnss_ins_ukf.formats.recording import read_gnss
from gnss_ins_ukf.formats.tables.imu import read_imu
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS, from_unix, to_unix
from gnss_ins_ukf.navigation.offline import OfflineRun
from gnss_ins_ukf.records import Track
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario, simulate
from gnss_ins_ukf.sim.files import write_simulation
from gnss_ins_ukf.sim.scenario import BaseModel
from gnss_ins_ukf.solution import FixType

JAPAN_BASE_M = -3959400.631, 3385704.533, 3667523.111
RTK = {"gnss": {"mode": "rtk"}, "reliable_input": True}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A simulated vehicle's files, and its base's RTCM, epoch by epoch."""
    gnss, folder = (
        GnssModel(rate_hz=1, phase=True, dual_frequency=True),
        tmp_path_factory.mktemp("site") / "files",
    )
    simulation = simulate(
        Scenario(duration_s=12, imu=ImuModel(rate_hz=50), gnss=gnss, base=BaseModel())
    )
    write_simulation(simulation, folder)
    station, *records = simulation.base()
    return folder, rtcm_of([record.epoch for record in records], station.position_ecef_m)


@pytest.fixture
def launch(start_process):
    pytest.importorskip("launch_ros", reason="launch_ros is not on PyPI; source a ROS 2 for this")
    return lambda *arguments: start_process(
        [shutil.which("ros2"), "launch", "gnss_ins_ukf", *arguments]
    )


def details(status):
    return {item.key: item.value for item in status.details}


@pytest.mark.parametrize("late_s", [0, pytest.param(0.6, marks=pytest.mark.exhaustive)])
def test_the_same_bytes_give_the_same_solution(shared_data, ros, start_node, tmp_path, late_s):
    folder = shared_data / "japan_rtk"
    rover = epochs_in(itertools.islice(read_gnss(folder / "SEPT265G.21O.gz"), 41))
    base = [r.epoch for r in itertools.islice(read_base(folder / "3034265G.21O.gz"), 1, 41)]
    streams = {"raw": rtcm_of(rover), "corrections": rtcm_of(base, JAPAN_BASE_M, station=34)}
    for name, pieces in streams.items():
        (tmp_path / name).write_bytes(b"".join(pieces))
    imu, nav, end_ns = folder / "imu.csv.gz", folder / "SEPT2650.21P.gz", rover[-1].time_ns
    config = load_config(overrides={"gnss.mode": "rtk"})
    recording = open_inputs(
        config, imu=imu, gnss=tmp_path / "raw", nav=[nav], base=tmp_path / "corrections"
    )
    tracks = iter(OfflineRun(config, recording.imu, recording.gnss))
    offline = next(tracks)

    receiver = {"nav_files": [str(nav)]}
    start_node({**RTK, "frequency": 50, "time": {"source": "utc"}, "receiver": receiver})
    watch, fixes = Watch(ros), ros.collect(FIX_TYPE, "gps/filtered")
    delays_ns = {"corrections": round(late_s * 1e9), "raw": 0}
    sent = [
        [
            Event(to_unix(epoch.time_ns) + delay_ns, f"gnss/{name}", bytes_message(make, data))
            for epoch, data in zip(rover, streams[name], strict=True)
        ]
        for name, delay_ns in delays_ns.items()
    ]
    events = heapq.merge(*sent, timeline(make, read_imu(imu), ()), key=lambda event: event.stamp_ns)
    last_ns = to_unix(end_ns) + 8 * SECOND_NS // 10
    odometry = ros.play(itertools.takewhile(lambda event: event.stamp_ns < last_ns, events))
    status = watch.until(lambda status: counters(status).get("base_epochs_received") == 40)
    live = watch.track(odometry)

    # Just after an epoch, the live output may not have its data yet.
    since_epoch_s = (offline.time_ns - end_ns) % SECOND_NS / 1e9
    rows = (since_epoch_s > late_s + 0.15) & (since_epoch_s < 0.95) & (offline.time_ns < end_ns)
    rows &= offline.time_ns % (SECOND_NS // 2) > 0  # Nor does it wait for a tick.
    rows &= offline.time_ns > live.time_ns[0] + 2 * SECOND_NS
    offline = Track(offline.time_ns[rows], {k: v[rows] for k, v in offline.columns.items()})
    assert (offline.columns["fix_type"] == FixType.FIXED).mean() > 0.5
    difference_m = distances_m(live, offline)
    print(f"worst difference {difference_m.max():.5f} m in {len(difference_m)} rows")
    assert len(difference_m) > 35 and difference_m.max() < 1e-4

    fixed = [
        details(each) for each in (*watch.statuses, status) if details(each)["fix_type"] == "fixed"
    ]
    assert 0 <= float(fixed[-1]["correction_age"]) < 2 and float(fixed[-1]["ambiguity_ratio"]) > 2
    values = [item for array in watch.diagnostics for item in array.status[0].values]
    assert ("fix_type", "fixed") in {(item.key, item.value) for item in values}
    statuses = {from_unix(stamp_of(fix)): fix.status.status for fix in fixes}
    pairs = zip(offline.time_ns.tolist(), offline.columns["fix_type"].tolist(), strict=True)
    shown = {(kind, statuses[time_ns]) for time_ns, kind in pairs if time_ns in statuses}
    assert {(FixType.FIXED, 2)} <= shown <= {(FixType.FIXED, 2), (FixType.FLOAT, 1)}


@pytest.mark.parametrize(
    ("package", "topic", "field"),
    [
        ("mavros_msgs/msg/RTCM", "mavros/gps_rtk/send_rtcm", "data"),
        pytest.param("mavros_msgs/msg/RTCM", "rtcm", "data", marks=pytest.mark.exhaustive),
        pytest.param("rtcm_msgs/msg/Message", "rtcm", "message", marks=pytest.mark.exhaustive),
    ],
)
def test_other_packages_corrections_are_heard(
    ros, interfaces, start_node, site, package, topic, field
):
    interfaces(name := package.partition("/")[0])
    folder, pieces = site
    start_node({**RTK, "receiver": {"rtcm_package": name}})
    watch, publisher = Watch(ros), ros.publisher(package, topic)
    for data in pieces:
        content = {field: np.frombuffer(data, np.uint8)}
        publisher.publish(make(package, header=header_message(make, 5, ""), **content))
    ros.play(timeline(make, (), itertools.islice(read_gnss(folder / "rover.obs"), 2)))
    watch.assert_counts({"base_epochs_received": len(pieces)})
    ros.publisher(BYTES_TYPE, "gnss/corrections").publish(bytes_message(make, b"\x55" * 3000))
    assert "on gnss/corrections, the base's bytes hold no RTCM 3" in watch.problem("corrections")


def test_the_ntrip_client_sends_up_the_position_and_names_a_refusal(
    ros, start_process, install_prefix, monkeypatch
):
    monkeypatch.setenv("NTRIP_PASSWORD", PASSWORD)
    caster = ScriptedCaster(*[b"ICY 200 OK\r\n"] * 2, b"HTTP/1.1 401 Unauthorized\r\n\r\n")
    address = f"{USER}@127.0.0.1:{caster.port}/{MOUNTPOINT}?timeout=1"
    client = start_process(
        [sys.executable, install_prefix / "lib/gnss_ins_ukf/ntrip_client", address]
    )
    diagnostics = ros.collect("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    fix = fix_message(make, 0, "gps", (np.radians(50.5), np.radians(8.25), 100.0), None)
    publisher = ros.publisher(FIX_TYPE, "gps/filtered")
    ros.node.create_timer(0.1, lambda: publisher.publish(fix))
    ros.wait_for(lambda: b",5030.00000,N,00815.00000,E," in b"".join(caster.heard), "the GGA")
    ros.wait_for(lambda: diagnostics and "password is wrong" in diagnostics[-1].status[0].message)
    assert diagnostics[-1].status[0].level == b"\x02" and client.stop() == 0
    assert PASSWORD not in client.log() + str(diagnostics)


def descendants(pid):
    children = [
        n for file in Path(f"/proc/{pid}/task").glob("*/children") for n in file.read_text().split()
    ]
    return [pid, *(each for child in children for each in descendants(child))]


def test_the_launch_file_brings_a_caster_and_a_radio(ros, launch, site, monkeypatch, tmp_path):
    monkeypatch.setenv("NTRIP_PASSWORD", PASSWORD)
    pieces, port = site[1], free_port()
    radio, device = os.openpty()
    events = ros.collect("rcl_interfaces/msg/ParameterEvent", "/parameter_events")
    with rtklib_caster(port, pieces[0]):
        process = launch(
            "land_vehicle.launch.py", f"ntrip:=ntrip://{USER}@127.0.0.1:{port}/{MOUNTPOINT}",
            f"radio:={os.ttyname(device)}", "namespace:=robot", "--debug",
        )  # fmt: skip
        process.wait_for_log("ready: ", 300)
        process.wait_for_log("at 57600 baud")
        heard = ros.collect(BYTES_TYPE, "robot/gnss/corrections")
        watch = Watch(ros, "robot/navigator")
        watch.until(lambda status: counters(status).get("corrections_rtcm_positions"))
        service = "robot/navigator/get_parameters"
        mode = ros.call("rcl_interfaces/srv/GetParameters", service, names=["gnss.mode"])
        commands = [Path(f"/proc/{n}/cmdline").read_text() for n in descendants(process.popen.pid)]
    os.write(radio, pieces[1])
    ros.wait_for(lambda: pieces[1] in b"".join(bytes(m.data) for m in heard), "the radio's bytes")
    assert process.stop() == 0 and process.log().count("finished cleanly") == 3
    os.close(radio), os.close(device)
    logs = [file.read_text() for file in (tmp_path / "ros_home").rglob("*.log")]
    assert len(commands) == 4 and logs and mode.values[0].string_value == "rtk"
    assert PASSWORD not in str([process.log(), logs, commands, events, watch.diagnostics])


def test_the_launch_file_refuses_a_password(launch, tmp_path):
    process = launch("uav.launch.py", f"ntrip:=ntrip://{USER}:{PASSWORD}@127.0.0.1:{free_port()}/M")
    assert process.popen.wait(60) != 0 and "NTRIP_PASSWORD" in process.log()
    logs = [file.read_text() for file in (tmp_path / "ros_home").rglob("*.log")]
    assert logs and PASSWORD not in str([process.log(), logs]) and "started" not in process.log()


def test_the_replay_launch_file_with_a_base(ros, launch, site, tmp_path):
    folder, pieces = site
    (tmp_path / "base.rtcm3").write_bytes(b"".join(pieces))
    files = {"imu": "imu.csv", "gnss": "rover.obs", "nav": "broadcast.nav"}
    arguments = [f"{flag}:={folder / name}" for flag, name in files.items()]
    process = launch("replay.launch.py", "speed:=4", f"base:={tmp_path / 'base.rtcm3'}", *arguments)
    process.wait_for_log("ready: ", 300)
    fixes = ros.collect(FIX_TYPE, "gps/filtered")
    ros.wait_for(lambda: process.popen.poll() is not None, "the launch to end")
    assert f"{len(pieces)} on gnss/base" in process.log() and fixes[-1].status.status > 0
