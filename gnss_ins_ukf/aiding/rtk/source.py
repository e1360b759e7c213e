"""RTK as a source. It moves between carrier phase, differential code and standalone."""

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.code import phase_change
from gnss_ins_ukf.aiding.code.satellite_states import drop_satellite_states
from gnss_ins_ukf.aiding.code.source import CodeSource
from gnss_ins_ukf.aiding.gnss.summary import MEMORY_KEY, StandaloneFix, summary_of
from gnss_ins_ukf.aiding.rtk import frame as frames
from gnss_ins_ukf.aiding.rtk.base import BaseLog
from gnss_ins_ukf.aiding.rtk.carrier import CarrierUpdate, end_carrier
from gnss_ins_ukf.aiding.rtk.corrections import Corrections, Orbits, corrections_of
from gnss_ins_ukf.aiding.rtk.differences import (
    Differences,
    RtkEpoch,
    differences_of,
    rtk_epoch,
    with_corrected_code,
)
from gnss_ins_ukf.aiding.rtk.frame import Frame, frame_of
from gnss_ins_ukf.aiding.rtk.noise import lasting_doubt_m
from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.config import Config
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.gnss.broadcast import BroadcastStore
from gnss_ins_ukf.gnss.locks import LockTracker
from gnss_ins_ukf.gnss.signals import System
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.inertial.memory import Key
from gnss_ins_ukf.inertial.state import CLOCK_BIAS, POSITIONS
from gnss_ins_ukf.records import ObservationEpoch, ReceiverAntenna
from gnss_ins_ukf.solution import FixType, Problem

_NOTHING, _STANDALONE, _DIFFERENTIAL, _CARRIER = range(4)
_FEWEST_SATELLITES = 4
_FRESH_NS = 3 * SECOND_NS // 2
_PHASE_AWAITED_NS = 30 * SECOND_NS
# Of the errors that last, differencing leaves the multipath.
_MULTIPATH_SHARE, _MULTIPATH_TIME_S = 0.4, 100.0
_FRAME_DOUBT_M, _CLOCK_DOUBT_M = 2.0, 30.0


class _Memory(NamedTuple):
    method: int = _NOTHING
    frame: Frame | None = None
    phase_ns: int = 0  # when enough satellites last had phase at both ends


_KEY = Key("rtk", _Memory())


class _Paired(NamedTuple):
    corrections: Corrections
    differences: Differences


