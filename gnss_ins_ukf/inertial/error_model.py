"""The strapdown's error equations (the phi-angle model in ECEF), run beside it."""

import math

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints, Quaternion, Vector3
from gnss_ins_ukf.estimation.linear_algebra import mapped, sparse_product
from gnss_ins_ukf.geodesy.earth import STANDARD_GRAVITY_MPS2
from gnss_ins_ukf.inertial.imu_history import mean_sample
from gnss_ins_ukf.inertial.output_rows import ROW_SIZE, write_row
from gnss_ins_ukf.inertial.roughness import (
    excess_density,
    is_rough,
    sample_quality,
    smoothed_densities,
)
from gnss_ins_ukf.inertial.state import (
    ACCEL_BIAS,
    ATTITUDE,
    CLOCK_BIAS,
    CLOCK_DRIFT,
    GYRO_BIAS,
    POSITION,
    VELOCITY,
)
from gnss_ins_ukf.inertial.strapdown import (
    EARTH_RATE_ECEF,
    STEP_NS,
    calibration_of,
    corrected,
    integrate,
)
from gnss_ins_ukf.inertial.vectors import (
    add,
    add_to_column,
    cross,
    dot,
    load,
    rotate,
    scaled,
    store,
    unit_axis,
)
from gnss_ins_ukf.jit import kernel, kernel_helper

# What a vehicle may do unseen while the IMU is silent or saturated.
_UNSEEN_ACCEL_MPS2 = 2.0
_UNSEEN_RATE_RADPS = 0.3


@kernel_helper
def _fill_step(
    step: Floats, dt: float, decay_per_s: Floats, scale_slot: int, position: Vector3,
    before: Quaternion, after: Quaternion, impulse: Vector3, force: Vector3, rate: Vector3,
) -> None:  # fmt: skip
    """Write the transition matrix of one step, to second order in its length."""
    step.fill(0.0)
    for index in range(len(step)):
        step[index, index] = 1.0 - decay_per_s[index] * dt
    step[CLOCK_BIAS, CLOCK_DRIFT] = dt
    radius2 = dot(position, position)
    schuler = STANDARD_GRAVITY_MPS2 / math.sqrt(radius2) * dt
    for axis in range(3):
        unit = unit_axis(axis)
        spin, tilt = cross(EARTH_RATE_ECEF, unit), cross(unit, impulse)
        gradient = add(scaled(position, 3.0 * position[axis] / radius2), unit, -1.0)
        add_to_column(step, VELOCITY, POSITION + axis, gradient, schuler)
        add_to_column(step, POSITION, VELOCITY + axis, unit, dt)
        add_to_column(step, VELOCITY, VELOCITY + axis, spin, -2.0 * dt)
        add_to_column(step, ATTITUDE, ATTITUDE + axis, spin, -dt)
        add_to_column(step, VELOCITY, ATTITUDE + axis, tilt, 1.0)
        add_to_column(step, POSITION, ATTITUDE + axis, tilt, 0.5 * dt)

        leak = scaled(add(rotate(before, unit), rotate(after, unit), 1.0), -0.5 * dt)
        swing = cross(leak, impulse)
        for sensor_error in range(2 if scale_slot >= 0 else 1):
            accel, gyro, accel_size, gyro_size = ACCEL_BIAS + axis, GYRO_BIAS + axis, 1.0, 1.0
            if sensor_error == 1:
                accel, gyro = scale_slot + axis, scale_slot + 3 + axis
                accel_size, gyro_size = force[axis], rate[axis]
            add_to_column(step, VELOCITY, accel, leak, accel_size)
            add_to_column(step, POSITION, accel, leak, accel_size * 0.5 * dt)
            add_to_column(step, ATTITUDE, gyro, leak, gyro_size)
            add_to_column(step, VELOCITY, gyro, swing, gyro_size * 0.5)
            add_to_column(step, POSITION, gyro, swing, gyro_size * dt / 6.0)


