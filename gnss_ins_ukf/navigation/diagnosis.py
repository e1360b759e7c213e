"""The solution's columns that explain it: its problems, its innovations and its calibration."""

import math
import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.gnss.summary import summary_of
from gnss_ins_ukf.aiding.sources import SOURCES
from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.geodesy.rotations import euler_from_matrix, matrix_from_euler
from gnss_ins_ukf.inertial.estimate import Estimate, Outcome
from gnss_ins_ukf.inertial.imu_history import DOUBT, last_at_or_before
from gnss_ins_ukf.jit import kernel
from gnss_ins_ukf.navigation.belief import Belief

# The bits of the `problems` column, lowest first, as patterns for the status's keys. Stored files
# depend on the order, so only append; a float holds 53. The first that matches counts.
PROBLEM_BITS = (
    "other", "aligning", "gnss_outage", "few_satellites", "position_lost", "diverging",
    "reflections", "no_height", "fix_glitch", "fixes_repeated", "time_offset", "imu_units",
    "imu_mounting", "imu_spin", "gyro_sign", "gyro_bias_jump", "heading_doubted",
    "heading_overruled", "travels_sideways", "travels_backwards", "ranges_misfit", "ppp_misfit",
    "carrier_misfit", "fix_misfit", "fix_velocity_misfit", "rest_misfit", "constraints_misfit",
    "wheel_misfit", "magnetometer_misfit", "barometer_misfit", "heading_misfit", "twist_misfit",
    "ppp_*", "no_base*", "base_*", "imu_distrusted",
)  # fmt: skip
GATE = "_gate"  # ends the name of each source's column
MOUNTING_COLUMNS = ("mounting_roll_deg", "mounting_pitch_deg", "mounting_yaw_deg")
_CALIBRATION_COLUMNS = (
    "time_offset", "sd_time_offset", *(f"{sd}lever_arm_{a}" for sd in ("", "sd_") for a in "xyz"),
    *MOUNTING_COLUMNS, "sd_mounting_deg",
)  # fmt: skip
_CALIBRATION_PERIOD_NS = 2 * SECOND_NS
_SHOWN_NS = 2 * SECOND_NS
_NOTABLE_DOUBT_S = 0.05  # just under the shortest gap
_WILDEST_RATIO = 999.0


class Diagnosis(NamedTuple):
    """What held for a stretch of rows."""

    problems: int = 0  # less those that depend on the row
    gates: Mapping[str, tuple[int, float]] = {}  # each source's latest time and `gate_ratio`
    calibration: tuple[float, ...] = (0.0,) * len(_CALIBRATION_COLUMNS)
    calibration_ns: int = 0
    end_ns: int = 0  # of the last row


@cache
def problem_bit(key: str) -> int:
    matches = (re.fullmatch(name.replace("*", ".*"), key) for name in PROBLEM_BITS)
    return 1 << next((bit for bit, match in enumerate(matches) if match), 0)


def diagnosed(before: Diagnosis, belief: Belief, time_ns: Ints) -> Diagnosis:
    """Work out only what has changed since `before`, so that a row costs next to nothing."""
    best, (_, gates, calibration, calibration_ns, before_ns) = belief.estimates[0], before
    for source, outcome in best.outcomes.items():
        if source not in gates or gates[source][0] != outcome.time_ns:
            gates = {**gates, source: (outcome.time_ns, gate_ratio(outcome))}
    if abs(best.time_ns - calibration_ns) >= _CALIBRATION_PERIOD_NS:
        calibration, calibration_ns = _calibration(best, not calibration_ns), best.time_ns
    calibration = (best.model.imu.time_offset + best.time_offset_s(), *calibration[1:])
    problems = sum(set(map(problem_bit, _problem_keys(belief, time_ns.item(0)))))
    history, end_ns = best.model.history, time_ns.item(-1)
    doubt_s = _largest_doubt_s(history.time_ns, history.samples, before_ns or end_ns, end_ns)
    if doubt_s > _NOTABLE_DOUBT_S:
        problems |= problem_bit("imu_distrusted")
    return Diagnosis(problems, gates, calibration, calibration_ns, end_ns)


@kernel
def _largest_doubt_s(time_ns: Ints, samples: Floats, after_ns: int, end_ns: int) -> float:
    row, doubt_s = last_at_or_before(time_ns, end_ns), 0.0
    while row >= 0 and after_ns < time_ns[row] <= end_ns:
        row, doubt_s = row - 1, max(doubt_s, samples[row, DOUBT])
    return doubt_s


