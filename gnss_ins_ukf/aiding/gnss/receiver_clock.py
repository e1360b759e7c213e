"""The receiver's clock: the true time of an epoch, and jumps."""

import numpy as np

from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.inertial.state import CLOCK_BIAS, POSITION, VELOCITY

_JUMP_SIGMAS = 5.0
# What reflections can add to most of an epoch: code in m, then range rate in m/s.
_SMALLEST_JUMP = (30.0, 1.0)
# Receivers that steer their clock make steps from this size up.
_SMALLEST_STEP = (2.0, 0.5)


def true_time_ns(estimate: Estimate, receiver_time_ns: int) -> int:
    return receiver_time_ns - round(estimate.values.item(CLOCK_BIAS) * 1e9 / SPEED_OF_LIGHT_MPS)


def median(values: list[float]) -> float:
    """The lower median, since reflections only lengthen; quicker than NumPy's for so few."""
    return sorted(values)[(len(values) - 1) // 2]


def absorb_jump(estimate: Estimate, state: int, innovations: list[float], always: bool) -> bool:
    """Follow a step of `state`, the clock's bias or its drift, that most innovations share.

    Returns whether the state was restarted, so that the measurements must be built again.
    """
    if not innovations:
        return False
    common, smallest = median(innovations), _SMALLEST_JUMP[state - CLOCK_BIAS]
    if abs(common) < _SMALLEST_STEP[state - CLOCK_BIAS] and not always:
        return False
    variances = estimate.filter.core_covariance().diagonal()
    motion = POSITION if state == CLOCK_BIAS else VELOCITY
    motion_variance, states = variances[motion : motion + 3].sum(), slice(state, state + 1)
    scatter = median([abs(value - common) for value in innovations])
    expected = variances[state] + motion_variance + scatter**2
    is_jump = abs(common) > smallest and common**2 > _JUMP_SIGMAS**2 * expected
    # One or two rows may simply be wrong; but no reflection is a tenth of a millisecond long.
    is_shared = len(innovations) >= 3 or abs(common) > 1e-4 * SPEED_OF_LIGHT_MPS
    if always or (is_jump and is_shared):
        estimate.values[state] += common
        estimate.widen(states, np.array([[9 * (smallest**2 + motion_variance)]]), forget=True)
        return True
    if len(innovations) >= 4 and abs(common) > 3 * scatter:
        estimate.widen(states, np.array([[common**2]]))
    return False
