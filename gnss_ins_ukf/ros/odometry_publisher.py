"""Publishes odometry by filling in one message, since rclpy is slow to build its dozen parts."""

import os
from typing import Any

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.formats.messages.common import ODOMETRY_TYPE
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.ros.messages import OUTPUT, require_type


class OdometryPublisher:
    def __init__(self, node: Any, topic: str) -> None:
        self._publisher = node.create_publisher(require_type(ODOMETRY_TYPE), topic, OUTPUT)
        self._message = require_type(ODOMETRY_TYPE)()

    def publish(
        self, stamp_ns: int, frames: tuple[str, str], pose: tuple[Floats, Floats, Floats],
        twist: tuple[Floats, Floats, Floats],
    ) -> None:  # fmt: skip
        """The arguments are those of `odometry_message`."""
        message, stamp = self._message, self._message.header.stamp
        stamp.sec, stamp.nanosec = divmod(int(stamp_ns), SECOND_NS)
        message.header.frame_id, message.child_frame_id = frames
        place, motion = message.pose.pose, message.twist.twist
        vectors = (place.position, pose[0]), (motion.linear, twist[0]), (motion.angular, twist[1])
        for vector, values in vectors:
            vector.x, vector.y, vector.z = values.tolist()
        attitude = place.orientation
        attitude.w, attitude.x, attitude.y, attitude.z = pose[1].tolist()
        message.pose.covariance[:], message.twist.covariance[:] = pose[2].ravel(), twist[2].ravel()
        self._publisher.publish(message)
        os.sched_yield()  # A subscriber that has woken on this core would wait for our next work.
