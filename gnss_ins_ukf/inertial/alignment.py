"""Attitude and coarse biases from the averaged IMU, at any attitude."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.arrays import Floats, Vector3
from gnss_ins_ukf.config.engine import ImuSettings
from gnss_ins_ukf.geodesy.earth import EARTH_RATE_RADPS, enu_from_ecef_at, gravity_ecef
from gnss_ins_ukf.geodesy.rotations import aviation_angles, enu_from_body, skew

_GYROCOMPASS_LIMIT_RAD = math.radians(15.0)
_EARTH_RATE = np.array([0.0, 0.0, EARTH_RATE_RADPS])


@dataclass(frozen=True)
class Alignment:
    ecef_from_body: Floats
    biases: Floats  # accelerometers, then gyros
    covariance: Floats  # (9, 9): attitude in ECEF, then the biases


def level(
    force_mps2: Vector3, position_ecef_m: Floats, heading_rad: float, heading_sd_rad: float,
    acceleration_sd_mps2: float, imu: ImuSettings,
) -> Alignment:  # fmt: skip
    """Take the specific force as up, give or take the vehicle's own acceleration."""
    forward, left, up = force_mps2
    roll, pitch = math.atan2(left, up), math.atan2(forward, math.hypot(left, up))
    local = enu_from_ecef_at(position_ecef_m)
    ecef_from_body = local.T @ enu_from_body(roll, pitch, heading_rad)
    # A horizontal accelerometer bias cannot be told from tilt: the two errors are one.
    tilt_per_force = -skew(local[2]) @ ecef_from_body / _gravity_mps2(position_ecef_m)
    sources = np.zeros((9, 10))
    sources[:3, :3] = -tilt_per_force * imu.accel_bias_sd
    sources[3:6, :3] = np.eye(3) * imu.accel_bias_sd
    sources[6:, 3:6] = np.eye(3) * imu.gyro_bias_sd
    sources[:3, 6:9] = tilt_per_force * acceleration_sd_mps2
    sources[:3, 9] = local[2] * heading_sd_rad
    return Alignment(ecef_from_body, np.zeros(6), sources @ sources.T)


def align_at_rest(
    force_mps2: Vector3, rate_radps: Vector3, span_s: float, position_ecef_m: Floats,
    heading_rad: float, heading_sd_rad: float, imu: ImuSettings,
) -> Alignment:  # fmt: skip
    """Level, then learn the gyro biases and the accelerometers' bias along gravity."""
    force_sd, rate_sd = imu.accel_noise / math.sqrt(span_s), imu.gyro_noise / math.sqrt(span_s)
    start = level(force_mps2, position_ecef_m, heading_rad, heading_sd_rad, force_sd, imu)
    body_from_ecef, force = start.ecef_from_body.T, np.array(force_mps2)
    jacobian = np.zeros((4, 9))
    jacobian[0, 3:6] = force / np.linalg.norm(force)
    jacobian[1:, 6:] = np.eye(3)
    earth_tilt = body_from_ecef @ skew(_EARTH_RATE)
    innovation = np.append(
        np.linalg.norm(force) - _gravity_mps2(position_ecef_m),
        np.array(rate_radps) - body_from_ecef @ _EARTH_RATE,
    )
    noise = np.diag([force_sd**2, rate_sd**2, rate_sd**2, rate_sd**2])
    noise[1:, 1:] += earth_tilt @ start.covariance[:3, :3] @ earth_tilt.T
    cross = start.covariance @ jacobian.T
    gain = cross @ np.linalg.inv(jacobian @ cross + noise)
    return Alignment(
        start.ecef_from_body, (gain @ innovation)[3:], start.covariance - gain @ cross.T
    )


def gyrocompass(
    force_mps2: Vector3, rate_radps: Vector3, span_s: float, position_ecef_m: Floats,
    imu: ImuSettings,
) -> tuple[float, float] | None:  # fmt: skip
    """Return heading and its SD from the Earth's rotation, if the gyros are good enough here."""
    local = enu_from_ecef_at(position_ecef_m)
    northward_radps = float(local[1] @ _EARTH_RATE)
    rate_sd = math.hypot(imu.gyro_bias_sd, imu.gyro_noise / math.sqrt(span_s))
    if rate_sd > _GYROCOMPASS_LIMIT_RAD * northward_radps:
        return None
    up = np.array(force_mps2) / np.linalg.norm(force_mps2)
    east = np.cross(rate_radps, up)
    if abs(np.linalg.norm(east) - northward_radps) > 4 * rate_sd:
        return None  # The gyros see more than the Earth: a sway, or worse biases than stated.
    east /= np.linalg.norm(east)
    return float(
        aviation_angles(np.array([east, np.cross(up, east), up]))[2]
    ), rate_sd / northward_radps


def _gravity_mps2(position_ecef_m: Floats) -> float:
    return math.hypot(*gravity_ecef(*position_ecef_m.tolist()))
