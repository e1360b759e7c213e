"""How the satellites are turned, and the phase wind-up between two antennas."""

import math

import numpy as np

from gnss_ins_ukf.arrays import Bools, Floats
from gnss_ins_ukf.geodesy.earth import EARTH_RATE_RADPS, SEMI_MAJOR_AXIS_M

_NEXT, _LAST, _ONES = np.array([1, 2, 0]), np.array([2, 0, 1]), np.ones(3)
_SLOWEST_YAW_LIMIT_RADPS = math.radians(0.1)  # GPS IIF's
# A slow noon turn ends up to 30 minutes after noon, and eclipses last up to an hour.
_TURN_HALF_ARC_RAD = math.radians(15.0)


def cross(a: Floats, b: Floats) -> Floats:
    """`np.cross` for (..., 3) arrays, at a third of its cost."""
    product: Floats = a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1)
    return product


def dot(a: Floats, b: Floats) -> Floats:
    product: Floats = (a * b).dot(_ONES)
    return product


def unit(vectors: Floats) -> Floats:
    units: Floats = vectors / np.sqrt(dot(vectors, vectors) + 1e-300)[..., None]
    return units


def satellite_axes(
    position_ecef_m: Floats, velocity_ecef_mps: Floats, sun_ecef_m: Floats
) -> tuple[Floats, Bools]:
    """Return nominal yaw-steering axes (n, 3, 3), and where the real yaw may differ from them.

    Rows are the IGS's x (towards the Sun's side), y and z (to the Earth). The real yaw differs in
    the Earth's shadow and in turns at orbit noon and midnight that are too fast to follow.
    """
    down, sun = unit(-position_ecef_m), unit(sun_ecef_m - position_ecef_m)
    panel = unit(cross(down, sun))
    inertial_mps = velocity_ecef_mps + cross(np.array([0, 0, EARTH_RATE_RADPS]), position_ecef_m)
    radius_m = np.sqrt(dot(position_ecef_m, position_ecef_m))
    orbit_rate = cross(inertial_mps, down) / radius_m[:, None]
    # The nominal yaw rate peaks at the orbit's rate over the tangent of the Sun's elevation.
    too_fast = np.abs(dot(orbit_rate, sun)) * _SLOWEST_YAW_LIMIT_RADPS < dot(orbit_rate, orbit_rate)
    behind = dot(down, sun)
    turning = too_fast & (np.abs(behind) > math.cos(_TURN_HALF_ARC_RAD))
    shaded = behind > np.sqrt(1 - (SEMI_MAJOR_AXIS_M / radius_m) ** 2)
    return np.stack([cross(panel, down), panel, down], axis=1), turning | shaded


def wind_up_cycles(direction_ecef: Floats, axes: Floats, ecef_from_antenna: Floats) -> Floats:
    """Return what the antennas' orientations add to the phase, within ±0.5 (Wu et al., 1993).

    `direction_ecef` points to the satellites. The receiving antenna's z is its boresight.
    """
    ray = -direction_ecef
    own_x, own_y = ecef_from_antenna[:, 0], ecef_from_antenna[:, 1]
    sent = axes[:, 0] - ray * dot(ray, axes[:, 0])[:, None] - cross(ray, axes[:, 1])
    received = own_x - ray * (ray @ own_x)[:, None] + cross(ray, own_y)
    cycles: Floats = np.arctan2(dot(ray, cross(sent, received)), dot(sent, received)) / math.tau
    return cycles
