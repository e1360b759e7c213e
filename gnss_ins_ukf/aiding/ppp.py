"""Precise point positioning: ionosphere-free code and phase with float ambiguities, and Doppler."""

import logging
import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding import ppp_problems
from gnss_ins_ukf.aiding.antenna import Antenna
from gnss_ins_ukf.aiding.code_doppler import CodeSource
from gnss_ins_ukf.aiding.gnss_summary import MEMORY_KEY, GnssSummary, StandaloneFix, summary_of
from gnss_ins_ukf.aiding.integrity import assess_geometry
from gnss_ins_ukf.aiding.ppp_arcs import Arc, follow_arcs, with_verdicts
from gnss_ins_ukf.aiding.ppp_epoch import PppEpoch, prepare_epoch
from gnss_ins_ukf.aiding.ppp_rows import GATES, build_measurement, code_misfit_m, noise_of
from gnss_ins_ukf.aiding.ppp_states import arrange_states, drop_unseen, loosen
from gnss_ins_ukf.aiding.ranges import CODE, PHASE, RATE, RangeModel
from gnss_ins_ukf.aiding.receiver_clock import absorb_jump, median, true_time_ns
from gnss_ins_ukf.aiding.rest import doppler_shows_motion
from gnss_ins_ukf.aiding.satellite_reports import satellite_reports
from gnss_ins_ukf.arrays import Bools, Floats, Ints
from gnss_ins_ukf.config import Config
from gnss_ins_ukf.errors import InputError, require
from gnss_ins_ukf.estimation.screening import REJECTED, USED
from gnss_ins_ukf.gnss.broadcast import BroadcastStore
from gnss_ins_ukf.gnss.precise import PreciseProducts
from gnss_ins_ukf.gnss.precise.corrections import Corrections, Station, corrections_for
from gnss_ins_ukf.gnss.signals import System
from gnss_ins_ukf.gnss.sky import view_from
from gnss_ins_ukf.inertial.estimate import Estimate, Measurement, Outcome
from gnss_ins_ukf.inertial.state import CLOCK_BIAS, CLOCK_DRIFT, POSITIONS
from gnss_ins_ukf.records import ObservationEpoch, ReceiverAntenna
from gnss_ins_ukf.solution import GnssMode, Problem

_logger = logging.getLogger(__name__)
_ARCS_KEY, _NOISE_KEY = "ppp_arcs", "ppp_noise"
# By kind, how far the residuals may scale the configured noise.
_LEAST_NOISE, _MOST_NOISE = (0.25, 0.5, 0.5), 10.0
_NOISE_TIME_S, _MEDIAN_SCORE = 20.0, 0.6745
# Random walks of an ambiguity, in m²/s.
_DOUBTFUL_YAW_WANDER, _UNCALIBRATED_WANDER = 1e-5, 5e-7
_SUSPECT_SHARE = 1 / 3
_PREDICTION_DOUBT_M = 1.0
_SITE_GRID_M = 5000.0


class _Update(NamedTuple):
    outcome: Outcome
    model: RangeModel
    slipped: Bools
    lasting_sd_m: Floats
    problems: tuple[Problem, ...]


