"""The core of the state. Position, velocity and attitude error are in ECEF axes.

The attitude itself is a quaternion, ecef_from_body, kept apart: its three slots hold only the
error, with true = exp(error) * estimate. A sensor reads (1 + scale)·truth + bias.
"""

from typing import NamedTuple

POSITION, VELOCITY, ATTITUDE, ACCEL_BIAS, GYRO_BIAS, CLOCK_BIAS, CLOCK_DRIFT = (
    0,
    3,
    6,
    9,
    12,
    15,
    16,
)
BASE_SIZE = 17
NAVIGATION_SIZE = 9

POSITIONS, VELOCITIES, ANGLES, ACCEL_BIASES, GYRO_BIASES = (
    slice(start, start + 3) for start in (POSITION, VELOCITY, ATTITUDE, ACCEL_BIAS, GYRO_BIAS)
)


class Slots(NamedTuple):
    """Where the optional core states start; -1 for one that is not estimated."""

    time_offset: int  # how late the IMU's stamps are, s
    lever_arm: int  # added to the configured one, m
    scale_factors: int  # three of the accelerometers, three of the gyros
