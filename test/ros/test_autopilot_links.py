"""The running node, on a simulated flight, against stand-ins for each autopilot's end."""

import contextlib
import os
import select
import socket
import threading
import tty

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from gnss_ins_ukf.formats.messages.timeline import IMU_TOPIC, timeline
from gnss_ins_ukf.geodesy.gps_time import from_unix, to_unix
from gnss_ins_ukf.sim import ImuModel, Scenario, simulate

pytestmark = pytest.mark.slow
LATITUDE, LONGITUDE, HEIGHT, UNDULATION = -33.9, 151.2, 60.0, 22.0
METRES_PER_DEGREE = 110_921.0, 92_493.0  # north and east, there


@pytest.fixture(scope="module")
def flight():
    origin, imu = (LATITUDE, LONGITUDE, HEIGHT), ImuModel(rate_hz=100)
    return simulate(Scenario(duration_s=20, rest_s=6, origin=origin, heading_deg=115, imu=imu))


def events(flight, imu=lambda event: event):
    from gnss_ins_ukf.ros.messages import make

    for event in timeline(make, flight.imu(), flight.gnss()):
        yield imu(event) if event.topic == IMU_TOPIC else event


def parameters(**autopilot):
    return {
        "reliable_input": True,
        "datum": [LATITUDE, LONGITUDE],
        "datum_height": HEIGHT,
        "alignment": {"heading": [115.0], "heading_sd": 1.0},
        "autopilot": {"geoid_undulation": [UNDULATION], **autopilot},
    }


def ned_of(latitude_deg, longitude_deg, height_m):
    north_east = np.transpose([latitude_deg - LATITUDE, longitude_deg - LONGITUDE])
    return np.column_stack([north_east * METRES_PER_DEGREE, HEIGHT - height_m])


def assert_follows(flight, stamps_ns, position_ned, velocity_ned, ned_from_frd, roll_pitch=True):
    """Check against the truth, on a flight where any wrong sign or axis would show."""
    stamps_ns = np.array(stamps_ns)
    assert len(stamps_ns) > 50 and np.diff(stamps_ns).min() > 0
    truth = flight.truth(np.array([from_unix(int(stamp)) for stamp in stamps_ns])).columns
    assert stamps_ns[0] > to_unix(flight.scenario.start_ns) + 4e9  # not while aligning
    place = ned_of(truth["lat_deg"], truth["lon_deg"], truth["height_m"])
    velocity = np.column_stack([truth["vn"], truth["ve"], truth["vd"]])
    assert abs(velocity).max(axis=0).min() > 0.6 and abs(place).max(axis=0).min() > 5
    assert_allclose(position_ned, place, atol=5.0)
    assert_allclose(velocity_ned, velocity, atol=0.4)
    angles = np.column_stack([truth[f"{name}_deg"] for name in ("heading", "pitch", "roll")])
    assert abs(angles[:, 1:]).max(axis=0).min() > 3
    expected = Rotation.from_euler("ZYX", angles * [1, roll_pitch, roll_pitch], degrees=True)
    assert np.degrees((expected.inv() * ned_from_frd).magnitude()).max() < 4


def rotations(wxyz):
    return Rotation.from_quat(np.roll(wxyz, -1, axis=1))


def assert_gps_follows(flight, sent):
    assert sent[0].fix_type == 1
    sent = [each for each in sent if each.fix_type == 3]
    stamps = [to_unix((m.time_week * 604_800_000 + m.time_week_ms) * 10**6) for m in sent]
    lat, lon, alt, yaw = np.transpose([(m.lat, m.lon, m.alt, m.yaw) for m in sent])
    place = ned_of(lat / 1e7, lon / 1e7, alt + UNDULATION)
    headings = Rotation.from_euler("z", yaw[:, None] / 100, degrees=True)
    assert_follows(flight, stamps, place, [(m.vn, m.ve, m.vd) for m in sent], headings, False)
    assert sent[-1].satellites_visible >= 6 and 0.3 < sent[-1].hdop < 2.5
    return stamps


