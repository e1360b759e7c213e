"""What an epoch says by itself, for the checks that must not share the filter's belief."""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.gnss.ranges import RATE, RangeModel
from gnss_ins_ukf.aiding.gnss.summary import StandaloneFix
from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.estimation.linear_algebra import least_squares_covariance
from gnss_ins_ukf.estimation.screening import REJECTED
from gnss_ins_ukf.inertial.estimate import Outcome
from gnss_ins_ukf.inertial.imu_history import sample_at
from gnss_ins_ukf.inertial.vectors import block_times, dot, load, scaled, store
from gnss_ins_ukf.jit import kernel, kernel_helper

_FEWEST_RATES = 5
# Reflections bias the Doppler for seconds on end, which one epoch's residuals do not show.
_VELOCITY_MARGIN, _LEAST_VELOCITY_SD_MPS = 1.5, 0.03


class GnssAlone(NamedTuple):
    """The antenna's velocity if the epoch gives one, or else its position. SDs are per axis."""

    time_ns: int
    is_velocity: bool
    vector_ecef: Floats
    white_sd: float
    lasting_sd: float = 0.0
    stamp_sd_s: float = 0.0


def doppler_velocity(outcome: Outcome, time_ns: int) -> GnssAlone | None:
    """Solve an update's Doppler rows alone, which is far cheaper than a standalone fix."""
    model = outcome.measurement.model
    if not isinstance(model, RangeModel):
        return None
    antenna, screening = model.antenna, outcome.screening
    change_mps, sd_mps = _solve_rates(
        model.kind, model.transmitter, model.view.direction_ecef, outcome.innovation,
        screening.variance, screening.verdict, antenna.position_ecef_m,
    )  # fmt: skip
    if math.isnan(sd_mps):
        return None
    return _velocity(time_ns, antenna.velocity_ecef_mps + change_mps, sd_mps)


@kernel
def _solve_rates(
    kind: Ints, transmitter: Ints, direction: Floats, innovation: Floats, variance: Floats,
    verdict: Ints, position_ecef_m: Floats,
) -> tuple[Floats, float]:  # fmt: skip
    """Return the change of velocity and its horizontal SD, which is NaN with too few rows."""
    design, misfit, count = np.zeros((len(kind), 4)), np.zeros(len(kind)), 0
    for row in range(len(kind)):
        if kind[row] == RATE and verdict[row] != REJECTED:
            weight, count = 1.0 / math.sqrt(variance[row]), count + 1
            store(design[row], 0, scaled(sample_at(direction, transmitter[row], 0), -weight))
            design[row, 3], misfit[row] = weight, weight * innovation[row]
    if count < _FEWEST_RATES:
        return misfit, math.nan
    covariance = least_squares_covariance(design)
    change_mps = np.dot(covariance, np.dot(design.T, misfit))
    return change_mps[:3], _horizontal_sd(covariance, position_ecef_m)


def of_standalone_fix(fix: StandaloneFix, time_ns: int) -> GnssAlone:
    if fix.velocity_ecef_mps is not None and fix.velocity_covariance is not None:
        sd_mps = _horizontal_sd(fix.velocity_covariance, fix.position_ecef_m)
        return _velocity(time_ns, fix.velocity_ecef_mps, sd_mps)
    sd_m = _horizontal_sd(fix.position_covariance_m2, fix.position_ecef_m)
    return GnssAlone(time_ns, False, fix.position_ecef_m, sd_m / 2, sd_m)


def _velocity(time_ns: int, velocity_ecef_mps: Floats, sd_mps: float) -> GnssAlone:
    sd_mps = math.hypot(_VELOCITY_MARGIN * sd_mps, _LEAST_VELOCITY_SD_MPS)
    return GnssAlone(time_ns, True, velocity_ecef_mps, sd_mps)


@kernel_helper
def _horizontal_sd(covariance_ecef: Floats, position_ecef_m: Floats) -> float:
    outward = load(position_ecef_m, 0)
    vertical = dot(outward, block_times(covariance_ecef, 0, 0, outward)) / dot(outward, outward)
    total = covariance_ecef[0, 0] + covariance_ecef[1, 1] + covariance_ecef[2, 2]
    return math.sqrt(max(total - vertical, 0.0) / 2)
