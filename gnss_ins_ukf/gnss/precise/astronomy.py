"""Where the Sun and Moon are, and the angles that drive the tides."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.errors import require
from gnss_ins_ukf.geodesy.gps_time import DAY_NS, leap_seconds

_GPS_EPOCH_JULIAN_DAY = 2444244.5
_J2000_JULIAN_DAY = 2451545.0
_TT_MINUS_GPS_S = 51.184


@dataclass(frozen=True, slots=True)
class Heavens:
    sun_ecef_m: Floats
    moon_ecef_m: Floats
    # Doodson's τ, s, h, p and N′: lunar time; the longitudes of the Moon, the Sun and the lunar
    # perigee; and minus that of the lunar node.
    doodson_rad: Floats


@lru_cache(maxsize=4)
def heavens_at(time_ns: int) -> Heavens:
    """UTC stands in for UT1, which turns the sky by under 0.004°: 0.04 mm of tide."""
    erfa = require("erfa")
    day, days = _GPS_EPOCH_JULIAN_DAY, time_ns / DAY_NS
    tt, ut = days + _TT_MINUS_GPS_S / 86_400, days - leap_seconds(time_ns) / 86_400
    ecef_m_from_celestial_au = erfa.c2t00b(day, tt, day, ut, 0.0, 0.0) * erfa.DAU
    centuries = (day - _J2000_JULIAN_DAY + tt) / 36_525
    node = erfa.faom03(centuries)
    moon = erfa.faf03(centuries) + node
    lunar_time = erfa.gmst00(day, ut, day, tt) + math.pi - moon
    sun, perigee = moon - erfa.fad03(centuries), moon - erfa.fal03(centuries)
    return Heavens(
        -ecef_m_from_celestial_au @ erfa.epv00(day, tt)[0]["p"],
        ecef_m_from_celestial_au @ erfa.moon98(day, tt)["p"],
        np.array([lunar_time, moon, sun, perigee, -node]),
    )
