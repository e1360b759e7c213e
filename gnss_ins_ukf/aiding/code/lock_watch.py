"""The evidence on whether the position was learnt from reflections; see `false_lock`."""

import math
from typing import NamedTuple

from gnss_ins_ukf.aiding.code.reflection_level import LEVEL_KEY, level_of
from gnss_ins_ukf.aiding.code.signal_history import has_come_clear
from gnss_ins_ukf.aiding.gnss.summary import MEMORY_KEY, summary_of
from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.inertial.memory import Key
from gnss_ins_ukf.inertial.state import POSITIONS, VELOCITIES

_PERSISTENT_NS, _LATELY_NS, _PAUSE_NS = 3 * SECOND_NS // 2, 60 * SECOND_NS, 3 * SECOND_NS
_AGREEING, _SETTLING_S = 6, 30.0
_DOUBT_M, _DOUBT_S, _MOVING_MPS = 15.0, 60.0, 1.0
_ADRIFT_M = 20.0
_LONGEST_STEP_S = 10.0  # that one epoch can speak for


class LockWatch(NamedTuple):
    short_since_ns: dict[int, int]  # by satellite, of those that are short now
    short_until_ns: dict[int, int]  # of those that lately stayed short
    time_ns: int = 0
    tried_ns: int = 0  # to solve afresh
    heard_reflections: bool = False
    clean_s: float = 0.0  # for how long nearly all satellites have agreed
    moving_s: float = 0.0  # unchallenged; reflections change from place to place
    steps: int = 0  # how often the position was replaced

    @property
    def is_settled(self) -> bool:
        return self.clean_s >= _SETTLING_S

    @property
    def doubt_m(self) -> float:
        """The error on each axis that the covariance lacks."""
        if self.clean_s or not self.heard_reflections:
            return 0.0
        return _DOUBT_M * max(1.0 - self.moving_s / _DOUBT_S, 0.0)

    def with_short(
        self, short: list[int], history: Floats, time_ns: int
    ) -> tuple["LockWatch", bool]:
        """Count the short ranges in. Also returns whether to solve afresh.

        One short range may be a faulty satellite's, and with few others to check it, it would take
        the position along. So it needs a second one, or a signal that has come clear.
        """
        since_ns = {satellite: self.short_since_ns.get(satellite, time_ns) for satellite in short}
        persistent = [each for each in short if time_ns - since_ns[each] > _PERSISTENT_NS]
        until_ns = {k: ns for k, ns in self.short_until_ns.items() if time_ns - ns < _LATELY_NS}
        until_ns.update(dict.fromkeys(persistent, time_ns))
        is_due = time_ns > self.tried_ns + _PAUSE_NS and any(
            len(until_ns) > 1 or has_come_clear(history, satellite) for satellite in persistent
        )
        tried_ns = time_ns if is_due else self.tried_ns
        watch = self._replace(short_since_ns=since_ns, short_until_ns=until_ns, tried_ns=tried_ns)
        return watch, is_due

    def with_step(self) -> "LockWatch":
        return self._replace(short_since_ns={}, clean_s=0.0, moving_s=0.0, steps=self.steps + 1)

    def with_epoch(
        self, estimate: Estimate, ranges: int, agreeing: int, rejected: int
    ) -> "LockWatch":
        step_s = min((estimate.time_ns - self.time_ns) * 1e-9, _LONGEST_STEP_S)
        step_s = step_s if self.time_ns else 1.0
        is_clean = agreeing >= min(_AGREEING + 2 * (ranges - agreeing), 2 * _AGREEING)
        is_moving = math.hypot(*estimate.values[VELOCITIES].tolist()) > _MOVING_MPS
        return self._replace(
            time_ns=estimate.time_ns,
            heard_reflections=self.heard_reflections or rejected >= 2,
            clean_s=self.clean_s + step_s * (is_clean and not self.short_since_ns),
            moving_s=self.moving_s + step_s * (is_moving and len(self.short_since_ns) < 2),
        )

    def renewed_if_adrift(self, estimate: Estimate) -> "LockWatch":
        """After a long outage or a recovery, the position has to be learnt anew."""
        variance_m2 = sum(estimate.filter.core_covariance().diagonal()[POSITIONS].tolist())
        is_adrift = (self.clean_s or self.moving_s) and variance_m2 > _ADRIFT_M**2
        return _NEW_WATCH._replace(steps=self.steps) if is_adrift else self


_NEW_WATCH = LockWatch({}, {})
WATCH_KEY = Key("lock_watch", _NEW_WATCH)


def watch_of(estimate: Estimate) -> LockWatch:
    return estimate.memory.recall(WATCH_KEY)


def vouch_for_position(estimate: Estimate) -> None:
    """End the doubt, since the position comes from something better than code."""
    watch = watch_of(estimate)
    estimate.memory.keep(WATCH_KEY, watch._replace(clean_s=max(watch.clean_s, 1.0)))
    estimate.memory.keep(LEVEL_KEY, level_of(estimate)._replace(horizontal_m=0.0, vertical_m=0.0))
    estimate.memory.keep(
        MEMORY_KEY, summary_of(estimate)._replace(lock_doubt_m=0.0, reflection_covariance_m2=None)
    )
