"""Telling gyros in deg/s from a vehicle that really spins, and what a real spin costs."""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.gnss.summary import summary_of
from gnss_ins_ukf.inertial.gravity_check import GravityCheck
from gnss_ins_ukf.inertial.model import InertialModel
from gnss_ins_ukf.inertial.state import ANGLES, GYRO_BIASES, VELOCITIES
from gnss_ins_ukf.navigation import recovery
from gnss_ins_ukf.navigation.belief import Belief
from gnss_ins_ukf.navigation.imu_checks import (
    SPIN_RADPS,
    SPIN_WINDOW_NS,
    gyro_unit_problem,
    sustained_rate_radps,
)
from gnss_ins_ukf.solution import Health, Phase, Problem

_WINDOW_S = SPIN_WINDOW_NS / 1e9
# In deg/s a rocking of the parked vehicle passes for a turn, but no journey lasts this long.
_REAL_TURN_RADPS, _PROOF_RAD, _PROOF_S = 0.15, 1.0, 14.0
_MOVING_MPS, _MOVING_MPS2 = 1.0, 0.2
_NAVIGATED_S = 10.0
_CONTRADICTED_S, _LONGEST_FALL_S = 4.0, 20.0
_FAST_RADPS = 2.0
_LOST_ATTITUDE_RAD = 0.3
_REMEMBERED_WINDOWS = 32
_AGAINST_GRAVITY = Problem(
    "imu_units",
    Health.FAILED,
    "the gyros show tilts that the accelerometers do not; they seem to be in deg/s: set "
    "imu.gyro_unit to deg/s (or to rad/s if they are, and calibrate their bias)",
)


class _Verdict(NamedTuple):
    problem: Problem | None
    spun_before_rad: float
    spun_rad: float  # since the spin began


class GyroCheck:
    """What it has learnt of the unit outlasts every restart of the filter."""

    def __init__(self, model: InertialModel) -> None:
        self._model, self._gravity = model, GravityCheck()
        self._agreed_rad = self._agreed_s = 0.0
        self._navigated_s = self._contradicted_s = self._spun_rad = 0.0
        self._has_started = self._has_failed = False
        self._verdicts: dict[int, _Verdict] = {}  # by time

    @property
    def is_proven(self) -> bool:
        """Whether the rates have agreed with gravity and GNSS through real rotation."""
        return self._agreed_rad >= _PROOF_RAD and self._agreed_s >= _PROOF_S

    @property
    def solution_stands(self) -> bool:
        """Whether what has been output is worth keeping, whatever the IMU reads now."""
        has_worked = self.is_proven or self._navigated_s >= _NAVIGATED_S
        return has_worked or (self._has_started and not self._has_failed)

    def check(self, belief: Belief) -> Problem | None:
        """Call once in each `SPIN_WINDOW_NS`. It widens or abandons the estimates as needed."""
        # Late data replays a window, which must not count twice.
        if (verdict := self._verdicts.get(belief.time_ns)) is None:
            verdict = self._verdicts[belief.time_ns] = self._judge(belief)
            if len(self._verdicts) > _REMEMBERED_WINDOWS:
                del self._verdicts[next(iter(self._verdicts))]
        if verdict.problem and verdict.problem.health == Health.FAILED:
            recovery.abandon(belief)
        elif verdict.spun_rad and not belief.heading_is_guess:
            self._doubt_attitude(belief, verdict)
        return verdict.problem

    def _judge(self, belief: Belief) -> _Verdict:
        history, now_ns = self._model.history, belief.time_ns
        first, end = history.time_ns.searchsorted(
            (now_ns - SPIN_WINDOW_NS, now_ns), "right"
        ).tolist()
        rows = slice(max(first - 1, 0), end)
        self._gravity.follow(history.time_ns[rows], history.samples[rows])
        change_s = _WINDOW_S if self._gravity.fits_only_degrees else -_WINDOW_S / 2
        self._contradicted_s = min(max(self._contradicted_s + change_s, 0.0), 2 * _LONGEST_FALL_S)
        self._has_started |= belief.ever_started
        rate_radps = sustained_rate_radps(self._model, now_ns, _FAST_RADPS)
        before_rad = self._spun_rad
        self._spun_rad = before_rad + rate_radps * _WINDOW_S if rate_radps else 0.0
        if problem := self._unit_problem(now_ns, rate_radps):
            self._has_failed = True
        elif rate_radps >= SPIN_RADPS:
            text = (
                f"the vehicle spins or tumbles at {rate_radps:.3g} rad/s, which spoils the attitude"
            )
            problem = Problem("imu_spin", Health.DEGRADED, text)
        elif not (self.is_proven or rate_radps):
            self._gather_proof(belief)
        return _Verdict(problem, before_rad, self._spun_rad)

    def _unit_problem(self, now_ns: int, rate_radps: float) -> Problem | None:
        if self._model.imu.gyro_unit != "auto":
            return None
        if self._contradicted_s >= (_LONGEST_FALL_S if self.is_proven else _CONTRADICTED_S):
            return _AGAINST_GRAVITY
        if rate_radps and not self.is_proven and self._gravity.fits_degrees:
            return gyro_unit_problem(self._model, now_ns)
        return None

    def _gather_proof(self, belief: Belief) -> None:
        now_ns = belief.time_ns
        if not belief.estimates or belief.contradicted_s or not self._gravity.fits_radians:
            self._agreed_rad = self._agreed_s = 0.0
            return
        best = belief.estimates[0]
        if now_ns - summary_of(best).accepted_ns > SPIN_WINDOW_NS:
            return
        _, rate, shaking_mps2, _ = self._model.history.statistics(now_ns - SPIN_WINDOW_NS, now_ns)
        is_under_way = math.hypot(*best.values[VELOCITIES]) > _MOVING_MPS
        turn_radps = math.dist(rate, best.values[GYRO_BIASES])
        if is_under_way or shaking_mps2 > _MOVING_MPS2:
            self._agreed_s += _WINDOW_S
            self._agreed_rad += turn_radps * _WINDOW_S * (turn_radps > _REAL_TURN_RADPS)
        if is_under_way and belief.phase == Phase.NAVIGATION:
            self._navigated_s += _WINDOW_S

    def _doubt_attitude(self, belief: Belief, verdict: _Verdict) -> None:
        """A scale error adds up with the angle of a spin, where the noise has only its root."""
        model, now_ns = self._model, belief.time_ns
        scale_sd = 0.0 if "gyro_scale" in model.layout else model.imu.gyro_scale_sd
        if model.imu.gyro_scale_sd * verdict.spun_rad > _LOST_ATTITUDE_RAD:
            recovery.abandon(belief)
        rate = np.array(model.history.mean(now_ns - SPIN_WINDOW_NS, now_ns)[1])
        variance = scale_sd**2 * (verdict.spun_rad**2 - verdict.spun_before_rad**2)
        for estimate in belief.estimates:
            axis = estimate.ecef_from_body() @ rate / max(math.hypot(*rate), _FAST_RADPS)
            estimate.widen(ANGLES, variance * np.outer(axis, axis))
