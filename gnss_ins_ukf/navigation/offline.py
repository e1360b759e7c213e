"""Running the navigator over a recording, in flat memory."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gnss_ins_ukf.config import Config
from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS, to_week
from gnss_ins_ukf.navigation.imu_intake import JUMP_NS
from gnss_ins_ukf.navigation.navigator import Navigator
from gnss_ins_ukf.navigation.outages import Outage
from gnss_ins_ukf.navigation.output import Stretch, solution_at, track_of
from gnss_ins_ukf.navigation.problems import clocks_apart
from gnss_ins_ukf.records import (
    GnssRecord,
    ImuBlock,
    ObservationEpoch,
    PositionFix,
    Track,
    WheelSpeeds,
)
from gnss_ins_ukf.solution import Phase, Problem, Solution

if TYPE_CHECKING:
    from gnss_ins_ukf.gnss.precise import PreciseProducts

__all__ = ["OfflineRun", "Outage"]

_logger = logging.getLogger(__name__)
_PIECE_NS = 10 * SECOND_NS  # problems are looked for this often, and the soonest one lasts as long
_ROWS_PER_TRACK = 2000
# These pass by themselves, or show in the solution's own columns.
_ROUTINE = {
    "aligning",
    "gnss_outage",
    "few_satellites",
    "no_imu",
    "no_gnss",
    "no_fix",
    "no_ephemeris",
    "clocks_apart",
}


class OfflineRun:
    """Iterate once for the solution in `Track` chunks. Raises InputError if there is none."""

    def __init__(
        self, config: Config, imu: Iterable[ImuBlock], gnss: Iterable[GnssRecord],
        wheel: Iterable[WheelSpeeds] = (), outages: Sequence[Outage] = (),
        products: "PreciseProducts | None" = None,
    ) -> None:  # fmt: skip
        # Records are merged in time order here, so none is ever late.
        self.navigator = Navigator(replace(config, history_length=0.0), products, outages)
        self.navigator.record_rows(config.output_rate)
        self._imu, self._gnss, self._wheel = imu, iter(gnss), iter(wheel)
        self._next_gnss: ObservationEpoch | PositionFix | None = None
        self._first_imu_ns = self._first_gnss_ns = self._last_gnss_ns = self._wheel_ns = 0
        self._warned: set[str] = set()
        self._obstacles: dict[str, Problem] = {}
        self._obstacle_counts: Counter[str] = Counter()

    @property
    def gnss_updates(self) -> int:
        return self.navigator.fusion.gnss_updates

    @property
    def gnss_update_cpu_s(self) -> float:
        """The CPU time of those updates, each with the time update before it."""
        return self.navigator.fusion.gnss_update_cpu_s

    def __iter__(self) -> Iterator[Track]:
        return map(track_of, self._batches())

    def track(self) -> Track:
        return Track.concatenate(list(self))

    def with_solutions(self) -> Iterator[tuple[Track, list[Solution]]]:
        """Iterate as usual, but with each chunk's rows as `Solution` objects too."""
        for batch in self._batches():
            yield (
                track_of(batch),
                [solution_at(s, row) for s in batch for row in range(len(s.rows))],
            )

    def _batches(self) -> Iterator[list[Stretch]]:
        batch: list[Stretch] = []
        waiting, best_phase = 0, Phase.WAITING
        for piece in _pieces(self._imu):
            self.navigator.add(piece)
            self._first_imu_ns = (
                self._first_imu_ns or self.navigator.newest_imu_ns and int(piece.time_ns[0])
            )
            self._feed_until(self.navigator.newest_imu_ns)
            for stretch in self.navigator.take_rows():
                batch.append(stretch)
                waiting, best_phase = waiting + len(stretch.rows), max(best_phase, stretch.phase)
            self._report_problems()
            if waiting >= _ROWS_PER_TRACK:
                yield batch
                batch, waiting = [], 0
        if batch:
            yield batch
        if best_phase == Phase.WAITING:
            raise InputError(f"no solution: {self._why_no_solution()}")
        if best_phase != Phase.NAVIGATION:
            _logger.warning(
                "the heading was never found, so only position and tilt are valid: the vehicle "
                "must change speed or direction, or alignment.heading must be given"
            )

    def _feed_until(self, end_ns: int) -> None:
        while self._next_gnss is None or self._next_gnss.time_ns <= end_ns:
            if self._next_gnss is not None:
                self._last_gnss_ns = self._next_gnss.time_ns
                self.navigator.add(self._next_gnss)
            self._next_gnss = self._read_epoch()
            if self._next_gnss is None:
                break
            self._first_gnss_ns = self._first_gnss_ns or self._next_gnss.time_ns
        while self._wheel_ns <= end_ns and (speeds := next(self._wheel, None)) is not None:
            self.navigator.add(speeds)
            self._wheel_ns = int(speeds.time_ns[-1]) if len(speeds.time_ns) else self._wheel_ns

    def _read_epoch(self) -> ObservationEpoch | PositionFix | None:
        for record in self._gnss:
            if isinstance(record, ObservationEpoch | PositionFix):
                return record
            self.navigator.add(record)
        return None

    def _report_problems(self) -> None:
        for problem in self.navigator.problems():
            if problem.key == "imu_units":
                raise InputError(problem.text)
            self._obstacles[problem.key] = problem
            self._obstacle_counts[problem.key] += 1
            if problem.key not in _ROUTINE and problem.key not in self._warned:
                self._warned.add(problem.key)
                _, tow_s = to_week(self.navigator.newest_imu_ns)
                _logger.warning("by second %.0f of the week: %s", tow_s, problem.text)

    def _why_no_solution(self) -> str:
        last_imu_ns = self.navigator.newest_imu_ns
        if not last_imu_ns:
            return "there are no usable IMU samples"
        if not self._first_gnss_ns:
            return "there are no GNSS observations"
        if self._first_gnss_ns > last_imu_ns or self._last_gnss_ns < self._first_imu_ns:
            return f"they do not overlap: {clocks_apart(self._first_imu_ns, self._first_gnss_ns)}"
        for key, _ in self._obstacle_counts.most_common():
            if key in ("no_ephemeris", "no_fix"):
                return self._obstacles[key].text.replace("waiting for", "it never got")
        return "the IMU and GNSS data overlap too briefly to start"


def _pieces(blocks: Iterable[ImuBlock]) -> Iterator[ImuBlock]:
    """Cut blocks short, and at every jump of time, so that GNSS is fed in step with them."""
    for block in blocks:
        time_ns = block.time_ns
        cuts = (np.abs(np.diff(time_ns)) > JUMP_NS) | (np.diff(time_ns // _PIECE_NS) != 0)
        edges = [0, *(np.flatnonzero(cuts) + 1).tolist(), len(time_ns)]
        for rows in map(slice, edges, edges[1:]):
            if rows.stop:
                yield ImuBlock(time_ns[rows], block.accel_mps2[rows], block.gyro_radps[rows])
