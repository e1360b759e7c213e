"""Code, Doppler and time-differenced phase with broadcast orbits, from one satellite upwards."""

import math
from functools import partial

import numpy as np

from gnss_ins_ukf.aiding import phase_change
from gnss_ins_ukf.aiding.antenna import Antenna
from gnss_ins_ukf.aiding.gnss_summary import MEMORY_KEY, GnssSummary, StandaloneFix, summary_of
from gnss_ins_ukf.aiding.integrity import Integrity, assess_geometry
from gnss_ins_ukf.aiding.range_rows import GATES, RowNoise, build_rows
from gnss_ins_ukf.aiding.ranges import CODE, PHASE, RATE, RangeModel
from gnss_ins_ukf.aiding.receiver_clock import absorb_jump, median, true_time_ns
from gnss_ins_ukf.aiding.rest import doppler_shows_motion
from gnss_ins_ukf.aiding.satellite_reports import satellite_reports
from gnss_ins_ukf.aiding.satellite_states import IONOSPHERE, reference_group, satellite_states
from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.config.engine import EngineSettings
from gnss_ins_ukf.estimation.screening import REJECTED, USED
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.gnss.broadcast import BroadcastStore
from gnss_ins_ukf.gnss.ranging import Ranging, prepare_ranging
from gnss_ins_ukf.gnss.signals import System
from gnss_ins_ukf.gnss.single_point import solve_single_point
from gnss_ins_ukf.gnss.sky import SkyView, view_from
from gnss_ins_ukf.inertial.estimate import Estimate, Measurement, Outcome
from gnss_ins_ukf.inertial.state import CLOCK_BIAS, CLOCK_DRIFT
from gnss_ins_ukf.records import ObservationEpoch, ReceiverAntenna
from gnss_ins_ukf.solution import GnssMode

_SOURCE = "ranges"
_NOISE_KEY = "range_noise"
_NOISE_TIME_S = 10.0
_NOISE_FACTOR_LIMIT = 10.0
_MEDIAN_SCORE = 0.6745  # of a standard normal's magnitude
_GEOMETRY_PERIOD_NS = 5 * SECOND_NS


