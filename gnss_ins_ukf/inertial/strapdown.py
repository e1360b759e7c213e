"""The strapdown equations in ECEF, which has no singular place on Earth."""

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints, Quaternion, Vector3
from gnss_ins_ukf.geodesy.earth import EARTH_RATE_RADPS, gravity_ecef
from gnss_ins_ukf.inertial.imu_history import ACCEL, GYRO, last_at_or_before, sample_at
from gnss_ins_ukf.inertial.state import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    NAVIGATION_SIZE,
    POSITION,
    VELOCITY,
)
from gnss_ins_ukf.inertial.vectors import (
    add,
    cross,
    exponential,
    inverse,
    load,
    logarithm,
    multiply,
    normalised,
    rotate,
    scaled,
    store,
)
from gnss_ins_ukf.jit import kernel, kernel_helper

# Gravity and the error model are evaluated once in each step of this grid.
STEP_NS = 100_000_000
EARTH_RATE_ECEF = (0.0, 0.0, EARTH_RATE_RADPS)
# Accelerometer bias and gain, then gyro bias and gain.
Calibration = tuple[Vector3, Vector3, Vector3, Vector3]


@kernel_helper
def calibration_of(values: Floats, scale_slot: int) -> Calibration:
    accel_gain = gyro_gain = (1.0, 1.0, 1.0)
    if scale_slot >= 0:
        a, g = load(values, scale_slot), load(values, scale_slot + 3)
        accel_gain = 1.0 / (1.0 + a[0]), 1.0 / (1.0 + a[1]), 1.0 / (1.0 + a[2])
        gyro_gain = 1.0 / (1.0 + g[0]), 1.0 / (1.0 + g[1]), 1.0 / (1.0 + g[2])
    return load(values, ACCEL_BIAS), accel_gain, load(values, GYRO_BIAS), gyro_gain


@kernel_helper
def corrected(raw: Vector3, bias: Vector3, gain: Vector3) -> Vector3:
    return (raw[0] - bias[0]) * gain[0], (raw[1] - bias[1]) * gain[1], (raw[2] - bias[2]) * gain[2]


@kernel_helper
def _between(first: Vector3, second: Vector3, share: float) -> Vector3:
    return add(scaled(first, 1.0 - share), second, share)


@kernel_helper
def integrate(
    time_ns: Ints,
    samples: Floats,
    start_ns: int,
    end_ns: int,
    position: Vector3,
    velocity: Vector3,
    attitude: Quaternion,
    calibration: Calibration,
) -> tuple[Vector3, Vector3, Quaternion, Vector3]:
    """Integrate over at most `STEP_NS`, taking the signals as linear between samples.

    Returns position, velocity, attitude and the integral of specific force in ECEF.
    """
    accel_bias, accel_gain, gyro_bias, gyro_gain = calibration
    middle = add(position, velocity, 0.5e-9 * float(end_ns - start_ns))
    gravity = gravity_ecef(middle[0], middle[1], middle[2])
    impulse_sum = travel = (0.0, 0.0, 0.0)
    row = last_at_or_before(time_ns, start_ns)
    now_ns, row_ns = start_ns, int(time_ns[row])
    f0 = corrected(sample_at(samples, row, ACCEL), accel_bias, accel_gain)
    w0 = corrected(sample_at(samples, row, GYRO), gyro_bias, gyro_gain)
    while now_ns < end_ns:
        row += 1
        next_ns = int(time_ns[row])
        f1 = corrected(sample_at(samples, row, ACCEL), accel_bias, accel_gain)
        w1 = corrected(sample_at(samples, row, GYRO), gyro_bias, gyro_gain)
        if now_ns > row_ns:
            share = (now_ns - row_ns) / (next_ns - row_ns)
            f0, w0 = _between(f0, f1, share), _between(w0, w1, share)
        if next_ns > end_ns:
            share = (end_ns - now_ns) / (next_ns - now_ns)
            f1, w1, next_ns = _between(f0, f1, share), _between(w0, w1, share), end_ns
        dt = 1e-9 * (next_ns - now_ns)

        angle, impulse = scaled(add(w0, w1, 1.0), 0.5 * dt), scaled(add(f0, f1, 1.0), 0.5 * dt)
        turning, twelfth = cross(angle, impulse), dt * dt * (1.0 / 12.0)
        sculling = add(cross(w0, f1), cross(f0, w1), 1.0)
        impulse = add(add(impulse, turning, 0.5), cross(angle, turning), 1.0 / 6.0)
        impulse = rotate(attitude, add(impulse, sculling, twelfth))
        change = add(impulse, gravity, dt)
        # Coriolis at the middle of the step, and the Earth's turn under the impulse.
        swept = add(add(velocity, change, 0.5), impulse, 0.25)
        change = add(change, cross(EARTH_RATE_ECEF, swept), -2.0 * dt)
        travel = add(travel, add(velocity, change, 0.5), dt)
        velocity, impulse_sum = add(velocity, change, 1.0), add(impulse_sum, impulse, 1.0)
        attitude = multiply(attitude, exponential(add(angle, cross(w0, w1), twelfth)))
        attitude = multiply((1.0, 0.0, 0.0, -0.5 * EARTH_RATE_RADPS * dt), attitude)
        now_ns = row_ns = next_ns
        f0, w0 = f1, w1
    return add(position, travel, 1.0), velocity, normalised(attitude), impulse_sum


@kernel
def carry_errors(
    time_ns: Ints,
    samples: Floats,
    start_ns: int,
    end_ns: int,
    values: Floats,
    attitude: Quaternion,
    scale_slot: int,
    errors: Floats,
) -> Floats:
    """Integrate the total state `values` + each row of `errors`, whose first row is zero.

    Returns each one's position, velocity and attitude against the first's: (count, 9).
    """
    count, size = errors.shape
    moved, total = np.empty((count, NAVIGATION_SIZE)), np.empty(size)
    first_position = first_velocity = (0.0, 0.0, 0.0)
    first_attitude = attitude
    for point in range(count):
        for index in range(size):
            total[index] = values[index] + errors[point, index]
        position, velocity = load(total, POSITION), load(total, VELOCITY)
        turned = multiply(exponential(load(total, ATTITUDE)), attitude)
        calibration, now_ns = calibration_of(total, scale_slot), start_ns
        while now_ns < end_ns:
            next_ns = min(end_ns, (now_ns // STEP_NS + 1) * STEP_NS)
            position, velocity, turned, _ = integrate(
                time_ns, samples, now_ns, next_ns, position, velocity, turned, calibration
            )
            now_ns = next_ns
        if point == 0:
            first_position, first_velocity, first_attitude = position, velocity, turned
        row = moved[point]
        store(row, POSITION, add(position, first_position, -1.0))
        store(row, VELOCITY, add(velocity, first_velocity, -1.0))
        store(row, ATTITUDE, logarithm(multiply(turned, inverse(first_attitude))))
    return moved
