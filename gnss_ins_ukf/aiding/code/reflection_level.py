"""The position error that reflections leave, beyond what the filter knows of.

Screening removes the long reflections. The short ones that pass last for tens of seconds, and the
same walls cause them on many satellites, so averaging over epochs does not remove them as the
filter expects. Their size shows in the part of the residuals that repeats from one epoch to the
next, to which a receiver's white noise adds nothing.

The error is reported but not estimated. As states, it would excuse a position that was learnt from
reflections, and direct signals would take minutes to correct that. A reflection's Doppler and phase
also misstate the motion, so the filter is made to hold its position more loosely among them.
"""

import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.code import phase_change
from gnss_ins_ukf.aiding.code.rows import SOFT_GATE
from gnss_ins_ukf.aiding.gnss.integrity import Integrity
from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.estimation.screening import REJECTED
from gnss_ins_ukf.inertial.estimate import Estimate, Outcome
from gnss_ins_ukf.inertial.memory import Key
from gnss_ins_ukf.inertial.state import POSITIONS, VELOCITIES
from gnss_ins_ukf.jit import kernel

_SHORTEST_STEP_S = 0.7  # Closer epochs share the receiver's tracking noise.
_LONGEST_STEP_INTERVALS = 2.5
_FEWEST_RANGES = 3
# In a worse geometry than this, the position rests on the IMU and Doppler more than on the code.
_LARGEST_HDOP, _LARGEST_VDOP = 3.0, 6.0
# Reflections change from place to place, so time at rest counts for less.
_MOVING_MPS, _PACE_AT_REST = 1.0, 0.25
_OPEN_SKY_M = 0.5  # The filter's lasting errors cover this much of the level.
_STRAY_DISTANCE_M = 500.0  # over which the track strays by the rest of the level
# A doubtful start is loosened too, so that driving on corrects it. Much more follows reflections.
_DOUBT_SHARE = 0.5
_IDENTITY = np.eye(3)
_Residuals = tuple[Ints, Floats]  # satellites, and metres
_NO_RESIDUALS = np.empty(0, np.int64), np.empty(0)


class ReflectionLevel(NamedTuple):
    residuals: _Residuals = _NO_RESIDUALS  # of the latest epoch's accepted code
    time_ns: int = 0
    weight_s: float = 0.0  # how much the means have heard and not yet forgotten
    # Means of the repeating residual times HDOP and VDOP. In white noise they hover about zero.
    horizontal_m: float = 0.0
    vertical_m: float = 0.0

    def covariance_ecef_m2(self, estimate: Estimate) -> Floats | None:
        """Return what to add to the position's covariance, if anything."""
        if self.horizontal_m <= _OPEN_SKY_M:
            return None
        position_m = estimate.values[POSITIONS]
        uncovered = 1.0 - (_OPEN_SKY_M / self.horizontal_m) ** 2
        across_m2, up_m2 = uncovered * self.horizontal_m**2 / 2, uncovered * self.vertical_m**2
        along_up = position_m * ((up_m2 - across_m2) / position_m.dot(position_m))
        covariance: Floats = across_m2 * _IDENTITY + along_up[:, None] * position_m
        return covariance


_NO_LEVEL = ReflectionLevel()
LEVEL_KEY = Key("reflection_level", _NO_LEVEL)


def level_of(estimate: Estimate) -> ReflectionLevel:
    return estimate.memory.recall(LEVEL_KEY)


