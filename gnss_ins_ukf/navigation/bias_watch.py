"""Noticing a gyro whose bias has changed faster than its grade allows.

No single innovation need show it: the filter just keeps correcting the same way. In a sound filter
the corrections are white, with the variance that they take from the covariance.
"""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.gnss.antenna import widen_about_antenna
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.inertial.state import ANGLES, GYRO_BIAS, GYRO_BIASES

_MEMORY_S = 10.0
_LARGEST_STEP_SIGMAS = 3.0  # so that one bump in the road cannot do it
_JUMP_SIGMAS = 3.5
# The first time may be chance, so the bias is freed only a little.
_FIRST_RADPS, _FIRST_SIGMAS, _AGAIN_RADPS, _AGAIN_NS = 0.004, 100.0, 0.012, 30 * SECOND_NS
_UNSEEN_S, _UNSEEN_TILT_S = 12.0, 2.0


class _Axis(NamedTuple):
    bias_radps: float = 0.0
    variance: float = 0.0
    corrections: float = 0.0  # a fading sum
    expected: float = 0.0  # its variance

    @property
    def sigmas(self) -> float:
        return abs(self.corrections) / math.sqrt(self.expected + 1e-40)


class BiasWatch(NamedTuple):
    time_ns: int = 0
    axes: tuple[_Axis, ...] = (_Axis(),) * 3
    freed_ns: int = 0

    @property
    def worst_axis(self) -> int:
        return max(range(3), key=lambda axis: self.axes[axis].sigmas)

    @property
    def has_jumped(self) -> bool:
        return max([axis.sigmas for axis in self.axes]) > _JUMP_SIGMAS

    @property
    def is_relapse(self) -> bool:
        return self.time_ns - self.freed_ns < _AGAIN_NS

    def with_estimate(self, estimate: Estimate) -> "BiasWatch":
        model, span_s = estimate.model, (estimate.time_ns - self.time_ns) * 1e-9
        biases_radps = estimate.values[GYRO_BIASES].tolist()
        variances = estimate.filter.core_covariance().diagonal()[GYRO_BIASES].tolist()
        if not self.time_ns:
            first = tuple(map(_Axis, biases_radps, variances))
            return BiasWatch(estimate.time_ns, first, self.freed_ns)
        kept = 1 - span_s * model.decay_per_s.item(GYRO_BIAS)
        added, fade = span_s * model.noise_density.item(GYRO_BIAS), math.exp(-span_s / _MEMORY_S)
        axes = []
        for before, bias_radps, variance in zip(self.axes, biases_radps, variances, strict=True):
            taken = max(kept**2 * before.variance + added - variance, 0.0)
            limit = _LARGEST_STEP_SIGMAS * math.sqrt(taken)
            step_radps = min(max(bias_radps - kept * before.bias_radps, -limit), limit)
            corrections = fade * before.corrections + step_radps
            axes.append(_Axis(bias_radps, variance, corrections, fade**2 * before.expected + taken))
        return BiasWatch(estimate.time_ns, tuple(axes), self.freed_ns)

    def free_bias(self, estimate: Estimate) -> "BiasWatch":
        """Let the filter learn the worst axis anew, and doubt the angle that it has cost."""
        worst = self.worst_axis
        axis, sd_radps = np.eye(3)[worst], _AGAIN_RADPS
        if not self.is_relapse:
            sd_radps = min(_FIRST_RADPS, _FIRST_SIGMAS * math.sqrt(self.axes[worst].variance))
        upright = abs(estimate.up_ecef() @ estimate.ecef_from_body() @ axis)
        free_gyro_biases(estimate, sd_radps, sd_radps * (1.0 if self.is_relapse else upright))
        return BiasWatch(freed_ns=self.time_ns)


def free_gyro_biases(estimate: Estimate, level_radps: float, upright_radps: float) -> None:
    """The level axes are always freed: GNSS soon finds them, and their errors leak into heading."""
    up, attitude = estimate.up_ecef(), estimate.ecef_from_body()
    upright = upright_radps**2 * np.outer(up, up)
    level = level_radps**2 * (np.eye(3) - np.outer(up, up))
    estimate.widen(GYRO_BIASES, attitude.T @ (level + upright) @ attitude)
    widen_about_antenna(estimate, ANGLES, _UNSEEN_TILT_S**2 * level + _UNSEEN_S**2 * upright)
