"""The receiver's clock: the true time of an epoch, and jumps."""

import numpy as np

from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.inertial.state import CLOCK_BIAS, POSITION, VELOCITY

_JUMP_SIGMAS = 5.0
# What reflections can add to most of an epoch: code in m, then range rate in m/s.
_SMALLEST_JUMP = (30.0, 0.5)


def true_time_ns(estimate: Estimate, receiver_time_ns: int) -> int:
    return receiver_time_ns - round(float(estimate.values[CLOCK_BIAS]) * 1e9 / SPEED_OF_LIGHT_MPS)


def median(values: list[float]) -> float:
    """The lower median, since reflections only lengthen; quicker than NumPy's for so few."""
    return sorted(values)[(len(values) - 1) // 2]


def absorb_jump(estimate: Estimate, state: int, innovations: list[float], always: bool) -> bool:
    """Restart `state`, the clock's bias or its drift, if most innovations have jumped together."""
    if not innovations:
        return False
    common, smallest = median(innovations), _SMALLEST_JUMP[state - CLOCK_BIAS]
    if abs(common) < smallest and not always:
        return False
    variances = estimate.filter.core_covariance().diagonal()
    motion = POSITION if state == CLOCK_BIAS else VELOCITY
    motion_variance = variances[motion : motion + 3].sum()
    if not always:
        scatter = median([abs(value - common) for value in innovations])
        expected = variances[state] + motion_variance + scatter**2
        if common**2 < _JUMP_SIGMAS**2 * expected:
            return False
        # One or two rows may simply be wrong; but no reflection is a millisecond long.
        if len(innovations) < 3 and abs(common) < 1e-4 * SPEED_OF_LIGHT_MPS:
            return False
    estimate.values[state] += common
    variance = 9 * (smallest**2 + motion_variance)
    estimate.widen(slice(state, state + 1), np.array([[variance]]), forget=True)
    return True
