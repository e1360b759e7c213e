"""Measuring an offset of seconds between the IMU's clock and GPS time.

The filter follows a few tenths of a second; more only makes it diverge. From then on, both sensors
record how much the acceleration changes from one second to the next. That needs no attitude, so
the two records match once one is shifted by the offset.
"""

import math
from collections import deque

import numpy as np

from gnss_ins_ukf.arrays import Floats, Quaternion, Vector3
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS, leap_seconds
from gnss_ins_ukf.inertial.imu_history import ImuHistory
from gnss_ins_ukf.inertial.vectors import add, exponential, multiply, rotate, scaled
from gnss_ins_ukf.solution import Health, Problem

_STEPS_PER_S = 5
_STEP_NS = SECOND_NS // _STEPS_PER_S
_WATCH_S = 150
_LARGEST_OFFSET_S, _SMALLEST_OFFSET_S = 40, 0.5
_LEAST_OVERLAP_S = 40
_CONVINCING_CORRELATION = 0.55
_JUDGE_PERIOD_NS = 10 * SECOND_NS


class TimingCheck:
    def __init__(self, configured_offset_s: float) -> None:
        self.problem: Problem | None = None
        self._configured_offset_s = configured_offset_s
        self._last_offset_s = 0.0
        self._until_ns = self._imu_ns = self._judged_ns = 0
        self._attitude: Quaternion = (1.0, 0.0, 0.0, 0.0)
        self._velocity: Vector3 = (0.0, 0.0, 0.0)  # integrated force, in any fixed frame
        self._imu: deque[Vector3] = deque(maxlen=_WATCH_S * _STEPS_PER_S)
        self._gnss: deque[tuple[int, Floats]] = deque(maxlen=_WATCH_S * 2)

    def watch(self, now_ns: int) -> None:
        """Start or go on watching, because the IMU and GNSS disagree."""
        if now_ns > self._until_ns:
            self._imu_ns, self.problem = now_ns, None
            self._imu.clear()
            self._gnss.clear()
        self._until_ns = now_ns + _WATCH_S * SECOND_NS

    def wants_velocity(self, time_ns: int) -> bool:
        due = not self._gnss or time_ns - self._gnss[-1][0] > 0.45 * SECOND_NS
        return time_ns < self._until_ns and due

    def add_velocity(self, time_ns: int, velocity_ecef_mps: Floats) -> None:
        self._gnss.append((time_ns, velocity_ecef_mps))

    def follow_imu(self, history: ImuHistory, now_ns: int) -> None:
        if now_ns >= self._until_ns:
            self.problem = None
            return
        while self._imu_ns + _STEP_NS <= now_ns:
            force, rate = history.mean(self._imu_ns, self._imu_ns + _STEP_NS)
            half_turn = exponential(scaled(rate, 0.5 / _STEPS_PER_S))
            middle = multiply(self._attitude, half_turn)
            self._velocity = add(self._velocity, rotate(middle, force), 1 / _STEPS_PER_S)
            self._attitude, self._imu_ns = multiply(middle, half_turn), self._imu_ns + _STEP_NS
            self._imu.append(self._velocity)
        if now_ns - self._judged_ns > _JUDGE_PERIOD_NS and len(self._gnss) > _LEAST_OVERLAP_S:
            self._judged_ns = now_ns
            last_s = self._last_offset_s
            offset_s = self._last_offset_s = self._best_offset_s()
            if abs(offset_s) > _SMALLEST_OFFSET_S > abs(offset_s - last_s):
                self.problem = self._describe(offset_s, now_ns)

    def _best_offset_s(self) -> float:
        """Return how late the IMU's stamps are, or 0 if no shift is convincing."""
        count = len(self._imu)
        grid_s = (np.arange(count) - (count - 1)) / _STEPS_PER_S
        gnss_s = np.array([(time_ns - self._imu_ns) * 1e-9 for time_ns, _ in self._gnss])
        columns = np.array([velocity for _, velocity in self._gnss]).T
        by_gnss = _jerk(np.array([np.interp(grid_s, gnss_s, c, np.nan, np.nan) for c in columns]).T)
        by_imu = _jerk(np.array(self._imu))
        best, best_shift, reach = _CONVINCING_CORRELATION, 0, _LARGEST_OFFSET_S * _STEPS_PER_S
        for shift in range(-reach, reach + 1):
            imu, gnss = by_imu[max(shift, 0) :], by_gnss[max(-shift, 0) :]
            pairs = np.array([imu[: len(gnss)], gnss[: len(imu)]])
            pairs = pairs[:, np.isfinite(pairs[1])]
            if pairs.shape[1] >= _LEAST_OVERLAP_S * _STEPS_PER_S:
                a, b = pairs - pairs.mean(axis=1, keepdims=True)
                if (correlation := a @ b / math.sqrt((a @ a) * (b @ b) + 1e-12)) > best:
                    best, best_shift = correlation, shift
        return best_shift / _STEPS_PER_S

    def _describe(self, offset_s: float, now_ns: int) -> Problem:
        is_utc = abs(offset_s + leap_seconds(now_ns)) < 0.5
        text = (
            f"the IMU's clock is {abs(offset_s):.1f} s {'ahead of' if offset_s > 0 else 'behind'} "
            f"GPS time{', so it seems to be UTC' if is_utc else ''}: set imu.time_offset to "
            f"{self._configured_offset_s + offset_s:.1f}"
        )
        return Problem("time_offset", Health.FAILED, text)


def _jerk(velocity_mps: Floats) -> Floats:
    step = _STEPS_PER_S
    bend = velocity_mps[2 * step :] - 2 * velocity_mps[step:-step] + velocity_mps[: -2 * step]
    size: Floats = np.sqrt(np.linalg.norm(bend, axis=1))  # The root tames wild fixes.
    return size
