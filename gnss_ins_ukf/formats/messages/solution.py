"""Solutions as ROS messages, in a map frame that follows REP-103 and REP-105."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.formats.messages.common import MessageFactory, fix_message, odometry_message
from gnss_ins_ukf.geodesy.earth import ecef_to_geodetic, enu_from_ecef, geodetic_to_ecef
from gnss_ins_ukf.geodesy.rotations import quaternion_from_matrix, skew
from gnss_ins_ukf.solution import FixType, Health, Solution

# NavSatStatus has no word for float. Its best, GBAS, is kept for what users trust to centimetres.
_NAV_SAT_STATUS = {FixType.FIXED: 2, FixType.FLOAT: 1, FixType.DIFFERENTIAL: 1}

_FLAT_VARIANCE = 1e-6  # of what two_d_mode pins to zero, as in robot_localization
_OUT_OF_PLANE = [2, 3, 4]


class MapFrame:
    """East-north-up at a datum. It is one rigid frame: far away, its z is no longer vertical."""

    def __init__(self, latitude_deg: float, longitude_deg: float, height_m: float) -> None:
        self.latitude_deg, self.longitude_deg, self.height_m = latitude_deg, longitude_deg, height_m
        latitude_rad, longitude_rad = math.radians(latitude_deg), math.radians(longitude_deg)
        self.origin_ecef_m = geodetic_to_ecef(latitude_rad, longitude_rad, height_m)
        self.map_from_ecef = enu_from_ecef(latitude_rad, longitude_rad)

    @staticmethod
    def at(position_ecef_m: Floats) -> "MapFrame":
        latitude_rad, longitude_rad, height_m = ecef_to_geodetic(position_ecef_m)
        return MapFrame(math.degrees(latitude_rad), math.degrees(longitude_rad), height_m)

    def from_ecef(self, position_ecef_m: Floats) -> Floats:
        return self.map_from_ecef @ (position_ecef_m - self.origin_ecef_m)

    def to_ecef(self, position_map_m: Floats) -> Floats:
        return self.origin_ecef_m + self.map_from_ecef.T @ position_map_m


@dataclass(frozen=True, slots=True)
class MapState:
    """What an Odometry holds: the pose in the map, and the twist in the body."""

    position_m: Floats
    map_from_body: Floats
    pose_covariance: Floats  # (6, 6): position, then rotation about the map's fixed axes
    velocity_body_mps: Floats
    angular_rate_body_radps: Floats
    twist_covariance: Floats  # (6, 6)


def map_state(solution: Solution, frame: MapFrame, two_d_mode: bool = False) -> MapState:
    rotation = frame.map_from_ecef
    position = frame.from_ecef(solution.position_ecef_m)
    velocity = rotation @ solution.velocity_ecef_mps
    map_from_body = rotation @ solution.ecef_from_body
    rate = solution.angular_rate_body_radps
    attitude_axes = rotation
    if two_d_mode:
        yaw_rad = math.atan2(map_from_body[1, 0], map_from_body[0, 0])
        cosine, sine = math.cos(yaw_rad), math.sin(yaw_rad)
        rate = np.array([0.0, 0.0, map_from_body[2] @ rate])
        map_from_body = np.array([[cosine, -sine, 0.0], [sine, cosine, 0.0], [0.0, 0.0, 1.0]])
        attitude_axes = rotation * [[0.0], [0.0], [1.0]]
        position[2] = velocity[2] = 0.0

    # Rows: position, attitude, body velocity. An attitude error turns the body under the velocity.
    jacobian = np.zeros((9, 9))
    jacobian[:3, :3], jacobian[3:6, 6:] = rotation, attitude_axes
    jacobian[6:, 3:6] = map_from_body.T @ rotation
    jacobian[6:, 6:] = map_from_body.T @ skew(velocity) @ attitude_axes
    covariance = jacobian @ solution.covariance_ecef @ jacobian.T
    covariance = (covariance + covariance.T) / 2
    pose_covariance, twist_covariance = covariance[:6, :6].copy(), np.zeros((6, 6))
    twist_covariance[:3, :3] = covariance[6:, 6:]
    twist_covariance.flat[21::7] = solution.angular_rate_variance
    if two_d_mode:
        for matrix in (pose_covariance, twist_covariance):
            matrix[_OUT_OF_PLANE] = matrix[:, _OUT_OF_PLANE] = 0.0
            matrix[_OUT_OF_PLANE, _OUT_OF_PLANE] = _FLAT_VARIANCE
    return MapState(
        position, map_from_body, pose_covariance, velocity @ map_from_body, rate, twist_covariance
    )


def pose_and_twist(state: MapState) -> tuple[tuple[Floats, Floats, Floats], ...]:
    """Return them as `odometry_message` takes them."""
    return (
        (state.position_m, quaternion_from_matrix(state.map_from_body), state.pose_covariance),
        (state.velocity_body_mps, state.angular_rate_body_radps, state.twist_covariance),
    )


def filtered_odometry_message(
    make: MessageFactory, stamp_ns: int, world_frame: str, child_frame: str, state: MapState
) -> Any:
    return odometry_message(make, stamp_ns, (world_frame, child_frame), *pose_and_twist(state))


def filtered_fix_message(
    make: MessageFactory, stamp_ns: int, antenna_frame: str, solution: Solution
) -> Any:
    """Return the antenna's position, with its covariance in east-north-up at the antenna."""
    geodetic = ecef_to_geodetic(solution.antenna_ecef_m)
    local = enu_from_ecef(geodetic[0], geodetic[1])
    jacobian = np.zeros((3, 9))
    jacobian[:, :3] = local
    jacobian[:, 6:] = local @ skew(solution.position_ecef_m - solution.antenna_ecef_m)
    covariance = jacobian @ solution.covariance_ecef @ jacobian.T
    valid = solution.health != Health.FAILED
    status = _NAV_SAT_STATUS.get(solution.fix_type, 0)
    return fix_message(
        make, stamp_ns, antenna_frame, geodetic, (covariance + covariance.T) / 2, valid, status
    )
