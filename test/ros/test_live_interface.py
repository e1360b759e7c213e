"""The node's parameters, services and TF. The vehicles are simulated."""

import math

import numpy as np
import pytest
from live import Watch, assert_sound, distances_m, events_of, make, offline, settings_of

from gnss_ins_ukf.config.engine import IMU_GRADES
from gnss_ins_ukf.formats.messages.common import FIX_TYPE, ODOMETRY_TYPE, stamp_of
from gnss_ins_ukf.formats.messages.solution import MapFrame
from gnss_ins_ukf.formats.messages.timeline import IMU_TOPIC, OBSERVATIONS_TOPIC, Event
from gnss_ins_ukf.formats.messages.transforms import TF_TYPE, read_pose, rigid, tf_message
from gnss_ins_ukf.geodesy.gps_time import from_unix
from gnss_ins_ukf.geodesy.rotations import matrix_from_euler
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario, simulate

IMU = ImuModel(rate_hz=50)


def pose_of(odometry):
    return read_pose(odometry.pose.pose.position, odometry.pose.pose.orientation)


def transforms_from(parent, messages):
    items = (item for message in messages for item in message.transforms)
    return {stamp_of(item): item for item in items if item.header.frame_id == parent}


def matrix_of(item):
    return read_pose(item.transform.translation, item.transform.rotation)


