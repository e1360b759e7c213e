"""Protection levels: noise, plus the worst fault on one satellite that screening would miss."""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.arrays import Floats, Numbers
from gnss_ins_ukf.estimation.linear_algebra import least_squares_covariance
from gnss_ins_ukf.jit import kernel

# Gaussian multipliers for a risk of 1e-5, in two dimensions and in one.
_HORIZONTAL_SIGMAS, _VERTICAL_SIGMAS = 4.80, 4.42
_LARGEST_HDOP = 50.0


class Integrity(NamedTuple):
    time_ns: int = 0
    satellites: int = 0
    horizontal_bias_m: float = 0.0
    vertical_bias_m: float = 0.0
    hdop: float = math.nan
    vdop: float = math.nan


def assess_geometry(
    before: Integrity, time_ns: int, elevation_rad: Floats, azimuth_rad: Floats, sd_m: Floats,
    gate_sigmas: float,
) -> Integrity:  # fmt: skip
    """Find how far one range, wrong by just under the gate for long, can pull the position.

    With too few satellites for a fix, the earlier biases stand: the covariance grows instead.
    """
    count = len(sd_m)
    figures = _biases_and_dilutions(elevation_rad, azimuth_rad, sd_m, float(gate_sigmas))
    if count < 4 or not figures[2] <= _LARGEST_HDOP:
        return before._replace(time_ns=time_ns, satellites=count, hdop=math.nan, vdop=math.nan)
    return Integrity(time_ns, count, *figures)


@kernel
def _biases_and_dilutions(
    elevation_rad: Floats, azimuth_rad: Floats, sd_m: Floats, gate_sigmas: float
) -> tuple[float, float, float, float]:
    """Return the last four fields of an `Integrity`."""
    geometry, whitened = np.ones((len(sd_m), 4)), np.empty((len(sd_m), 4))
    for row in range(len(sd_m)):
        level, azimuth = math.cos(elevation_rad[row]), azimuth_rad[row]
        geometry[row, 0], geometry[row, 1] = level * math.sin(azimuth), level * math.cos(azimuth)
        geometry[row, 2] = math.sin(elevation_rad[row])
        for axis in range(4):
            whitened[row, axis] = geometry[row, axis] / sd_m[row]
    dilution = least_squares_covariance(geometry)
    pulls, across, upward = np.dot(whitened, least_squares_covariance(whitened)), 0.0, 0.0
    for row in range(len(sd_m)):
        across = max(across, math.hypot(pulls[row, 0], pulls[row, 1]))
        upward = max(upward, abs(pulls[row, 2]))
    hdop, vdop = math.sqrt(dilution[0, 0] + dilution[1, 1]), math.sqrt(dilution[2, 2])
    return float(gate_sigmas * across), float(gate_sigmas * upward), hdop, vdop


def protection_levels_m(
    covariance_enu_m2: Floats, horizontal_bias_m: Numbers, vertical_bias_m: Numbers
) -> tuple[Numbers, Numbers]:
    """Return the horizontal and vertical levels for covariances of shape (..., 3, 3)."""
    east, north = covariance_enu_m2[..., 0, 0], covariance_enu_m2[..., 1, 1]
    major = (east + north) / 2 + np.hypot((east - north) / 2, covariance_enu_m2[..., 0, 1])
    return (
        _HORIZONTAL_SIGMAS * np.sqrt(major) + horizontal_bias_m,
        _VERTICAL_SIGMAS * np.sqrt(covariance_enu_m2[..., 2, 2]) + vertical_bias_m,
    )
