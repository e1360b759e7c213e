"""How far the tides move the ground, after the IERS Conventions (2010), section 7.1."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.geodesy.earth import enu_from_ecef
from gnss_ins_ukf.gnss.precise.astronomy import Heavens

_EARTH_RADIUS_M = 6_378_136.6
_SUN_MASS_RATIO, _MOON_MASS_RATIO = 332_946.0482, 0.0123000371
# Table 7.3a's terms of 0.5 mm or more: multiples of s, h, p and N′, then millimetres in and out of
# phase, radial and transverse.
_DIURNAL_TERMS = np.array(
    [
        [-1, 0, 0, 0, -0.51, 0.00, -0.02, 0.03],  # O1
        [1, -2, 0, 0, -1.23, -0.07, 0.06, 0.01],  # P1
        [1, 0, 0, 0, 12.00, -0.78, -0.67, -0.03],  # K1
        [1, 0, 0, 1, 1.73, -0.12, -0.10, 0.00],  # K1's nodal term
        [1, 1, 0, 0, -0.50, -0.01, 0.03, 0.00],  # ψ1, once the solar perigee is added
    ]
)
_SOLAR_PERIGEE_RAD = np.radians([0, 0, 0, 0, 283.3])

# A BLQ file's columns. Multiples of τ, s, h and p; Schwiderski's phase in degrees; then the
# 18.6-year modulation f = a + b cos N and u = c sin N (degrees).
_OCEAN_TIDES = np.array(
    [
        [2, 0, 0, 0, 0, 1.000, -0.037, -2.1],  # M2
        [2, 2, -2, 0, 0, 1.000, 0.000, 0.0],  # S2
        [2, -1, 0, 1, 0, 1.000, -0.037, -2.1],  # N2
        [2, 2, 0, 0, 0, 1.024, 0.286, -17.7],  # K2
        [1, 1, 0, 0, 90, 1.006, 0.115, -8.9],  # K1
        [1, -1, 0, 0, -90, 1.009, 0.187, 10.8],  # O1
        [1, 1, -2, 0, -90, 1.000, 0.000, 0.0],  # P1
        [1, -2, 0, 1, -90, 1.009, 0.187, 10.8],  # Q1
        [0, 2, 0, 0, 0, 1.043, 0.414, -23.7],  # Mf
        [0, 1, 0, -1, 0, 1.000, -0.130, 0.0],  # Mm
        [0, 0, 2, 0, 0, 1.000, 0.000, 0.0],  # Ssa
    ]
)


@dataclass(frozen=True, slots=True, eq=False)
class LoadingSite:
    """One station of a BLQ file. Rows are up, west and south; columns are the 11 tides."""

    name: str
    position_ecef_m: Floats | None
    amplitude_m: Floats
    lag_rad: Floats


def solid_tide_ecef_m(position_ecef_m: Floats, heavens: Heavens) -> Floats:
    """Return the displacement from the conventional tide-free position, good to about 1 mm."""
    up = position_ecef_m / np.linalg.norm(position_ecef_m)
    latitude, longitude = math.asin(up[2]), math.atan2(up[1], up[0])
    flattening = 1.5 * up[2] ** 2 - 0.5
    love, shida = 0.6078 - 0.0006 * flattening, 0.0847 + 0.0002 * flattening
    total_m, lagging_m = np.zeros(3), 0.0
    for body_m, mass in (
        (heavens.sun_ecef_m, _SUN_MASS_RATIO),
        (heavens.moon_ecef_m, _MOON_MASS_RATIO),
    ):
        distance_m = float(np.linalg.norm(body_m))
        towards, parallax = body_m / distance_m, _EARTH_RADIUS_M / distance_m
        cosine = float(towards @ up)
        scale_m = mass * _EARTH_RADIUS_M * parallax**3
        radial = (
            love * (1.5 * cosine**2 - 0.5) + parallax * 0.292 * (2.5 * cosine**2 - 1.5) * cosine
        )
        along = 3 * shida * cosine + parallax * 0.015 * (7.5 * cosine**2 - 1.5)
        total_m += scale_m * (radial * up + along * (towards - cosine * up))
        # The mantle is not quite elastic, so the bulge lags.
        declination, hour = math.asin(towards[2]), longitude - math.atan2(towards[1], towards[0])
        diurnal = math.sin(2 * declination) * math.sin(2 * latitude) * math.sin(hour)
        semidiurnal = (math.cos(declination) * math.cos(latitude)) ** 2 * math.sin(2 * hour)
        lagging_m += 0.75 * scale_m * (0.0025 * diurnal + 0.0022 * semidiurnal)

    angles = heavens.doodson_rad[0] + _DIURNAL_TERMS[:, :4] @ heavens.doodson_rad[1:]
    angles += longitude - _SOLAR_PERIGEE_RAD
    sines, cosines = np.sin(angles), np.cos(angles)
    radial_in, radial_out, across_in, across_out = _DIURNAL_TERMS[:, 4:].T * 1e-3
    local_m = (
        (across_in @ cosines - across_out @ sines) * math.sin(latitude),
        (across_in @ sines + across_out @ cosines) * math.cos(2 * latitude),
        (radial_in @ sines + radial_out @ cosines) * math.sin(2 * latitude) + lagging_m,
    )
    return total_m + np.array(local_m) @ enu_from_ecef(latitude, longitude)


def ocean_loading_enu_m(site: LoadingSite, heavens: Heavens) -> Floats:
    node = -heavens.doodson_rad[4]
    phase_deg, mean, swing, nodal_deg = _OCEAN_TIDES[:, 4:].T
    angles = _OCEAN_TIDES[:, :4] @ heavens.doodson_rad[:4]
    angles += np.radians(phase_deg + nodal_deg * math.sin(node))
    waves_m = site.amplitude_m * (mean + swing * math.cos(node)) * np.cos(angles - site.lag_rad)
    up_m, west_m, south_m = waves_m.sum(axis=1)
    return np.array([-west_m, -south_m, up_m])
