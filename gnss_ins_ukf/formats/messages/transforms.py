"""TF messages as 4x4 matrices, and the sensors' mounting from the static tree."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.config import Config
from gnss_ins_ukf.formats.messages.common import (
    MessageFactory,
    header_message,
    quaternion_message,
    vector_message,
)
from gnss_ins_ukf.formats.messages.timeline import ANTENNA_FRAME, IMU_FRAME
from gnss_ins_ukf.geodesy.rotations import (
    matrix_from_euler,
    matrix_from_quaternion,
    quaternion_from_matrix,
)

TF_TYPE = "tf2_msgs/msg/TFMessage"


def rigid(rotation: Floats, translation_m: Floats) -> Floats:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotation, translation_m
    return matrix


def read_pose(point: Any, quaternion: Any) -> Floats | None:
    """Return the matrix of a Pose's or Transform's two parts, or None if they are not one."""
    translation = np.array([point.x, point.y, point.z], dtype=float)
    wxyz = np.array([quaternion.w, quaternion.x, quaternion.y, quaternion.z], dtype=float)
    if not ((abs(translation) < 1e8).all() and (abs(wxyz) < 2).all() and wxyz @ wxyz > 0.25):
        return None
    return rigid(matrix_from_quaternion(wxyz / np.linalg.norm(wxyz)), translation)


def tf_message(
    make: MessageFactory, stamp_ns: int, parent: str, child: str, parent_from_child: Floats
) -> Any:
    transform = make(
        "geometry_msgs/msg/Transform",
        translation=vector_message(make, parent_from_child[:3, 3]),
        rotation=quaternion_message(make, quaternion_from_matrix(parent_from_child[:3, :3])),
    )
    stamped = make(
        "geometry_msgs/msg/TransformStamped",
        header=header_message(make, stamp_ns, parent),
        child_frame_id=child,
        transform=transform,
    )
    return make(TF_TYPE, transforms=[stamped])


def mounting_message(make: MessageFactory, stamp_ns: int, config: Config) -> Any:
    """Return the static TF of the sensors' places, or None if both are at the body's origin.

    It has no rotation, since a bag's is applied to the samples as they are read.
    """
    imu_m = np.array(config.imu.position)
    places = {IMU_FRAME: imu_m, ANTENNA_FRAME: imu_m + config.gnss.lever_arm}
    if not np.any(list(places.values())):
        return None
    links = [
        tf_message(make, stamp_ns, config.base_link_frame, frame, rigid(np.eye(3), place_m))
        for frame, place_m in places.items()
    ]
    return make(TF_TYPE, transforms=[link.transforms[0] for link in links])


@dataclass(frozen=True)
class Mounting:
    body_from_imu: Floats  # (3, 3)
    imu_position_body_m: Floats
    lever_arm_m: Floats  # from the IMU to the antenna, body axes


class StaticTransforms:
    """What /tf_static has said. tf2_ros is not used: it is missing wherever bags are read."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Floats]] = {}

    def add(self, message: Any) -> None:
        for item in message.transforms:
            matrix = read_pose(item.transform.translation, item.transform.rotation)
            if matrix is not None:
                parent = item.header.frame_id.lstrip("/")
                self._parents[item.child_frame_id.lstrip("/")] = parent, matrix

    def lookup(self, target: str, source: str) -> Floats | None:
        """Return target_from_source, or None if no static chain joins them."""
        above_target = self._ancestors(target)
        for frame, frame_from_source in self._ancestors(source).items():
            if frame in above_target:
                return np.linalg.inv(above_target[frame]) @ frame_from_source
        return None

    def mounting(self, config: Config, imu_frame: str, antenna_frame: str) -> Mounting:
        """Return the configured mounting, with whatever is left at zero taken from the tree."""
        rotation = matrix_from_euler(*np.radians(config.imu.mounting_rpy))
        position, lever_arm = np.array(config.imu.position), np.array(config.gnss.lever_arm)
        if config.mounting_from_tf:
            imu = self.lookup(config.base_link_frame, imu_frame)
            if imu is not None and not any(config.imu.mounting_rpy):
                rotation = imu[:3, :3].copy()
            if imu is not None and not position.any():
                position = imu[:3, 3].copy()
            antenna = self.lookup(config.base_link_frame, antenna_frame)
            if antenna is not None and not lever_arm.any():
                lever_arm = antenna[:3, 3] - position
        return Mounting(rotation, position, lever_arm)

    def _ancestors(self, frame: str) -> dict[str, Floats]:
        frame, matrix = frame.lstrip("/"), np.eye(4)
        chain: dict[str, Floats] = {}
        while frame not in chain:
            chain[frame] = matrix
            if frame in self._parents:
                frame, parent_from_frame = self._parents[frame]
                matrix = parent_from_frame @ matrix
        return chain