class RtkSource:
    def __init__(self, config: Config, store: BroadcastStore) -> None:
        self._config, self._store, self.base = config, store, BaseLog(config.rtk)
        gnss = replace(
            config.gnss, lasting_sd=_MULTIPATH_SHARE * config.gnss.lasting_sd,
            lasting_time=min(_MULTIPATH_TIME_S, config.gnss.lasting_time), ionosphere_sd=0.0,
        )  # fmt: skip
        self._standalone = CodeSource(config, store)
        self._differential = CodeSource(replace(config, gnss=gnss), store)
        self._locks = LockTracker()
        self._orbits = Orbits(np.empty(0), None)
        systems = [System[name.upper()] for name in config.gnss.systems]
        self._corrections_of = lru_cache(8)(partial(corrections_of, systems=systems))

    def set_antenna(self, antenna: ReceiverAntenna) -> None:
        """The position is that of the rover's phase centre, against the base's."""

    def prepare(self, observations: ObservationEpoch) -> RtkEpoch:
        table, ionosphere = self._store.table_at(observations.time_ns), self._store.ionosphere
        if ionosphere != self._orbits.ionosphere or not (
            table is self._orbits.table or np.array_equal(table, self._orbits.table)
        ):
            self._orbits = Orbits(table, ionosphere)
        ranging = self._standalone.prepare(observations)
        since_ns = self._locks.locked_since_ns(observations)
        return rtk_epoch(observations, ranging, since_ns, self._orbits)

    def standalone_fix(self, epoch: RtkEpoch) -> StandaloneFix | None:
        """By differential code where there is a base, so that the fix is in its frame."""
        fix = self._standalone.standalone_fix(epoch)
        if fix and isinstance(paired := self._pair(epoch, fix.position_ecef_m), _Paired):
            corrected = with_corrected_code(epoch, paired.differences)
            return self._differential.standalone_fix(corrected) or fix
        return fix

    def update(self, estimate: Estimate, epoch: RtkEpoch) -> None:
        memory = estimate.memory.recall(_KEY)
        paired = self._pair(epoch, estimate.values[POSITIONS])
        if isinstance(paired, _Paired):
            self._with_base(estimate, epoch, memory, *paired)
        else:
            self._without_base(estimate, epoch, memory, paired)

    def _pair(self, epoch: RtkEpoch, rover_ecef_m: Floats) -> _Paired | Problem:
        settings = self._config.rtk
        if (base := self.base.at(epoch.time_ns)) is None:
            return frames.why_no_base(self.base, epoch.time_ns, settings)
        if problem := frames.position_problem(base.position_ecef_m):
            return problem
        if (corrections := self._corrections_of(base, epoch.orbits)) is None:
            return frames.FEW_SHARED
        if problem := frames.base_problem(corrections, rover_ecef_m, settings):
            return problem
        is_old = epoch.time_ns - base.observations.time_ns > _FRESH_NS
        earlier = self.base.before(base) if is_old else None
        before = self._corrections_of(earlier, epoch.orbits) if earlier else None
        differences = differences_of(epoch, corrections, before, settings.glonass_biases)
        shared = len(set(differences.bands.transmitter.tolist()))
        # A rover that hears next to nothing is hidden, and the base is not at fault.
        if shared < min(_FEWEST_SATELLITES, int(np.sum(~epoch.is_pseudolite)) // 3):
            return frames.FEW_SHARED
        return _Paired(corrections, differences)

    def _with_base(
        self, estimate: Estimate, epoch: RtkEpoch, memory: _Memory, corrections: Corrections,
        differences: Differences,
    ) -> None:  # fmt: skip
        time_ns, bands, frame = epoch.time_ns, differences.bands, memory.frame
        phased = set(bands.transmitter[np.isfinite(bands.phase_m)].tolist())
        phase_ns = time_ns if len(phased) >= _FEWEST_SATELLITES else memory.phase_ns
        method = _CARRIER if time_ns - phase_ns < _PHASE_AWAITED_NS else _DIFFERENTIAL
        is_new_frame = not (frame and frame.is_of(corrections))
        stepped = is_new_frame and memory.method != _NOTHING
        if stepped:  # The vehicle has not moved, but its coordinates have.
            shift_m = corrections.offset_ecef_m - (frame.offset_ecef_m if frame else 0.0)
            estimate.widen(POSITIONS, _FRAME_DOUBT_M**2 * np.eye(3) + np.outer(shift_m, shift_m))
        elif frame and memory.method == _STANDALONE:
            estimate.widen(POSITIONS, frame.doubt_m(time_ns) ** 2 * np.eye(3))
        if is_new_frame or method != memory.method:
            _start_method(estimate)
        if frame is None or is_new_frame:
            frame = frame_of(corrections, time_ns)
        estimate.memory.keep(_KEY, _Memory(method, frame.followed(corrections, time_ns), phase_ns))
        if method == _CARRIER:
            base_ecef_m = np.array(corrections.base.position_ecef_m)
            CarrierUpdate(self._config, estimate, epoch, differences, base_ecef_m).run()
        else:
            self._differential.update(estimate, with_corrected_code(epoch, differences))
        summary = summary_of(estimate)
        doubt_m = lasting_doubt_m(differences)
        if method == _DIFFERENTIAL:
            summary = summary._replace(fix_type=FixType.DIFFERENTIAL)
        estimate.memory.keep(MEMORY_KEY, summary._replace(
            base_ns=corrections.base.observations.time_ns, problems=(),
            frame_doubt_m=doubt_m, stepped=stepped,
        ))  # fmt: skip

    def _without_base(
        self, estimate: Estimate, epoch: RtkEpoch, memory: _Memory, problem: Problem
    ) -> None:
        if memory.method != _STANDALONE:
            _start_method(estimate)
            estimate.memory.keep(_KEY, memory._replace(method=_STANDALONE))
        doubt_m, base_ns = 0.0, summary_of(estimate).base_ns
        if frame := memory.frame:  # Moving the satellites into the base's frame keeps the rover in.
            shift_m = frame.offset_ecef_m * ~epoch.is_pseudolite[:, None]
            epoch = replace(epoch, position_ecef_m=epoch.position_ecef_m + shift_m)
            doubt_m = frame.doubt_m(epoch.time_ns)
        self._standalone.update(estimate, epoch)
        estimate.memory.keep(MEMORY_KEY, summary_of(estimate)._replace(
            problems=(problem,), frame_doubt_m=doubt_m, base_ns=base_ns, stepped=False,
            fix_type=FixType.STANDALONE, ambiguity_ratio=math.nan,
        ))  # fmt: skip


def _start_method(estimate: Estimate) -> None:
    """Each method has errors of its own, and its own biases in the clock."""
    end_carrier(estimate)
    drop_satellite_states(estimate)
    phase_change.drop_anchor(estimate)
    estimate.drop_blocks({phase_change.BLOCK.name})
    estimate.widen(slice(CLOCK_BIAS, CLOCK_BIAS + 1), np.array([[_CLOCK_DOUBT_M**2]]))
