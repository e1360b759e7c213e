"""When to fuse what: the handling of each event, apart from the maths and the ordering."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from gnss_ins_ukf.aiding.code.lock_watch import watch_of
from gnss_ins_ukf.aiding.fix.position import FixSource
from gnss_ins_ukf.aiding.gnss.alone import GnssAlone, doppler_velocity, of_standalone_fix
from gnss_ins_ukf.aiding.gnss.receiver_clock import true_time_ns
from gnss_ins_ukf.aiding.gnss.summary import GnssSource, summary_of
from gnss_ins_ukf.aiding.motion import rest, vehicle
from gnss_ins_ukf.aiding.source import Bends
from gnss_ins_ukf.aiding.sources import SOURCES
from gnss_ins_ukf.config.engine import EngineSettings
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.inertial.model import InertialModel
from gnss_ins_ukf.inertial.state import VELOCITIES
from gnss_ins_ukf.navigation import (
    calibration_hold,
    heading_sensors,
    imu_checks,
    phases,
    recovery,
    supervision,
)
from gnss_ins_ukf.navigation.belief import Belief
from gnss_ins_ukf.navigation.gyro_check import GyroCheck
from gnss_ins_ukf.navigation.sample_queue import SampleEvent
from gnss_ins_ukf.navigation.start import first_estimate
from gnss_ins_ukf.navigation.timing_check import TimingCheck
from gnss_ins_ukf.solution import GnssMode, Health, Phase, Problem

_LONGEST_STEP_NS = SECOND_NS
_SHORTEST_WAIT_NS, _LONGEST_WAIT_NS = SECOND_NS // 50, SECOND_NS // 2
_LEVELLING_NS = SECOND_NS // 2
_SUSPICIOUS_SLIP_MPS = 0.1
_SLIGHT_TURN_DEG = 10.0
_FAST_EPOCHS_NS, _SEARCH_EPOCHS_NS = 150_000_000, 380_000_000
_SAME_TIME_NS, _FRESH_NS = 100, SECOND_NS // 2
_SPARSE_S = 2.0
_FIX_AFTER_RAW_NS = 3 * SECOND_NS
_IMU_PROBLEM_HOLD_NS = 10 * SECOND_NS
_STANDALONE_NS = 950_000_000  # a standalone fix costs more than an update
_REPEATING_MPS = 2.0
_REPEATED = Problem(
    "fixes_repeated",
    Health.OK,
    "the driver repeats a position fix with new stamps while the vehicle moves; the repeats are "
    "dropped: have it publish each fix once, and say when the receiver has none",
)


class GnssEvent(NamedTuple):
    source: GnssSource[Any]
    epoch: Any
    is_raw: bool  # and has enough usable satellites to do without position fixes
    is_fix: bool


def _admit(belief: Belief, event: GnssEvent) -> bool:
    """Choose the epochs to fuse, and note when each kind was last seen."""
    now_ns = belief.time_ns
    if event.is_raw:
        is_fast = now_ns - belief.raw_gnss_ns < _FAST_EPOCHS_NS
        belief.raw_gnss_ns = now_ns
        if is_fast and len(belief.estimates) > 1:  # A whole bank could not keep up.
            return belief.gnss_ns - summary_of(belief.estimates[0]).time_ns >= _SEARCH_EPOCHS_NS
        return True
    # A fix is made from the same signals as the raw observations, so only one kind is used.
    if not event.is_fix:
        return now_ns - belief.fix_ns >= _FIX_AFTER_RAW_NS
    if now_ns - belief.raw_gnss_ns < _FIX_AFTER_RAW_NS:
        return False
    belief.fix_ns = now_ns
    return True


def _is_stale(belief: Belief, event: GnssEvent) -> bool:
    source = event.source
    if not (belief.estimates and isinstance(source, FixSource)):
        return False
    best = belief.estimates[0]
    stale = source.is_stale(best, event.epoch)
    # A slow vehicle may not have left the last digit of its position.
    is_fast = math.hypot(*best.values[VELOCITIES].tolist()) > _REPEATING_MPS
    if stale and (is_fast or belief.time_ns - summary_of(best).time_ns > 2 * SECOND_NS):
        belief.raise_alarm(_REPEATED, 1.0)
    return stale


def _alone(belief: Belief, event: GnssEvent) -> GnssAlone | None:
    if isinstance(event.source, FixSource):
        return event.source.alone(event.epoch)
    best = belief.estimates[0]
    time_ns = true_time_ns(best, belief.gnss_ns)
    for outcome in best.outcomes.values():
        if outcome.time_ns == best.time_ns and (alone := doppler_velocity(outcome, time_ns)):
            return alone
    if not event.is_raw or belief.time_ns - belief.solved_alone_ns < _STANDALONE_NS:
        return None
    # The next epoch with code brings Doppler rows, which are as good while the filter is sound.
    coded, check = summary_of(best).code_outcome, belief.heading_check
    is_sound = belief.phase == Phase.NAVIGATION and check.is_confirmed and not check.is_doubtful
    if is_sound and coded and 0 < best.time_ns - coded.time_ns < _STANDALONE_NS:
        return None
    belief.solved_alone_ns = belief.time_ns
    fix = event.source.standalone_fix(event.epoch)
    return of_standalone_fix(fix, time_ns) if fix and fix.trust else None


class Fusion:
    def __init__(
        self, settings: EngineSettings, model: InertialModel, advance: Callable[[Belief, int], None]
    ) -> None:
        """`advance(belief, time_ns)` is the time update of every estimate."""
        self._settings, self._model, self._advance = settings, model, advance
        self.tick_ns = vehicle.PERIOD_NS if settings.aiding.nhc else SECOND_NS // 2
        self.timing = TimingCheck(settings.imu.time_offset)
        self.sampled: set[str] = set()  # the sources whose samples have met an estimate
        self.gyros = GyroCheck(model)
        self.gnss_updates, self.gnss_update_cpu_s = 0, 0.0

    def gnss_due_ns(self, belief: Belief, time_ns: int) -> int:
        """Wait for late IMU stamps to reach the epoch, which beats extrapolating to it."""
        if not belief.estimates:  # Levelling needs a little of the IMU first.
            return max(time_ns, self._model.history.oldest_ns + _LEVELLING_NS)
        best = belief.estimates[0]
        wait_ns = true_time_ns(best, time_ns) + round(best.time_offset_s() * 1e9) - time_ns
        # With sparse epochs, the output at the epoch itself must not miss the update.
        if wait_ns < _SHORTEST_WAIT_NS or summary_of(best).interval_s > _SPARSE_S:
            return time_ns
        return time_ns + min(wait_ns, _LONGEST_WAIT_NS)

    def on_gnss(self, belief: Belief, event: GnssEvent) -> None:
        if not _admit(belief, event) or _is_stale(belief, event):
            return
        if event.is_raw and self.timing.wants_velocity(belief.gnss_ns):
            fix = event.source.standalone_fix(event.epoch)
            if fix and fix.trust and fix.velocity_ecef_mps is not None:
                self.timing.add_velocity(belief.gnss_ns, fix.velocity_ecef_mps)
        if belief.estimates:
            started_s = time.process_time()
            self._move_on(belief)
            self._update(belief, event)
            self.gnss_updates += 1
            self.gnss_update_cpu_s += time.process_time() - started_s
            if summary_of(belief.estimates[0]).slip_mps > _SUSPICIOUS_SLIP_MPS:
                self.timing.watch(belief.time_ns)
            self._check_divergence(belief, event)
        if belief.estimates:
            supervision.watch_sources(belief)
            supervision.watch_gnss(belief, lambda: _alone(belief, event), self._settings.aiding.nhc)
        if not belief.estimates:
            self._start(belief, event)

    def on_sample(self, belief: Belief, event: SampleEvent) -> None:
        source, sampling = event.source, event.source.sampling
        if not (belief.estimates and sampling):
            if sampling and sampling.bearing:
                belief.early_bearings = {**belief.early_bearings, source.name: event.sample}
            return
        self.sampled.add(source.name)
        only_starts, arguments = (
            sampling.only_starts(self._settings),
            (self._settings, *event.sample),
        )
        may_start = sampling.bearing and heading_sensors.may_set_heading(belief, source)
        if only_starts and not (may_start and heading_sensors.is_unsettled(belief)):
            belief.estimates[0].drop_blocks(source.blocks or ())
            return
        self._move_on(belief)
        if may_start and sampling.bearing:
            bearing = sampling.bearing(belief.estimates[0], *arguments)
            heading_sensors.offer_heading(belief, source, bearing)
        for estimate in belief.estimates:
            estimate.lacks_heading, cost = heading_sensors.lacks_heading(belief), estimate.cost
            sampling.fuse(estimate, *arguments)
            if source.bends != Bends.MOTION:  # It cannot rank the members of a search.
                estimate.cost = cost
        supervision.watch_sources(belief)
        if (alone := sampling.alone) and belief.time_ns >= belief.velocity_due_ns:
            supervision.watch_velocity(
                belief, alone(belief.estimates[0], *arguments), self._settings.aiding.nhc
            )

    def on_wheel(self, belief: Belief, speed_mps: float) -> None:
        self.on_sample(belief, SampleEvent(SOURCES["wheel"], (belief.time_ns, speed_mps)))

    def on_tick(self, belief: Belief) -> None:
        if belief.tick_ns % imu_checks.SPIN_WINDOW_NS == 0:
            self._check_imu(belief)
            self.timing.follow_imu(self._model.history, belief.time_ns)
            belief.clock_is_off = self.timing.problem is not None
        if not belief.estimates:
            self._watch_for_turns(belief)
            return
        aiding, now_ns = self._settings.aiding, belief.time_ns
        phases.before_event(belief, now_ns)
        was_at_rest = rest.rest_duration_s(belief.estimates[0]) > 0
        quiet = [rest.may_be_at_rest(estimate, now_ns) for estimate in belief.estimates]
        overdue = now_ns - belief.estimates[0].time_ns >= _LONGEST_STEP_NS
        if any(quiet) or aiding.nhc or overdue:
            self._advance(belief, now_ns)
        for estimate, may_rest in zip(belief.estimates, quiet, strict=True):
            cost = estimate.cost
            if may_rest and rest.detect_rest(estimate, self.tick_ns) and aiding.zupt:
                rest.fuse_rest(estimate, self.tick_ns)
                estimate.cost = cost  # Members may differ on rest, so it cannot rank them.
            elif aiding.nhc and not belief.heading_is_guess:
                vehicle.fuse_constraints(estimate, aiding)
            if belief.tick_ns % calibration_hold.CHECK_NS == 0:
                calibration_hold.hold_calibration(estimate, now_ns, belief.phase)
        if recovery.is_broken(belief.estimates[0]):
            recovery.abandon(belief)
            return
        supervision.watch_sources(belief)
        supervision.on_tick(belief, self.tick_ns * 1e-9, aiding.nhc)
        if (
            was_at_rest
            and belief.heading_is_guess
            and not rest.rest_duration_s(belief.estimates[0])
        ):
            phases.on_motion(belief)
        else:
            phases.after_tick(belief, self._settings.alignment)

    def _move_on(self, belief: Belief) -> None:
        phases.before_event(belief, belief.time_ns)
        # Events of one epoch are nanoseconds apart. Only `keep_antenna_errors` needs that step.
        if (
            self._model.has_lever_arm
            or belief.time_ns - belief.estimates[0].time_ns > _SAME_TIME_NS
        ):
            self._advance(belief, belief.time_ns)

    def _update(self, belief: Belief, event: GnssEvent) -> None:
        # An epoch that waited for levelling is too old to extrapolate to, unless nothing moves.
        waited = belief.gnss_ns < self._model.history.oldest_ns + _LEVELLING_NS
        if waited and not rest.imu_is_quiet(self._model, belief.time_ns):
            return
        for estimate in belief.estimates:
            steps = watch_of(estimate).steps
            event.source.update(estimate, event.epoch)
            estimate.judge_fix_delay(event.is_fix)
            is_rtk = summary_of(estimate).mode == GnssMode.RTK
            calibration_hold.freeze_time_offset(
                estimate, is_rtk and belief.phase != Phase.NAVIGATION
            )
            if estimate is belief.estimates[0]:
                belief.reset_count += (
                    watch_of(estimate).steps - steps + summary_of(estimate).stepped
                )

    def _check_divergence(self, belief: Belief, event: GnssEvent) -> None:
        if recovery.is_broken(belief.estimates[0]):
            recovery.abandon(belief)
        elif fix := recovery.has_diverged(belief, lambda: event.source.standalone_fix(event.epoch)):
            recovery.recover(belief, fix)
            self.timing.watch(belief.time_ns)
            self._update(belief, event)

    def _start(self, belief: Belief, event: GnssEvent) -> None:
        now_ns = belief.time_ns
        self._note(
            belief, imu_checks.accel_unit_problem(self._model, now_ns - rest.WINDOW_NS, now_ns)
        )
        if belief.imu_problem and belief.imu_problem.health == Health.FAILED:
            return
        if (fix := event.source.standalone_fix(event.epoch)) is None:
            return
        # A heading given for the start says nothing after a turn, or about a later restart.
        alignment = self._settings.alignment
        has_turned = belief.turned_rad > math.radians(max(alignment.heading_sd, _SLIGHT_TURN_DEG))
        is_stale = belief.ever_started or has_turned or self._model.is_airborne
        heading_given = bool(alignment.heading) and not is_stale
        belief.estimates = [first_estimate(self._settings, self._model, fix, now_ns, heading_given)]
        belief.phase, belief.heading_is_guess = Phase.COARSE_ALIGNMENT, not heading_given
        belief.ever_started = True
        belief.set_heading_anew("alignment.heading" if heading_given else "")
        self._update(belief, event)
        phases.before_event(belief, now_ns)
        early, belief.early_bearings = belief.early_bearings, {}
        for name, sample in early.items():
            if now_ns - sample[0] < _FRESH_NS:
                self.on_sample(belief, SampleEvent(SOURCES[name], sample))

    def _watch_for_turns(self, belief: Belief) -> None:
        rate = self._model.history.mean(belief.time_ns - self.tick_ns, belief.time_ns)[1]
        if abs(rate[2]) > 4 * self._model.imu.gyro_bias_sd + 1e-3:
            belief.turned_rad += abs(rate[2]) * self.tick_ns * 1e-9

    def _check_imu(self, belief: Belief) -> None:
        model, now_ns = self._model, belief.time_ns
        if now_ns - model.history.oldest_ns < imu_checks.SPIN_WINDOW_NS:
            return
        problem = self.gyros.check(belief)
        if not problem and not belief.estimates:
            problem = imu_checks.accel_unit_problem(model, now_ns - rest.WINDOW_NS, now_ns)
        if not problem and (belief.phase != Phase.NAVIGATION or belief.imu_problem):
            problem = imu_checks.mounting_problem(model, now_ns)
        self._note(belief, problem)

    @staticmethod
    def _note(belief: Belief, problem: Problem | None) -> None:
        if problem:
            belief.imu_problem, belief.imu_problem_ns = problem, belief.time_ns
        elif belief.time_ns - belief.imu_problem_ns > _IMU_PROBLEM_HOLD_NS:
            belief.imu_problem = None
