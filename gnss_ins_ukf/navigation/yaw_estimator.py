"""The heading by the IMU and GNSS alone: no constraints, no rest, no heading from the user.

Horizontal vectors are complex numbers, east + i·north. The true acceleration is the one that the
navigator computes times an unknown `turn`, e^(i·error of heading). With the sensor errors also
taken times that turn, the model is linear for any error of heading, so one small Kalman filter
needs no first guess and cannot settle on a wrong one.

It borrows the navigator's attitude and biases only as the point to linearise about. Every change
that the navigator makes to them is undone in the states, so its belief does not leak in.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.gnss.alone import GnssAlone
from gnss_ins_ukf.arrays import Floats, Quaternion
from gnss_ins_ukf.inertial.error_model import propagate
from gnss_ins_ukf.inertial.estimate import NO_ROWS, Estimate
from gnss_ins_ukf.inertial.imu_history import ImuHistory
from gnss_ins_ukf.inertial.state import ACCEL_BIAS, GYRO_BIAS, POSITIONS, VELOCITIES
from gnss_ins_ukf.inertial.vectors import inverse, multiply
from gnss_ins_ukf.navigation.yaw_filter import (
    DRIFT,
    FIX_ERROR,
    LEAST_DRIFT_RADPS,
    PLACE,
    SIZE,
    SPEED,
    START_TILT_RAD,
    TURN,
    Complexes,
    antenna_row,
    correct,
    level,
    predict,
)

_START_SD = (1000.0, 50.0, START_TILT_RAD, 1.0, math.sqrt(0.5))
_ARM_SD_M, _LEAST_TIMING_SD_S = 0.3, 0.02
_BIAS_MARGIN = 3.0  # the filter learns a bias far beyond the stated one, and so must this
_MISFIT_GAIN, _NOISE_GAIN, _LEAST_NOISE = 0.25, 0.2, 0.15


class YawEstimate(NamedTuple):
    """Immutable. Variances are the sums over both horizontal axes."""

    time_ns: int
    values: Floats  # the navigator's, as borrowed at that time
    attitude: Quaternion
    mean: Complexes
    covariance: Complexes
    origin_ecef_m: Floats | None = None  # the latest measured position
    misfit: float = 1.0  # the recent mean of the squared normalised innovations
    cost: float = 0.0  # minus the log-likelihood of all that it has fused
    breaks: int = 0  # measurements in a row that were past the hard gate
    noise_share: float = 1.0  # of the positions' white noise that shows; receivers smooth them

    @property
    def turn_rad(self) -> float:
        """How far anticlockwise the body really points from where the navigator had it."""
        return cmath.phase(self.mean.item(TURN))

    @property
    def length(self) -> float:
        """How much of the IMU's acceleration GNSS shows."""
        return float(abs(self.mean.item(TURN)))

    @property
    def sd_rad(self) -> float:
        """The turn's length is left free, so that noise which passes for motion shows as none."""
        variance = self.covariance.item(TURN, TURN).real * max(self.misfit, 1.0)
        length = self.length
        return math.sqrt(max(variance, (1 - length) ** 2 / 4) / 2) / min(length + 1e-9, 1.0)

    @property
    def is_unanswered(self) -> bool:
        """Whether GNSS has lately not shown the accelerations that the IMU reports."""
        shortfall = 1 - self.length
        return bool(shortfall > 0.3 and shortfall**2 > 2.5 * self.covariance.item(TURN, TURN).real)

    @property
    def velocity_mps(self) -> complex:
        return complex(self.mean[SPEED])

    @property
    def velocity_sd_mps(self) -> float:
        """On each axis."""
        return math.sqrt(self.covariance[SPEED, SPEED].real * max(self.misfit, 1.0) / 2)


def first_yaw_estimate(navigator: Estimate) -> YawEstimate:
    imu = navigator.model.imu
    biases_sd = _BIAS_MARGIN * np.repeat([imu.accel_bias_sd, imu.gyro_bias_sd], 3)
    sd = [*_START_SD, *biases_sd, *[_ARM_SD_M] * 3, LEAST_DRIFT_RADPS]
    variance = np.square(sd).astype(complex)
    variance[[*range(TURN + 1), DRIFT]] *= 2
    values = navigator.values[: navigator.layout.core_size].copy()
    return YawEstimate(
        navigator.time_ns, values, navigator.attitude, np.zeros(SIZE, complex), np.diag(variance)
    )


