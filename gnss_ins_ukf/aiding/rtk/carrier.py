"""One epoch of carrier-phase RTK: code, then phase, then the integers."""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.code.lock_watch import vouch_for_position
from gnss_ins_ukf.aiding.code.reflection_level import ReflectionLevel, level_with
from gnss_ins_ukf.aiding.code.rows import MEDIAN_SCORE, SOFT_GATE
from gnss_ins_ukf.aiding.gnss.noise import followed_factor
from gnss_ins_ukf.aiding.gnss.ranges import CODE, PHASE, RATE
from gnss_ins_ukf.aiding.gnss.receiver_clock import absorb_jump, median
from gnss_ins_ukf.aiding.gnss.summary import MEMORY_KEY, GnssSummary, summary_of
from gnss_ins_ukf.aiding.rtk.ambiguities import (
    CONDEMNED,
    ENDED,
    SATELLITE,
    Ambiguities,
    follow_ambiguities,
)
from gnss_ins_ukf.aiding.rtk.differences import Differences, RtkEpoch
from gnss_ins_ukf.aiding.rtk.integers_watch import IntegersWatch
from gnss_ins_ukf.aiding.rtk.noise import noise_of
from gnss_ins_ukf.aiding.rtk.rows import (
    add_shared_states,
    code_measurement,
    drop_unused_ionosphere,
    geometry_of,
    phase_measurement,
)
from gnss_ins_ukf.aiding.rtk.summary import sum_up
from gnss_ins_ukf.aiding.rtk.unrest import CALM, with_scores
from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.config import Config
from gnss_ins_ukf.estimation.screening import REJECTED
from gnss_ins_ukf.gnss.bands import BANDS, CHANNELS
from gnss_ins_ukf.inertial.estimate import Estimate, Outcome
from gnss_ins_ukf.inertial.memory import Key
from gnss_ins_ukf.inertial.state import CLOCK_BIAS, CLOCK_DRIFT, POSITIONS

_CODE_PERIOD_S, _FURTHER_CODE_PERIOD_S = 1.0, 4.5
_LONGEST_GAP_S = 3.0  # over which the inertial prediction is trusted to find a slip
_MOVING_MPS, _LONGER_AT_REST = 0.5, 4.0  # Multipath changes from place to place.
_JUMP_M = 1e3  # of the clock, which moves the time of the epoch too
_SHORT_EPOCHS, _MISLED_M = 3, 10.0
_NOISE_TIME_S, _LEAST_NOISE = 10.0, (0.3, 1.0, 0.4)  # by kind, of the configured


class _Memory(NamedTuple):
    ambiguities: Ambiguities = Ambiguities()
    integers: IntegersWatch = IntegersWatch()
    code_ns: int = 0  # of the latest epoch whose code was fused
    code_heard_s: Floats = np.full(CHANNELS, -np.inf)
    noise_factors: tuple[float, ...] = (1.0, 1.0, 1.0)
    unrest: Floats = CALM
    reflections: ReflectionLevel = ReflectionLevel()
    short_epochs: int = 0  # lately, with ranges that were too short, which no reflection is
    slipped: frozenset[int] = frozenset()  # satellites, since the latest code


_KEY = Key("rtk_carrier", _Memory())


def ambiguities_of(estimate: Estimate) -> Ambiguities:
    return estimate.memory.recall(_KEY).ambiguities


def end_carrier(estimate: Estimate) -> None:
    """Drop every state of the carrier phase. What the float solution learnt from them stays."""
    estimate.drop_blocks({b.name for b in estimate.layout.tail if b.name.startswith("rtk.")})
    estimate.condition = None
    estimate.memory.forget(_KEY)


