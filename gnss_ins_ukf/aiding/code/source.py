"""Code, Doppler and time-differenced phase with broadcast orbits, from one satellite upwards."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.code import phase_change
from gnss_ins_ukf.aiding.code.false_lock import fuse_doubting_lock
from gnss_ins_ukf.aiding.code.further_bands import measure_ionosphere
from gnss_ins_ukf.aiding.code.lock_watch import watch_of
from gnss_ins_ukf.aiding.code.reflection_level import level_of, measure_reflections
from gnss_ins_ukf.aiding.code.rows import (
    COUNT,
    HARD_GATE,
    REJECTIONS,
    RowNoise,
    build_rows,
    tally,
)
from gnss_ins_ukf.aiding.code.satellite_states import (
    DRIFT,
    IONOSPHERE,
    reference_group,
    satellite_states,
)
from gnss_ins_ukf.aiding.code.signal_history import new_history
from gnss_ins_ukf.aiding.gnss.antenna import Antenna
from gnss_ins_ukf.aiding.gnss.integrity import Integrity, assess_geometry
from gnss_ins_ukf.aiding.gnss.noise import followed_factor
from gnss_ins_ukf.aiding.gnss.ranges import CODE, PHASE, RATE, RangeModel
from gnss_ins_ukf.aiding.gnss.receiver_clock import absorb_jump, median, true_time_ns
from gnss_ins_ukf.aiding.gnss.satellite_reports import satellite_reports
from gnss_ins_ukf.aiding.gnss.summary import MEMORY_KEY, GnssSummary, StandaloneFix, summary_of
from gnss_ins_ukf.aiding.motion.rest import doppler_shows_motion
from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.config.engine import EngineSettings
from gnss_ins_ukf.estimation.screening import REJECTED
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.gnss.bands import BandedRanging, RangingWithMore, extended
from gnss_ins_ukf.gnss.broadcast import BroadcastStore
from gnss_ins_ukf.gnss.locks import LockTracker
from gnss_ins_ukf.gnss.ranging import Ranging, prepare_ranging
from gnss_ins_ukf.gnss.signals import System
from gnss_ins_ukf.gnss.single_point import solve_single_point
from gnss_ins_ukf.gnss.sky import SkyView, view_from
from gnss_ins_ukf.inertial.estimate import Estimate, Measurement, Outcome
from gnss_ins_ukf.inertial.memory import Key
from gnss_ins_ukf.inertial.state import CLOCK_BIAS, CLOCK_DRIFT, POSITIONS, VELOCITIES
from gnss_ins_ukf.records import ObservationEpoch, ReceiverAntenna
from gnss_ins_ukf.solution import GnssMode

_SOURCE = "ranges"
_WITH_BANDS = BandedRanging, RangingWithMore
_NOISE_TIME_S = 10.0
_GEOMETRY_PERIOD_NS = 10 * SECOND_NS


class _Memory(NamedTuple):
    history: Floats  # see `signal_history`
    code_ns: int = 0  # of the latest epoch whose code was fused
    noise_factors: tuple[float, ...] = (1.0, 1.0, 1.0)  # by kind
    surprise_shares: tuple[float, ...] = (-1.0, -1.0)  # of code and Doppler; -1 if too few to tell
    between: tuple[tuple[Ranging, Outcome], ...] = ()  # the epochs since, for their cycle slips


_KEY = Key[_Memory | None](_SOURCE, None)


class CodeSource:
    def __init__(self, settings: EngineSettings, store: BroadcastStore) -> None:
        self._settings, self._gnss, self._store = settings, settings.gnss, store
        self._systems = [System[name.upper()] for name in settings.gnss.systems]
        self._pseudolites_ecef_m = np.array(settings.pseudolites.positions, float).reshape(-1, 3)
        self._locks = LockTracker()
        self._mask_rad = math.radians(settings.gnss.elevation_mask)
        # Closer epochs repeat the code's multipath. Differencing needs the code for each clock.
        self._code_period_s = (
            0.0 if self._gnss.differencing else min(self._gnss.multipath_time, 1.0)
        )

    def prepare(self, epoch: ObservationEpoch) -> Ranging:
        epoch = self._locks.marked(epoch)
        ranging = prepare_ranging(epoch, self._store, self._systems, self._pseudolites_ecef_m)
        has_more = len(ranging.satellite) + len(ranging.without_orbit) < len(epoch.satellite)
        if has_more and self._settings.aiding.bands:
            return extended(ranging, RangingWithMore, epoch, self._store.table_at(epoch.time_ns))
        return ranging

    def set_antenna(self, antenna: ReceiverAntenna) -> None:
        """Centimetres of antenna model are lost in the metres of code error."""

    def standalone_fix(self, epoch: Ranging) -> StandaloneFix | None:
        fix = solve_single_point(epoch, self._store.ionosphere, self._mask_rad, self._gnss.cn0_mask)
        if fix is None:
            return None
        clock_m = fix.clock_m.get(reference_group(epoch.clock_group), fix.clock_m[min(fix.clock_m)])
        trust = min(fix.redundancy / 5, 1.0) * (fix.satellites_used / len(epoch.satellite)) ** 2
        return StandaloneFix(
            fix.position_ecef_m, fix.position_covariance_m2, fix.velocity_ecef_mps,
            fix.velocity_covariance, clock_m, fix.clock_drift_mps, trust,
        )  # fmt: skip

    def update(self, estimate: Estimate, epoch: Ranging) -> None:
        before = summary_of(estimate)
        interval_s = before.interval_until(epoch.time_ns)
        memory = estimate.memory.recall(_KEY) or _Memory(new_history(epoch.time_ns * 1e-9))
        with_code = (epoch.time_ns - memory.code_ns) * 1e-9 > self._code_period_s - interval_s / 2
        with_code |= before.mode != GnssMode.CODE
        history, view, outcome = memory.history.copy(), None, None
        if len(epoch.satellite):
            noise = self._noise(interval_s, with_code, memory.noise_factors)
            view, outcome = self._fuse(estimate, epoch, interval_s, noise, history)
            if with_code and isinstance(epoch, _WITH_BANDS) and self._settings.aiding.bands:
                measure_ionosphere(estimate, epoch, view, self._gnss)
        if outcome is not None:
            self._sum_up(
                estimate, epoch, outcome, _Memory(history, *memory[1:]), with_code, interval_s
            )
        elif with_code or view is None:
            estimate.memory.keep(MEMORY_KEY, GnssSummary(
                epoch.time_ns, before.accepted_ns, interval_s, integrity=before.integrity,
                satellites=partial(satellite_reports, epoch, view, None),
                lock_doubt_m=before.lock_doubt_m,
                reflection_covariance_m2=before.reflection_covariance_m2,
            ))  # fmt: skip
        else:  # The receiver gives code alone, and this epoch was not its turn.
            estimate.memory.keep(_KEY, memory._replace(history=history))
            estimate.memory.keep(
                MEMORY_KEY, before._replace(time_ns=epoch.time_ns, interval_s=interval_s)
            )

    def _noise(self, interval_s: float, with_code: bool, factors: tuple[float, ...]) -> RowNoise:
        """Measurements closer together than the multipath lasts count as one."""
        gnss, aiding, pseudolites = self._gnss, self._settings.aiding, self._settings.pseudolites
        code_spacing_s = max(self._code_period_s, interval_s)
        code_repeats = max(1.0, gnss.multipath_time / code_spacing_s)
        rate_repeats = max(1.0, min(gnss.multipath_time, 1.0) / interval_s)
        return RowNoise(
            gnss.code_sd * factors[CODE] * math.sqrt(code_repeats) * with_code,
            gnss.doppler_sd * factors[RATE] * math.sqrt(rate_repeats) * aiding.doppler,
            gnss.phase_sd * factors[PHASE] * aiding.tdcp,
            pseudolites.code_sd,
            pseudolites.doppler_sd * aiding.doppler,
        )

    def _fuse(
        self, estimate: Estimate, epoch: Ranging, interval_s: float, noise: RowNoise,
        history: Floats, check_clock: bool = True,
    ) -> tuple[SkyView, Outcome | None]:  # fmt: skip
        gnss, time_ns = self._gnss, true_time_ns(estimate, epoch.time_ns)
        antenna = Antenna(estimate, time_ns)
        view = view_from(epoch, antenna.position_ecef_m, self._store.ionosphere)
        visible = (view.elevation_rad >= self._mask_rad) | epoch.is_pseudolite
        states = satellite_states(estimate, epoch, visible, view, gnss)
        earlier, step_s = phase_change.earlier_phases(estimate, epoch.time_ns)
        anchor = estimate.layout.start(phase_change.BLOCK.name)
        rows, innovation, table, counts = build_rows(
            (epoch.satellite, epoch.signal, epoch.orbit_id, epoch.loss_of_lock),
            (epoch.code_m, epoch.range_rate_mps, epoch.phase_m, epoch.cn0_dbhz),
            (view.range_m, view.troposphere_m, view.ionosphere_m, view.ionosphere_mapping),
            view.elevation_rad, view.azimuth_rad,
            view.direction_ecef, view.velocity_ecef_mps, epoch.is_pseudolite, visible,
            antenna.velocity_ecef_mps, estimate.values, earlier, history,
            states.offset, states.lasting,
            estimate.layout.start(IONOSPHERE), estimate.layout.start(DRIFT), anchor,
            noise[:], gnss.cn0_mask, epoch.time_ns * 1e-9, interval_s, step_s,
            _curvature(estimate) if epoch.is_pseudolite[-1] else (0.0, 0.0),
        )  # fmt: skip
        transmitter, kind, observed, linear, variance, gates = rows
        if not len(kind):
            return view, None
        innovations, (codes, rates, phases) = innovation.tolist(), counts
        if check_clock:
            absorb_jump(
                estimate, CLOCK_DRIFT, innovations[codes : codes + rates], gnss.differencing
            )
            if absorb_jump(estimate, CLOCK_BIAS, innovations[:codes], gnss.differencing):
                return self._fuse(estimate, epoch, interval_s, noise, history, check_clock=False)
        if phases:
            estimate.values[anchor + 3] += median(innovations[codes + rates :])
        clocks = linear[:, CLOCK_BIAS : CLOCK_DRIFT + 1] if gnss.differencing else None
        model = RangeModel(antenna, view, transmitter, kind)
        measurement = Measurement(
            _SOURCE, model, observed, linear, variance, gates, clocks, max(rates, phases) >= 6
        )
        coded = transmitter[:codes]
        outcome = fuse_doubting_lock(
            estimate, measurement, epoch.satellite[coded], states.lasting[coded], history
        )
        if phases or not np.isnan(table[:, phase_change.MISFIT]).all():
            updated, origin = Antenna(estimate, time_ns), antenna.position_ecef_m
            phase_change.set_anchor(estimate, updated, epoch.time_ns, table, origin)
        else:
            phase_change.drop_anchor(estimate)
        return view, outcome

    def _sum_up(
        self, estimate: Estimate, epoch: Ranging, outcome: Outcome, memory: _Memory,
        with_code: bool, interval_s: float,
    ) -> None:  # fmt: skip
        before, model = summary_of(estimate), outcome.measurement.model
        assert isinstance(model, RangeModel)
        totals = tally(model.kind, outcome.screening.verdict, outcome.screening.scores).tolist()
        factors, surprises = list(memory.noise_factors), list(memory.surprise_shares)
        for kind, (count, _, surprised, short, spread) in enumerate(totals):
            if kind == CODE and not with_code:
                continue
            if count >= 5:  # Widen the noise where the receiver or street is worse than stated.
                gain = min(
                    (max(interval_s, 1.0) if kind == CODE else interval_s) / _NOISE_TIME_S, 0.2
                )
                factors[kind] = followed_factor(factors[kind], spread, gain, 1.0)
            if kind == CODE and not short and count - surprised >= 3:
                surprised = 0  # Some ranges fit and the rest are long: reflections explain that.
            if kind != PHASE and (count >= 4 or with_code):
                surprises[kind] = surprised / count if count >= 4 else -1.0
        codes, rates = int(totals[CODE][COUNT]), int(totals[RATE][COUNT])
        between = () if with_code else (*memory.between, (epoch, outcome))
        estimate.memory.keep(
            _KEY,
            _Memory(
                memory.history,
                epoch.time_ns if with_code else memory.code_ns,
                tuple(factors),
                tuple(surprises),
                between,
            ),
        )
        used, rejected, integrity, reports = (
            before.used,
            before.rejected,
            before.integrity,
            before.satellites,
        )
        if with_code:
            rejected = int(totals[CODE][REJECTIONS])
            used = codes - rejected
            integrity = self._integrity(integrity, epoch.time_ns, used, outcome, model)
            reports = partial(satellite_reports, epoch, model.view, outcome, memory.between)
        reflections_m2 = before.reflection_covariance_m2
        if codes and self._gnss.reflection_time:
            measure_reflections(
                estimate, epoch.satellite[model.transmitter[:codes]], outcome, integrity,
                interval_s, self._gnss.reflection_time, watch_of(estimate).doubt_m,
            )  # fmt: skip
            reflections_m2 = level_of(estimate).covariance_ecef_m2(estimate)
        shows_motion, surprise = before.shows_motion, max(surprises)
        if with_code or rates >= 4:
            shows_motion = doppler_shows_motion(
                estimate, outcome, model, slice(codes, codes + rates)
            )
        estimate.memory.keep(MEMORY_KEY, GnssSummary(
            epoch.time_ns, epoch.time_ns if used else before.accepted_ns, interval_s,
            GnssMode.CODE if used else GnssMode.NONE, used, rejected,
            surprise if surprise >= 0 else math.nan, shows_motion, integrity, reports,
            code_outcome=outcome if with_code else before.code_outcome, slip_mps=outcome.slip_mps,
            lock_doubt_m=watch_of(estimate).doubt_m, reflection_covariance_m2=reflections_m2,
        ))  # fmt: skip

    def _integrity(
        self, before: Integrity, time_ns: int, used: int, outcome: Outcome, model: RangeModel
    ) -> Integrity:
        if used == before.satellites and time_ns - before.time_ns < _GEOMETRY_PERIOD_NS:
            return before
        rows = (model.kind == CODE) & (outcome.screening.verdict != REJECTED)
        view, satellites = model.view, model.transmitter[rows]
        sd_m: Floats = np.sqrt(outcome.measurement.variance[rows] + self._gnss.lasting_sd**2)
        return assess_geometry(
            before,
            time_ns,
            view.elevation_rad[satellites],
            view.azimuth_rad[satellites],
            sd_m,
            HARD_GATE,
        )


def _curvature(estimate: Estimate) -> tuple[float, float]:
    """Return the second-order errors of a range and of its rate, each times the range."""
    variances = estimate.filter.core_covariance().diagonal()
    position, velocity = float(variances[POSITIONS].sum()), float(variances[VELOCITIES].sum())
    return position, math.sqrt(position * velocity)
