"""The pose of the body's origin at true GPS time, with its covariance, as a row of numbers."""

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints, Quaternion, Vector3
from gnss_ins_ukf.estimation.linear_algebra import mapped, sparse_product
from gnss_ins_ukf.geodesy.earth import gravity_ecef
from gnss_ins_ukf.inertial.imu_history import SMOOTHING_NS, mean_sample
from gnss_ins_ukf.inertial.state import ATTITUDE, GYRO_BIAS, NAVIGATION_SIZE, POSITION, VELOCITY
from gnss_ins_ukf.inertial.strapdown import EARTH_RATE_ECEF, Calibration, corrected
from gnss_ins_ukf.inertial.vectors import (
    add,
    add_to_column,
    cross,
    exponential,
    inverse,
    load,
    multiply,
    rotate,
    scaled,
    store,
    unit_axis,
)
from gnss_ins_ukf.jit import kernel_helper

# After position and velocity come the quaternion, the body's rate and a 9 x 9 covariance.
_QUATERNION, _RATE, _COVARIANCE = 6, 10, 13
ROW_SIZE = _COVARIANCE + NAVIGATION_SIZE**2
ROW_QUATERNION, ROW_RATE = slice(_QUATERNION, _RATE), slice(_RATE, _COVARIANCE)
ROW_COVARIANCE = slice(_COVARIANCE, ROW_SIZE)
RATE_WINDOW_NS = 20_000_000


@kernel_helper
def motion_at(
    time_ns: Ints, samples: Floats, now_ns: int,
    position: Vector3, attitude: Quaternion, calibration: Calibration,
) -> tuple[Vector3, Vector3]:  # fmt: skip
    """Return the smoothed acceleration in ECEF, and the rate against the Earth in body axes."""
    force = mean_sample(time_ns, samples, now_ns - SMOOTHING_NS, now_ns)[0]
    rate = mean_sample(time_ns, samples, now_ns - RATE_WINDOW_NS, now_ns)[1]
    force = rotate(attitude, corrected(force, calibration[0], calibration[1]))
    rate = corrected(rate, calibration[2], calibration[3])
    return (
        add(force, gravity_ecef(position[0], position[1], position[2]), 1.0),
        add(rate, rotate(inverse(attitude), EARTH_RATE_ECEF), -1.0),
    )


@kernel_helper
def write_row(
    row: Floats, time_ns: Ints, samples: Floats, now_ns: int,
    position: Vector3, velocity: Vector3, attitude: Quaternion, calibration: Calibration,
    values: Floats, time_slot: int, origin_body_m: Vector3, origin_slot: int,
    covariance: Floats, transition: Floats, noise: Floats,
) -> None:  # fmt: skip
    acceleration, rate = motion_at(time_ns, samples, now_ns, position, attitude, calibration)
    # Late stamps mean that the integration has only reached an earlier time.
    lag_s = float(values[time_slot]) if time_slot >= 0 else 0.0
    attitude = multiply(attitude, exponential(scaled(rate, lag_s)))
    if origin_slot >= 0:
        origin_body_m = add(origin_body_m, load(values, origin_slot), 1.0)
    arm, swing = rotate(attitude, origin_body_m), rotate(attitude, cross(rate, origin_body_m))
    position = add(add(position, velocity, lag_s), acceleration, 0.5 * lag_s * lag_s)
    velocity = add(add(velocity, acceleration, lag_s), swing, 1.0)
    store(row, POSITION, add(position, arm, 1.0))
    store(row, VELOCITY, velocity)
    for index in range(4):
        row[_QUATERNION + index] = attitude[index]
    store(row, _RATE, rate)

    jacobian = np.zeros((NAVIGATION_SIZE, len(covariance)))
    for index in range(NAVIGATION_SIZE):
        jacobian[index, index] = 1.0
    for axis in range(3):
        unit = unit_axis(axis)
        add_to_column(jacobian, POSITION, VELOCITY + axis, unit, lag_s)
        add_to_column(jacobian, POSITION, ATTITUDE + axis, cross(unit, arm), 1.0)
        add_to_column(jacobian, VELOCITY, ATTITUDE + axis, cross(unit, swing), 1.0)
        add_to_column(
            jacobian, VELOCITY, GYRO_BIAS + axis, rotate(attitude, cross(origin_body_m, unit)), 1.0
        )
        if origin_slot >= 0:
            add_to_column(jacobian, POSITION, origin_slot + axis, rotate(attitude, unit), 1.0)
            swept = rotate(attitude, cross(rate, unit))
            add_to_column(jacobian, VELOCITY, origin_slot + axis, swept, 1.0)
    if time_slot >= 0:
        add_to_column(jacobian, POSITION, time_slot, velocity, 1.0)
        add_to_column(jacobian, VELOCITY, time_slot, acceleration, 1.0)
        add_to_column(jacobian, ATTITUDE, time_slot, rotate(attitude, rate), 1.0)
    carried = mapped(sparse_product(jacobian, transition), covariance)
    added = mapped(jacobian, noise)
    for i in range(NAVIGATION_SIZE):
        for j in range(NAVIGATION_SIZE):
            row[_COVARIANCE + NAVIGATION_SIZE * i + j] = carried[i, j] + added[i, j]