def measure_reflections(
    estimate: Estimate, satellites: Ints, outcome: Outcome, geometry: Integrity,
    interval_s: float, memory_s: float, lock_doubt_m: float,
) -> None:  # fmt: skip
    """Count in a fused epoch, whose first rows are the code of `satellites`."""
    before = level_of(estimate)
    level = level_with(before, estimate, satellites, outcome, geometry, interval_s, memory_s)
    if level is before:
        return
    estimate.memory.keep(LEVEL_KEY, level)
    moved_m = math.hypot(*estimate.values[VELOCITIES].tolist()) * max(interval_s, 1.0)
    uncovered_m = max(level.horizontal_m - _OPEN_SKY_M, 0.0)
    if stray_m := math.hypot(uncovered_m, _DOUBT_SHARE * lock_doubt_m):
        # A doubtful start was wrong all along, while a track strays as it goes.
        with estimate.revising() if lock_doubt_m else nullcontext():
            _loosen_position(estimate, stray_m * math.sqrt(moved_m / _STRAY_DISTANCE_M))


def level_with(
    before: ReflectionLevel, estimate: Estimate, satellites: Ints, outcome: Outcome,
    geometry: Integrity, interval_s: float, memory_s: float,
) -> ReflectionLevel:  # fmt: skip
    earlier, time_ns, weight_s, horizontal_m, vertical_m = before
    elapsed_s, step_s = (estimate.time_ns - time_ns) * 1e-9, max(interval_s, 1.0)
    if elapsed_s < _SHORTEST_STEP_S:
        return before
    follows_on = elapsed_s < _LONGEST_STEP_INTERVALS * step_s
    screening = outcome.screening
    residuals, size_m = _repeating_part(
        satellites, screening.verdict, screening.scores, outcome.measurement.variance,
        screening.variance, earlier if follows_on else _NO_RESIDUALS,
    )  # fmt: skip
    speed_mps = math.hypot(*estimate.values[VELOCITIES].tolist())
    pace = 1.0 if speed_mps > _MOVING_MPS else _PACE_AT_REST
    weight_s *= math.exp(-pace * elapsed_s / memory_s)
    if not math.isnan(size_m + geometry.hdop):
        weight_s += pace * step_s
        share = pace * step_s / weight_s
        horizontal_m += share * (size_m * min(geometry.hdop, _LARGEST_HDOP) - horizontal_m)
        vertical_m += share * (size_m * min(geometry.vdop, _LARGEST_VDOP) - vertical_m)
    return ReflectionLevel(residuals, estimate.time_ns, weight_s, horizontal_m, vertical_m)


def _loosen_position(estimate: Estimate, sd_m: float) -> None:
    """The anchor moves along, or the next change of phase would undo this."""
    columns = np.zeros((estimate.layout.size, 3))
    columns[POSITIONS] = sd_m * _IDENTITY
    if (anchor := estimate.layout.start(phase_change.BLOCK.name)) >= 0:
        columns[anchor : anchor + 3] = columns[POSITIONS]
    estimate.filter.inflate(columns)


@kernel
def _repeating_part(
    satellites: Ints, verdict: Ints, scores: Floats, stated_m2: Floats, fused_m2: Floats,
    earlier: _Residuals,
) -> tuple[_Residuals, float]:  # fmt: skip
    """Return the accepted residuals, and the signed root of their mean product with the earlier.

    The mean has the weights that the ranges were fused with. It is NaN if they are too few.
    """
    accepted, residuals_m = np.empty(len(satellites), np.int64), np.empty(len(satellites))
    count, pairs, products, weights = 0, 0, 0.0, 0.0
    for row in range(len(satellites)):
        if verdict[row] == REJECTED:
            continue
        residual_m = min(max(scores[row], -SOFT_GATE), SOFT_GATE) * math.sqrt(stated_m2[row])
        accepted[count], residuals_m[count], count = satellites[row], residual_m, count + 1
        for other in range(len(earlier[0])):
            if earlier[0][other] == satellites[row]:
                products += residual_m * earlier[1][other] / fused_m2[row]
                weights, pairs = weights + 1 / fused_m2[row], pairs + 1
    size_m = math.nan
    if pairs >= _FEWEST_RANGES:
        size_m = math.copysign(math.sqrt(abs(products) / weights), products)
    return (accepted[:count], residuals_m[:count]), size_m
