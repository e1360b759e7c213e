"""Turns what arrives with ROS stamps, live or from a bag, into records in GPS time."""

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.config import Config
from gnss_ins_ukf.geodesy.earth import STANDARD_GRAVITY_MPS2
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS, WEEK_NS, from_unix
from gnss_ins_ukf.navigation.clock_map import Arrival, ClockMap
from gnss_ins_ukf.records import (
    FixVelocities,
    GnssRecord,
    Headings,
    ImuBlock,
    ObservationEpoch,
    PositionFix,
    Record,
    WheelSpeeds,
)

_TO_SI = {"g": STANDARD_GRAVITY_MPS2, "mg": STANDARD_GRAVITY_MPS2 / 1e3, "deg/s": math.pi / 180}
_STEADY_NS = SECOND_NS // 4  # a longer step between stamps may be a step of the clock
_BURST_STEP_NS = 400_000  # after such a step, a longer wait for the next burst is usual
_LONGEST_REWIND_NS = 3 * SECOND_NS // 2  # a shorter one is disorder, or a leap second
_SAMPLES_TO_CONFIRM_STEP = 5
_WAIT_FOR_RAW_NS = SECOND_NS
_MAX_HELD_SAMPLES, _MAX_HELD_RECORDS = 20_000, 5_000
_YEAR_2000_UNIX_NS = 946_684_800 * SECOND_NS
_Rows = defaultdict[type, list[tuple[Any, ...]]]  # by record: each time, with its sample's values


class _Origin(IntEnum):
    """Where a measurement came from. Of each kind, only the best that has been heard is used."""

    FALLBACK = 0  # a message that repeats what other topics usually carry
    TOPIC = 1
    RECEIVER = 2  # a receiver's own solution, on GPS time
    OBSERVATIONS = 3


class _Sample(NamedTuple):
    record: type
    values: Sequence[Any]


_Solution = PositionFix | FixVelocities | Headings


class _Waiting(NamedTuple):
    samples_before: int
    stamp_ns: int
    imu_stamp_ns: int
    item: ObservationEpoch | _Solution | _Sample  # a topic's fix has a provisional time
    origin: _Origin