@kernel
def propagate(
    time_ns: Ints, samples: Floats, start_ns: int, end_ns: int,
    values: Floats, attitude: Quaternion, covariance: Floats,
    noise_density: Floats, decay_per_s: Floats,
    motion_noise: tuple[float, float, float, float, float],
    time_slot: int, scale_slot: int, row_times_ns: Ints, origin_body_m: Vector3, origin_slot: int,
) -> tuple[Floats, Quaternion, Floats, Floats, Floats]:  # fmt: skip
    """Integrate the state and its errors, writing an output row at each of `row_times_ns`.

    `noise_density` is variance per second. `motion_noise` holds what is added to it for each
    squared unit of acceleration, of turn rate and of horizontal acceleration; a plain addition
    to the velocity's; and the least share of the vibration's variance that counts. `covariance`
    is the core's at the start, for the rows. Returns values, attitude, transition, noise and rows.
    """
    size = len(noise_density)
    values = values.copy()
    transition, noise, step = np.zeros((size, size)), np.zeros((size, size)), np.empty((size, size))
    for index in range(size):
        transition[index, index] = 1.0
    rows, written = np.empty((len(row_times_ns), ROW_SIZE)), 0
    position, velocity = load(values, POSITION), load(values, VELOCITY)
    calibration = calibration_of(values, scale_slot)
    stated_force, stated_rate = noise_density[VELOCITY], noise_density[ATTITUDE]
    smoothed_force, smoothed_rate, has_smoothed = 0.0, 0.0, False
    now_ns = start_ns
    while True:
        if written < len(rows) and row_times_ns[written] <= now_ns:
            write_row(
                rows[written], time_ns, samples, now_ns, position, velocity, attitude, calibration,
                values, time_slot, origin_body_m, origin_slot, covariance, transition, noise,
            )  # fmt: skip
            written += 1
        if now_ns >= end_ns:
            break
        next_ns = min(end_ns, (now_ns // STEP_NS + 1) * STEP_NS)
        if written < len(rows):
            next_ns = min(next_ns, int(row_times_ns[written]))
        dt, before = 1e-9 * (next_ns - now_ns), attitude
        position, velocity, attitude, impulse = integrate(
            time_ns, samples, now_ns, next_ns, position, velocity, attitude, calibration
        )
        force, rate = mean_sample(time_ns, samples, now_ns, next_ns)
        force = corrected(force, calibration[0], calibration[1])
        rate = corrected(rate, calibration[2], calibration[3])
        _fill_step(
            step, dt, decay_per_s, scale_slot, position, before, attitude, impulse, force, rate
        )

        up = scaled(position, 1.0 / math.sqrt(dot(position, position)))
        vertical_mps2 = dot(impulse, up) / dt
        horizontal2 = max(dot(impulse, impulse) / (dt * dt) - vertical_mps2**2, 0.0)
        doubt_s, force_density, rate_density = sample_quality(time_ns, samples, now_ns, next_ns)
        velocity_density = (
            motion_noise[0] * (horizontal2 + (vertical_mps2 - STANDARD_GRAVITY_MPS2) ** 2)
            + motion_noise[2] * horizontal2
            + motion_noise[3]
            + doubt_s * _UNSEEN_ACCEL_MPS2**2
        )
        angle_density = motion_noise[1] * dot(rate, rate) + doubt_s * _UNSEEN_RATE_RADPS**2
        rough = is_rough(force_density, stated_force) or is_rough(rate_density, stated_rate)
        if rough and not has_smoothed:
            smoothed_force, smoothed_rate = smoothed_densities(time_ns, samples, start_ns)
            has_smoothed = True
        share = motion_noise[4]
        velocity_density += excess_density(force_density, smoothed_force, stated_force, share)
        angle_density += excess_density(rate_density, smoothed_rate, stated_rate, share)
        # The trapezoid rule: half of the noise enters before the step and half after.
        for half in range(2):
            if half == 1:
                noise = mapped(step, noise)
            for index in range(size):
                noise[index, index] += 0.5 * dt * noise_density[index]
            for axis in range(3):
                noise[VELOCITY + axis, VELOCITY + axis] += 0.5 * dt * velocity_density
                noise[ATTITUDE + axis, ATTITUDE + axis] += 0.5 * dt * angle_density
        transition = sparse_product(step, transition)
        now_ns = next_ns

    span_s = 1e-9 * (end_ns - start_ns)
    store(values, POSITION, position)
    store(values, VELOCITY, velocity)
    values[CLOCK_BIAS] += values[CLOCK_DRIFT] * span_s
    for index in range(size):
        values[index] *= 1.0 - decay_per_s[index] * span_s
    return values, attitude, transition, noise, rows
