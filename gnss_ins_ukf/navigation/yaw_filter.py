"""The Kalman filter behind `yaw_estimator`, whose docstring explains its model."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from gnss_ins_ukf.arrays import Floats, Ints, Quaternion, Vector3
from gnss_ins_ukf.geodesy.earth import Axes, enu_axes
from gnss_ins_ukf.inertial.output_rows import motion_at
from gnss_ins_ukf.inertial.state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION
from gnss_ins_ukf.inertial.strapdown import calibration_of
from gnss_ins_ukf.inertial.vectors import (
    add,
    block_times,
    column_at,
    cross,
    dot,
    load,
    rotate,
    unit_axis,
)
from gnss_ins_ukf.jit import kernel, kernel_helper

Complexes = NDArray[np.complex128]

# The position is counted from the latest measured one. The states from TURN on hold a turn.
PLACE, SPEED, TILT, FIX_ERROR, TURN, BIASES, ARM, DRIFT, SIZE = 0, 1, 2, 3, 4, 5, 11, 14, 15
START_TILT_RAD = 0.15
# The heading may drift by this much more, since a gyro of any grade can fail.
_DRIFT_TIME_S, LEAST_DRIFT_RADPS = 100.0, 0.004
# Squared normalised innovations, whose mean is 1: past these de-weighted, and a break.
_SOFT_GATE, _HARD_GATE = 5.0, 20.0
_FIX_ERROR_TIME_S = 100.0
_BIAS_ERROR_TIME_S, _BIAS_SURPRISE_S = 20.0, 5.0  # how long an error of bias pushes one way


@kernel_helper
def level(axes: Axes, vector_ecef: Vector3) -> complex:
    return complex(dot(axes[0], vector_ecef), dot(axes[1], vector_ecef))


@kernel
def predict(
    mean: Complexes, covariance: Complexes, span_s: float,
    start: Floats, moved: Floats, transition: Floats, noise: Floats,
    borrowed: Floats, correction: Quaternion, core: Floats, time_slot: int, timing_sd_s: float,
) -> tuple[Complexes, Complexes]:  # fmt: skip
    """The strapdown took the values from `start` to `moved`, with that transition and noise.

    The navigator has come to `borrowed` instead, with the covariance `core`, and to an attitude
    that differs by `correction`.
    """
    axes = enu_axes(load(start, POSITION))
    east, north, up = axes
    step, added = np.zeros((SIZE, SIZE), np.complex128), np.zeros((SIZE, SIZE), np.complex128)
    for state in range(SIZE):
        step[state, state] = 1.0
    for state in range(FIX_ERROR):
        row = 3 * state
        for other in range(FIX_ERROR):
            step[state, other] = level(axes, block_times(transition, row, 3 * other, east))
            added[state, other] = level(axes, block_times(noise, row, 3 * other, east))
            added[state, other] -= 1j * level(axes, block_times(noise, row, 3 * other, north))
        for bias in range(ARM - BIASES):
            step[state, BIASES + bias] = level(axes, column_at(transition, row, ACCEL_BIAS + bias))
        step[state, TURN] = level(axes, add(load(moved, row), load(start, row), -1.0))
    step[FIX_ERROR, FIX_ERROR] = kept = math.exp(-span_s / _FIX_ERROR_TIME_S)
    added[FIX_ERROR, FIX_ERROR] = 2 * (1 - kept**2)
    added[PLACE, PLACE] += 2 * (timing_sd_s * abs(step[SPEED, TURN])) ** 2
    drift = (
        dot(up, column_at(transition, ATTITUDE, GYRO_BIAS)),
        dot(up, column_at(transition, ATTITUDE, GYRO_BIAS + 1)),
        dot(up, column_at(transition, ATTITUDE, GYRO_BIAS + 2)),
    )
    by_bias = dot(drift, block_times(core, GYRO_BIAS, GYRO_BIAS, drift)) * _BIAS_ERROR_TIME_S
    by_noise = dot(up, block_times(noise, ATTITUDE, ATTITUDE, up))
    added[TURN, TURN] = 2 * (by_noise + by_bias / span_s)
    step[TURN, DRIFT], step[DRIFT, DRIFT] = span_s, math.exp(-span_s / _DRIFT_TIME_S)
    added[DRIFT, DRIFT] = 4 * LEAST_DRIFT_RADPS**2 * span_s / _DRIFT_TIME_S

    # The navigator's corrections are known, so they are inputs like the accelerations.
    turn_rad, tilt_rad = _turn_and_tilt(correction, axes)
    step[TILT, TURN] -= tilt_rad
    for bias in range(ARM - BIASES):
        added[BIASES + bias, BIASES + bias] = noise[ACCEL_BIAS + bias, ACCEL_BIAS + bias]
        step[BIASES + bias, TURN] -= borrowed[ACCEL_BIAS + bias] - moved[ACCEL_BIAS + bias]
    # A bias that has just been corrected was wrong before, whatever its covariance said.
    drifted_rad = dot(drift, add(load(borrowed, GYRO_BIAS), load(moved, GYRO_BIAS), -1.0))
    added[TURN, TURN] += 2 * (drifted_rad * _BIAS_SURPRISE_S / span_s) ** 2
    later_s = borrowed[time_slot] - start[time_slot] if time_slot >= 0 else 0.0
    turned_back = cmath.exp(-1j * turn_rad)
    for other in range(SIZE):
        step[PLACE, other] -= later_s * step[SPEED, other]
        for state in range(TURN, SIZE):
            step[state, other] *= turned_back
    return np.dot(step, mean), np.dot(np.dot(step, covariance), np.conj(step).T) + added


@kernel_helper
def _turn_and_tilt(rotation: Quaternion, axes: Axes) -> tuple[float, complex]:
    """Split a rotation into a tilt and then a turn about the vertical."""
    vector = rotation[1], rotation[2], rotation[3]
    half_turn = complex(rotation[0], dot(axes[2], vector))
    size = abs(half_turn) + 1e-12
    half_tilt = level(axes, vector) * half_turn.conjugate() / size
    tilt_rad = 2 * math.atan2(abs(half_tilt), size) * half_tilt / (abs(half_tilt) + 1e-30)
    return 2 * cmath.phase(half_turn), tilt_rad


@kernel
def antenna_row(
    state: int, time_ns: Ints, samples: Floats, now_ns: int, values: Floats, attitude: Quaternion,
    scale_slot: int, latest_attitude: Quaternion, arm_m: Vector3, ahead_s: float,
) -> tuple[Complexes, Axes, float]:  # fmt: skip
    """Return how the antenna's PLACE or SPEED depends on the states, `ahead_s` from now.

    Also returns the local axes, and the size of the horizontal acceleration.
    """
    position, row = load(values, POSITION), np.zeros(SIZE, np.complex128)
    axes, calibration = enu_axes(position), calibration_of(values, scale_slot)
    acceleration, rate = motion_at(time_ns, samples, now_ns, position, attitude, calibration)
    if state == SPEED:
        row[TURN] = level(axes, acceleration) * ahead_s
    else:
        row[SPEED] = ahead_s
    row[state] = 1.0
    for axis in range(3):
        moves = cross(rate, unit_axis(axis)) if state == SPEED else unit_axis(axis)
        row[ARM + axis] = level(axes, rotate(latest_attitude, moves))
        row[TURN] += row[ARM + axis] * arm_m[axis]
    return row, axes, abs(level(axes, acceleration))


@kernel
def correct(
    mean: Complexes, covariance: Complexes, state: int, row: Complexes, observed: complex,
    variance: float, breaks: int,
) -> tuple[Complexes, Complexes, float, float, int]:  # fmt: skip
    """Return mean, covariance, the squared normalised innovation, its variance, and the breaks."""
    mean, covariance, column = mean.copy(), covariance.copy(), np.conj(row)
    innovation = observed - np.dot(row, mean)
    # The turn has length 1. If noise has shrunk it, the truth must stay within reach.
    shortfall = (1 - abs(mean[TURN])) ** 2 / 4 - covariance[TURN, TURN].real
    covariance[TURN, TURN] += max(shortfall, 0.0)
    spread = np.dot(row, np.dot(covariance, column)).real + variance
    squared = abs(innovation) ** 2 / spread
    breaks = breaks + 1 if squared > _HARD_GATE else 0
    if breaks:
        _loosen(covariance, state, abs(innovation), breaks)
    elif squared > _SOFT_GATE:
        variance += spread * (squared / _SOFT_GATE - 1)
    shared = np.dot(covariance, column)
    weight = 1.0 / (np.dot(row, shared).real + variance)
    for i in range(SIZE):
        gain = shared[i] * weight
        mean[i] += gain * innovation
        for j in range(i):
            covariance[i, j] -= gain * shared[j].conjugate()
            covariance[j, i] = covariance[i, j].conjugate()
        covariance[i, i] = (covariance[i, i] - gain * shared[i].conjugate()).real
    return mean, covariance, min(squared, _HARD_GATE), spread, breaks


@kernel_helper
def _loosen(covariance: Complexes, state: int, size: float, breaks: int) -> None:
    """Blame the measured state first, as after a jump of the fixes; then more and more."""
    covariance[state, state] += 4 * size**2
    if breaks >= 2:
        covariance[SPEED, SPEED] += 16 * size**2
    if breaks >= 3:
        covariance[TILT, TILT] += START_TILT_RAD**2
        covariance[TURN, TURN] += 1.0