@contextlib.contextmanager
def mavlink_peer(descriptor):
    """Collect all that arrives, by type."""
    codec = pytest.importorskip("pymavlink.dialects.v20.common").MAVLink(None)
    received, done = {}, threading.Event()

    def listen():
        while not done.is_set():
            if select.select([descriptor], [], [], 0.05)[0]:
                for message in codec.parse_buffer(os.read(descriptor, 65536)) or ():
                    received.setdefault(message.get_type(), []).append(message)

    thread = threading.Thread(target=listen)
    thread.start()
    try:
        yield received
    finally:
        done.set()
        thread.join()


def test_mavlink_odometry_over_udp(ros, start_node, flight):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        address = f"udpout:127.0.0.1:{udp.getsockname()[1]}"
        with mavlink_peer(udp.fileno()) as received:
            node = start_node(parameters(link="mavlink", address=address, variance_scale=4.0))
            odometry = ros.play(events(flight))
            states = received["HEARTBEAT"]
            ros.wait_for(lambda: states[-1].system_status == 5, "the heartbeat to miss the IMU")
            node.wait_for_log("no heartbeat from an autopilot")
    sent = received["ODOMETRY"]
    stamps = [each.time_usec * 1000 for each in sent]
    attitude = rotations([each.q for each in sent])
    velocity = attitude.apply([(each.vx, each.vy, each.vz) for each in sent])
    assert_follows(flight, stamps, [(m.x, m.y, m.z) for m in sent], velocity, attitude)
    assert np.diff(stamps).max() < 50e6
    assert stamps[-1] <= to_unix(flight.scenario.start_ns) + 20e9
    assert {(each.frame_id, each.child_frame_id) for each in sent} == {(20, 12)}
    assert (sent[-1].quality, sent[-1].reset_counter) == (100, 0)
    last = odometry[-1]
    stamp_us = last.header.stamp.sec * 10**6 + last.header.stamp.nanosec // 1000
    same = next(each for each in sent if each.time_usec == stamp_us)
    assert same.pose_covariance[0] == pytest.approx(4 * last.pose.covariance[7], rel=1e-3)
    origin = received["SET_GPS_GLOBAL_ORIGIN"][0]
    assert (origin.latitude, origin.longitude, origin.altitude) == (-339e6, 1512e6, 38_000)


def test_mavlink_gps_input_over_a_serial_port(ros, start_node, flight):
    pytest.importorskip("serial")
    master, slave = os.openpty()
    tty.setraw(slave)
    with mavlink_peer(master) as received:
        node = start_node(
            parameters(link="mavlink", address=os.ttyname(slave), message="gps_input")
        )
        ros.play(events(flight))
        assert node.stop() == 0
    os.close(master)
    os.close(slave)
    assert np.diff(assert_gps_follows(flight, received["GPS_INPUT"])).max() < 200e6


