"""Solutions as ROS messages, in a map frame that follows REP-103 and REP-105."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.estimation.linear_algebra import mapped, sparse_product
from gnss_ins_ukf.formats.messages.common import MessageFactory, fix_message, odometry_message
from gnss_ins_ukf.geodesy.earth import ecef_to_geodetic, enu_from_ecef, geodetic_to_ecef
from gnss_ins_ukf.geodesy.rotations import quaternion_from_matrix, skew
from gnss_ins_ukf.inertial.vectors import (
    add,
    add_to_column,
    block_times,
    column_at,
    cross,
    dot,
    load,
    store,
)
from gnss_ins_ukf.jit import kernel
from gnss_ins_ukf.solution import FixType, Health, Solution

# NavSatStatus has no word for float. Its best, GBAS, is kept for what users trust to centimetres.
_NAV_SAT_STATUS = {FixType.FIXED: 2, FixType.FLOAT: 1, FixType.DIFFERENTIAL: 1}

_FLAT_VARIANCE = 1e-6  # of what two_d_mode pins to zero, as in robot_localization
_OUT_OF_PLANE = (2, 3, 4)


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
    return MapState(*_in_map(
        frame.map_from_ecef, frame.origin_ecef_m, solution.position_ecef_m,
        solution.velocity_ecef_mps, solution.ecef_from_body, solution.angular_rate_body_radps,
        solution.covariance_ecef, float(solution.angular_rate_variance), bool(two_d_mode),
    ))  # fmt: skip


def warm_up_map_state() -> None:
    """Compile or load its kernel ahead of the first output."""
    vector, matrix = np.zeros(3), np.eye(3)
    _in_map(matrix, vector, vector, vector, matrix, vector, np.eye(9), 1.0, False)


@kernel
def _in_map(
    map_from_ecef: Floats, origin_ecef_m: Floats, position_ecef_m: Floats,
    velocity_ecef_mps: Floats, ecef_from_body: Floats, rate_radps: Floats, covariance_ecef: Floats,
    rate_variance: float, is_flat: bool,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    """Return the fields of a `MapState`."""
    place = add(load(position_ecef_m, 0), load(origin_ecef_m, 0), -1.0)
    place = block_times(map_from_ecef, 0, 0, place)
    velocity = block_times(map_from_ecef, 0, 0, load(velocity_ecef_mps, 0))
    map_from_body, rate = sparse_product(map_from_ecef, ecef_from_body), load(rate_radps, 0)
    if is_flat:
        yaw_rad = math.atan2(map_from_body[1, 0], map_from_body[0, 0])
        rate = 0.0, 0.0, dot(load(map_from_body[2], 0), rate)
        store(map_from_body[0], 0, (math.cos(yaw_rad), -math.sin(yaw_rad), 0.0))
        store(map_from_body[1], 0, (math.sin(yaw_rad), math.cos(yaw_rad), 0.0))
        store(map_from_body[2], 0, (0.0, 0.0, 1.0))
        place, velocity = (place[0], place[1], 0.0), (velocity[0], velocity[1], 0.0)

    # Rows: position, attitude, body velocity. An attitude error turns the body under the velocity.
    jacobian, body_from_map = np.zeros((9, 9)), map_from_body.T
    for axis in range(3):
        unit = column_at(map_from_ecef, 0, axis)
        turn = (0.0, 0.0, unit[2]) if is_flat else unit
        add_to_column(jacobian, 0, axis, unit, 1.0)
        add_to_column(jacobian, 3, 6 + axis, turn, 1.0)
        add_to_column(jacobian, 6, 3 + axis, block_times(body_from_map, 0, 0, unit), 1.0)
        swept = block_times(body_from_map, 0, 0, cross(velocity, turn))
        add_to_column(jacobian, 6, 6 + axis, swept, 1.0)
    covariance = mapped(jacobian, covariance_ecef)
    pose, twist = np.zeros((6, 6)), np.zeros((6, 6))
    for i in range(6):
        for j in range(i + 1):
            if is_flat and (i in _OUT_OF_PLANE or j in _OUT_OF_PLANE):
                pose[i, j] = twist[i, j] = _FLAT_VARIANCE * (i == j)
            else:
                pose[i, j] = covariance[i, j]
                twist[i, j] = covariance[6 + i, 6 + j] if i < 3 else rate_variance * (i == j)
            pose[j, i], twist[j, i] = pose[i, j], twist[i, j]
    velocity = block_times(body_from_map, 0, 0, velocity)
    return np.array(place), map_from_body, pose, np.array(velocity), np.array(rate), twist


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
