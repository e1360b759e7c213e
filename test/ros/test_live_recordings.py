"""Real recordings published to the running node give what the files give offline."""

import heapq
from itertools import takewhile

import numpy as np
import pytest
from live import Watch, assert_sound, counters, distances_m, make

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.evaluation.metrics import errors_against, score, time_of_tow
from gnss_ins_ukf.formats.messages.common import bytes_message, stamp_of
from gnss_ins_ukf.formats.messages.timeline import IMU_TOPIC, RAW_TOPIC, Event, timeline
from gnss_ins_ukf.formats.receiver.stream import ReceiverDecoder
from gnss_ins_ukf.formats.recording import open_recording
from gnss_ins_ukf.formats.tables.imu import read_imu
from gnss_ins_ukf.formats.tables.track import read_track
from gnss_ins_ukf.geodesy.gps_time import from_unix, to_unix
from gnss_ins_ukf.geodesy.rotations import matrix_from_quaternion
from gnss_ins_ukf.navigation.offline import OfflineRun
from gnss_ins_ukf.records import ObservationEpoch, Track


def run_offline(profile, *files):
    config = load_config(profile)
    recording = open_recording(config, *files)
    return OfflineRun(config, recording.imu, recording.gnss).track()


def test_tokyo_drive_matches_offline_and_follows_rep_103_and_105(shared_data, ros, start_node):
    folder = shared_data / "tokyo_car"
    files = folder / "imu.csv.gz", folder / "rover.obs.gz", [folder / "broadcast.nav"]
    start_node({"profile": "land", "reliable_input": True, "frequency": 10})
    watch = Watch(ros)
    recording = open_recording(load_config("land"), *files)
    reference = run_offline("land", *files)
    end_ns = to_unix(time_of_tow(364860, reference))  # The start, and the first few streets.
    events = timeline(make, recording.imu, recording.gnss)
    events = list(takewhile(lambda event: event.stamp_ns <= end_ns, events))
    odometry = ros.play(events)

    samples = sum(event.topic == IMU_TOPIC for event in events)
    status = watch.until(lambda status: counters(status)["imu_received"] == samples)
    assert {item.key: item.value for item in status.details}["time_source"] == "utc"
    assert_sound(odometry)
    live, played = watch.track(odometry), reference.time_ns <= from_unix(end_ns)
    reference = Track(
        reference.time_ns[played], {k: v[played] for k, v in reference.columns.items()}
    )
    start_ns = time_of_tow(364660, live)
    difference = errors_against(live, reference, start_ns)
    figures = score(difference)
    print(figures)
    assert figures["coverage"] > 0.99
    assert figures["rms_3d"] < 0.1 and figures["heading_rms"] < 0.1
    for axis in "north", "east":
        sd_m = np.interp(live.time_ns, reference.time_ns, reference.columns[f"sd_{axis[0]}"])
        assert abs(np.median(live.columns[f"sd_{axis[0]}"] / sd_m) - 1) < 0.01

    assert {(m.header.frame_id, m.child_frame_id) for m in odometry} == {("map", "base_link")}
    poses = [message.pose.pose for message in odometry]
    position = np.array([(p.position.x, p.position.y, p.position.z) for p in poses])
    wxyz = np.array([[getattr(p.orientation, axis) for axis in "wxyz"] for p in poses])
    twist = np.array([[getattr(m.twist.twist.linear, axis) for axis in "xyz"] for m in odometry])
    turn_rate = np.array([message.twist.twist.angular.z for message in odometry])
    time_s = (np.array([stamp_of(m) for m in odometry]) - stamp_of(odometry[0])) / 1e9
    map_from_body = matrix_from_quaternion(wxyz)
    driving = (np.linalg.norm(twist, axis=1) > 5) & (live.time_ns > start_ns)
    # x grows with longitude and y with latitude; the body is forward-left-up.
    assert np.corrcoef(position[:, 0], live.columns["lon_deg"])[0, 1] > 0.9999
    assert np.corrcoef(position[:, 1], live.columns["lat_deg"])[0, 1] > 0.9999
    assert (map_from_body[driving, 2, 2] > 0.95).all()
    assert (twist[driving, 0] > 5 * abs(twist[driving, 1])).all()
    travel = np.gradient(position, time_s, axis=0) - np.einsum("nij,nj->ni", map_from_body, twist)
    assert np.median(np.linalg.norm(travel[driving], axis=1)) < 0.2
    yaw = np.unwrap(np.arctan2(map_from_body[:, 1, 0], map_from_body[:, 0, 0]))
    assert np.corrcoef(np.gradient(yaw, time_s)[driving], turn_rate[driving])[0, 1] > 0.9
    # Rotations are about the fixed axes, so the doubt about heading is the last element.
    last = odometry[-1].pose.covariance.reshape(6, 6)
    heading_sd_deg = reference.columns["sd_heading_deg"][-1]
    assert abs(np.degrees(last[5, 5] ** 0.5) / heading_sd_deg - 1) < 0.05
    assert last[0, 1] != 0 and last[0, 5] != 0


def receiver_bytes(path):
    """Cut a log anywhere, and time each piece 50 ms after the epoch that it leads up to."""
    data, decoder, pieces = path.read_bytes(), ReceiverDecoder(), []
    for start in range(0, len(data), 701):
        pieces.append(data[start : start + 701])
        if epochs := [r for r in decoder.feed(pieces[-1]) if isinstance(r, ObservationEpoch)]:
            stamp_ns = to_unix(epochs[-1].time_ns) + 50_000_000
            yield from (Event(stamp_ns, RAW_TOPIC, bytes_message(make, p)) for p in pieces)
            pieces = []


def play_walk(ros, folder):
    imu = timeline(make, read_imu(folder / "imu.csv.gz", "auto", "auto"), ())
    return ros.play(heapq.merge(imu, receiver_bytes(folder / "rover.ubx"), key=lambda e: e[0]))


@pytest.mark.exhaustive
def test_walk_as_bytes_from_a_cold_start_and_then_from_the_cache(
    shared_data, ros, start_node, tmp_path
):
    folder = shared_data / "walk"
    reference = run_offline("uav", folder / "imu.csv.gz", folder / "rover.ubx")
    truth, start_ns = read_track(folder / "truth.csv"), time_of_tow(408660, reference)
    settings = {"reliable_input": True, "receiver.ephemeris_cache": str(tmp_path / "cache")}

    # The log's first ephemerides come after 22 s, and its last after 116 s.
    node, watch = start_node(settings), Watch(ros)
    cold = watch.track(play_walk(ros, folder))
    assert "ephemerides" in watch.problem("no_ephemeris")
    assert node.stop() == 0
    figures = score(errors_against(cold, truth, start_ns, remove_offset=True))
    print(figures, score(errors_against(cold, reference, start_ns)))
    assert figures["horizontal_rms"] < 0.8 and figures["coverage"] > 0.95

    start_node(settings)
    ros.forget_player()
    warm = watch.track(play_walk(ros, folder))
    print(score(errors_against(warm, reference)))
    assert warm.time_ns[0] - reference.time_ns[0] < 2e9
    assert np.median(distances_m(warm, reference)) < 0.02
