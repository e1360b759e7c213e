"""Niell's mapping functions (J. Geophys. Res. 101, 1996), which need no weather data."""

import math

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.geodesy.gps_time import DAY_NS, from_calendar
from gnss_ins_ukf.gnss.atmosphere import continued_fraction

# Columns are 15°, 30°, 45°, 60° and 75° of latitude. Rows are a, b and c of the hydrostatic mean,
# of its yearly amplitude, and of the wet function.
_COEFFICIENTS = np.array(
    [
        [1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3],
        [2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3],
        [62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3],
        [0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5],
        [0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5],
        [0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5],
        [5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4],
        [1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3],
        [4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2],
    ]
)
_HEIGHT_COEFFICIENTS = (2.53e-5, 5.49e-3, 1.14e-3)
_NORTHERN_MIDWINTER_NS = from_calendar(2002, 1, 28)
_YEAR_NS = 365.25 * DAY_NS
_LOWEST_SINE = 0.05  # The functions hold down to 3°.


def niell_mapping(
    time_ns: int, latitude_rad: float, height_m: float, sin_elevation: Floats
) -> tuple[Floats, Floats]:
    """Return the hydrostatic and the wet slant delay for a unit zenith delay."""
    place = min(max(abs(math.degrees(latitude_rad)) / 15 - 1, 0.0), 4.0)
    column = min(int(place), 3)
    weights = [column + 1 - place, place - column]
    mean, amplitude, wet = (_COEFFICIENTS[:, column : column + 2] @ weights).reshape(3, 3)
    winter = math.cos(2 * math.pi * (time_ns - _NORTHERN_MIDWINTER_NS) / _YEAR_NS)
    sine = np.maximum(sin_elevation, _LOWEST_SINE)
    hydrostatic = continued_fraction(sine, *(mean - amplitude * winter * np.sign(latitude_rad)))
    hydrostatic += (1 / sine - continued_fraction(sine, *_HEIGHT_COEFFICIENTS)) * height_m / 1e3
    return hydrostatic, continued_fraction(sine, *wet)


def gradient_mapping(sin_elevation: Floats) -> Floats:
    """Return Chen and Herring's slant delay for a unit gradient towards the satellite."""
    sine = np.maximum(sin_elevation, _LOWEST_SINE)
    cosine = np.sqrt(1 - sine**2)
    mapping: Floats = cosine / (sine**2 + 0.0032 * cosine)
    return mapping
