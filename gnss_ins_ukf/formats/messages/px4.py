"""PX4's IMU message, live or from a bag."""

from typing import Any

from gnss_ins_ukf.arrays import Vector3

SENSOR_COMBINED_TYPE = "px4_msgs/msg/SensorCombined"
_NO_ACCELERATION = 0x7FFFFFFF


def read_sensor_combined(message: Any) -> tuple[int, Vector3, Vector3] | None:
    """Return the stamp, specific force and angular rate, forward-left-up, if all are valid."""
    if message.accelerometer_timestamp_relative == _NO_ACCELERATION:
        return None
    ax, ay, az = map(float, message.accelerometer_m_s2)
    gx, gy, gz = map(float, message.gyro_rad)
    # The values are means over an interval that ends at the timestamp.
    stamp_ns = message.timestamp * 1000 - message.gyro_integral_dt * 500
    return stamp_ns, (ax, -ay, -az), (gx, -gy, -gz)
