"""Records to messages and back, through the real definitions and CDR, with no ROS."""

import dataclasses
import math

import numpy as np
import pytest

from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.formats.messages import common
from gnss_ins_ukf.formats.messages import gnss as own
from gnss_ins_ukf.formats.messages.solution import MapFrame, filtered_fix_message, map_state
from gnss_ins_ukf.formats.messages.status import status_message
from gnss_ins_ukf.formats.messages.transforms import StaticTransforms, rigid, tf_message
from gnss_ins_ukf.geodesy.earth import enu_from_ecef_at
from gnss_ins_ukf.geodesy.rotations import matrix_from_euler, skew
from gnss_ins_ukf.gnss.signals import System
from gnss_ins_ukf.records import ReceiverAntenna
from gnss_ins_ukf.resources import data_directory
from gnss_ins_ukf.sim import GnssModel, Scenario, simulate
from gnss_ins_ukf.solution import GnssMode, Health, Phase, Solution, Status, Verdict

typesys = pytest.importorskip("rosbags.typesys")
STORE = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
for path in data_directory("msg").glob("*.msg"):
    STORE.register(typesys.get_types_from_msg(path.read_text(), f"gnss_ins_ukf/msg/{path.stem}"))


def make(name, /, **fields):
    return STORE.types[name](**fields)


def sent(message):
    name = message.__msgtype__
    return STORE.deserialize_cdr(STORE.serialize_cdr(message, name), name)


@pytest.fixture(scope="module")
def simulation():
    gnss = GnssModel(
        systems=("gps", "galileo", "beidou", "qzss", "glonass"),
        pseudolites_enu_m=((100.0, 0.0, 5.0),),
        pseudolite_positions_in_epochs=True,
    )
    return simulate(Scenario(duration_s=2, gnss=gnss))


@pytest.fixture
def observations(simulation):
    return own.observations_message(make, 0, "", next(iter(simulation.epochs())))


def test_observations_come_back_exactly(simulation):
    antenna = ReceiverAntenna("ASH701945E_M    SCIS", (0.0, 0.1, 0.216), "ESBC")
    for epoch in simulation.epochs():
        epoch = dataclasses.replace(epoch, time_ns=epoch.time_ns + 123_456_789)
        message = sent(own.observations_message(make, 5, "gps", epoch, antenna))
        np.testing.assert_equal(
            dataclasses.astuple(own.read_observations(message)), dataclasses.astuple(epoch)
        )
        assert own.read_antenna(message) == antenna


def test_ephemerides_come_back_exactly(simulation, caplog):
    records = list(simulation.navigation())
    message = sent(own.ephemerides_message(make, 0, records))
    assert message.kepler and message.glonass and message.ionosphere
    assert set(own.read_ephemerides(message)) == set(records)
    message.kepler[0].sqrt_a, message.kepler[1].message_type = math.nan, 7
    message.glonass[0].toe_week, message.ionosphere[0].model = 65535, 1
    own._warn_once_of_invalid.cache_clear()
    assert len(own.read_ephemerides(message)) == len(records) - 4
    own.read_ephemerides(message)
    assert caplog.text.count("GnssEphemerides.kepler") == 1


def test_a_publisher_may_leave_out_what_it_lacks(observations):
    frequency_hz = observations.frequency[0]
    observations.frequency = observations.phase = observations.loss_of_lock = np.empty(0)
    observations.system[-1] = 99
    epoch = own.read_observations(observations)
    assert len(epoch.satellite) == len(observations.system) - 1
    assert epoch.frequency_hz[0] == frequency_hz
    assert np.isnan(epoch.phase_cycles).all() and not epoch.loss_of_lock.any()
    assert own.read_antenna(observations) is None


@pytest.mark.parametrize(
    ("field", "value", "text"),
    [("doppler", np.ones(2), "doppler has 2"), ("gps_tow", math.nan, "not a time")],
)
def test_malformed_observations_are_named(observations, field, value, text):
    setattr(observations, field, value)
    with pytest.raises(InputError, match=text):
        own.read_observations(observations)


@pytest.mark.parametrize(
    ("message", "prefix", "numbers"),
    [
        ("GnssObservations", "SYSTEM_", System),
        ("NavigatorStatus", "PHASE_", Phase),
        ("NavigatorStatus", "HEALTH_", Health),
        ("NavigatorStatus", "GNSS_", GnssMode),
        ("SatelliteStatus", "", Verdict),
    ],
)
def test_the_messages_constants_are_the_librarys(message, prefix, numbers):
    for member in numbers:
        assert getattr(STORE.types[f"gnss_ins_ukf/msg/{message}"], prefix + member.name) == member


def test_an_empty_status_holds_no_nan():
    status = Status(Phase.WAITING, "ekf", Health.DEGRADED, (), 0, {"late": 3})
    message = sent(status_message(make, 0, "map", status, None, {}))
    assert message.hdop == message.horizontal_protection == -1
    assert (message.counter_names, list(message.counter_values)) == (["late"], [3])


def test_an_imu_field_marked_absent_is_not_read():
    message = sent(common.imu_message(make, 1, "imu", np.array([1.0, 2, 3]), np.array([4.0, 5, 6])))
    assert common.read_imu(message) == ((1, 2, 3), (4, 5, 6))
    message.angular_velocity_covariance = np.full(9, -1.0)
    assert common.read_imu(message) is None