class CarrierUpdate:
    """Make one, and `run` it."""

    def __init__(
        self, config: Config, estimate: Estimate, epoch: RtkEpoch, differences: Differences,
        base_ecef_m: Floats,
    ) -> None:  # fmt: skip
        self._config, self._estimate = config, estimate
        self._epoch, self._differences = epoch, differences
        self._memory = estimate.memory.recall(_KEY)
        self._time_s = epoch.time_ns * 1e-9
        self._interval_s = summary_of(estimate).interval_until(epoch.time_ns)
        self._geometry = geometry = geometry_of(estimate, epoch, differences)
        self._noise = noise_of(
            differences, epoch, geometry.view, geometry.antenna.position_ecef_m - base_ecef_m,
            estimate, self._memory.noise_factors, self._memory.unrest, config,
        )  # fmt: skip

    def run(self) -> None:
        config, estimate, epoch = self._config, self._estimate, self._epoch
        bands = self._differences.bands
        is_high = self._geometry.view.elevation_rad >= math.radians(config.gnss.elevation_mask)
        is_high |= epoch.is_pseudolite
        visible = is_high[bands.transmitter] & ~(bands.cn0_dbhz < config.gnss.cn0_mask)
        phases = np.flatnonzero(visible & np.isfinite(bands.phase_m))
        with_code = self._is_code_due()
        has_rate = is_high & np.isfinite(epoch.range_rate_mps) & config.aiding.doppler
        has_rate &= ~(epoch.cn0_dbhz < config.gnss.cn0_mask)
        has_rate[bands.transmitter[phases]] &= with_code
        if estimate.condition:  # Beside a fix, the further bands' code has little left to tell.
            is_last = np.diff(bands.transmitter, append=-1) != 0
            heard_s = self._memory.code_heard_s[bands.channel]
            visible &= is_last | (self._time_s - heard_s > _FURTHER_CODE_PERIOD_S)
        codes, rates = np.flatnonzero(visible & with_code), np.flatnonzero(has_rate)
        with_code &= bool(len(codes) or np.isfinite(epoch.code_m[epoch.is_pseudolite]).any())
        code = self._fuse_code(codes, rates) if with_code or len(phases) < 2 * len(rates) else None
        phase = self._fuse_phase(phases) if len(phases) else None
        is_settled = self._memory.integers.is_settled(self._memory.ambiguities, self._time_s)
        is_settled &= phase is not None and phase.used >= self._memory.integers.live
        if phase and config.rtk.fix and not is_settled:
            integers, ambiguities = self._memory.integers.with_epoch(
                estimate, self._geometry.antenna, self._memory.ambiguities, self._time_s,
                min(self._interval_s, 1.0), config.rtk.failure_rate,
                1.0 - float(self._noise.is_plain[phases].mean()),
            )  # fmt: skip
            self._memory = self._memory._replace(integers=integers, ambiguities=ambiguities)
        if self._memory.integers.is_misled or self._memory.short_epochs >= _SHORT_EPOCHS:
            self._start_again()
        memory = self._memory
        is_fixed = memory.integers.firm_s == self._time_s or (
            is_settled and bool(estimate.condition)
        )
        summary = sum_up(
            estimate, epoch, code if with_code else None, phase, self._interval_s, is_fixed,
            memory.slipped,
        )  # fmt: skip
        if code and len(codes) and not is_fixed:
            self._measure_reflections(codes, code, summary)
        estimate.memory.keep(
            MEMORY_KEY,
            summary._replace(
                ambiguity_ratio=memory.integers.fixing.ratio if phase else math.nan,
                reflection_covariance_m2=None if estimate.condition else self._float_doubt_m2(),
            ),
        )
        estimate.memory.keep(_KEY, self._memory)
        if is_fixed:
            vouch_for_position(estimate)

    def _is_code_due(self) -> bool:
        """Closer epochs repeat the code's multipath, and the phase says more than their Doppler."""
        since_s = (self._epoch.time_ns - self._memory.code_ns) * 1e-9
        clock_m = float(self._estimate.values[CLOCK_BIAS])
        return (
            since_s > _CODE_PERIOD_S - self._interval_s / 2
            or bool(self._epoch.is_pseudolite.any())
            or abs(median(self._geometry.code_misfit_m.tolist() or [clock_m]) - clock_m) > _JUMP_M
        )

    def _fuse_code(self, codes: Ints, rates: Ints, check_clock: bool = True) -> Outcome:
        config, estimate, memory = self._config, self._estimate, self._memory
        bands = self._differences.bands
        channels, heard_s = bands.channel[codes], memory.code_heard_s.copy()
        # While the phase tracks the motion, the code only measures a constant through an error
        # that lasts. A sample is then worth this share of an independent one.
        is_moving = math.hypot(*self._geometry.antenna.velocity_ecef_mps.tolist()) > _MOVING_MPS
        lasts_s = config.rtk.multipath_time * (1.0 if is_moving else _LONGER_AT_REST)
        worth = np.tanh(np.maximum(self._time_s - heard_s[channels], 1e-3) / lasts_s / 2)
        rate_sd_mps = config.gnss.doppler_sd * memory.noise_factors[RATE]
        if not len(codes):
            rate_sd_mps /= math.sqrt(min(self._interval_s, 1.0))
        measurement = code_measurement(
            estimate, self._epoch, self._differences, self._geometry, self._noise, codes, 1 / worth,
            rates, rate_sd_mps, config,
        )  # fmt: skip
        innovation = (measurement.observed - measurement.linear @ estimate.values).tolist()
        first_rate = len(innovation) - len(rates)
        if check_clock:
            absorb_jump(estimate, CLOCK_DRIFT, innovation[first_rate:], False)
            if absorb_jump(estimate, CLOCK_BIAS, innovation[:first_rate], False):
                self._geometry = geometry_of(estimate, self._epoch, self._differences)
                return self._fuse_code(codes, rates, check_clock=False)
        outcome = estimate.fuse(measurement)
        self._geometry = geometry_of(estimate, self._epoch, self._differences)
        if len(codes):
            scores = outcome.screening.scores
            heard_s[channels[outcome.screening.verdict[: len(codes)] != REJECTED]] = self._time_s
            short = set(bands.transmitter[codes[scores[: len(codes)] < -SOFT_GATE]].tolist())
            is_short = len(short) >= max(2, len(codes) / 25) and estimate.condition is None
            self._memory = memory._replace(
                code_ns=self._epoch.time_ns, code_heard_s=heard_s, slipped=frozenset(),
                short_epochs=max(memory.short_epochs + (1 if is_short else -1), 0),
            )  # fmt: skip
            self._learn_noise(CODE, scores[: len(codes)][self._noise.is_plain[codes]])
            self._learn_noise(RATE, scores[first_rate:])
        return outcome

    def _fuse_phase(self, phases: Ints) -> Outcome:
        estimate, differences, memory = self._estimate, self._differences, self._memory
        channels = differences.bands.channel[phases]
        add_shared_states(estimate, channels, self._noise)
        followed = follow_ambiguities(
            estimate, memory.ambiguities, differences, phases,
            self._geometry.phase_misfit_m[phases], self._geometry.code_misfit_m[phases],
            self._noise.lasting_m2, self._time_s,
            max(_LONGEST_GAP_S, 2.5 * summary_of(estimate).interval_s),
        )  # fmt: skip
        ambiguities = followed.ambiguities
        if ambiguities.names is not memory.ambiguities.names:
            drop_unused_ionosphere(estimate, ambiguities.table[:, SATELLITE])
        outcome = estimate.fuse(
            phase_measurement(estimate, differences, self._geometry, self._noise, phases, followed)
        )
        # A phase that the inertial prediction and the other phases refuse has slipped.
        scores, refused = outcome.screening.scores, outcome.screening.verdict == REJECTED
        slots = channels // BANDS
        slipped = differences.bands.transmitter[phases[refused | followed.slipped]]
        self._memory = memory._replace(
            ambiguities=ambiguities.with_fate(followed.place[refused], ENDED),
            unrest=with_scores(memory.unrest, slots, scores, followed.is_new, self._interval_s),
            slipped=memory.slipped.union(self._epoch.satellite[slipped].tolist()),
        )  # fmt: skip
        self._learn_noise(PHASE, scores[~followed.is_new])
        return outcome

    def _learn_noise(self, kind: int, scores: Floats) -> None:
        if len(scores) >= 6:
            step_s = self._interval_s if kind == PHASE else max(self._interval_s, _CODE_PERIOD_S)
            spread = median(np.abs(scores).tolist()) / MEDIAN_SCORE
            factors, gain = list(self._memory.noise_factors), min(step_s / _NOISE_TIME_S, 0.2)
            factors[kind] = followed_factor(factors[kind], spread, gain, _LEAST_NOISE[kind])
            self._memory = self._memory._replace(noise_factors=tuple(factors))

    def _start_again(self) -> None:
        """Forget where the float solution is, since it was learnt from something false."""
        memory, self._estimate.condition = self._memory, None
        self._estimate.widen(POSITIONS, _MISLED_M**2 * np.eye(3))
        condemned = memory.ambiguities.with_fate(
            np.arange(len(memory.ambiguities.names)), CONDEMNED
        )
        self._memory = _Memory(
            condemned, noise_factors=memory.noise_factors, unrest=memory.unrest,
            reflections=memory.reflections,
        )  # fmt: skip

    def _measure_reflections(self, codes: Ints, outcome: Outcome, summary: GnssSummary) -> None:
        if memory_s := self._config.gnss.reflection_time:
            level = level_with(
                self._memory.reflections, self._estimate, self._differences.bands.channel[codes],
                outcome, summary.integrity, self._interval_s, memory_s,
            )  # fmt: skip
            self._memory = self._memory._replace(reflections=level)

    def _float_doubt_m2(self) -> Floats:
        doubt_m2 = self._memory.integers.float_doubt_m2(self._time_s)
        reflections_m2 = self._memory.reflections.covariance_ecef_m2(self._estimate)
        return doubt_m2 if reflections_m2 is None else doubt_m2 + reflections_m2
