"""An epoch's code, Doppler and phase-change measurements, with their noise and gates."""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.code import phase_change
from gnss_ins_ukf.aiding.code.phase_change import DIRECTION, MISFIT, unbroken_row
from gnss_ins_ukf.aiding.code.signal_history import remember
from gnss_ins_ukf.aiding.gnss.ranges import CODE, PHASE, RATE
from gnss_ins_ukf.arrays import Bools, Floats, Ints, Vector3
from gnss_ins_ukf.estimation.screening import REJECTED
from gnss_ins_ukf.inertial.imu_history import sample_at
from gnss_ins_ukf.inertial.state import CLOCK_BIAS, CLOCK_DRIFT
from gnss_ins_ukf.inertial.vectors import add, dot, load, scaled, store
from gnss_ins_ukf.jit import kernel, kernel_helper

# In sigmas: past these a row is de-weighted, and rejected.
SOFT_GATE, HARD_GATE = 2.5, 5.0
_STRONG_CN0_DBHZ = 45.0
_PHASE_DRIFT_MPS = 0.004  # ionosphere and satellite clock, as broadcast models leave them
# How many dB of lost C/N0 make the variance tenfold. Thermal noise gives 10; a weak signal's
# Doppler is worse than that, because it is often a reflection's.
_THERMAL_DB, _DOPPLER_DB = 10.0, 6.0
_TRUSTED_CN0_DBHZ, _SUSPECT_CN0_DBHZ = 40.0, 32.0
# The ionosphere lies 350 km up, and its error changes by its own size over about 1600 km.
_SHELL_RATIO, _GRADIENT_SPAN_RAD = 0.948, 0.25
_SUSPECT_GATE_SHARE = 0.5


# Each row's transmitter, kind, observation, linear part, variance and gates.
Rows = tuple[Ints, Ints, Floats, Floats, Floats, Floats]


class RowNoise(NamedTuple):
    """Standard deviations of a strong, high signal; 0 leaves those rows out."""

    code_m: float
    rate_mps: float
    phase_m: float
    pseudolite_code_m: float
    pseudolite_rate_mps: float


@kernel_helper
def _relative_sd(sine: float, cn0_dbhz: float, db_per_decade: float) -> float:
    """Half the variance grows towards the horizon, and half as the signal weakens."""
    if math.isnan(cn0_dbhz):
        return 1.0 / sine
    weakness_db = max(_STRONG_CN0_DBHZ - cn0_dbhz, 0.0)
    return math.sqrt(0.5 / (sine * sine) + 0.5 * math.exp(2.3026 * weakness_db / db_per_decade))


@kernel_helper
def _long_gate(remembered_cn0_dbhz: float) -> float:
    """A reflection only lengthens a range, so a suspect signal gets less room on that side."""
    suspicion = (_TRUSTED_CN0_DBHZ - remembered_cn0_dbhz) / (_TRUSTED_CN0_DBHZ - _SUSPECT_CN0_DBHZ)
    if not suspicion > 0.0:
        return SOFT_GATE
    return SOFT_GATE * (1.0 - (1.0 - _SUSPECT_GATE_SHARE) * min(suspicion, 1.0))


@kernel_helper
def code_spread(sine: float, cn0_dbhz: float) -> float:
    """Return a code's standard deviation against that of a strong, high signal."""
    return _relative_sd(sine, cn0_dbhz, _THERMAL_DB)


@kernel_helper
def pierce_point(elevation_rad: float, azimuth_rad: float) -> Vector3:
    """Return how much of each ionosphere state holds where the signal crosses it."""
    zenith_rad = math.pi / 2 - elevation_rad
    reach = (zenith_rad - math.asin(_SHELL_RATIO * math.sin(zenith_rad))) / _GRADIENT_SPAN_RAD
    return 1.0, reach * math.sin(azimuth_rad), reach * math.cos(azimuth_rad)


