"""The navigator's heading against the yaw estimator's, all through a run."""

import math
from typing import NamedTuple

from gnss_ins_ukf.aiding.gnss.alone import GnssAlone
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.inertial.state import GYRO_BIAS
from gnss_ins_ukf.navigation import yaw_estimator
from gnss_ins_ukf.navigation.yaw_estimator import YawEstimate

SURE_RAD = math.radians(28.0)
_CONFIRMING_RAD, _UNMODELLED_RAD = math.radians(12.0), math.radians(1.7)
_DOUBT_SIGMAS, _OVERRULE_SIGMAS = 3.0, 3.5
_POSITION_PERIOD_NS, _VELOCITY_PERIOD_NS = 380_000_000, 950_000_000
_LONGEST_STEP_NS, _STALE_NS = 3 * SECOND_NS // 2, 4 * SECOND_NS
_SLIP_SHARE, _SLIP_RAD = 0.45, math.radians(3.5)
_FADING_NS = 10 * SECOND_NS
_FALSE_MPS2, _UNANSWERED_NS, _ANSWERED = 0.25, 60 * SECOND_NS, 0.85
_SUSPICION_NS = 120 * SECOND_NS
_CONVINCING_COST = 40.0


class HeadingCheck(NamedTuple):
    yaw: YawEstimate | None = None
    checked_ns: int = 0  # of the latest epoch
    due_ns: int = 0  # of the next that it wants
    sigmas: float = 0.0  # how far apart the two headings were at the latest one
    strikes: int = 0  # epochs in a row at which they were too far apart
    # The yaw estimator's least SD while the two agreed, since the navigator's was last set.
    confirmed_rad: float = math.inf
    # Half of the squared gap that the yaw estimator's own error does not explain, lately. It widens
    # the published heading long before the gap is proof of a fault.
    unexplained_variance: float = 0.0
    unanswered_ns: int = 0  # when GNSS last failed to show the IMU's accelerations
    # While something is amiss, a twin runs on the yaw rate with its sign reversed.
    mirror: YawEstimate | None = None
    mirror_until_ns: int = 0

    @property
    def is_confirmed(self) -> bool:
        return self.confirmed_rad < _CONFIRMING_RAD

    @property
    def unchecked_slip_rad(self) -> float:
        """The constraints take course for heading. A side slip of this SD could still hide."""
        return min(_SLIP_SHARE * max(self.confirmed_rad - _UNMODELLED_RAD, 0.0), _SLIP_RAD)

    @property
    def is_doubtful(self) -> bool:
        return self.sigmas > _DOUBT_SIGMAS

    @property
    def overrules(self) -> bool:
        return self.strikes >= 2

    @property
    def yaw_rate_is_reversed(self) -> bool:
        return bool(
            self.yaw and self.mirror and self.yaw.cost - self.mirror.cost > _CONVINCING_COST
        )

    def false_acceleration_mps2(self, now_ns: int) -> float:
        """The size of what the IMU may report and the vehicle not do, or GNSS not resolve."""
        is_answered = self.yaw is None or self.yaw.length > _ANSWERED
        return _FALSE_MPS2 * (now_ns - self.unanswered_ns < _UNANSWERED_NS and not is_answered)

    def kept_up(self, estimate: Estimate) -> "HeadingCheck":
        """Follow the IMU through an outage, before its samples are forgotten."""
        if self.yaw and estimate.time_ns - self.yaw.time_ns < _LONGEST_STEP_NS:
            return self
        return self.advanced(estimate)._replace(sigmas=0.0)

    def with_epoch(self, estimate: Estimate, alone: GnssAlone, sd_rad: float) -> "HeadingCheck":
        """`sd_rad` is the navigator's own uncertainty of heading."""
        check = self.advanced(estimate)
        assert check.yaw
        yaw = yaw_estimator.fuse(check.yaw, estimate, alone)
        gap_rad, own_sd_rad, sigmas = abs(yaw.turn_rad), yaw.sd_rad, 0.0
        if own_sd_rad < SURE_RAD:
            sigmas = gap_rad / math.hypot(own_sd_rad, sd_rad, _UNMODELLED_RAD)
        elif own_sd_rad < 2 * SURE_RAD and sd_rad < SURE_RAD:  # It can still tell front from back.
            sigmas = min(gap_rad / own_sd_rad, _OVERRULE_SIGMAS)
        agrees = max(own_sd_rad, sd_rad) < _CONFIRMING_RAD and sigmas < 2.0
        unexplained = 0.0
        if sd_rad < _CONFIRMING_RAD:  # Else the navigator is still searching, and says so itself.
            kept = math.exp((self.checked_ns - estimate.time_ns) / _FADING_NS)
            unexplained = kept * self.unexplained_variance
            if own_sd_rad < _CONFIRMING_RAD:
                unexplained = max(unexplained, (gap_rad**2 - own_sd_rad**2) / 2)
        period_ns = _VELOCITY_PERIOD_NS if alone.is_velocity else _POSITION_PERIOD_NS
        return check._replace(
            yaw=yaw, checked_ns=estimate.time_ns, due_ns=estimate.time_ns + period_ns,
            sigmas=sigmas, unexplained_variance=unexplained,
            unanswered_ns=estimate.time_ns if yaw.is_unanswered else self.unanswered_ns,
            strikes=self.strikes + 1 if sigmas > _OVERRULE_SIGMAS else 0,
            confirmed_rad=min(self.confirmed_rad, own_sd_rad if agrees else math.inf),
            mirror=check.mirror and yaw_estimator.fuse(check.mirror, estimate, alone),
        )  # fmt: skip

    def with_new_heading(self) -> "HeadingCheck":
        return self._replace(
            sigmas=0.0, strikes=0, confirmed_rad=math.inf, unexplained_variance=0.0
        )

    def with_suspicion(self, now_ns: int) -> "HeadingCheck":
        return self._replace(mirror=self.mirror or self.yaw, mirror_until_ns=now_ns + _SUSPICION_NS)

    def advanced(self, estimate: Estimate) -> "HeadingCheck":
        yaw, mirror, history = self.yaw, self.mirror, estimate.model.history
        now_ns = estimate.time_ns
        if not (yaw and max(now_ns - _STALE_NS, history.oldest_ns) <= yaw.time_ns <= now_ns):
            return HeadingCheck(yaw_estimator.first_yaw_estimate(estimate))
        if yaw.time_ns == now_ns:
            return self
        if mirror and (now_ns < self.mirror_until_ns or self.yaw_rate_is_reversed):
            bias_radps = float(mirror.values[GYRO_BIAS + 2])
            samples = yaw_estimator.mirrored(history, yaw.time_ns, now_ns, bias_radps)
            mirror = yaw_estimator.advance(mirror, estimate, samples)
        else:
            mirror = None
        return self._replace(yaw=yaw_estimator.advance(yaw, estimate, history), mirror=mirror)