def recalibrated(diagnosis: Diagnosis, estimate: Estimate) -> Diagnosis:
    """Put in the calibration of another estimate, such as a smoothed one."""
    offset_s = estimate.model.imu.time_offset + estimate.time_offset_s()
    return diagnosis._replace(calibration=(offset_s, *_calibration(estimate, False)[1:]))


def _problem_keys(belief: Belief, time_ns: int) -> Iterator[str]:
    """Yield those that lower a row's health, without the cost of their texts."""
    gnss = summary_of(belief.estimates[0])
    for problem in (belief.imu_problem, *gnss.problems, *belief.alarms.problems(time_ns)):
        if problem and problem.health:
            yield problem.key
    if belief.clock_is_off:
        yield "time_offset"
    if belief.is_diverging():
        yield "diverging"
    if gnss.lock_doubt_m:
        yield "reflections"
    if gnss.lacks_height:
        yield "no_height"


def gate_ratio(outcome: Outcome) -> float:
    """Return the worst row's normalised innovation as a share of the gate that rejects it."""
    return _worst_ratio(outcome.screening.scores, outcome.measurement.gates)


@kernel
def _worst_ratio(scores: Floats, gates: Floats) -> float:
    worst = 0.0
    for row in range(len(scores)):
        ratio = abs(scores[row]) / gates[row, -1]
        if scores[row] > 0.0:
            ratio *= gates[row, -2] / gates[row, 0]
        if not ratio < _WILDEST_RATIO:
            return _WILDEST_RATIO
        worst = max(worst, ratio)
    return worst


def diagnosis_columns(
    found: list[Diagnosis], counts: list[int], time_ns: Ints, by_row: Mapping[str, Floats]
) -> dict[str, Floats]:
    """`by_row` has, by key, where each further problem is up; and under "other", where any is."""
    problems = np.repeat([each.problems for each in found], counts)
    for key, is_up in by_row.items():
        problems |= problem_bit(key) * (is_up > 0) * (problems == 0 if key == "other" else 1)
    columns = {"problems": problems.astype(float)}
    calibration = np.repeat([each.calibration for each in found], counts, axis=0)
    columns |= zip(_CALIBRATION_COLUMNS, calibration.T, strict=True)
    heard = set().union(*(each.gates for each in found))
    for source in SOURCES:
        ratio = np.zeros(len(time_ns))
        if source in heard:
            latest_ns, ratios = zip(
                *(each.gates.get(source, (0, 0.0)) for each in found), strict=True
            )
            ratio = np.repeat(ratios, counts) * (time_ns - np.repeat(latest_ns, counts) < _SHOWN_NS)
        columns[source + GATE] = ratio
    return columns


def _calibration(best: Estimate, is_first: bool) -> tuple[float, ...]:
    """Return the settings with what has been learnt of them. What is not estimated has no doubt."""
    layout, model, values = best.layout, best.model, best.values
    covariance = best.filter.covariance if "mounting" in layout else best.filter.core_covariance
    variances = covariance().diagonal().tolist()

    def sd_of(name: str, size: int) -> list[float]:
        return [abs(v) ** 0.5 for v in variances[layout[name]]] if name in layout else [0.0] * size

    # The first rows keep the setting, for the axes that the run never shows.
    lever_arm_m = model.lever_arm_m if is_first else model.lever_arm_of(values).tolist()
    body_from_imu = model.body_from_imu
    if "mounting" in layout:  # Turn the body's axes into the direction of travel.
        left_rad, up_rad = np.arctan(values[layout["mounting"]])
        body_from_imu = matrix_from_euler(0.0, -up_rad, left_rad).T @ body_from_imu
    roll, pitch, yaw = euler_from_matrix(body_from_imu)
    if abs(body_from_imu[2, 0]) > 1 - 1e-12:  # Roll and yaw then turn about one axis.
        roll, yaw = 0.0, np.arctan2(-body_from_imu[0, 1], body_from_imu[1, 1])
    return (
        0.0, *sd_of("time_offset", 1),  # The offset dates events, so each stretch has its own.
        *lever_arm_m, *sd_of("lever_arm", 3),
        *map(math.degrees, (roll, pitch, yaw, max(sd_of("mounting", 2)))),
    )  # fmt: skip