@pytest.mark.parametrize(
    ("parameters", "text"),
    [
        ({"gnss.leverarm": [0.0, 0.0, 1.0]}, "did you mean 'gnss.lever_arm'"),
        ({"datum": [47.0, 8.0, 450.0]}, "datum_height"),
        ({"receiver.nav_files": ["missing.nav"]}, "missing.nav"),
        ({"gnss.lever_arm": [0, 0.5, 0]}, "decimal point"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_its_name(start_node, parameters, text):
    node = start_node(parameters, wait=False)
    assert node.popen.wait(60) == 1 and text in node.log()


def test_parameters_show_the_profile_and_presets_unless_overridden(ros, start_node):
    from rclpy.parameter import Parameter, parameter_value_to_python

    start_node({"profile": "land", "imu.grade": "tactical", "imu.gyro_noise": 1, "frequency": 20})
    names = ["aiding.nhc", "imu.accel_noise", "imu.gyro_noise", "frequency", "gnss.lever_arm"]
    answer = ros.call("rcl_interfaces/srv/GetParameters", "navigator/get_parameters", names=names)
    tactical = IMU_GRADES["tactical"]
    values = [parameter_value_to_python(value) for value in answer.values]
    assert values == [True, tactical["imu.accel_noise"], 1.0, 20.0, [0.0, 0.0, 0.0]]
    changes = [Parameter("frequency", value=5.0), Parameter("publish_observability", value=True)]
    answer = ros.call(
        "rcl_interfaces/srv/SetParameters",
        "navigator/set_parameters",
        parameters=[change.to_parameter_msg() for change in changes],
    )
    assert [result.successful for result in answer.results] == [False, True]

    watch = Watch(ros)
    odometry = ros.play(events_of(simulate(Scenario("land", duration_s=8, imu=IMU))))
    assert np.mean(np.diff([stamp_of(message) for message in odometry])) == pytest.approx(5e7, 0.03)
    status = watch.until(lambda status: status.observability_size)
    assert status.observability_rank < status.observability_size and status.weak_states
    assert len(status.state_covariance) == len(status.state_names) ** 2 >= 17**2
    assert status.satellites_used > 4 and status.filter == "m_srukf"


def test_the_mounting_comes_from_static_tf_and_the_fix_is_the_antenna(ros, start_node, interfaces):
    from gnss_ins_ukf.ros.messages import LATCHED

    interfaces("tf2_msgs")
    imu = ImuModel(rate_hz=50, mounting_rpy_deg=(180.0, 0.0, 90.0))
    gnss = GnssModel(lever_arm_m=(0.5, -0.3, 1.0))
    flight = simulate(Scenario(duration_s=30, rest_s=7, imu=imu, gnss=gnss))
    # The datum is 100 km away, across the map's curve.
    start_node({"reliable_input": True, "datum": [48.0, 9.5], "datum_height": 300})
    watch, fixes, tf = (
        Watch(ros),
        ros.collect(FIX_TYPE, "gps/filtered"),
        ros.collect(TF_TYPE, "/tf"),
    )
    static = ros.publisher(TF_TYPE, "/tf_static", LATCHED)
    upside_down = rigid(matrix_from_euler(math.pi, 0.0, math.pi / 2), np.zeros(3))
    static.publish(tf_message(make, 0, "base_link", "imu_link", upside_down))
    static.publish(tf_message(make, 0, "base_link", "gps", rigid(np.eye(3), gnss.lever_arm_m)))

    odometry = ros.play(events_of(flight))
    assert_sound(odometry)
    last, track = odometry[-1], watch.track(odometry)
    assert math.hypot(last.pose.pose.position.x, last.pose.pose.position.y) > 100e3
    reference = offline(flight, **{"imu.mounting_rpy": imu.mounting_rpy_deg})
    assert np.median(distances_m(track, reference)) < 0.02
    fix = ros.wait_for(lambda: [f for f in fixes if stamp_of(f) == stamp_of(last)], "a fix")[0]
    antenna = watch.map_frame().from_ecef(
        MapFrame(fix.latitude, fix.longitude, fix.altitude).origin_ecef_m
    )
    assert fix.header.frame_id == "gps" and fix.position_covariance_type == 3
    assert np.allclose(antenna, (pose_of(last) @ [*gnss.lever_arm_m, 1])[:3], rtol=0, atol=1e-3)
    item = ros.wait_for(lambda: transforms_from("map", tf).get(stamp_of(last)), "a transform")
    assert item.child_frame_id == "base_link" and np.allclose(matrix_of(item), pose_of(last))


def test_both_transforms_from_indoors_through_a_fix_and_a_reset(ros, start_node, interfaces):
    interfaces("tf2_msgs")
    drive = simulate(Scenario("land", duration_s=24, rest_s=3, imu=IMU))
    start_node(settings_of(drive, tf_mode="both", frequency=10.0))
    watch, tf = Watch(ros), ros.collect(TF_TYPE, "/tf")
    local = ros.collect(ODOMETRY_TYPE, "odometry/local")
    events = events_of(drive, wheel=drive.wheel())
    first_ns = next(event.stamp_ns for event in events if event.topic == IMU_TOPIC)
    outdoors_ns, reset_ns = first_ns + 8 * 10**9, first_ns + 16 * 10**9
    events = [e for e in events if e.topic != OBSERVATIONS_TOPIC or e.stamp_ns > outdoors_ns]
    ros.play([event for event in events if event.stamp_ns < reset_ns])
    ros.call("std_srvs/srv/Empty", "reset")
    ros.play([event for event in events if event.stamp_ns >= reset_ns])
    odometry = list(ros.odometry)  # More may come, ahead of its transforms.
    last_ns = stamp_of(odometry[-1])
    ros.wait_for(lambda: last_ns in transforms_from("map", tf) and stamp_of(local[-1]) >= last_ns)

    assert_sound(local)
    stamps = np.array([stamp_of(message) for message in local])
    assert stamps[0] == first_ns and np.diff(stamps).max() < 0.15e9
    steps_m = np.diff([pose_of(message)[:3, 3] for message in local], axis=0)
    truth = drive.truth(np.array([from_unix(int(stamp_ns)) for stamp_ns in stamps])).columns
    velocity_mps = np.transpose([truth[f"v{axis}"] for axis in "ned"])
    true_m = (velocity_mps[1:] + velocity_mps[:-1]) / 2 * np.diff(stamps)[:, None] / 1e9
    assert np.linalg.norm(true_m, axis=1).sum() > 20
    assert abs(np.linalg.norm(steps_m, axis=1) - np.linalg.norm(true_m, axis=1)).max() < 0.1
    assert np.linalg.norm(np.diff(steps_m, axis=0), axis=1).max() < 0.15
    upper, lower = transforms_from("map", tf), transforms_from("odom", tf)
    assert stamp_of(ros.odometry[0]) > outdoors_ns - 10**9 and last_ns > reset_ns
    for message in odometry:
        chain = matrix_of(upper[stamp_of(message)]) @ matrix_of(lower[stamp_of(message)])
        assert np.allclose(chain, pose_of(message), atol=1e-6)

    assert not any(p.key == "two_odom_transforms" for s in watch.statuses for p in s.problems)
    rival, pose = ros.publisher(TF_TYPE, "/tf"), tf_message(make, 1, "odom", "base_link", np.eye(4))
    ros.node.create_timer(0.1, lambda: rival.publish(pose))  # The first may precede discovery.
    assert "turn that off" in watch.problem("two_odom_transforms")


def test_map_to_odom_corrects_another_nodes_odometry(ros, start_node, interfaces):
    from gnss_ins_ukf.ros.messages import LATCHED

    interfaces("tf2_msgs")
    drive = simulate(Scenario("land", duration_s=30, rest_s=7, imu=IMU))
    start_node(settings_of(drive))
    tf = ros.collect(TF_TYPE, "/tf", 5000)
    footprint_from_base = rigid(np.eye(3), [0.0, 0.0, 0.4])
    static = tf_message(make, 0, "base_footprint", "base_link", footprint_from_base)
    ros.publisher(TF_TYPE, "/tf_static", LATCHED).publish(static)
    frame = MapFrame(47.401, 8.5, 440.0)

    def odom_from_base(stamp_ns):
        motion = drive.motion(np.array([from_unix(stamp_ns)]))
        position = frame.from_ecef(motion.position_ecef_m[0])
        turn = rigid(matrix_from_euler(0.0, 0.0, 1.0), np.zeros(3))
        return turn @ rigid(frame.map_from_ecef @ motion.ecef_from_body[0], position)

    # The odometry comes at 10 Hz, 150 ms behind the IMU.
    events = events_of(drive, wheel=drive.wheel())
    for stamp_ns in [event.stamp_ns for event in events if event.topic == IMU_TOPIC][1:-10:5]:
        pose = odom_from_base(stamp_ns) @ np.linalg.inv(footprint_from_base)
        message = tf_message(make, stamp_ns, "odom", "base_footprint", pose)
        events.append(Event(stamp_ns + 150_000_000, "/tf", message))
    odometry = ros.play(sorted(events, key=lambda event: event.stamp_ns))[-100:]
    ros.wait_for(lambda: stamp_of(odometry[-1]) in transforms_from("map", tf), "a transform")
    corrections = transforms_from("map", tf)
    assert {item.child_frame_id for item in corrections.values()} == {"odom"}
    misses_m = [
        (matrix_of(corrections[stamp_of(m)]) @ odom_from_base(stamp_of(m)) - pose_of(m))[:3, 3]
        for m in odometry
    ]
    assert odometry[-1].twist.twist.linear.x > 3
    assert np.median(np.linalg.norm(misses_m, axis=1)) < 0.05
    Watch(ros).until(lambda s: any(a.source == "wheel" and a.total_used for a in s.aiding))


def test_robot_localizations_services(ros, start_node, interfaces):
    interfaces("tf2_msgs", "robot_localization")
    from geographic_msgs.msg import GeoPoint, GeoPose
    from geometry_msgs.msg import Point, PoseWithCovarianceStamped

    parked = simulate(Scenario("land", duration_s=16, motion="rest", imu=IMU))
    settings = settings_of(parked, wait_for_datum=True, two_d_mode=True, tf_mode="none")
    node, watch, events = start_node(settings), Watch(ros), events_of(parked)
    quarters = iter(events[i * len(events) // 4 : (i + 1) * len(events) // 4] for i in range(4))
    assert not ros.play(next(quarters)) and watch.problem("no_datum")
    ros.call("robot_localization/srv/FromLL", "fromLL")
    node.wait_for_log("fromLL failed: there is no datum yet")

    datum = GeoPoint(latitude=47.399, longitude=8.5, altitude=450.0)
    ros.call("robot_localization/srv/SetDatum", "datum", geo_pose=GeoPose(position=datum))
    place = GeoPoint(latitude=47.4, longitude=8.501, altitude=450.0)
    point = ros.call("robot_localization/srv/FromLL", "fromLL", ll_point=place).map_point
    assert (point.x, point.y, point.z) == pytest.approx((75.492, 111.186, 0), abs=0.01)
    both = ros.call("robot_localization/srv/FromLLArray", "fromLLArray", ll_points=[place, datum])
    assert [(p.x, p.y) for p in both.map_points] == [(point.x, point.y), pytest.approx((0, 0))]
    back = ros.call("robot_localization/srv/ToLL", "toLL", map_point=point).ll_point
    assert (back.latitude, back.longitude) == pytest.approx((47.4, 8.501), abs=1e-8)
    last = ros.play(next(quarters))[-1]
    pose = last.pose.pose
    assert pose.position.y == pytest.approx(111, abs=5)
    assert pose.position.z == pose.orientation.x == pose.orientation.y == 0
    assert last.pose.covariance[35] > 1 and not ros.node.count_publishers("/tf")

    # As RViz sends it: facing north, with only x, y and yaw given a variance.
    guess = PoseWithCovarianceStamped()
    guess.pose.pose.position = Point(x=pose.position.x, y=pose.position.y)
    guess.pose.pose.orientation.z = guess.pose.pose.orientation.w = math.sqrt(0.5)
    guess.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.01
    ros.call("robot_localization/srv/SetPose", "set_pose", pose=guess)
    soon = ros.play(next(quarters))[20]
    assert np.allclose(pose_of(soon)[:3, 0], [0, 1, 0], atol=0.05)
    assert soon.pose.covariance[35] < 0.02
    guess.header.frame_id = "base_link"
    # The node's side may match a moment after ours, and best effort does not resend.
    publisher = ros.publisher("geometry_msgs/msg/PoseWithCovarianceStamped", "set_pose")
    ros.node.create_timer(0.2, lambda: publisher.publish(guess))
    assert "must be in map" in watch.problem("bad_messages")

    resets = watch.statuses[-1].reset_count
    ros.call("std_srvs/srv/Empty", "reset")
    assert ros.play(next(quarters))[-1].pose.covariance[35] > 1
    watch.until(lambda status: status.reset_count > resets, "a higher reset count")