class PppSource:
    """Falls back to `CodeSource` for an epoch that the products or the signals cannot serve."""

    def __init__(
        self, config: Config, store: BroadcastStore, products: PreciseProducts | None
    ) -> None:
        require("erfa", "ppp")
        self._config, self._store, self._products = config, store, products or PreciseProducts()
        self._code = CodeSource(config, store)
        self._systems = [System[name.upper()] for name in config.gnss.systems]
        self._warned = False
        if config.ppp.antenna and not self._products.antennas.of_receiver(config.ppp.antenna):
            raise InputError(
                f"ppp.antenna is {config.ppp.antenna!r}, which is in none of the ANTEX files: give "
                "its IGS name and radome, and a file that has it with --antex or ppp.antex"
            )
        self.set_antenna(ReceiverAntenna("", (0.0, 0.0, 0.0)))

    def set_antenna(self, antenna: ReceiverAntenna) -> None:
        finite = math.isfinite(sum(antenna.offset_enu_m))
        self._model, self._marker = self._config.ppp.antenna or antenna.model, antenna.marker
        calibration = self._products.antennas.of_receiver(self._model)
        self._station = Station(calibration, antenna.offset_enu_m if finite else (0.0, 0.0, 0.0))
        self._station_cell: list[float] = []

    def prepare(self, observations: ObservationEpoch) -> PppEpoch:
        epoch = prepare_epoch(
            observations, self._products, self._store, self._systems, self._code.prepare
        )
        # With no broadcast orbits either, there will be no solution to carry the problem.
        if not len(epoch.satellite) and len(epoch.no_orbit) + len(epoch.no_clock) > 3:
            if not self._warned:
                _logger.warning("%s", ppp_problems.why_no_ppp(epoch, self._products).text)
            self._warned = True
        return epoch

    def standalone_fix(self, epoch: PppEpoch) -> StandaloneFix | None:
        return self._code.standalone_fix(epoch)

    def update(self, estimate: Estimate, epoch: PppEpoch) -> None:
        before = summary_of(estimate)
        interval_s = before.interval_until(epoch.time_ns)
        if not len(epoch.precise.satellite):
            self._fall_back(estimate, epoch)
        elif update := self._fuse(estimate, epoch, interval_s):
            _learn_noise(estimate, update, interval_s, self._config.gnss.multipath_time)
            estimate.memory[MEMORY_KEY] = _summary(estimate, epoch, update, before, interval_s)
        else:
            estimate.memory[MEMORY_KEY] = GnssSummary(
                epoch.time_ns, before.accepted_ns, interval_s, integrity=before.integrity,
                satellites=partial(satellite_reports, epoch, None, None),
            )  # fmt: skip

    def _fall_back(self, estimate: Estimate, epoch: PppEpoch) -> None:
        drop_unseen(estimate, epoch.time_ns)
        self._code.update(estimate, epoch)
        if len(epoch.without_orbit) or not epoch.is_pseudolite.all():
            summary, problem = summary_of(estimate), ppp_problems.why_no_ppp(epoch, self._products)
            estimate.memory[MEMORY_KEY] = summary._replace(problems=(problem, *summary.problems))

    def _fuse(
        self, estimate: Estimate, epoch: PppEpoch, interval_s: float, check_clock: bool = True
    ) -> _Update | None:
        config, precise = self._config, slice(len(epoch.precise.satellite))
        antenna = Antenna(estimate, true_time_ns(estimate, epoch.time_ns))
        view = view_from(epoch, antenna.position_ecef_m, self._store.ionosphere)
        visible = epoch.is_pseudolite | (
            view.elevation_rad >= math.radians(config.gnss.elevation_mask)
        )
        visible &= ~(epoch.cn0_dbhz < config.gnss.cn0_mask)
        station = self._station_at(antenna.position_ecef_m)
        corrections = corrections_for(
            epoch.time_ns, epoch.precise, view.select(precise), antenna.position_ecef_m,
            estimate.ecef_from_body(), station, self._products,
        )  # fmt: skip
        factors = np.array(estimate.memory.get(_NOISE_KEY, (1.0, 1.0, 1.0)))
        noise = noise_of(epoch, view, corrections, factors, config)
        has_phase = visible[precise] & np.isfinite(epoch.precise.phase_m)
        arcs: dict[int, Arc] = estimate.memory.get(_ARCS_KEY, {})
        cautious = noise.band / np.minimum(factors, 1.0)[:, None]  # A false slip is costly.
        followed = follow_arcs(
            arcs, epoch.time_ns, epoch.precise, has_phase, corrections.wind_up_cycles,
            cautious[CODE], cautious[PHASE],
        )  # fmt: skip
        states = arrange_states(
            estimate, epoch, visible, followed, code_misfit_m(epoch, view, corrections),
            noise.lasting_code_m, config,
        )  # fmt: skip
        measurement = build_measurement(
            estimate, antenna, epoch, view, corrections, visible, followed.arcs, states, noise,
            interval_s, config,
        )  # fmt: skip
        model = measurement.model
        assert isinstance(model, RangeModel)
        if check_clock and _clock_jumped(estimate, measurement, model, config.gnss.differencing):
            return self._fuse(estimate, epoch, interval_s, check_clock=False)
        estimate.memory[_ARCS_KEY] = followed.arcs
        if not len(model.kind):
            return None
        rows = np.flatnonzero(has_phase & ~followed.started)
        loosen(estimate, states.ambiguity[rows], _wander_m2(epoch, corrections, arcs, rows))
        outcome, is_phase = (
            _fuse_doubting_prediction(estimate, measurement, model),
            model.kind == PHASE,
        )
        estimate.memory[_ARCS_KEY] = with_verdicts(
            followed.arcs,
            epoch.satellite[model.transmitter[is_phase]].tolist(),
            (outcome.screening.verdict[is_phase] == REJECTED).tolist(),
        )
        uncalibrated = epoch.precise.satellite[visible[precise] & ~corrections.has_calibration]
        problems = list(ppp_problems.shortcomings(epoch, uncalibrated, int(is_phase.sum())))
        if station.antenna is None:
            problems.append(ppp_problems.unknown_antenna(self._model))
        if self._products.loading_sites and station.loading is None:
            problems.append(ppp_problems.no_loading_site())
        return _Update(outcome, model, followed.slipped, noise.lasting_code_m, tuple(problems))

    def _station_at(self, position_ecef_m: Floats) -> Station:
        cell = np.round(position_ecef_m / _SITE_GRID_M)
        if cell.tolist() != self._station_cell:
            site = self._products.loading_site(self._marker, cell * _SITE_GRID_M)
            self._station, self._station_cell = replace(self._station, loading=site), cell.tolist()
        return self._station