class CodeSource:
    def __init__(self, settings: EngineSettings, store: BroadcastStore) -> None:
        self._settings, self._gnss, self._store = settings, settings.gnss, store
        self._systems = [System[name.upper()] for name in settings.gnss.systems]
        self._pseudolites_ecef_m = np.array(settings.pseudolites.positions, float).reshape(-1, 3)
        self._mask_rad = math.radians(settings.gnss.elevation_mask)

    def prepare(self, epoch: ObservationEpoch) -> Ranging:
        """Do the work that needs no estimate, once however often the epoch is replayed."""
        return prepare_ranging(epoch, self._store, self._systems, self._pseudolites_ecef_m)

    def set_antenna(self, antenna: ReceiverAntenna) -> None:
        """Centimetres of antenna model are lost in the metres of code error."""

    def standalone_fix(self, epoch: Ranging) -> StandaloneFix | None:
        fix = solve_single_point(epoch, self._store.ionosphere, self._mask_rad, self._gnss.cn0_mask)
        if fix is None:
            return None
        clock_m = fix.clock_m.get(reference_group(epoch.clock_group), fix.clock_m[min(fix.clock_m)])
        return StandaloneFix(
            fix.position_ecef_m, fix.position_covariance_m2, fix.velocity_ecef_mps,
            fix.velocity_covariance, clock_m, fix.clock_drift_mps, fix.redundancy > 0,
        )  # fmt: skip

    def update(self, estimate: Estimate, epoch: Ranging) -> None:
        before, view, outcome = summary_of(estimate), None, None
        interval_s = before.interval_until(epoch.time_ns)
        if len(epoch.satellite):
            view, outcome = self._fuse(estimate, epoch, interval_s)
        reports = partial(satellite_reports, epoch, view, outcome)
        if outcome is None:
            summary = GnssSummary(epoch.time_ns, before.accepted_ns, interval_s, satellites=reports)
            estimate.memory[MEMORY_KEY] = summary._replace(integrity=before.integrity)
            return
        model = outcome.measurement.model
        assert isinstance(model, RangeModel)
        code, rate, _ = by_kind = _rows_by_kind(model)
        verdict = outcome.screening.verdict.tolist()
        self._learn_noise(estimate, by_kind, outcome, interval_s)
        rejected = verdict[code].count(REJECTED)
        used = code.stop - rejected
        shares = [1 - v.count(USED) / len(v) for v in (verdict[code], verdict[rate]) if len(v) >= 4]
        estimate.memory[MEMORY_KEY] = GnssSummary(
            epoch.time_ns, epoch.time_ns if used else before.accepted_ns, interval_s,
            GnssMode.CODE if used else GnssMode.NONE, used, rejected, max(shares, default=math.nan),
            doppler_shows_motion(estimate, outcome, model, rate),
            self._integrity(before.integrity, epoch.time_ns, used, outcome, model), reports,
        )  # fmt: skip

    def _fuse(
        self, estimate: Estimate, epoch: Ranging, interval_s: float, check_clock: bool = True
    ) -> tuple[SkyView, Outcome | None]:
        gnss, time_ns = self._gnss, true_time_ns(estimate, epoch.time_ns)
        antenna = Antenna(estimate, time_ns)
        view = view_from(epoch, antenna.position_ecef_m, self._store.ionosphere)
        visible = (view.elevation_rad >= self._mask_rad) | epoch.is_pseudolite
        model_range_m = view.range_m + view.troposphere_m + view.ionosphere_m
        states = satellite_states(estimate, epoch, visible, model_range_m, gnss)
        phase_misfit_m = phase_change.phase_misfit_m(epoch, view)
        changes_m, directions, step_s = phase_change.phase_changes(estimate, epoch, phase_misfit_m)
        anchor = estimate.layout.start(phase_change.BLOCK.name)
        transmitter, kind, observed, linear, variance, innovation = build_rows(
            epoch.code_m, epoch.range_rate_mps, changes_m, epoch.cn0_dbhz, epoch.is_pseudolite,
            visible > (epoch.cn0_dbhz < gnss.cn0_mask), model_range_m, view.direction_ecef,
            view.velocity_ecef_mps, view.elevation_rad, view.ionosphere_mapping, directions,
            antenna.velocity_ecef_mps, estimate.values, states.offset, states.lasting,
            estimate.layout.start(IONOSPHERE), anchor,
            tuple(self._noise(estimate, interval_s, step_s)),
        )  # fmt: skip
        if not len(kind):
            return view, None
        model = RangeModel(antenna, view, transmitter, kind)
        code, rate, phase = (innovation[rows].tolist() for rows in _rows_by_kind(model))
        if check_clock:
            absorb_jump(estimate, CLOCK_DRIFT, rate, always=gnss.differencing)
            if absorb_jump(estimate, CLOCK_BIAS, code, always=gnss.differencing):
                return self._fuse(estimate, epoch, interval_s, check_clock=False)
        if phase:
            estimate.values[anchor + 3] += median(phase)
        clocks = linear[:, CLOCK_BIAS : CLOCK_DRIFT + 1] if gnss.differencing else None
        outcome = estimate.fuse(
            Measurement(_SOURCE, model, observed, linear, variance, GATES[kind], clocks)
        )
        if self._settings.aiding.tdcp and (phase or not np.isnan(phase_misfit_m).all()):
            updated, origin = Antenna(estimate, time_ns), antenna.position_ecef_m
            phase_change.set_anchor(estimate, updated, epoch, view, phase_misfit_m, origin)
        else:
            phase_change.drop_anchor(estimate)
        return view, outcome

    def _noise(self, estimate: Estimate, interval_s: float, phase_step_s: float) -> RowNoise:
        gnss, pseudolites = self._gnss, self._settings.pseudolites
        code, rate, phase = estimate.memory.get(_NOISE_KEY, (1.0, 1.0, 1.0))
        doppler = float(self._settings.aiding.doppler)
        return RowNoise(
            gnss.code_sd * code * self._repetition(interval_s),
            gnss.doppler_sd * rate * doppler,
            gnss.phase_sd * phase,
            pseudolites.code_sd,
            pseudolites.doppler_sd * doppler,
            phase_step_s,
        )

    def _repetition(self, interval_s: float) -> float:
        """Epochs that share their multipath count as one, or the covariance shrinks falsely."""
        return math.sqrt(max(1.0, self._gnss.multipath_time / interval_s))

    def _learn_noise(
        self, estimate: Estimate, by_kind: tuple[slice, ...], outcome: Outcome, interval_s: float
    ) -> None:
        """Widen each kind's noise where the receiver or the street is worse than configured."""
        factors = list(estimate.memory.get(_NOISE_KEY, (1.0, 1.0, 1.0)))
        scores = np.abs(outcome.screening.scores).tolist()
        gain = min(interval_s / _NOISE_TIME_S, 0.2)
        for kind, rows in enumerate(by_kind):
            if rows.stop - rows.start >= 5:
                excess = median(scores[rows]) / _MEDIAN_SCORE
                excess *= self._repetition(interval_s) if kind == CODE else 1.0
                factor = factors[kind] * (1 + gain * (min(excess, 3.0) - 1))
                factors[kind] = min(max(factor, 1.0), _NOISE_FACTOR_LIMIT)
        estimate.memory[_NOISE_KEY] = tuple(factors)

    def _integrity(
        self, before: Integrity, time_ns: int, used: int, outcome: Outcome, model: RangeModel
    ) -> Integrity:
        if used == before.satellites and time_ns - before.time_ns < _GEOMETRY_PERIOD_NS:
            return before
        rows = (model.kind == CODE) & (outcome.screening.verdict != REJECTED)
        view, satellites = model.view, model.transmitter[rows]
        sd_m: Floats = np.sqrt(outcome.measurement.variance[rows] + self._gnss.lasting_sd**2)
        return assess_geometry(
            before, time_ns, view.elevation_rad[satellites], view.azimuth_rad[satellites], sd_m,
            GATES[CODE, 1],
        )  # fmt: skip


def _rows_by_kind(model: RangeModel) -> tuple[slice, slice, slice]:
    first_rate, first_phase = model.kind.searchsorted((RATE, PHASE)).tolist()
    return slice(0, first_rate), slice(first_rate, first_phase), slice(first_phase, len(model.kind))