def test_px4(ros, interfaces, start_node, flight):
    interfaces("px4_msgs")
    from px4_msgs.msg import SensorCombined, VehicleLocalPosition
    from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

    def sensor_combined(event):
        accel, gyro = event.message.linear_acceleration, event.message.angular_velocity
        message = SensorCombined(
            timestamp=event.stamp_ns // 1000 + 5000,
            gyro_integral_dt=10_000,
            gyro_rad=np.float32([gyro.x, -gyro.y, -gyro.z]),
            accelerometer_m_s2=np.float32([accel.x, -accel.y, -accel.z]),
        )
        return event._replace(topic="/fmu/out/sensor_combined", message=message)

    start_node(parameters(link="px4"))
    lossy = {"depth": 2000, "reliability": ReliabilityPolicy.BEST_EFFORT}
    from_px4 = QoSProfile(**lossy, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    kind, topic = "px4_msgs/msg/VehicleOdometry", "/fmu/in/vehicle_visual_odometry"
    sent = ros.collect(kind, topic, QoSProfile(**lossy))
    commands = ros.collect("px4_msgs/msg/VehicleCommand", "/fmu/in/vehicle_command")
    kind, topic = "px4_msgs/msg/VehicleLocalPosition", "/fmu/out/vehicle_local_position_v1"
    origins = ros.publisher(kind, topic, from_px4)
    ros.publisher("px4_msgs/msg/SensorCombined", "/fmu/out/sensor_combined", from_px4)  # connects
    flown = list(events(flight, sensor_combined))
    ros.play(flown[:-100])
    ros.spin(0.5)
    position, velocity = [m.position for m in sent], [m.velocity for m in sent]
    stamps = [each.timestamp_sample * 1000 for each in sent]
    assert_follows(flight, stamps, position, velocity, rotations([each.q for each in sent]))
    command = commands[0]
    assert (command.command, command.param5, command.param6) == (100000, LATITUDE, LONGITUDE)
    assert command.param7 == HEIGHT - UNDULATION

    before = sent[-1]
    elsewhere = {"ref_lat": LATITUDE - 0.01, "ref_lon": LONGITUDE, "ref_alt": 38.0}
    origins.publish(VehicleLocalPosition(xy_global=True, z_global=True, **elsewhere))
    ros.spin(0.2)
    ros.play(flown[-100:])
    ros.wait_for(lambda: sent[-1].reset_counter == before.reset_counter + 1, "the new origin")
    assert sent[-1].position[0] - before.position[0] == pytest.approx(1109, abs=15)


def from_mavros(event):
    return event._replace(topic="/mavros/imu/data_raw")


def test_mavros_odometry_under_other_frame_names(ros, interfaces, start_node, flight):
    interfaces("tf2_msgs", "geographic_msgs")
    from gnss_ins_ukf.ros.messages import LATCHED

    start_node(parameters(link="mavros") | {"map_frame": "field", "base_link_frame": "drone"})
    sent = ros.collect("nav_msgs/msg/Odometry", "/mavros/odometry/out")  # reliable, as MAVROS is
    static = ros.collect("tf2_msgs/msg/TFMessage", "/tf_static", LATCHED)
    topic = "/mavros/global_position/set_gp_origin"
    origins = ros.collect("geographic_msgs/msg/GeoPointStamped", topic)
    ros.play(events(flight, from_mavros))
    ros.spin(0.5)

    def values(part, names="xyz"):
        return [getattr(part, name) for name in names]

    # What MAVROS does with the message and the transforms.
    turns = {
        (each.header.frame_id, each.child_frame_id): values(each.transform.rotation, "xyzw")
        for each in static[0].transforms
    }
    world, body = (
        Rotation.from_quat(turns[frame, frame + suffix]).inv()
        for frame, suffix in ((sent[0].header.frame_id, "_ned"), (sent[0].child_frame_id, "_frd"))
    )
    flu = Rotation.from_quat([values(each.pose.pose.orientation, "xyzw") for each in sent])
    attitude = world * flu * body.inv()
    position = world.apply([values(each.pose.pose.position) for each in sent])
    velocity = attitude.apply(body.apply([values(each.twist.twist.linear) for each in sent]))
    stamps = [each.header.stamp.sec * 10**9 + each.header.stamp.nanosec for each in sent]
    assert_follows(flight, stamps, position, velocity, attitude)
    origin = values(origins[0].position, ("latitude", "longitude", "altitude"))
    assert origin == [LATITUDE, LONGITUDE, HEIGHT]


def test_mavros_gps_input_lifts_the_plugins_throttle(ros, interfaces, start_node, flight):
    interfaces("mavros_msgs")
    import rclpy

    plugin = rclpy.create_node("gps_input", namespace="/uav2/mavros", context=ros.context)
    plugin.declare_parameter("gps_rate", 5.0)
    ros.executor.add_node(plugin)
    settings = {"message": "gps_input", "imu": False, "topic_prefix": "/uav2/mavros"}
    start_node(parameters(link="mavros", **settings))
    sent = ros.collect("mavros_msgs/msg/GPSINPUT", "/uav2/mavros/gps_input/gps_input")
    ros.play(events(flight))
    ros.spin(0.5)
    assert_gps_follows(flight, sent)
    assert plugin.get_parameter("gps_rate").value == 50.0
    plugin.destroy_node()


def test_too_low_a_frequency_is_refused_at_start(start_node):
    node = start_node(parameters(link="mavros") | {"frequency": 4.0}, wait=False)
    node.wait_for_log("health check needs at least 10 Hz", 300)
    assert node.popen.wait(20) != 0