class StampedInputs:
    """Add messages as they arrive and `take` records often. All is held until the clock is known.

    `rewinds` counts the times that the stamps have started again from an earlier time.
    Unless `raw_may_follow` is off, a receiver's first second of solutions only sets the clock.
    `on_imu` and `on_sample`, if set, get each sample at once, and the IMU's in SI units.
    """

    def __init__(self, config: Config, raw_may_follow: bool = True) -> None:
        self.clock = ClockMap(config)
        self.counts: Counter[str] = Counter()
        self.imu_stamp_ns = self.rewinds = 0
        self.on_imu: Callable[[int, Floats, Floats], None] | None = None
        self.on_sample: Callable[[type, Sequence[Any]], None] | None = None
        self._accel_scale = _TO_SI.get(config.imu.accel_unit, 1.0)
        self._gyro_scale = _TO_SI.get(config.imu.gyro_unit, 1.0)
        self._longest_gap_ns = max(round(config.imu.max_gap * 1e9), _STEADY_NS)
        self._imu_delay_ns = round(config.imu.time_offset * 1e9)
        self._stamps: list[int] = []
        self._accels: list[float] = []
        self._gyros: list[float] = []
        self._waiting: list[_Waiting] = []
        self._ready: list[Record] = []
        self._strays: list[tuple[int, Sequence[float], Sequence[float]]] = []
        self._arrival: tuple[int, int] | None = None
        self._rewound = self._in_burst = False
        self._raw_may_follow = raw_may_follow
        self._best: dict[type, _Origin] = {}  # by record
        self._first_solution_ns = 0
        self._forget_origins()

    def add_imu(self, stamp_ns: int, accel: Sequence[float], gyro: Sequence[float]) -> None:
        step_ns = stamp_ns - self.imu_stamp_ns
        steady_ns = 2 * _STEADY_NS if self._in_burst else _STEADY_NS
        self._in_burst = 0 <= step_ns < _BURST_STEP_NS
        if 0 < step_ns <= steady_ns:
            if self._arrival:
                self.clock.observe(Arrival(*self._arrival, stamp_ns - step_ns // 2))
                self._arrival = None
            self.imu_stamp_ns = stamp_ns
        elif not self._accept_irregular(stamp_ns, accel, gyro):
            return
        if self._strays:
            self.counts["imu_stray_stamps"] += len(self._strays)
            self._strays.clear()
        self._stamps.append(stamp_ns)
        self._accels += accel
        self._gyros += gyro
        if self.on_imu:
            accel_mps2 = np.multiply(accel, self._accel_scale)
            self.on_imu(stamp_ns, accel_mps2, np.multiply(gyro, self._gyro_scale))

    def add_gnss(self, record: GnssRecord, stamp_ns: int = 0) -> None:
        if not isinstance(record, ObservationEpoch):
            self._ready.append(record)
            return
        if self._clock_origin < _Origin.OBSERVATIONS:
            for kind in PositionFix, FixVelocities:
                self._best.pop(kind, None)
        self._observe(_Origin.OBSERVATIONS, record.time_ns, stamp_ns)
        self._hold(stamp_ns, record, _Origin.OBSERVATIONS)

    def add_from_receiver(self, record: GnssRecord, stamp_ns: int = 0) -> None:
        """As `add_gnss`, for a stream that may hold the receiver's own solutions too.

        Its fixes and velocities are used only if there are no raw observations.
        """
        if not isinstance(record, _Solution):
            self.add_gnss(record, stamp_ns)
        elif isinstance(record, Headings):
            self._hold(stamp_ns, record, _Origin.RECEIVER)
        elif self._clock_origin < _Origin.OBSERVATIONS:
            if isinstance(record, PositionFix):
                self._observe(_Origin.RECEIVER, record.time_ns, stamp_ns)
                self._best[PositionFix] = _Origin.RECEIVER
                self._first_solution_ns = self._first_solution_ns or record.time_ns
                if abs(record.time_ns - self._first_solution_ns) > _WAIT_FOR_RAW_NS:
                    self._awaits_raw = False
            if not self._awaits_raw:
                self._hold(stamp_ns, record, _Origin.RECEIVER)

    def add_fix(
        self,
        stamp_ns: int,
        position_ecef_m: Floats,
        covariance: Floats | None,
        has_height: bool = True,
        is_fallback: bool = False,
    ) -> None:
        """A fallback is used only if no other fix has been heard."""
        time_ns = _provisional_time_ns(stamp_ns or self.imu_stamp_ns)
        origin = _Origin.FALLBACK if is_fallback else _Origin.TOPIC
        if self._best.get(PositionFix, origin) <= origin:
            self._observe(_Origin.TOPIC, time_ns, stamp_ns)
        self._hold(stamp_ns, PositionFix(time_ns, position_ecef_m, covariance, has_height), origin)

    def add_wheel(self, stamp_ns: int, speed_mps: float) -> None:
        self.add_sample(WheelSpeeds, stamp_ns, (speed_mps,))

    def add_sample(
        self, record: type, stamp_ns: int, values: Sequence[Any], is_fallback: bool = False
    ) -> None:
        """`values` is one row of the fields after `time_ns`, for a record among `Samples`."""
        origin = _Origin.FALLBACK if is_fallback else _Origin.TOPIC
        self._hold(stamp_ns, _Sample(record, values), origin)
        if self.on_sample and origin >= self._best[record]:
            self.on_sample(record, values)

    def take(self, final: bool = False) -> list[Record]:
        """Return what can be given a GPS time, in order of arrival; `final` waits for no more."""
        if not self.clock.source:
            self.clock.review(self.imu_stamp_ns, final)
        if self.clock.source:
            self._convert()
            self.clock.review(self.imu_stamp_ns)
        elif len(self._stamps) > _MAX_HELD_SAMPLES:
            self._discard_oldest(len(self._stamps) - _MAX_HELD_SAMPLES // 2)
        ready, self._ready = self._ready, []
        return ready

    @property
    def imu_scales(self) -> tuple[float, float]:
        """What turns the accelerometers' and the gyros' readings into SI units."""
        return self._accel_scale, self._gyro_scale

    def near_time_ns(self) -> int | None:
        """Return a rough GPS time for formats with no date, if the stamps are a calendar's."""
        return from_unix(self.imu_stamp_ns) if self.imu_stamp_ns > _YEAR_2000_UNIX_NS else None

    def _accept_irregular(
        self, stamp_ns: int, accel: Sequence[float], gyro: Sequence[float]
    ) -> bool:
        """Tell whether to pass a sample on. A far stamp is believed once others follow it."""
        step_ns = stamp_ns - self.imu_stamp_ns
        if stamp_ns <= 0:
            self.counts["imu_zero_stamps"] += 1
            return False
        if not self.imu_stamp_ns:
            self.imu_stamp_ns, self._arrival = stamp_ns, None
            return True
        if -_LONGEST_REWIND_NS <= step_ns <= self._longest_gap_ns:
            if abs(step_ns) > _STEADY_NS:
                self.clock.doubt()
                self.imu_stamp_ns, self._arrival = stamp_ns, None
            return True  # The engine orders and counts these.
        if self._strays and not 0 < stamp_ns - self._strays[-1][0] <= self._longest_gap_ns:
            self.counts["imu_stray_stamps"] += len(self._strays)
            self._strays.clear()
        self._strays.append((stamp_ns, accel, gyro))
        if len(self._strays) == _SAMPLES_TO_CONFIRM_STEP:
            self._step_clock(backwards=step_ns < 0)
        return False

    def _step_clock(self, backwards: bool) -> None:
        if self.clock.source:
            self._convert()
        self._discard_oldest(len(self._stamps))
        self.clock.forget()
        self.counts["clock_steps"] += 1
        self.rewinds += backwards
        self._rewound, self.imu_stamp_ns = backwards, 0
        self._forget_origins()
        strays, self._strays = self._strays, []
        for sample in strays:
            self.add_imu(*sample)

    def _forget_origins(self) -> None:
        self._best.clear()
        self._clock_origin = _Origin.TOPIC
        self._awaits_raw, self._first_solution_ns = self._raw_may_follow, 0

    def _observe(self, origin: _Origin, time_ns: int, stamp_ns: int) -> None:
        """Only the best origin is evidence of the clock: a topic's fixes carry no GPS time."""
        if origin > self._clock_origin:
            self._clock_origin = origin
            self.clock.forget()
        if origin == self._clock_origin:
            self._arrival = time_ns, stamp_ns

    def _hold(self, stamp_ns: int, item: Any, origin: _Origin) -> None:
        if origin > self._best.get(kind := _kind_of(item), -1):
            self._best[kind] = origin
        if len(self._waiting) >= _MAX_HELD_RECORDS and not self.clock.source:
            del self._waiting[: _MAX_HELD_RECORDS // 2]
        self._waiting.append(_Waiting(len(self._stamps), stamp_ns, self.imu_stamp_ns, item, origin))

    def _discard_oldest(self, count: int) -> None:
        del self._stamps[:count], self._accels[: 3 * count], self._gyros[: 3 * count]
        self._waiting = [
            entry._replace(samples_before=entry.samples_before - count)
            for entry in self._waiting
            if entry.samples_before > count
        ]

    def _convert(self) -> None:
        """Between GNSS records, each sensor's samples make one block."""
        done, rows = 0, _Rows(list)
        for entry in self._waiting:
            if entry.origin < self._best.get(_kind_of(item := entry.item), entry.origin):
                continue
            if isinstance(item, _Sample):
                if entry.imu_stamp_ns:
                    rows[item.record].append((self._time_ns(entry), *item.values))
                continue
            self._emit_samples(done, entry.samples_before)
            self._emit_rows(rows)
            done = entry.samples_before
            if (record := self._timed(item, entry)) is not None:
                self._ready.append(record)
        self._emit_samples(done, len(self._stamps))
        self._emit_rows(rows)
        self._stamps, self._accels, self._gyros = [], [], []
        self._waiting, self._rewound = [], False

    def _emit_rows(self, rows: _Rows) -> None:
        for record, samples in rows.items():
            time_ns, *columns = zip(*samples, strict=True)
            arrays = (np.array(column, dtype=float) for column in columns)
            self._ready.append(record(np.array(time_ns, dtype=np.int64), *arrays))
        rows.clear()

    def _emit_samples(self, start: int, end: int) -> None:
        if end > start:
            time_ns = self.clock.to_gps_array(self._stamps[start:end])
            accel = _vectors(self._accels[3 * start : 3 * end], self._accel_scale)
            gyro = _vectors(self._gyros[3 * start : 3 * end], self._gyro_scale)
            self._ready.append(ImuBlock(time_ns, accel, gyro))

    def _timed(self, item: ObservationEpoch | _Solution, entry: _Waiting) -> Record | None:
        clock, knows_gps_time = self.clock, self._clock_origin > _Origin.TOPIC
        if entry.origin >= _Origin.RECEIVER:
            time_ns = int(np.max(item.time_ns))
            if self._rewound and time_ns - clock.to_gps(self.imu_stamp_ns) > _LONGEST_REWIND_NS:
                return None
            shift_ns = 0 if knows_gps_time else self._time_ns(entry) - time_ns
            if abs(shift_ns) <= _LONGEST_REWIND_NS:
                return item
            return _redated(item, item.time_ns + shift_ns)  # onto the provisional time
        if not entry.imu_stamp_ns:
            return None
        if knows_gps_time or clock.is_on_imu_clock(entry.stamp_ns, entry.imu_stamp_ns):
            return _redated(item, self._time_ns(entry))
        return item

    def _time_ns(self, entry: _Waiting) -> int:
        """Go by a message's stamp if that is on the IMU's clock, and else by its arrival."""
        if self.clock.is_on_imu_clock(entry.stamp_ns, entry.imu_stamp_ns):
            return self.clock.to_gps(entry.stamp_ns)
        return self.clock.to_gps(entry.imu_stamp_ns - self._imu_delay_ns)


def _vectors(readings: list[float], scale: float) -> Floats:
    vectors = np.array(readings, dtype=float).reshape(-1, 3)
    return vectors if scale == 1.0 else vectors * scale


def _kind_of(item: Any) -> type:
    return item.record if isinstance(item, _Sample) else type(item)


def _redated(record: Any, time_ns: Any) -> Any:
    return dataclasses.replace(record, time_ns=time_ns)


def _provisional_time_ns(stamp_ns: int) -> int:
    """With fixes alone the date does not matter: take the stamp as UTC, or as a time in week 1."""
    return from_unix(stamp_ns) if stamp_ns > _YEAR_2000_UNIX_NS else stamp_ns + WEEK_NS
