"""The map from the clock that stamps the IMU to GPS time.

Each GNSS epoch is evidence: its GPS time, against its own stamp or, where it has none on the IMU's
clock, against the IMU's stamp when it arrived. A clock that the evidence shows to be a standard
time scale is mapped exactly. Any other is tied to the earliest arrivals and slewed as it drifts.
What remains is the receiver's latency, which the engine estimates as a delay of the IMU.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.arrays import Ints
from gnss_ins_ukf.config import Config
from gnss_ins_ukf.geodesy.gps_time import (
    GPS_EPOCH_UNIX_NS,
    SECOND_NS,
    WEEK_NS,
    from_unix,
    to_unix,
)
from gnss_ins_ukf.solution import Health, Problem

_MS = 1_000_000
_REVIEW_NS = SECOND_NS
_WINDOW_NS = 30 * SECOND_NS
_RECENT_NS, _RECENT_COUNT = 3 * SECOND_NS, 3
_EARLIEST_NS = -300 * _MS  # GNSS can overtake an IMU whose messages are slow
_STAMP_LATENCY_NS = (-30 * _MS, 300 * _MS)  # from an epoch to a driver's stamp on a true clock
_HYSTERESIS_NS = 200 * _MS
_SLEW_NS, _SLEW_SPAN_NS = 10 * _MS, 5 * SECOND_NS
_JUMP_NS = 100 * _MS
_SUSPICIOUS_NS = 60 * SECOND_NS  # an offset this small is a fault, not another kind of clock


class Arrival(NamedTuple):
    time_ns: int  # GPS time of the epoch
    stamp_ns: int  # its own stamp, or 0
    imu_stamp_ns: int  # the IMU's stamp as it arrived


class ClockMap:
    """`source` is utc, gps, tai or arrival once the map is known, and empty before."""

    def __init__(self, config: Config) -> None:
        self._forced = config.time.source
        self._latency_ns = round(config.time.gnss_latency * 1e9)
        self._imu_delay_ns = round(config.imu.time_offset * 1e9)
        self._latest_ns = round(max(config.history_length, 1.2) * 1e9)
        self._arrivals: deque[Arrival] = deque(maxlen=1000)
        self._offset_ns = self._slew_ns = self._reviewed_ns = 0
        self.forget()

    def forget(self) -> None:
        """Start again: the clock has stepped."""
        self.source = "utc" if self._forced == "utc" else ""
        self.problem: Problem | None = None
        self.doubt()

    def doubt(self) -> None:
        """Keep the map for now, but decide anew: the clock may have stepped a little."""
        self._arrivals.clear()
        self._decided = False

    def observe(self, arrival: Arrival) -> None:
        self._arrivals.append(arrival)

    def review(self, imu_stamp_ns: int, now: bool = False) -> None:
        """Weigh the evidence, once a second or `now`. The map stays continuous at this stamp."""
        arrivals = self._arrivals
        if not arrivals:
            return
        since_ns = self._reviewed_ns if self._decided else arrivals[0].imu_stamp_ns
        if imu_stamp_ns - since_ns < _REVIEW_NS and not now:
            return
        self._offset_ns, self._slew_ns = self._offset_at(imu_stamp_ns), 0
        self._reviewed_ns = imu_stamp_ns
        newest_ns = arrivals[-1].imu_stamp_ns
        while len(arrivals) > _RECENT_COUNT and arrivals[0].imu_stamp_ns < newest_ns - _WINDOW_NS:
            arrivals.popleft()
        count = sum(item.imu_stamp_ns > newest_ns - _RECENT_NS for item in arrivals)
        recent = list(arrivals)[-max(count, _RECENT_COUNT) :]
        if self._decided and all(map(self._contradicts, recent)):
            self.doubt()
            arrivals.extend(recent)
        stamped = self._stamps_share_the_clock(recent)
        if not self._decided:
            self._decide(stamped)
        elif self.source == "arrival":
            error_ns = self._tied_offset_ns(stamped) - self._offset_ns
            if error_ns > -_HYSTERESIS_NS:  # Anything later is a slow link, not a drift.
                self._slew_ns = max(-_SLEW_NS, min(_SLEW_NS, error_ns))
        self.problem = self._describe(recent, stamped)

    def to_gps(self, stamp_ns: int) -> int:
        return stamp_ns + self._offset_at(stamp_ns)

    def to_gps_array(self, stamps_ns: Ints | list[int]) -> Ints:
        stamps = stamps_ns if isinstance(stamps_ns, list) else stamps_ns.tolist()
        offset_ns = self._offset_at(stamps[0])
        if offset_ns == self._offset_at(stamps[-1]):
            return np.array([stamp + offset_ns for stamp in stamps], dtype=np.int64)
        return np.array([self.to_gps(stamp) for stamp in stamps], dtype=np.int64)

    def to_ros(self, time_ns: int) -> int:
        if self.source == "utc":
            return to_unix(time_ns)
        return time_ns - self._offset_at(time_ns - self._offset_ns)

    def is_on_imu_clock(self, stamp_ns: int, imu_stamp_ns: int) -> bool:
        """Tell whether a message that arrived at the IMU's stamp can be stamped by its clock."""
        age_ns = imu_stamp_ns - self._imu_delay_ns - stamp_ns
        return stamp_ns != 0 and -self._latest_ns <= age_ns <= self._latest_ns

    def _offset_at(self, stamp_ns: int) -> int:
        if self.source == "utc":
            return from_unix(stamp_ns) - stamp_ns
        elapsed_ns = max(0, min(_SLEW_SPAN_NS, stamp_ns - self._reviewed_ns))
        return self._offset_ns + self._slew_ns * elapsed_ns // _SLEW_SPAN_NS

    def _lateness_ns(self, arrival: Arrival) -> int:
        return self.to_gps(arrival.imu_stamp_ns - self._imu_delay_ns) - arrival.time_ns

    def _contradicts(self, arrival: Arrival) -> bool:
        lateness_ns = self._lateness_ns(arrival) - self._latency_ns
        return not _EARLIEST_NS - _HYSTERESIS_NS <= lateness_ns <= self._latest_ns + _HYSTERESIS_NS

    def _stamp_age_ns(self, arrivals: Sequence[Arrival]) -> int | None:
        ages = [a.imu_stamp_ns - self._imu_delay_ns - a.stamp_ns for a in arrivals if a.stamp_ns]
        return _quantile(ages, 0.5) if ages else None

    def _stamps_share_the_clock(self, arrivals: Sequence[Arrival]) -> bool:
        age_ns = self._stamp_age_ns(arrivals)
        return age_ns is not None and _EARLIEST_NS <= age_ns <= self._latest_ns

    def _tied_offset_ns(self, stamped: bool) -> int:
        # Delays only add, so the quickest arrivals are the steadiest; the very quickest may be odd.
        if stamped:
            offsets = (a.time_ns - a.stamp_ns for a in self._arrivals if a.stamp_ns)
        else:
            offsets = (a.time_ns - a.imu_stamp_ns for a in self._arrivals)
        return _quantile(offsets, 0.9) + self._latency_ns

    def _decide(self, stamped: bool) -> None:
        tied_ns = self._tied_offset_ns(stamped)
        source, offset_ns = "arrival", tied_ns
        if self._forced != "arrival":
            seen_ns = tied_ns if stamped else tied_ns + self._imu_delay_ns
            scales = _time_scales(self._arrivals[-1].time_ns)
            allowed = [scale for scale in scales if self._forced in ("auto", scale[0])]
            name, exact_ns = min(allowed, key=lambda scale: abs(scale[1] - seen_ns))
            low_ns, high_ns = _STAMP_LATENCY_NS if stamped else (_EARLIEST_NS, self._latest_ns)
            if self._forced != "auto" or low_ns <= exact_ns - seen_ns <= high_ns:
                source, offset_ns = name, exact_ns
        unmoved = source == self.source == "arrival" and abs(offset_ns - self._offset_ns) < _JUMP_NS
        if not unmoved:
            self.source, self._offset_ns = source, offset_ns
        self._decided = True

    def _describe(self, recent: Sequence[Arrival], stamped: bool) -> Problem | None:
        if self.source != "arrival":
            late_ns = _quantile(map(self._lateness_ns, recent), 0.5) - self._latency_ns
            if abs(late_ns) <= -_EARLIEST_NS:
                return None
            return Problem(
                "clock_offset",
                Health.OK if 0 < late_ns <= self._latest_ns else Health.DEGRADED,
                f"GNSS arrives {late_ns / 1e9:+.2f} s after its time, taking the IMU's stamps as "
                f"{self.source.upper()}; if the link is not that slow, the IMU's clock is off: "
                "set imu.time_offset, or time.source to arrival",
            )
        if self._forced == "arrival":
            return None
        ahead_ns, reference = None if stamped else self._stamp_age_ns(recent), "the GNSS stamps"
        if ahead_ns is None:
            utc_offset_ns = recent[-1].time_ns - to_unix(recent[-1].time_ns)
            ahead_ns, reference = utc_offset_ns - self._offset_ns, "UTC"
        if abs(ahead_ns) > _SUSPICIOUS_NS:
            return None
        return Problem(
            "clock_offset",
            Health.DEGRADED,
            f"the IMU's clock is {ahead_ns / 1e9:+.2f} s from {reference}, so it is followed by "
            "arrival times; synchronise it, or set time.source to arrival (or to utc, if it is "
            "GNSS that is late)",
        )


def _time_scales(time_ns: int) -> list[tuple[str, int]]:
    """List the standard clocks, each with what turns its stamps into GPS time."""
    return [
        ("utc", time_ns - to_unix(time_ns)),
        ("gps", -GPS_EPOCH_UNIX_NS),
        ("gps", 0),  # counted from the GPS epoch
        ("gps", time_ns - time_ns % WEEK_NS),  # from the week's start
        ("tai", -GPS_EPOCH_UNIX_NS - 19 * SECOND_NS),
    ]


def _quantile(values: Iterable[int], share: float) -> int:
    ordered = sorted(values)
    return ordered[int(share * (len(ordered) - 1))]
