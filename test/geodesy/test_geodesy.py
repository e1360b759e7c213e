import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from gnss_ins_ukf.geodesy import earth, gps_time, rotations

ANGLE, TILT = st.floats(-3.14, 3.14), st.floats(-1.5, 1.5)


@given(st.floats(-np.pi / 2, np.pi / 2), ANGLE, st.floats(-500, 30_000))
def test_geodetic_round_trip(latitude, longitude, height_m):
    position = earth.geodetic_to_ecef(latitude, longitude, height_m)
    for back in earth.ecef_to_geodetic(position), np.ravel(earth.ecef_to_geodetic(position[None])):
        assert earth.geodetic_to_ecef(*back) == pytest.approx(position, abs=1e-4)


def test_published_wgs84_figures():
    assert earth.geodetic_to_ecef(np.pi / 2, 0.0, 0.0)[2] == pytest.approx(6_356_752.3142, abs=1e-4)
    assert earth.gravity_ecef(6_378_137.0, 0.0, 0.0) == pytest.approx((-9.7803253359, 0, 0))
    assert earth.gravity_ecef(0.0, 0.0, -6_356_752.3142) == pytest.approx((0, 0, 9.8321849378))


@given(ANGLE, TILT, ANGLE)
def test_rotations_agree_with_scipy(roll, pitch, yaw):
    theirs = Rotation.from_euler("xyz", [roll, pitch, yaw])
    matrix = rotations.matrix_from_euler(roll, pitch, yaw)
    assert matrix == pytest.approx(theirs.as_matrix(), abs=1e-12)
    assert rotations.euler_from_matrix(matrix) == pytest.approx((roll, pitch, yaw), abs=1e-9)
    quaternion = rotations.quaternion_from_matrix(matrix)
    assert abs(quaternion @ np.roll(theirs.as_quat(), 1)) == pytest.approx(1.0)
    assert rotations.matrix_from_quaternion(quaternion) == pytest.approx(matrix, abs=1e-12)


def test_aviation_angles_by_hand():
    facing_east_nose_up = rotations.enu_from_body(0.0, np.radians(30), np.radians(90))
    assert facing_east_nose_up[:, 0] == pytest.approx([np.sqrt(0.75), 0.0, 0.5])
    facing_north_right_wing_down = rotations.enu_from_body(np.radians(30), 0.0, 0.0)
    assert facing_north_right_wing_down[:, 1] == pytest.approx([-np.sqrt(0.75), 0.0, 0.5])


def test_gps_time_across_a_leap_second():
    before, after = (gps_time.from_unix(s * 10**9) for s in (1_483_228_799, 1_483_228_800))
    assert after - before == 2 * gps_time.SECOND_NS
    assert gps_time.to_week(after) == (1930, 18.0)


@given(st.integers(400_000_000 * 10**9, 2_500_000_000 * 10**9))
def test_unix_time_round_trip(unix_ns):
    assert gps_time.to_unix(gps_time.from_unix(unix_ns)) == unix_ns