@kernel
def build_rows(
    ids: tuple[Ints, Ints, Ints, Ints],  # satellite, signal, orbit, loss of lock
    measured: tuple[Floats, Floats, Floats, Floats],  # code, range rate, phase, C/N0
    paths: tuple[Floats, Floats, Floats, Floats],  # range, troposphere, ionosphere, its mapping
    elevation_rad: Floats, azimuth_rad: Floats,
    direction: Floats, velocity_mps: Floats, is_pseudolite: Bools, visible: Bools,
    antenna_velocity_mps: Floats, values: Floats, earlier: Floats, history: Floats,
    offset_state: Ints, lasting_state: Ints,
    ionosphere_state: int, drift_state: int, anchor_state: int,
    noise: tuple[float, float, float, float, float], cn0_mask_dbhz: float,
    time_s: float, interval_s: float, phase_step_s: float, curvature: tuple[float, float],
) -> tuple[Rows, Floats, Floats, tuple[int, int, int]]:  # fmt: skip
    """Build the rows, kind by kind. A state index of -1 means none; `history` is updated.

    Returns the rows, their innovations, the table of phases for the next epoch and the count of
    each kind. `curvature` is a code's and a rate's second-order error, times the range.
    """
    satellite, signal, orbit, lock = ids
    code_m, rate_mps, phase_m, cn0_dbhz = measured
    range_m, troposphere_m, ionosphere_m, mapping = paths
    code_sd, rate_sd, phase_sd, pseudolite_code_sd, pseudolite_rate_sd = noise
    count = len(satellite)
    table, continued = np.empty((count, phase_change.COLUMNS)), np.empty(count, np.int64)
    sines = np.empty(count)
    for index in range(count):
        entry, usable = table[index], phase_sd > 0.0 and not is_pseudolite[index]
        store(entry, 0, (float(satellite[index]), float(signal[index]), float(orbit[index])))
        entry[phase_change.LOCK] = lock[index]
        path_m = range_m[index] + troposphere_m[index] - ionosphere_m[index]
        entry[MISFIT] = phase_m[index] - path_m if usable else math.nan
        store(entry, DIRECTION, sample_at(direction, index, 0))
        continued[index] = unbroken_row(earlier, entry)
        sines[index] = max(math.sin(elevation_rad[index]), 0.1)

    transmitter, kinds = np.empty(3 * count, np.int64), np.empty(3 * count, np.int64)
    observed, variance = np.empty(3 * count), np.empty(3 * count)
    linear, gates = np.zeros((3 * count, len(values))), np.empty((3 * count, 3))
    row = codes = rates = 0
    for kind in range(3):
        for index in range(count):
            pseudolite, cn0, long_gate = is_pseudolite[index], float(cn0_dbhz[index]), SOFT_GATE
            sine = sines[index]
            if kind == CODE:
                long_gate = _long_gate(
                    remember(history, int(satellite[index]), cn0, time_s, interval_s)
                )
                value = code_m[index] - range_m[index] - troposphere_m[index] - ionosphere_m[index]
                sd = pseudolite_code_sd if pseudolite else code_sd * code_spread(sine, cn0)
            elif kind == RATE:
                closing = add(
                    sample_at(velocity_mps, index, 0), load(antenna_velocity_mps, 0), -1.0
                )
                value = rate_mps[index] - dot(sample_at(direction, index, 0), closing)
                sd = (
                    pseudolite_rate_sd
                    if pseudolite
                    else rate_sd * _relative_sd(sine, cn0, _DOPPLER_DB)
                )
                if continued[index] >= 0 and code_sd == 0.0:
                    continue  # Between code epochs, the phase says the same, and better.
            elif continued[index] >= 0:
                value = table[index, MISFIT] - earlier[continued[index], MISFIT]
                sd = math.sqrt(2.0) * phase_sd * _relative_sd(sine, cn0, _THERMAL_DB)
                sd = math.hypot(sd, _PHASE_DRIFT_MPS * phase_step_s)
            else:
                continue
            if not visible[index] or cn0 < cn0_mask_dbhz or math.isnan(value) or sd == 0.0:
                continue
            if pseudolite:  # Close by, a range bends within the doubt about position.
                sd = math.hypot(sd, curvature[kind] / max(range_m[index], 1.0))
            coefficients = linear[row]
            if kind == CODE:
                codes, coefficients[CLOCK_BIAS] = codes + 1, 1.0
                if offset_state[index] >= 0:
                    coefficients[offset_state[index]] = 1.0
                if lasting_state[index] >= 0:
                    coefficients[lasting_state[index]] = math.sqrt(mapping[index])
                if ionosphere_state >= 0:
                    place = pierce_point(elevation_rad[index], azimuth_rad[index])
                    store(coefficients, ionosphere_state, scaled(place, float(mapping[index])))
            elif kind == RATE:
                rates, coefficients[CLOCK_DRIFT] = rates + 1, 1.0
            else:
                # The sight line's slow turn would tell the absolute position, were it not for
                # orbit and ionosphere errors that drift as fast. So only the estimate feels it.
                sight = sample_at(direction, index, 0)
                turn = add(sample_at(earlier, continued[index], DIRECTION), sight, -1.0)
                value -= dot(turn, load(values, anchor_state))
                store(coefficients, anchor_state, sight)
                coefficients[anchor_state + 3] = 1.0
            if kind != CODE and drift_state >= 0 and not pseudolite:
                span_s = phase_step_s if kind == PHASE else 1.0
                store(coefficients, drift_state, scaled(sample_at(direction, index, 0), span_s))
            store(gates[row], 0, (long_gate, SOFT_GATE, HARD_GATE))
            transmitter[row], kinds[row], observed[row], variance[row] = index, kind, value, sd * sd
            row += 1
    innovation = np.dot(linear, values)
    for index in range(row):
        innovation[index] = observed[index] - innovation[index]
    rows = transmitter[:row], kinds[:row], observed[:row], linear[:row], variance[:row], gates[:row]
    return rows, innovation[:row], table, (codes, rates, row - codes - rates)


