"""Running the navigator over a recording, in flat memory."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING

from gnss_ins_ukf.aiding.sources import SAMPLED
from gnss_ins_ukf.config import Config
from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS, WEEK_NS, nearest_with_phase, to_week
from gnss_ins_ukf.navigation.merging import GnssFeed, SampleFeed, imu_pieces
from gnss_ins_ukf.navigation.navigator import Navigator
from gnss_ins_ukf.navigation.outages import Outage
from gnss_ins_ukf.navigation.output import Stretch, solution_at, track_of, without_details
from gnss_ins_ukf.navigation.problems import clocks_apart
from gnss_ins_ukf.navigation.row_recorder import RowRecorder
from gnss_ins_ukf.records import (
    GnssRecord,
    ImuBlock,
    Samples,
    Track,
    WheelSpeeds,
)
from gnss_ins_ukf.solution import Phase, Problem, Solution

if TYPE_CHECKING:
    from gnss_ins_ukf.gnss.precise import PreciseProducts

__all__ = ["OfflineRun", "Outage"]

_logger = logging.getLogger(__name__)
_LONG_COAST_S = 35.0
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
        products: "PreciseProducts | None" = None, sensors: Sequence[Iterable[Samples]] = (),
        recorder: RowRecorder | None = None,
    ) -> None:  # fmt: skip
        """Each of `sensors` gives the blocks of one sensor, in time order."""
        # Records are merged in time order here, so none is ever late.
        self.navigator = Navigator(replace(config, history_length=0.0), products, outages, recorder)
        self.navigator.record_rows(config.output_rate)
        self._config, self._imu, self._gnss = config, imu, GnssFeed(gnss)
        self._sensors = [SampleFeed(blocks) for blocks in (wheel, *sensors)]
        self._outages, self._first_imu_ns = outages, 0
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
        for piece in imu_pieces(self._imu):
            self.navigator.add(piece)
            if end_ns := self.navigator.newest_imu_ns:
                self._first_imu_ns = self._first_imu_ns or int(piece.time_ns[0])
            if end_ns - self.navigator.oldest_imu_ns < SECOND_NS:
                continue  # A few misdated samples must not use up the other streams.
            samples = (feed.until(end_ns) for feed in self._sensors)
            for record in chain(self._gnss.until(end_ns), *samples):
                self.navigator.add(record)
            for stretch in self.navigator.take_rows():
                batch.append(without_details(stretch))
                waiting, best_phase = waiting + len(stretch.rows), max(best_phase, stretch.phase)
            self._report_problems()
            if waiting >= _ROWS_PER_TRACK:
                yield batch
                batch, waiting = [], 0
        if batch:
            yield batch
        if best_phase == Phase.WAITING:
            raise InputError(f"no solution: {self._why_no_solution()}")
        self._warn_of_unused_input()
        if best_phase != Phase.NAVIGATION:
            _logger.warning(
                "the heading was never found, so only position and tilt are valid: the vehicle "
                "must change speed or direction, or alignment.heading must be given"
            )

    def _warn_of_unused_input(self) -> None:
        last_imu_ns = self.navigator.newest_imu_ns
        if self._gnss.misdated:
            _logger.warning("%d GNSS epochs had a wrong date and were dropped", self._gnss.misdated)
        if (coasted_s := (last_imu_ns - self._gnss.last_ns) / 1e9) > _LONG_COAST_S:
            _logger.warning("the last %.0f s of the IMU data have no GNSS", coasted_s)
        used = self.navigator.fusion.sampled
        for source in (SAMPLED[feed.record] for feed in self._sensors if feed.record):
            if source.sampling and source.is_wanted(self._config) and source.name not in used:
                content = source.sampling.content
                _logger.warning(
                    "no %s was used: check its unit, and that its times match the IMU's", content
                )
        for outage in self._outages:
            start_ns = nearest_with_phase(round(outage.start_tow_s * 1e9), WEEK_NS, last_imu_ns)
            if not self._first_imu_ns - outage.duration_s * 1e9 < start_ns < last_imu_ns:
                _logger.warning("the outage at second %g lies outside the data", outage.start_tow_s)

    def _report_problems(self) -> None:
        for problem in self.navigator.problems():
            if problem.key == "imu_units" and not self.navigator.fusion.gyros.solution_stands:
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
        if last_imu_ns - self._first_imu_ns < SECOND_NS:
            return "there is less than a second of IMU data"
        if not self._gnss.first_ns:
            return "there are no GNSS observations"
        if self._gnss.first_ns > last_imu_ns or self._gnss.last_ns < self._first_imu_ns:
            return f"they do not overlap: {clocks_apart(self._first_imu_ns, self._gnss.first_ns)}"
        for key, _ in self._obstacle_counts.most_common():
            if key in ("no_ephemeris", "no_fix"):
                return self._obstacles[key].text.replace("waiting for", "it never got")
        return "the IMU and GNSS data overlap too briefly to start"
