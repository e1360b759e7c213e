"""An epoch's code, Doppler and phase-change measurements, with their noise."""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.ranges import CODE, RATE
from gnss_ins_ukf.arrays import Bools, Floats, Ints
from gnss_ins_ukf.inertial.imu_history import sample_at
from gnss_ins_ukf.inertial.state import CLOCK_BIAS, CLOCK_DRIFT
from gnss_ins_ukf.inertial.vectors import add, dot, load
from gnss_ins_ukf.jit import kernel, kernel_helper

# By kind: the sigmas past which a row is de-weighted, and rejected.
GATES = np.array([[2.0, 5.0], [2.0, 5.0], [2.5, 4.5]])
_STRONG_CN0_DBHZ = 43.0
_DB_PER_TENFOLD_VARIANCE = 7.0
_PHASE_DRIFT_MPS = 0.004  # ionosphere and satellite clock, as broadcast models leave them


class RowNoise(NamedTuple):
    """Standard deviations of a strong, high signal; 0 turns a kind off."""

    code_m: float
    rate_mps: float
    phase_m: float
    pseudolite_code_m: float
    pseudolite_rate_mps: float
    phase_step_s: float


@kernel_helper
def _relative_sd(elevation_rad: float, cn0_dbhz: float) -> float:
    """Weak signals are punished by more than thermal noise explains, as most are reflected."""
    by_elevation = 1.0 / max(math.sin(elevation_rad), 0.1) ** 2
    if math.isnan(cn0_dbhz):
        return math.sqrt(by_elevation)
    by_strength = 10.0 ** (max(_STRONG_CN0_DBHZ - cn0_dbhz, 0.0) / _DB_PER_TENFOLD_VARIANCE)
    return math.sqrt(0.5 * by_elevation + 0.5 * by_strength)


@kernel
def build_rows(
    code_m: Floats, rate_mps: Floats, phase_change_m: Floats, cn0_dbhz: Floats,
    is_pseudolite: Bools, usable: Bools, model_range_m: Floats, direction: Floats,
    velocity_mps: Floats, elevation_rad: Floats, ionosphere_mapping: Floats,
    earlier_direction: Floats, antenna_velocity_mps: Floats, values: Floats,
    offset_state: Ints, lasting_state: Ints, ionosphere_state: int, phase_state: int,
    noise: tuple[float, float, float, float, float, float],
) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:  # fmt: skip
    """Return each row's transmitter, kind, observation, linear part, variance and innovation.

    Rows come by kind. `model_range_m` includes the atmosphere; a state index of -1 means none.
    """
    code_sd, rate_sd, phase_sd, pseudolite_code_sd, pseudolite_rate_sd, phase_step_s = noise
    most = 3 * len(usable)
    transmitter, kinds = np.empty(most, np.int64), np.empty(most, np.int64)
    observed, variance, innovation = np.empty(most), np.empty(most), np.empty(most)
    linear, relative = np.zeros((most, len(values))), np.empty(len(usable))
    for index in range(len(usable)):
        relative[index] = _relative_sd(elevation_rad[index], cn0_dbhz[index])
    row = 0
    for kind in range(3):
        for index in range(len(usable)):
            pseudolite = is_pseudolite[index]
            if kind == CODE:
                value = code_m[index] - model_range_m[index]
                sd = pseudolite_code_sd if pseudolite else code_sd * relative[index]
            elif kind == RATE:
                closing = add(
                    sample_at(velocity_mps, index, 0), load(antenna_velocity_mps, 0), -1.0
                )
                value = rate_mps[index] - dot(sample_at(direction, index, 0), closing)
                sd = pseudolite_rate_sd if pseudolite else rate_sd * relative[index]
            else:
                value = phase_change_m[index]
                sd = math.sqrt(
                    2.0 * (phase_sd * relative[index]) ** 2 + (_PHASE_DRIFT_MPS * phase_step_s) ** 2
                )
            if not usable[index] or math.isnan(value) or sd == 0.0:
                continue
            if kind == CODE:
                linear[row, CLOCK_BIAS] = 1.0
                if offset_state[index] >= 0:
                    linear[row, offset_state[index]] = 1.0
                if lasting_state[index] >= 0:
                    linear[row, lasting_state[index]] = math.sqrt(ionosphere_mapping[index])
                if ionosphere_state >= 0:
                    linear[row, ionosphere_state] = ionosphere_mapping[index]
            elif kind == RATE:
                linear[row, CLOCK_DRIFT] = 1.0
            else:
                for axis in range(3):
                    linear[row, phase_state + axis] = earlier_direction[index, axis]
                linear[row, phase_state + 3] = 1.0
            transmitter[row], kinds[row], observed[row], variance[row] = index, kind, value, sd * sd
            row += 1
    predicted = np.dot(linear, values)
    for index in range(row):
        innovation[index] = observed[index] - predicted[index]
    return (
        transmitter[:row],
        kinds[:row],
        observed[:row],
        linear[:row],
        variance[:row],
        innovation[:row],
    )