def test_a_fix_is_read_with_the_covariance_that_it_really_has():
    def fix(covariance, valid=True, height_m=10.0):
        geodetic = 0.0, math.pi / 2, height_m
        return common.read_fix(common.fix_message(make, 0, "", geodetic, covariance, valid))

    position, covariance = fix(np.diag([1.0, 2.0, 3.0]))
    assert np.allclose(position, [0, 6378147, 0], rtol=0, atol=1e-6) and covariance[2, 2] == 3
    for unknown in None, np.zeros((3, 3)), -np.eye(3), np.full((3, 3), np.nan):
        assert fix(unknown)[1] is None
    assert fix(None, valid=False) is None and fix(None, height_m=math.nan) is None


def level_solution(position_ecef_m, yaw_rad, velocity_enu, covariance_enu, pitch_rad=0.0):
    ecef_from_enu = enu_from_ecef_at(position_ecef_m).T
    axes = np.kron(np.eye(3), ecef_from_enu)
    ecef_from_body = ecef_from_enu @ matrix_from_euler(0.0, pitch_rad, yaw_rad)
    return Solution(
        1, position_ecef_m, ecef_from_enu @ velocity_enu, ecef_from_body, np.array([0.0, 0.0, 0.1]),
        axes @ covariance_enu @ axes.T, 1e-4, position_ecef_m + ecef_from_body @ [2.0, 0.0, 0.0],
        Phase.NAVIGATION, Health.OK, 0, 9, 0.1,
    )  # fmt: skip


@pytest.mark.parametrize("datum", [(35.0, 139.0), (-45.0, 180.0), (89.9, -60.0)])
def test_facing_north_and_sliding_east(datum):
    frame = MapFrame(*datum, 20.0)
    variances = np.diag([1, 2, 3, 0.1, 0.2, 0.3, 1e-4, 2e-4, 1e-2])
    solution = level_solution(frame.origin_ecef_m, math.pi / 2, [1.0, 10.0, 0.0], variances)
    state = map_state(solution, frame)
    assert np.allclose(state.map_from_body[:, 0], [0, 1, 0])
    assert np.allclose(state.velocity_body_mps, [10, -1, 0])
    assert np.allclose(state.pose_covariance, np.diag([1, 2, 3, 1e-4, 2e-4, 1e-2]))
    # A heading doubt of 0.1 rad at 10 m/s is 1 m/s sideways.
    assert np.allclose(np.diag(state.twist_covariance), [0.21, 1.1, 0.3102, 1e-4, 1e-4, 1e-4])
    fix = filtered_fix_message(make, 0, "gps", solution)
    assert np.allclose(np.diag(fix.position_covariance.reshape(3, 3)), [1.04, 2, 3.0004], atol=1e-4)


def test_the_twist_covariance_is_that_of_perturbed_solutions():
    random, frame = np.random.default_rng(0), MapFrame(50.0, 8.0, 0.0)
    root = random.normal(size=(9, 9)) * 1e-3
    solution = level_solution(frame.origin_ecef_m, 1.0, [3.0, -4.0, 1.0], root @ root.T, 0.4)
    turned = [
        ((np.eye(3) + skew(error[6:])) @ solution.ecef_from_body).T
        @ (solution.velocity_ecef_mps + error[3:6])
        for error in np.linalg.cholesky(solution.covariance_ecef).T
    ]
    state = map_state(solution, frame)
    spread = np.array(turned) - state.velocity_body_mps
    assert np.allclose(spread.T @ spread, state.twist_covariance[:3, :3], rtol=0, atol=2e-6)


def test_a_level_body_100_km_east_is_tilted_in_the_map():
    frame = MapFrame(0.0, 179.5, 0.0)
    angle_rad = 100e3 / 6378137
    far = MapFrame(0.0, 179.5 + math.degrees(angle_rad), 0.0).origin_ecef_m
    solution = level_solution(far, 0.0, [5.0, 0.0, 0.0], np.eye(9))
    state = map_state(solution, frame)
    assert np.allclose(state.position_m, [99995.9, 0, -783.9], rtol=0, atol=0.1)
    assert np.allclose(state.map_from_body[:, 0], [math.cos(angle_rad), 0, -math.sin(angle_rad)])
    flat = map_state(solution, frame, two_d_mode=True)
    assert flat.position_m[2] == 0 and np.allclose(flat.map_from_body, np.eye(3))
    assert np.allclose(np.diag(flat.pose_covariance), [1, 1, 1e-6, 1e-6, 1e-6, 1])


def test_the_mounting_comes_from_a_chain_of_static_transforms_unless_it_is_set():
    tree = StaticTransforms()
    for parent, child, yaw_rad, place_m in (
        ("footprint", "base_link", 0.0, [0, 0, 0.3]),
        ("/base_link", "plate", math.pi / 2, [1, 0, 0]),
        ("plate", "imu", 0.0, [0.5, 0, 0]),
        ("footprint", "gps", 0.0, [0, 0, 2]),
    ):
        pose = rigid(matrix_from_euler(0.0, 0.0, yaw_rad), np.array(place_m))
        tree.add(sent(tf_message(make, 0, parent, child, pose)))
    mounting = tree.mounting(load_config(), "imu", "gps")
    assert np.allclose(mounting.body_from_imu[:, 0], [0, 1, 0])
    assert np.allclose(mounting.imu_position_body_m, [1, 0.5, 0])
    assert np.allclose(mounting.lever_arm_m, [-1, -0.5, 1.7])
    given = tree.mounting(load_config(overrides={"gnss.lever_arm": [0, 0, 1]}), "other", "gps")
    assert given.lever_arm_m.tolist() == [0, 0, 1] and (given.body_from_imu == np.eye(3)).all()