def advance(yaw: YawEstimate, navigator: Estimate, history: ImuHistory) -> YawEstimate:
    """Move on to the navigator's time through `history`, and borrow its attitude anew."""
    model, span_s = navigator.model, (navigator.time_ns - yaw.time_ns) * 1e-9
    values, core = yaw.values.copy(), navigator.filter.core_covariance()
    values[POSITIONS], values[VELOCITIES] = navigator.values[POSITIONS], 0.0
    moved, attitude, transition, noise, _ = propagate(
        history.time_ns, history.samples, yaw.time_ns, navigator.time_ns, values, yaw.attitude,
        core, model.noise_density, model.decay_per_s,
        (*model.motion_noise, 0.0, 0.0, model.imu.vibration_share**2),
        model.slots.time_offset, model.slots.scale_factors, NO_ROWS,
        model.origin_body_m, model.origin_slot,
    )  # fmt: skip
    borrowed = navigator.values[: len(values)].copy()
    mean, covariance = predict(
        yaw.mean, yaw.covariance, span_s, values, moved, transition, noise, borrowed,
        multiply(navigator.attitude, inverse(attitude)), core, model.slots.time_offset,
        _timing_sd_s(navigator),
    )  # fmt: skip
    return YawEstimate(navigator.time_ns, borrowed, navigator.attitude, mean, covariance, *yaw[5:])


def fuse(yaw: YawEstimate, navigator: Estimate, alone: GnssAlone) -> YawEstimate:
    """`yaw` must have been advanced to the navigator's time."""
    model, state = navigator.model, SPEED if alone.is_velocity else PLACE
    ahead_s = (alone.time_ns - yaw.time_ns) * 1e-9 + navigator.time_offset_s()
    row, axes, change_mps2 = antenna_row(
        state, model.history.time_ns, model.history.samples, yaw.time_ns, yaw.values, yaw.attitude,
        model.slots.scale_factors, navigator.attitude, model.lever_arm_m, ahead_s,
    )  # fmt: skip
    mean, origin = yaw.mean, yaw.origin_ecef_m
    variance = 2 * alone.white_sd**2 * (1.0 if alone.is_velocity else yaw.noise_share)
    if alone.is_velocity:
        observed = level(axes, alone.vector_ecef.tolist())
        variance += 2 * (_timing_sd_s(navigator) ** 2 + alone.stamp_sd_s**2) * change_mps2**2
    else:
        observed, mean, origin = 0j, mean.copy(), alone.vector_ecef
        if yaw.origin_ecef_m is not None:
            mean[PLACE] -= level(axes, (origin - yaw.origin_ecef_m).tolist())
        row[FIX_ERROR] = alone.lasting_sd
        variance += 2 * (alone.stamp_sd_s * abs(yaw.velocity_mps)) ** 2
    mean, covariance, squared, spread, breaks = correct(
        mean, yaw.covariance, state, row, observed, float(variance), yaw.breaks
    )
    noise_share = yaw.noise_share * (1 + _NOISE_GAIN * (squared - 0.5))
    return YawEstimate(
        yaw.time_ns, yaw.values, yaw.attitude, mean, covariance, origin,
        yaw.misfit + _MISFIT_GAIN * (squared - yaw.misfit), yaw.cost + squared + math.log(spread),
        breaks, min(max(noise_share, _LEAST_NOISE), 1.0),
    )  # fmt: skip


def mirrored(history: ImuHistory, start_ns: int, end_ns: int, bias_radps: float) -> ImuHistory:
    """Return the samples of a span with the yaw rate's sign reversed about its bias."""
    first, last = np.searchsorted(history.time_ns, [start_ns - 1_000_000_000, end_ns]).tolist()
    rows, copy = slice(max(first - 1, 0), last + 1), ImuHistory()
    copy.time_ns = np.append(history.time_ns[rows], copy.time_ns)
    copy.samples, copy.count = history.samples[rows].copy(), len(copy.time_ns) - 1
    column = GYRO_BIAS - ACCEL_BIAS + 2
    copy.samples[:, column] = 2 * bias_radps - copy.samples[:, column]
    return copy


def _timing_sd_s(navigator: Estimate) -> float:
    slot = navigator.model.slots.time_offset
    variance = navigator.filter.core_covariance()[slot, slot] if slot >= 0 else 0.0
    return math.sqrt(variance + _LEAST_TIMING_SD_S**2)