# Columns of `tally`.
COUNT, REJECTIONS, SURPRISES, SHORT_SURPRISES, SPREAD = 0, 1, 2, 3, 4
MEDIAN_SCORE = 0.6745  # of a standard normal's magnitude
_SCORE_PER_SHARE = 1.29  # near zero, the magnitude that a share of the scores stays under


@kernel_helper
def _spread(sizes: Floats, kind: int) -> float:
    """Estimate the scores' standard deviation from their magnitudes, which it sorts."""
    for last in range(1, len(sizes)):  # NumPy's sort takes Numba seconds to compile.
        size, place = sizes[last], last
        while place > 0 and sizes[place - 1] > size:
            sizes[place], place = sizes[place - 1], place - 1
        sizes[place] = size
    if not len(sizes):
        return 0.0
    if kind != CODE:
        return float(sizes[(len(sizes) - 1) // 2]) / MEDIAN_SCORE
    # In a deep street most of the code is reflected, and that is not noise.
    quartile = (len(sizes) - 1) // 4
    return float(sizes[quartile]) * (len(sizes) + 1) / (_SCORE_PER_SHARE * (quartile + 1))


@kernel
def tally(kind: Ints, verdict: Ints, scores: Floats) -> Floats:
    """Sum up the screening of each kind of row."""
    totals, sizes = np.zeros((PHASE + 1, SPREAD + 1)), np.empty((PHASE + 1, len(kind)))
    for row in range(len(kind)):
        total = totals[kind[row]]
        sizes[kind[row], int(total[COUNT])] = abs(scores[row])
        total[COUNT] += 1.0
        total[REJECTIONS] += verdict[row] == REJECTED
        total[SURPRISES] += abs(scores[row]) > SOFT_GATE
        total[SHORT_SURPRISES] += scores[row] < -SOFT_GATE
    for each in range(PHASE + 1):
        totals[each, SPREAD] = _spread(sizes[each, : int(totals[each, COUNT])], each)
    return totals
