"""The engine: records in, solutions out, no I/O."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gnss_ins_ukf.aiding.code.phase_change import drop_anchor
from gnss_ins_ukf.aiding.code.source import CodeSource
from gnss_ins_ukf.aiding.fix.position import FixSource
from gnss_ins_ukf.aiding.gnss.summary import RawSource
from gnss_ins_ukf.aiding.rtk.base import SAME_EPOCH_NS
from gnss_ins_ukf.aiding.rtk.source import RtkSource
from gnss_ins_ukf.aiding.source import Source
from gnss_ins_ukf.aiding.sources import SAMPLED
from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.config import Config
from gnss_ins_ukf.geodesy.earth import SEMI_MAJOR_AXIS_M
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.gnss.broadcast import BroadcastStore
from gnss_ins_ukf.inertial.imu_history import ImuHistory
from gnss_ins_ukf.inertial.model import InertialModel, as_vector
from gnss_ins_ukf.navigation import recovery
from gnss_ins_ukf.navigation.belief import Belief
from gnss_ins_ukf.navigation.calibration_hold import release_calibration
from gnss_ins_ukf.navigation.filters import FILTERS
from gnss_ins_ukf.navigation.fix_stamps import FixStamps
from gnss_ins_ukf.navigation.fusion import Fusion, GnssEvent
from gnss_ins_ukf.navigation.imu_intake import ImuIntake
from gnss_ins_ukf.navigation.outages import Outage, keep_highest, satellites_kept
from gnss_ins_ukf.navigation.output import Stretch, preview, solution_at
from gnss_ins_ukf.navigation.problems import InputLog
from gnss_ins_ukf.navigation.row_recorder import RowRecorder
from gnss_ins_ukf.navigation.sample_queue import SampleEvent, Thinning
from gnss_ins_ukf.navigation.set_pose import set_pose
from gnss_ins_ukf.navigation.status import status_of
from gnss_ins_ukf.navigation.timeline import Snapshots, Stream
from gnss_ins_ukf.navigation.timing_check import TimingCheck
from gnss_ins_ukf.records import (
    BaseRecord,
    BaseStation,
    ImuBlock,
    ObservationEpoch,
    PositionFix,
    ReceiverAntenna,
    Record,
    Samples,
)
from gnss_ins_ukf.solution import Phase, Problem, Solution, Status

if TYPE_CHECKING:  # PPP is imported only when it is used.
    from gnss_ins_ukf.gnss.precise import PreciseProducts

_IMU_LOOK_BACK_NS = 4 * SECOND_NS
_EARLY_EPOCH_NS = SECOND_NS // 20  # an epoch this long before the first sample still serves
_MOST_QUEUED = 20_000


class Navigator:
    """Takes records as they arrive, and gives the estimate that time order would have given.

    An epoch uses the ephemerides that came before it.
    """

    def __init__(
        self,
        config: Config,
        products: "PreciseProducts | None" = None,
        outages: Sequence[Outage] = (),
        recorder: RowRecorder | None = None,
    ) -> None:
        """`products` are the precise products for `gnss.mode: ppp`; `outages` are for trials."""
        self._config, self._outages = config, outages
        self._model = InertialModel(config, FILTERS[config.filter].total_state)
        self._model.may_fly = config.profile == "uav"
        self._store = BroadcastStore()
        self._raw_source = _raw_source(config, self._store, products)
        self._fix_source = FixSource(config.gnss)
        self._counters: Counter[str] = Counter()
        self._log = InputLog(self._counters)
        self._intake = ImuIntake(self._model, self._counters, self._on_imu_break)
        self._rows = recorder or RowRecorder()
        self.fusion = Fusion(config, self._model, self._rows.advance)
        self._belief = Belief()
        self._snapshots = Snapshots(round(config.history_length * 1e9))
        self._gnss: Stream[GnssEvent] = Stream()
        self._samples: Stream[SampleEvent] = Stream()
        self._thinning, self._resets_shown = Thinning(self._counters), 0
        self._fix_stamps = FixStamps()
        self._caught_up: Belief | None = None  # as it stood before a replay that is still to come
        self._caught_up_ns = 0

    @property
    def newest_imu_ns(self) -> int:
        return self._model.history.newest_ns

    @property
    def evens_imu_stamps(self) -> bool:
        """Whether the stamps come in bursts, so that the samples' times are not their stamps."""
        return self._intake.evener.is_active

    @property
    def oldest_imu_ns(self) -> int:
        """The oldest sample still held, which is never from before a break in time."""
        return min(self._model.history.oldest_ns, self.newest_imu_ns)

    def add(self, record: Record) -> None:
        """Take a record. The work is done by `catch_up`, or by whatever asks for a result."""
        if isinstance(record, ImuBlock):
            oldest_ns = self._snapshots.oldest(self._belief).time_ns
            look_back_ns = _IMU_LOOK_BACK_NS + round(self._config.alignment.coarse_time * 1e9)
            self._intake.add(record, self._belief.time_ns, oldest_ns - look_back_ns)
        elif isinstance(record, ObservationEpoch):
            self._add_observations(record)
        elif isinstance(record, PositionFix):
            self._add_fix(record)
        elif isinstance(record, Samples):
            self._add_samples(SAMPLED[type(record)], record)
        elif isinstance(record, ReceiverAntenna):
            self._raw_source.set_antenna(record)
        elif isinstance(record, BaseRecord):
            self._add_base(record)
        elif not self._store.add(record):
            self._counters["ephemerides_invalid"] += 1

    def catch_up(self) -> None:
        """Handle every event that the IMU has reached."""
        history, fusion, belief = self._model.history, self.fusion, self._belief
        if not history.count:
            return
        newest_ns = self._caught_up_ns = history.newest_ns
        self._caught_up = None
        if belief.time_ns < history.oldest_ns:
            belief.time_ns = belief.wheel_ns = history.oldest_ns
            belief.gnss_ns = history.oldest_ns - _EARLY_EPOCH_NS
            belief.tick_ns = history.oldest_ns // fusion.tick_ns * fusion.tick_ns
        while True:
            tick_ns = belief.tick_ns + fusion.tick_ns
            sample, gnss = self._samples.after(belief.wheel_ns), self._gnss.after(belief.gnss_ns)
            sample_ns = sample[0] if sample else tick_ns
            gnss_ns = fusion.gnss_due_ns(belief, gnss[0]) if gnss else tick_ns
            due_ns = min(tick_ns, sample_ns, gnss_ns)
            if due_ns > newest_ns:
                # A replay may not repeat a reset that users have seen already.
                belief.reset_count = max(belief.reset_count, self._resets_shown)
                return
            self._snapshots.save(belief)
            if belief.phase != Phase.NAVIGATION:
                self._rows.look_ahead(belief, due_ns - 1)  # Alignment rearranges the estimates.
            belief.time_ns = max(belief.time_ns, due_ns)
            if sample and sample_ns == due_ns:
                belief.wheel_ns = sample_ns
                fusion.on_sample(belief, sample[1])
            elif gnss and gnss_ns == due_ns:
                belief.gnss_ns = gnss[0]
                fusion.on_gnss(belief, gnss[1])
            else:
                belief.tick_ns = tick_ns
                fusion.on_tick(belief)

    def solution(self, patience_s: float = 0.0) -> Solution | None:
        """Return the solution at the newest IMU sample, or None while there is no position.

        For `patience_s` after a `catch_up` it is prompt: newer measurements wait for the next.
        """
        belief = self._caught_up or self._belief
        behind_s = (self.newest_imu_ns - self._caught_up_ns) * 1e-9
        if not (belief.estimates and 0 <= behind_s < patience_s):
            self.catch_up()
            belief = self._belief
        if not belief.estimates:
            return None
        stretch = preview(belief, np.array([self.newest_imu_ns]))
        if not math.isfinite(sum(stretch.rows[0].tolist())):
            self._abandon()
            return None
        return solution_at(stretch, 0)

    def status(self, observability: bool = False) -> Status:
        solution = self.solution()
        problems = self._problems(solution)
        return status_of(
            self._config, self._belief, solution, problems, self._counters, observability
        )

    def problems(self) -> tuple[Problem, ...]:
        """Return the status's problems alone, which is cheaper."""
        return self._problems(self.solution())

    def _problems(self, solution: Solution | None) -> tuple[Problem, ...]:
        timing = (self.fusion.timing.problem,) if self.fusion.timing.problem else ()
        found = self._log.problems(self._belief, self._model.history, solution)
        return (*timing, *found, *self._thinning.silent(self.newest_imu_ns))

    def reset(self) -> None:
        """Forget the estimate and align again. Ephemerides are kept."""
        self._abandon()
        self._snapshots.clear(self._belief.time_ns)

    def set_pose(
        self, position_ecef_m: Floats, ecef_from_body: Floats, covariance_ecef: Floats
    ) -> bool:
        """Impose the body's pose; the 6 x 6 covariance is of position, then attitude.

        Returns False, and does nothing, until there are IMU samples to go on from.
        """
        self.catch_up()
        numbers = position_ecef_m.sum() + ecef_from_body.sum() + covariance_ecef.sum()
        if not self._model.history.count or not math.isfinite(numbers):
            return False
        self._belief.time_ns = self.newest_imu_ns
        self._rows.advance(self._belief, self.newest_imu_ns)
        set_pose(
            self._config,
            self._model,
            self._belief,
            position_ecef_m,
            ecef_from_body,
            covariance_ecef,
        )
        self._snapshots.clear(self._belief.time_ns)
        return True

    def set_imu_mounting(self, body_from_imu: Floats, imu_position_body_m: Floats) -> None:
        """Say where the IMU is on the body. A new rotation makes the navigator align again."""
        self._model.origin_body_m = as_vector(-np.asarray(imu_position_body_m))
        if not np.allclose(body_from_imu, self._intake.body_from_imu, atol=1e-6):
            self._intake.body_from_imu = np.ascontiguousarray(body_from_imu, dtype=float)
            self._model.body_from_imu = self._intake.body_from_imu
            self._start_over()

    def set_lever_arm(self, lever_arm_body_m: Floats) -> None:
        """Say where the antenna is, from the IMU."""
        arm_m = as_vector(lever_arm_body_m)
        if arm_m != self._model.lever_arm_m:
            self.catch_up()
            for estimate in self._belief.estimates:
                change_m = arm_m - estimate.lever_arm_m()
                if "lever_arm" in estimate.layout:
                    estimate.values[estimate.layout["lever_arm"]] = 0.0
                estimate.values[:3] -= estimate.ecef_from_body() @ change_m
                drop_anchor(estimate)
                release_calibration(estimate)
            self._belief.reset_count += bool(self._belief.estimates)
            self._model.lever_arm_m = arm_m
            for estimate in self._belief.estimates:
                estimate.settle_antenna()
            self._snapshots.clear(self._belief.time_ns)

    def set_twist_mounting(self, body_from_sensor: Floats, position_body_m: Floats) -> None:
        """Say where the sensor of the body-frame velocity is, in base_link."""
        self._model.sensor_poses["twist"] = np.array(body_from_sensor), np.array(position_body_m)

    def set_airborne(self, airborne: bool | None) -> None:
        """Pass on what an autopilot knows: True forbids rest, False allows it, None is unknown."""
        self._model.is_airborne = airborne

    def record_rows(self, rate_hz: float) -> None:
        """From now on keep output rows on a regular grid, for `take_rows`."""
        self._rows.period_ns = round(1e9 / rate_hz)

    def take_rows(self) -> list[Stretch]:
        """Return the rows up to the newest IMU sample that have not been taken yet."""
        self.catch_up()
        self._rows.look_ahead(self._belief, self.newest_imu_ns)
        return self._rows.take()

    def _abandon(self) -> None:
        if self._caught_up:  # Else the replay would hide that there was a reset.
            self.catch_up()
        recovery.abandon(self._belief)

    def _add_observations(self, observations: ObservationEpoch) -> None:
        time_ns, source = observations.time_ns, self._raw_source
        epoch = source.prepare(observations)
        if self._outages and (count := satellites_kept(self._outages, time_ns)) is not None:
            near = self._belief.estimates[0].values[:3] if self._belief.estimates else None
            if near is None and count and (fix := source.standalone_fix(epoch)):
                near = fix.position_ecef_m
            epoch = source.prepare(keep_highest(observations, epoch, near, count))
        self._log.note_epoch(time_ns, len(epoch.satellite), len(epoch.without_orbit))
        self._queue(
            self._gnss, "gnss", time_ns, GnssEvent(source, epoch, len(epoch.satellite) >= 4, False)
        )

    def _add_base(self, record: BaseRecord) -> None:
        if not isinstance(source := self._raw_source, RtkSource):
            self._counters["base_unused"] += 1
        elif isinstance(record, BaseStation):
            source.base.describe(record)
        elif source.base.add(record):
            source.base.forget_before(self._snapshots.oldest(self._belief).gnss_ns)
            # If it is too late for the rover's epochs of its time, it still serves the next.
            first = self._gnss.after(record.time_ns - SAME_EPOCH_NS - 1)
            if first and first[0] <= self._belief.gnss_ns:
                self._replay_from("base", first[0])

    def _add_fix(self, fix: PositionFix) -> None:
        if not self._config.aiding.fix or satellites_kept(self._outages, fix.time_ns) is not None:
            return
        if not abs(np.linalg.norm(fix.position_ecef_m) - SEMI_MAJOR_AXIS_M) < 2e5:
            self._counters["fixes_invalid"] += 1
            return
        self._log.note_fix(fix.time_ns)
        # One nanosecond later, so that raw observations of the same epoch come first.
        time_ns = fix.time_ns + 1
        if misdated_ns := self._fix_stamps.add(time_ns):
            self._counters["fixes_misdated"] += 1
            if self._gnss.has(misdated_ns) and misdated_ns > self._belief.gnss_ns:
                self._gnss.remove(misdated_ns)
        stamp_sd_s = max(fix.stamp_sd_s, self._fix_stamps.sd_s())
        fix = replace(fix, time_ns=time_ns, stamp_sd_s=stamp_sd_s)
        self._queue(self._gnss, "gnss", fix.time_ns, GnssEvent(self._fix_source, fix, False, True))

    def _add_samples(self, source: Source, block: Samples) -> None:
        if not source.is_wanted(self._config):
            return
        outages = self._outages if source.sampling and source.sampling.is_gnss else ()
        for time_ns, event in self._thinning.events(source, block):
            if not outages or satellites_kept(outages, time_ns) is None:
                self._queue(self._samples, source.name, time_ns, event)

    def _queue(self, stream: Stream[Any], name: str, time_ns: int, item: Any) -> None:
        first_ns, now_ns = self._model.history.oldest_ns, self._belief.time_ns
        is_late = first_ns - _EARLY_EPOCH_NS < time_ns <= now_ns and first_ns < now_ns
        if not stream.insert(time_ns, item):
            self._counters[f"{name}_repeated"] += 1
        elif is_late and not self._replay_from(name, time_ns):
            stream.remove(time_ns)
            if time_ns > self._snapshots.cleared_ns:
                self._log.note_too_late(name, self.newest_imu_ns - time_ns)
        if len(stream.items) % 64 == 0:
            oldest_ns = self._snapshots.oldest(self._belief).time_ns
            stream.forget(oldest_ns - SECOND_NS, _MOST_QUEUED)

    def _replay_from(self, name: str, time_ns: int) -> bool:
        if earlier := self._snapshots.rewind(max(time_ns, self._model.history.oldest_ns + 1)):
            self._resets_shown = max(self._resets_shown, self._belief.reset_count)
            self._caught_up, self._belief = self._caught_up or self._belief, earlier
            self._counters[f"{name}_replayed"] += 1
        return earlier is not None

    def _on_imu_break(self, time_ns: int) -> None:
        if time_ns < self.newest_imu_ns:
            self._counters["time_went_back"] += 1
            # What is queued from the abandoned future would stand in the way of new data.
            for stream in self._gnss, self._samples:
                stream.forget_after(time_ns + SECOND_NS)
            self._belief.ever_started = False  # A bag that loops starts where it did before.
        else:
            self._counters["imu_long_gaps"] += 1
        self._start_over()

    def _start_over(self) -> None:
        self.reset()
        self._snapshots.clear(0)
        self.fusion.timing = TimingCheck(self._config.imu.time_offset)
        before, self._model.history = self._belief, ImuHistory()
        self._belief = Belief(
            reset_count=before.reset_count,
            ever_started=before.ever_started,
            earlier_recoveries=before.earlier_recoveries,
        )


def _raw_source(
    config: Config, store: BroadcastStore, products: "PreciseProducts | None"
) -> RawSource[Any]:
    if config.gnss.mode == "ppp":
        from gnss_ins_ukf.aiding.ppp.source import PppSource

        return PppSource(config, store, products)
    return (RtkSource if config.gnss.mode == "rtk" else CodeSource)(config, store)
