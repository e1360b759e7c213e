"""sensor_msgs/Imu straight from its bytes.

It is nearly all of a bag's messages, and rosbags would build nested objects and arrays for each.
"""

import struct
from typing import NamedTuple

from gnss_ins_ukf.arrays import Vector3
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS

# After CDR's encapsulation or ROS 1's sequence number: the stamp, and the frame's length.
_HEAD = struct.Struct("<4xiII")
# After the orientation: the rate and the acceleration, each with its covariance's first element.
_BODY = struct.Struct("<104x4d64x4d64x")
_LITTLE_ENDIAN_CDR = b"\0\1"


class ImuSample(NamedTuple):
    stamp_ns: int
    frame: str
    accel: Vector3
    gyro: Vector3


def unpack_imu(data: bytes, is_ros1: bool) -> ImuSample | None:
    """Return None for anything out of the ordinary, which is left to rosbags."""
    seconds, nanoseconds, length = _HEAD.unpack_from(data)
    frame_end = start = _HEAD.size + length
    if not is_ros1:  # The text ends in a zero, and the numbers are aligned.
        frame_end, start = frame_end - 1, start + (4 - start) % 8
    if len(data) != start + _BODY.size or not (is_ros1 or data[:2] == _LITTLE_ENDIAN_CDR):
        return None
    values = _BODY.unpack_from(data, start)
    if values[3] < 0 or values[7] < 0:
        return None
    frame = str(data[_HEAD.size : frame_end], "utf-8")
    return ImuSample(seconds * SECOND_NS + nanoseconds, frame, values[4:7], values[:3])
