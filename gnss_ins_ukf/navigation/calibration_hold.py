"""Keeps the calibration that only manoeuvres reveal from being learnt without them.

At rest or in a steady cruise, the filter takes the IMU's noise for small manoeuvres. Within
minutes it would be sure of a wrong time offset, lever arm, scale and tilt. So every few seconds,
what it has learnt of them is taken back, along directions that no measurement can see. This makes
them consider states, as in a Schmidt filter.
"""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.gnss.antenna import Antenna, widen_about_antenna
from gnss_ins_ukf.aiding.gnss.summary import summary_of
from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.geodesy.earth import gravity_ecef
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.inertial.memory import Key
from gnss_ins_ukf.inertial.state import ACCEL_BIASES, ANGLES, BASE_SIZE, POSITIONS, VELOCITIES
from gnss_ins_ukf.inertial.strapdown import calibration_of, corrected
from gnss_ins_ukf.inertial.vectors import add, rotate
from gnss_ins_ukf.solution import Phase

CHECK_NS = SECOND_NS
_FROZEN_KEY: Key[float | None] = Key("frozen_time_offset_s2", None)
_PERIOD_NS = 3 * SECOND_NS
_STEADY_MPS2, _STEADY_RADPS, _SLOW_MPS = 0.2, 0.01, 0.15


class _Snapshot(NamedTuple):
    time_ns: int
    values: Floats  # of the core
    covariance: Floats
    at_rest: bool


_STEADY_SINCE_KEY = Key("steady_since_ns", 0)
_SNAPSHOT_KEY = Key[_Snapshot | None]("held_calibration", None)


def hold_calibration(estimate: Estimate, time_ns: int, phase: Phase) -> None:
    """Call every `CHECK_NS`."""
    memory, force_mps2 = estimate.memory, _steady_force_mps2(estimate, time_ns)
    if force_mps2 is None:
        memory.forget(_STEADY_SINCE_KEY)
        release_calibration(estimate)
        return
    memory.keep(_STEADY_SINCE_KEY, memory.recall(_STEADY_SINCE_KEY) or time_ns)
    steady_s = (time_ns - memory.recall(_STEADY_SINCE_KEY)) * 1e-9
    before = memory.recall(_SNAPSHOT_KEY)
    if before and estimate.time_ns - before.time_ns < _PERIOD_NS:
        return
    is_coarse = phase == Phase.COARSE_ALIGNMENT
    if not before and not is_coarse and steady_s < 2 * max(summary_of(estimate).interval_s, 1.0):
        return  # The next epochs still tell of the last manoeuvre.
    # The coarse alignment ends by replacing tilt and biases, which must not be taken back.
    at_rest = _is_slow(estimate) and not is_coarse
    if before:
        _take_back(estimate, before, *_unseen(estimate, force_mps2, at_rest and before.at_rest))
    values = estimate.values[: estimate.layout.core_size].copy()
    covariance = estimate.filter.core_covariance()
    memory.keep(_SNAPSHOT_KEY, _Snapshot(estimate.time_ns, values, covariance, at_rest))


def release_calibration(estimate: Estimate) -> None:
    """Let the latest changes stand."""
    estimate.memory.forget(_SNAPSHOT_KEY)


def freeze_time_offset(estimate: Estimate, frozen: bool) -> None:
    """To the carrier phase, a heading that is still wrong would pass for a time offset."""
    slot, variance = estimate.model.slots.time_offset, estimate.memory.recall(_FROZEN_KEY)
    if slot < 0 or frozen == (variance is not None):
        return
    if frozen:
        estimate.memory.keep(_FROZEN_KEY, estimate.filter.core_covariance()[slot, slot])
        widen_about_antenna(estimate, slice(slot, slot + 1), np.array([[1e-8]]), forget=True)
    else:
        widen_about_antenna(estimate, slice(slot, slot + 1), np.array([[variance]]))
        estimate.memory.forget(_FROZEN_KEY)
    release_calibration(estimate)


def standstill_s(estimate: Estimate) -> float:
    """How long the vehicle has gone nowhere. It may shake too much to count as at rest."""
    since_ns = estimate.memory.recall(_STEADY_SINCE_KEY) or estimate.time_ns
    return (estimate.time_ns - since_ns) * 1e-9 if _is_slow(estimate) else 0.0


def _is_slow(estimate: Estimate) -> bool:
    return math.hypot(*estimate.values[VELOCITIES].tolist()) < _SLOW_MPS


def _steady_force_mps2(estimate: Estimate, time_ns: int) -> Floats | None:
    """Return the specific force in body axes, unless the vehicle accelerates or turns."""
    model = estimate.model
    force, rate = model.history.mean(time_ns - CHECK_NS, time_ns)
    calibration = calibration_of(estimate.values, model.slots.scale_factors)
    if not math.hypot(*corrected(rate, *calibration[2:])) < _STEADY_RADPS:
        return None
    force_mps2 = corrected(force, *calibration[:2])
    gravity_mps2 = gravity_ecef(*estimate.values[POSITIONS].tolist())
    acceleration_mps2 = add(rotate(estimate.attitude, force_mps2), gravity_mps2, 1.0)
    return np.array(force_mps2) if math.hypot(*acceleration_mps2) < _STEADY_MPS2 else None


def _unseen(estimate: Estimate, force_mps2: Floats, with_tilt: bool) -> tuple[Floats, Floats]:
    """Return rows that pick the held quantities from the core, and a column for each.

    A column changes its own quantity by one, and the other states so that no reading changes.
    """
    size, scale_slot = estimate.layout.core_size, estimate.model.slots.scale_factors
    held = np.eye(size)[BASE_SIZE:]  # the time offset, lever arm and scales
    unseen = held.T.copy()
    if scale_slot >= 0:
        unseen[ACCEL_BIASES] -= force_mps2[:, None] * unseen[scale_slot : scale_slot + 3]
    if with_tilt:  # Only at rest, since a rolling vehicle's constraints do reveal its pitch.
        level = np.linalg.svd(force_mps2[None])[2][1:]
        biases = np.zeros((2, size))
        biases[:, ACCEL_BIASES] = level
        tilts = biases.T.copy()
        turns = np.cross(force_mps2, level) / (force_mps2 @ force_mps2)
        tilts[ANGLES] = estimate.ecef_from_body() @ turns.T
        held, unseen = np.vstack([held, biases]), np.hstack([unseen, tilts])
    unseen[POSITIONS] = -Antenna(estimate, estimate.time_ns).jacobian[:3] @ unseen
    return held, unseen @ np.linalg.inv(held @ unseen)


def _take_back(estimate: Estimate, before: _Snapshot, held: Floats, unseen: Floats) -> None:
    """Return the held quantities to what time alone would have made of them."""
    if not len(held):
        return
    model, size = estimate.model, estimate.layout.core_size
    span_s = (estimate.time_ns - before.time_ns) * 1e-9
    aged = held * np.exp(-span_s * model.decay_per_s)
    expected = aged @ before.covariance @ aged.T + span_s * (held * model.noise_density) @ held.T
    lost, axes = np.linalg.eigh(expected - held @ estimate.filter.core_covariance() @ held.T)
    columns = np.zeros((estimate.layout.size, len(held)))
    columns[:size] = unseen @ (axes * np.sqrt(np.maximum(lost, 0.0)))
    errors = np.zeros(estimate.layout.size)
    errors[:size] = unseen @ (aged @ before.values - held @ estimate.values[:size])
    with estimate.revising():
        estimate.filter.inflate(columns)
        estimate.feed_back(errors)
