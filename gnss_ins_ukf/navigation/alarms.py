"""Problems that outlast the moment at which they were found."""

from dataclasses import replace
from typing import NamedTuple

from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.solution import Health, Problem

_SHOWN_NS = 10 * SECOND_NS  # after its end, so that a slow reader does not miss it
_RELAPSE_NS, _LONGEST_NS = 120 * SECOND_NS, 300 * SECOND_NS
_RELAPSE_FACTOR = 3


class _Alarm(NamedTuple):
    problem: Problem
    until_ns: int
    relapses: int
    trusted_ns: int  # from when it no longer lowers the health


class Alarms:
    """Immutable, so that a snapshot can share it."""

    def __init__(self, by_key: dict[str, _Alarm] | None = None) -> None:
        self._by_key = by_key or {}
        self._over_ns = max((alarm.trusted_ns for alarm in self._by_key.values()), default=0)

    def raised(
        self, problem: Problem, now_ns: int, hold_s: float, trial_s: float = 0.0
    ) -> "Alarms":
        """Hold a problem for a while. Health is earned: one that comes back is held longer, and
        then lowers the health for `trial_s` more."""
        relapses, until_ns = 0, now_ns
        if (before := self._by_key.get(problem.key)) and now_ns < before.until_ns + _RELAPSE_NS:
            relapses, until_ns = before.relapses + (now_ns > before.until_ns), before.until_ns
        hold_ns = min(round(hold_s * 1e9) * _RELAPSE_FACTOR**relapses, _LONGEST_NS)
        until_ns = max(until_ns, now_ns + hold_ns)
        alarm = _Alarm(
            problem, until_ns, relapses, until_ns + round(trial_s * 1e9) * (relapses > 0)
        )
        return Alarms({**self._by_key, problem.key: alarm})

    def without(self, key: str) -> "Alarms":
        return Alarms({other: alarm for other, alarm in self._by_key.items() if other != key})

    def latest(self, key: str) -> Problem | None:
        return self._by_key[key].problem if key in self._by_key else None

    def is_up(self, key: str, now_ns: int) -> bool:
        return key in self._by_key and now_ns < self._by_key[key].until_ns

    def are_over(self, now_ns: int) -> bool:
        return now_ns >= self._over_ns

    def health(self, now_ns: int) -> Health:
        if self.are_over(now_ns):
            return Health.OK
        up = (alarm.problem.health for alarm in self._by_key.values() if now_ns < alarm.trusted_ns)
        return max(up, default=Health.OK)

    def problems(self, now_ns: int) -> list[Problem]:
        """One that has just ended is still named, but no longer lowers the health."""
        return [
            problem if now_ns < trusted_ns else replace(problem, health=Health.OK)
            for problem, _, _, trusted_ns in self._by_key.values()
            if now_ns < trusted_ns + _SHOWN_NS
        ]
