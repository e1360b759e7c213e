"""The true path of each signal, from the satellite's clock to the antenna."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.geodesy import earth
from gnss_ins_ukf.geodesy.earth import EARTH_RATE_RADPS, SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.geodesy.gps_time import DAY_NS
from gnss_ins_ukf.gnss.atmosphere import (
    ionosphere_obliquity,
    klobuchar_l1_m,
    pack_ionosphere,
    slant_troposphere_m,
    zenith_delays_m,
)
from gnss_ins_ukf.gnss.broadcast import BroadcastStore
from gnss_ins_ukf.gnss.signals import System
from gnss_ins_ukf.jit import kernel
from gnss_ins_ukf.records import IonosphereParameters
from gnss_ins_ukf.sim.constellation import ephemerides
from gnss_ins_ukf.sim.scenario import Scenario, Stream
from gnss_ins_ukf.sim.waves import Waves

BROADCAST_IONOSPHERE = IonosphereParameters(
    System.GPS, (1.397e-8, 1.49e-8, -5.96e-8, -5.96e-8), (1.106e5, 4.915e4, -1.966e5, -1.311e5)
)
_TYPICAL_FLIGHT_S = 0.08
_SPIN_RADPS = np.array([0.0, 0.0, EARTH_RATE_RADPS])
# What the standard models miss: wet zenith delay (m), the ionosphere's share of its
# modelled delay, and the ionosphere's slope to the east and north (m at the horizon).
_ATMOSPHERE_SD = np.array([0.03, 0.2, 0.6, 0.6])


@dataclass(frozen=True)
class Paths:
    """One row for each epoch and tracked satellite, in that order."""

    epoch: Ints
    index: Ints  # into `Sky.satellites`
    satellite_ecef_m: Floats
    sin_elevation: Floats
    range_m: Floats  # with the satellite's clock and the troposphere
    rate_mps: Floats
    ionosphere_l1_m: Floats
    wind_up_cycles: Floats


class Sky:
    """The true satellites and atmosphere. Orbits are as broadcast; clocks have lasting errors."""

    def __init__(self, scenario: Scenario, margin_s: float = 60.0) -> None:
        self._scenario = scenario
        self.ephemerides = ephemerides(scenario, margin_s)
        self.store = BroadcastStore()
        for record in self.ephemerides:
            self.store.add(record)
        self.satellites = np.unique([record.satellite for record in self.ephemerides])
        random = scenario.random(Stream.SKY)
        self._weather = Waves(random, len(_ATMOSPHERE_SD), 40_000.0, 200_000.0)
        self._lasting = Waves(random, len(self.satellites), 900.0, 4000.0)

    def clock_errors_m(self, time_s: Floats) -> Floats:
        """Return the true less the broadcast clock, shape (times, satellites)."""
        return self._scenario.gnss.lasting_sd_m * self._lasting(time_s)

    def paths(self, tag_ns: Ints, late_s: Floats, antenna_m: Floats, velocity_mps: Floats) -> Paths:
        """Trace the signals that arrive at GPS times `tag_ns + late_s`."""
        model, count = self._scenario.gnss, len(self.satellites)
        latitude, longitude, height_m = earth.ecef_to_geodetic(antenna_m)
        enu_from_ecef = earth.enu_from_ecef(latitude, longitude)
        rough = self.store.states(
            np.tile(self.satellites, len(tag_ns)),
            np.repeat(tag_ns, count),
            np.repeat(late_s, count) - _TYPICAL_FLIGHT_S,
        )
        sight = _turn_back(rough.position_ecef_m, _TYPICAL_FLIGHT_S).reshape(-1, count, 3)
        sight -= antenna_m[:, None]
        distance_m = np.linalg.norm(sight, axis=2)
        sine = np.einsum("nsi,ni->ns", sight, enu_from_ecef[:, 2]) / distance_m
        tracked = sine > math.sin(math.radians(model.elevation_mask_deg))
        if model.max_satellites is not None:
            tracked &= np.argsort(np.argsort(-sine, axis=1), axis=1) < model.max_satellites
        epoch, index = np.nonzero(tracked)

        flight_s = distance_m[tracked] / SPEED_OF_LIGHT_MPS
        states = self.store.states(self.satellites[index], tag_ns[epoch], late_s[epoch] - flight_s)
        satellite_m = _turn_back(states.position_ecef_m, flight_s)
        sight = satellite_m - antenna_m[epoch]
        range_m = np.linalg.norm(sight, axis=1)
        sight /= range_m[:, None]
        inertial = _turn_back(states.velocity_ecef_mps, flight_s)
        inertial += np.cross(_SPIN_RADPS, satellite_m)
        receding_mps = np.sum(sight * inertial, axis=1)
        own_mps = np.sum(sight * (velocity_mps + np.cross(_SPIN_RADPS, antenna_m))[epoch], axis=1)
        rate_mps = (receding_mps - own_mps) / (1 + receding_mps / SPEED_OF_LIGHT_MPS)

        time_s = (tag_ns - self._scenario.start_ns) / 1e9
        ionosphere = pack_ionosphere(BROADCAST_IONOSPHERE).copy()
        # BeiDou's thin shell stands in for the real sky: it is smooth, and not what GPS models.
        ionosphere[8] = model.atmosphere_errors
        weather = self._weather(time_s) * _ATMOSPHERE_SD * model.atmosphere_errors
        places = np.column_stack([tag_ns % DAY_NS / 1e9, latitude, longitude, height_m, weather])
        sight_enu = np.einsum("nij,nj->ni", enu_from_ecef[epoch], sight)
        troposphere_m, ionosphere_m = _delays(ionosphere, places[epoch], sight_enu)
        clock_m = SPEED_OF_LIGHT_MPS * states.clock_s + self.clock_errors_m(time_s)[tracked]
        drift_mps = SPEED_OF_LIGHT_MPS * states.clock_drift
        drift_mps += model.lasting_sd_m * self._lasting.slope(time_s)[tracked]
        return Paths(
            epoch,
            index,
            satellite_m,
            sight_enu[:, 2],
            range_m - clock_m + troposphere_m,
            rate_mps - drift_mps,
            ionosphere_m,
            np.zeros(len(epoch)),
        )


def _turn_back(vectors: Floats, flight_s: Floats | float) -> Floats:
    """Express vectors in the ECEF of `flight_s` later."""
    sine, cosine = np.sin(EARTH_RATE_RADPS * flight_s), np.cos(EARTH_RATE_RADPS * flight_s)
    x, y, z = vectors.T
    return np.stack([cosine * x + sine * y, cosine * y - sine * x, z], axis=1)


@kernel
def _delays(ionosphere: Floats, places: Floats, sight_enu: Floats) -> Floats:
    out = np.empty((2, len(places)))
    for i in range(len(places)):
        time_of_day_s, latitude, longitude = places[i, 0], places[i, 1], places[i, 2]
        east, north, up = sight_enu[i, 0], sight_enu[i, 1], sight_enu[i, 2]
        hydrostatic_m, wet_m = zenith_delays_m(latitude, places[i, 3])
        out[0, i] = slant_troposphere_m(hydrostatic_m, wet_m + places[i, 4], up)
        elevation, azimuth = math.atan2(up, math.hypot(east, north)), math.atan2(east, north)
        slant_m = klobuchar_l1_m(ionosphere, time_of_day_s, latitude, longitude, elevation, azimuth)
        slope_m = (places[i, 6] * east + places[i, 7] * north) * ionosphere_obliquity(elevation)
        out[1, i] = slant_m * (1.0 + places[i, 5]) + slope_m
    return out
