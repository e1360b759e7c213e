"""Delays in the troposphere and ionosphere, from models that need no measurement."""

import math
from functools import lru_cache

import numpy as np

from gnss_ins_ukf.arrays import Floats, Numbers
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.geodesy.gps_time import DAY_NS, from_calendar
from gnss_ins_ukf.gnss.signals import L1_HZ, System, carrier_frequency_hz, satellite_id, signal_id
from gnss_ins_ukf.jit import kernel_helper
from gnss_ins_ukf.records import IonosphereParameters

# What GPS broadcast on 1 January 2004, midway down a solar cycle.
_MIDDLING_ALPHA = (1.118e-8, -7.451e-9, -5.961e-8, 1.192e-7)
_MIDDLING_BETA = (1.167e5, -2.294e5, -1.311e5, 1.049e6)
_SOLAR_MINIMUM_DAY = from_calendar(2019, 12, 1) // DAY_NS
_SOLAR_CYCLE_DAYS = 11 * 365.25
_B1I_HZ = carrier_frequency_hz(satellite_id(System.BEIDOU, 1), signal_id("2I"))
_BEIDOU_EDGE_RAD = math.radians(55.0)
_NIGHT_DELAY_S = 5e-9
_PEAK_LOCAL_TIME_S = 50_400.0
_SHELL_RATIO = 6378.0 / (6378.0 + 375.0)
_TROPOPAUSE_M = 11_000.0


def serves(parameters: IonosphereParameters, x_m: float, y_m: float, z_m: float) -> bool:
    """BeiDou's coefficients are fitted over its service area: 55° S to 55° N, 55° E to 180°."""
    if parameters.system != System.BEIDOU:
        return True
    return math.atan2(abs(z_m), math.hypot(x_m, y_m)) < _BEIDOU_EDGE_RAD < math.atan2(y_m, x_m)


@lru_cache(maxsize=8)
def default_ionosphere(gps_day: int) -> IonosphereParameters:
    """Return typical coefficients for the stage of the solar cycle.

    The broadcast α₀ was 5e-9 s in June 2020 and 3e-8 s in March 2023; this swings less.
    """
    scale = 1.0 - 0.6 * math.cos(math.tau * (gps_day - _SOLAR_MINIMUM_DAY) / _SOLAR_CYCLE_DAYS)
    a0, a1, a2, a3 = (scale * alpha for alpha in _MIDDLING_ALPHA)
    return IonosphereParameters(System.GPS, (a0, a1, a2, a3), _MIDDLING_BETA)


@lru_cache(maxsize=8)
def pack_ionosphere(parameters: IonosphereParameters) -> Floats:
    """Return alpha, beta and a flag for BeiDou's variant, as `klobuchar_l1_m` reads them."""
    return np.array([*parameters.alpha, *parameters.beta, parameters.system == System.BEIDOU])


@kernel_helper
def zenith_delays_m(latitude_rad: float, height_m: float) -> tuple[float, float]:
    """Return Saastamoinen's hydrostatic and wet delays in a standard atmosphere."""
    height_m = min(max(height_m, -1000.0), 1e5)
    low_m = min(height_m, _TROPOPAUSE_M)
    kelvin = 288.15 - 0.0065 * low_m
    pressure_hpa = 1013.25 * (kelvin / 288.15) ** 5.2559 * math.exp((low_m - height_m) / 6342.0)
    vapour_hpa = 12.0 * math.exp(-height_m / 2200.0)
    gravity_ratio = 1.0 - 0.00266 * math.cos(2.0 * latitude_rad) - 2.8e-7 * height_m
    return 0.0022768 * pressure_hpa / gravity_ratio, 0.002277 * (
        1255.0 / kelvin + 0.05
    ) * vapour_hpa


@kernel_helper
def continued_fraction(sine: Numbers, a: float, b: float, c: float) -> Numbers:
    """Return Marini's mapping function of the sine of the elevation, 1 at the zenith."""
    return (1.0 + a / (1.0 + b / (1.0 + c))) / (sine + a / (sine + b / (sine + c)))


@kernel_helper
def slant_troposphere_m(hydrostatic_m: float, wet_m: float, sin_elevation: float) -> float:
    """Map zenith delays with Niell's yearly mean coefficients for 45° of latitude."""
    sine = max(sin_elevation, 0.02)
    hydrostatic = continued_fraction(sine, 1.2465397e-3, 2.9288445e-3, 63.721774e-3)
    wet = continued_fraction(sine, 5.8118019e-4, 1.4572752e-3, 4.3908931e-2)
    return hydrostatic_m * hydrostatic + wet_m * wet


@kernel_helper
def ionosphere_obliquity(elevation_rad: float) -> float:
    rest = 0.53 - max(elevation_rad, 0.0) / math.pi
    return 1.0 + 16.0 * rest * rest * rest


@kernel_helper
def klobuchar_l1_m(
    packed: Floats,
    time_of_day_s: float,
    latitude_rad: float,
    longitude_rad: float,
    elevation_rad: float,
    azimuth_rad: float,
) -> float:
    """Return the slant delay at L1, by IS-GPS-200 or, with its coefficients, the BeiDou ICD."""
    elevation_rad = max(elevation_rad, 0.0)
    beidou = packed[8] != 0.0
    if beidou:
        sin_zenith = _SHELL_RATIO * math.cos(elevation_rad)
        arc = math.pi / 2 - elevation_rad - math.asin(sin_zenith)
        sine = math.sin(latitude_rad) * math.cos(arc)
        sine += math.cos(latitude_rad) * math.sin(arc) * math.cos(azimuth_rad)
        pierce_rad = math.asin(min(max(sine, -1.0), 1.0))
        sine = math.sin(arc) * math.sin(azimuth_rad) / math.cos(pierce_rad)
        longitude = (longitude_rad + math.asin(min(max(sine, -1.0), 1.0))) / math.pi
        latitude = abs(pierce_rad) / math.pi
        scale = (_B1I_HZ / L1_HZ) ** 2 / math.sqrt(1.0 - sin_zenith * sin_zenith)
    else:  # Angles in semicircles.
        arc = 0.0137 / (elevation_rad / math.pi + 0.11) - 0.022
        latitude = min(max(latitude_rad / math.pi + arc * math.cos(azimuth_rad), -0.416), 0.416)
        longitude = longitude_rad / math.pi
        longitude += arc * math.sin(azimuth_rad) / math.cos(latitude * math.pi)
        latitude += 0.064 * math.cos((longitude - 1.617) * math.pi)
        scale = ionosphere_obliquity(elevation_rad)
    amplitude_s = packed[0] + latitude * (packed[1] + latitude * (packed[2] + latitude * packed[3]))
    period_s = packed[4] + latitude * (packed[5] + latitude * (packed[6] + latitude * packed[7]))
    period_s = max(min(period_s, 172_800.0) if beidou else period_s, 72_000.0)
    local_s = (43_200.0 * longitude + time_of_day_s) % 86_400.0
    x = 2.0 * math.pi * (local_s - _PEAK_LOCAL_TIME_S) / period_s
    delay_s = _NIGHT_DELAY_S
    if abs(x) < 1.57 and amplitude_s > 0.0:
        delay_s += amplitude_s * (math.cos(x) if beidou else 1.0 - x * x * (0.5 - x * x / 24.0))
    return SPEED_OF_LIGHT_MPS * scale * delay_s
