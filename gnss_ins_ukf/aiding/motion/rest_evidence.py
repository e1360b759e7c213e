"""What the journey so far says about whether a quiet IMU means rest.

Steady motion is as quiet as rest. So once the vehicle has moved, it has to be seen to stop, and
an aircraft to land.
"""

import math
from typing import NamedTuple

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.geodesy.earth import up_and_height
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.inertial.memory import Key
from gnss_ins_ukf.inertial.roughness import force_density
from gnss_ins_ukf.inertial.state import POSITIONS, VELOCITIES, VELOCITY
from gnss_ins_ukf.inertial.vectors import block_times, dot, load
from gnss_ins_ukf.jit import kernel

_CREEP_MPS = 0.04
_MOVING_SIGMAS = 3.5
_STOPPED_MPS, _STOPPED_SHARE = 0.08, 0.3  # the latter of the speed that it had
_PACE_TIME_S, _SHAKING_TIME_S = 15.0, 5.0
_GROUND_M, _FLYING_MPS = 2.0, 1.0
_SHAKING_RATIO = 4.0  # of densities


class Journey(NamedTuple):
    time_ns: int = 0
    pace_mps: float = 0.0  # the recent top speed; 0 if no motion has been seen since the last rest
    shaking: float = 0.0  # the force's noise density while it moved
    ground_height_m: float = math.nan  # of the last rest; infinite if it began in flight
    ground_shaking: float = 0.0


_KEY = Key("journey", Journey())


def journey_of(estimate: Estimate) -> Journey:
    return estimate.memory.recall(_KEY)


def is_surely_moving(estimate: Estimate, sigmas: float = _MOVING_SIGMAS) -> bool:
    speed_mps, sd_mps = _speed_and_sd(estimate.values, estimate.filter.core_covariance())
    return speed_mps > _CREEP_MPS + sigmas * sd_mps


@kernel
def _speed_and_sd(values: Floats, covariance: Floats) -> tuple[float, float]:
    velocity_mps = load(values, VELOCITY)
    speed_mps = math.sqrt(dot(velocity_mps, velocity_mps)) + 1e-9
    along = dot(velocity_mps, block_times(covariance, VELOCITY, VELOCITY, velocity_mps))
    return speed_mps, math.sqrt(max(along, 0.0)) / speed_mps


def follow_journey(estimate: Estimate) -> None:
    if is_surely_moving(estimate):
        note_motion(estimate, math.hypot(*estimate.values[VELOCITIES].tolist()))


def note_motion(estimate: Estimate, speed_mps: float) -> None:
    journey = journey_of(estimate)
    step_s, shaking = min((estimate.time_ns - journey.time_ns) * 1e-9, 1.0), 0.0
    if estimate.model.may_fly:
        gain = step_s / _SHAKING_TIME_S if journey.pace_mps else 1.0
        shaking = journey.shaking + gain * (_shaking(estimate) - journey.shaking)
    pace_mps = max(speed_mps, journey.pace_mps * math.exp(-step_s / _PACE_TIME_S))
    began_in_flight = pace_mps > _FLYING_MPS and math.isnan(journey.ground_height_m)
    ground_m = math.inf if began_in_flight else journey.ground_height_m
    estimate.memory.keep(
        _KEY, Journey(estimate.time_ns, pace_mps, shaking, ground_m, journey.ground_shaking)
    )


def note_rest(estimate: Estimate) -> None:
    shaking = _shaking(estimate) if estimate.model.may_fly else 0.0
    estimate.memory.keep(_KEY, Journey(estimate.time_ns, 0.0, 0.0, _height_m(estimate), shaking))


def has_stopped(estimate: Estimate, most_mps: float) -> bool:
    """Whether a speed known to be under `most_mps` shows that the journey has ended."""
    journey = journey_of(estimate)
    if not journey.pace_mps:
        return not estimate.model.is_airborne
    if most_mps > max(_STOPPED_MPS, _STOPPED_SHARE * journey.pace_mps):
        return False
    return is_on_the_ground(estimate)


def is_on_the_ground(estimate: Estimate) -> bool:
    """An aircraft is once its rotors stop, or it is back and shakes no more than it did there."""
    journey = journey_of(estimate)
    if estimate.model.is_airborne is not None:
        return not estimate.model.is_airborne
    if not (estimate.model.may_fly and journey.pace_mps) or math.isnan(journey.ground_height_m):
        return True
    shaking = _shaking(estimate)
    if _SHAKING_RATIO * shaking < journey.shaking:
        return True
    is_back = abs(_height_m(estimate) - journey.ground_height_m) < _GROUND_M
    return is_back and shaking < _SHAKING_RATIO * journey.ground_shaking


def _shaking(estimate: Estimate) -> float:
    history, end_ns = estimate.model.history, estimate.time_ns
    start_ns = min(max(end_ns - SECOND_NS, history.oldest_ns), end_ns - 1)
    return force_density(history.time_ns, history.samples, start_ns, end_ns) + 1e-12


def _height_m(estimate: Estimate) -> float:
    return float(up_and_height(*estimate.values[POSITIONS].tolist())[3])