def _clock_jumped(
    estimate: Estimate, measurement: Measurement, model: RangeModel, always: bool
) -> bool:
    innovation = measurement.observed - measurement.linear @ estimate.values
    absorb_jump(estimate, CLOCK_DRIFT, innovation[model.kind == RATE].tolist(), always)
    return absorb_jump(estimate, CLOCK_BIAS, innovation[model.kind == CODE].tolist(), always)


def _wander_m2(
    epoch: PppEpoch, corrections: Corrections, arcs: dict[int, Arc], rows: Ints
) -> Floats:
    """Return how far the errors that only an ambiguity can absorb have moved since its last use."""
    steps_ns = [epoch.time_ns - arcs[s].time_ns for s in epoch.satellite[rows].tolist()]
    wander_m2ps = epoch.clock_wander_m2ps + _DOUBTFUL_YAW_WANDER * corrections.yaw_is_doubtful
    wander_m2ps += _UNCALIBRATED_WANDER * ~corrections.has_calibration
    return wander_m2ps[rows] * np.abs(steps_ns) * 1e-9


def _fuse_doubting_prediction(
    estimate: Estimate, measurement: Measurement, model: RangeModel
) -> Outcome:
    """When many phases disagree with the IMU but not with each other, the IMU is at fault."""

    def refused(outcome: Outcome) -> float:
        return float(np.sum(outcome.screening.verdict[model.kind == PHASE] != USED))

    loosened, outcome = estimate.copy(), estimate.fuse(measurement)
    if refused(outcome) < max(2, _SUSPECT_SHARE * np.sum(model.kind == PHASE)):
        return outcome
    loosened.widen(POSITIONS, _PREDICTION_DOUBT_M**2 * np.eye(3))
    second = loosened.fuse(measurement)
    if 2 * refused(second) > refused(outcome) or np.sum(model.kind == PHASE) < 6:
        return outcome
    vars(estimate).update(vars(loosened), cost=estimate.cost)  # The miss still counts against it.
    return second


def _learn_noise(
    estimate: Estimate, update: _Update, interval_s: float, multipath_s: float
) -> None:
    """Follow the receiver: a geodetic one is far quieter than the defaults, a street far worse."""
    factors = list(estimate.memory.get(_NOISE_KEY, (1.0, 1.0, 1.0)))
    gain = min(interval_s / _NOISE_TIME_S, 0.1)
    for kind in CODE, RATE, PHASE:
        scores = np.abs(update.outcome.screening.scores[update.model.kind == kind]).tolist()
        if len(scores) >= 5:
            excess = median(scores) / _MEDIAN_SCORE
            excess *= math.sqrt(max(1.0, multipath_s / interval_s)) if kind == CODE else 1.0
            factor = factors[kind] * (1 + gain * (min(excess, 3.0) - 1))
            factors[kind] = min(max(factor, _LEAST_NOISE[kind]), _MOST_NOISE)
    estimate.memory[_NOISE_KEY] = tuple(factors)


def _summary(
    estimate: Estimate, epoch: PppEpoch, update: _Update, before: GnssSummary, interval_s: float
) -> GnssSummary:
    outcome, model = update.outcome, update.model
    verdict, is_code, is_rate = outcome.screening.verdict, model.kind == CODE, model.kind == RATE
    kept = is_code & (verdict != REJECTED)
    used, rows = int(kept.sum()), model.transmitter[kept]
    shares = [np.mean(verdict[kind] != USED) for kind in (is_code, is_rate) if kind.sum() >= 4]
    has_phase = np.any((model.kind == PHASE) & (verdict != REJECTED))
    sd_m = np.sqrt(outcome.measurement.variance[kept] + update.lasting_sd_m[rows] ** 2)
    integrity = assess_geometry(
        before.integrity, epoch.time_ns, model.view.elevation_rad[rows],
        model.view.azimuth_rad[rows],
        sd_m, GATES[CODE, 1],
    )  # fmt: skip
    lost_lock = epoch.loss_of_lock.copy()
    lost_lock[: len(update.slipped)] |= update.slipped
    rates = slice(int(is_code.sum()), int(is_code.sum() + is_rate.sum()))
    return GnssSummary(
        time_ns=epoch.time_ns,
        accepted_ns=epoch.time_ns if used or has_phase else before.accepted_ns,
        interval_s=interval_s,
        mode=GnssMode.PPP if has_phase else GnssMode.CODE if used else GnssMode.NONE,
        used=used,
        rejected=int(is_code.sum()) - used,
        disagreement=float(max(shares, default=math.nan)),
        shows_motion=doppler_shows_motion(estimate, outcome, model, rates),
        integrity=integrity,
        satellites=partial(
            satellite_reports, replace(epoch, loss_of_lock=lost_lock), model.view, outcome
        ),
        problems=update.problems,
    )
