"""The effects of centimetres that only precise point positioning has to model."""

from dataclasses import replace

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.geodesy.earth import ecef_to_geodetic
from gnss_ins_ukf.gnss.atmosphere import slant_troposphere_m, zenith_delays_m
from gnss_ins_ukf.gnss.precise.astronomy import heavens_at
from gnss_ins_ukf.gnss.precise.attitude import satellite_axes, wind_up_cycles
from gnss_ins_ukf.gnss.precise.products import shapiro_delay_m
from gnss_ins_ukf.gnss.precise.tides import solid_tide_ecef_m
from gnss_ins_ukf.gnss.precise.troposphere import niell_mapping
from gnss_ins_ukf.sim.propagation import Paths

_NODE_STEP_S = 120.0
_SINES = np.linspace(0.05, 1.0, 200)


class PreciseEffects:
    """Adds solid tide, gravitational delay, seasonal troposphere mapping and phase wind-up."""

    def __init__(self, satellite_count: int) -> None:
        self._last_wind_up = np.zeros((1, satellite_count))

    def apply(self, paths: Paths, tag_ns: Ints, antenna_m: Floats, ecef_from_body: Floats) -> Paths:
        sun_m, tide_m = _sun_and_tide_m(tag_ns, antenna_m)
        own_m = antenna_m[paths.epoch]
        sight = paths.satellite_ecef_m - own_m
        distance_m = np.linalg.norm(sight, axis=1)
        sight /= distance_m[:, None]
        extra_m = shapiro_delay_m(paths.satellite_ecef_m, antenna_m[0], distance_m)
        extra_m -= np.sum(sight * tide_m[paths.epoch], axis=1)
        extra_m += np.interp(paths.sin_elevation, _SINES, _seasonal_m(int(tag_ns[0]), antenna_m[0]))

        # The nominal yaw does not depend on the satellite's velocity.
        axes, _ = satellite_axes(paths.satellite_ecef_m, 0 * sight, sun_m[paths.epoch])
        turn = ecef_from_body[paths.epoch]
        cycles = np.zeros((len(tag_ns), self._last_wind_up.shape[1]))
        cycles[paths.epoch, paths.index] = wind_up_cycles(
            np.einsum("nij,ni->nj", turn, sight), axes @ turn, np.eye(3)
        )
        cycles = np.unwrap(np.vstack([self._last_wind_up, cycles]), period=1.0, axis=0)[1:]
        self._last_wind_up = cycles[-1:]
        wind_up = cycles[paths.epoch, paths.index]
        return replace(paths, range_m=paths.range_m + extra_m, wind_up_cycles=wind_up)


def _sun_and_tide_m(tag_ns: Ints, antenna_m: Floats) -> tuple[Floats, Floats]:
    time_s = (tag_ns - tag_ns[0]) / 1e9
    count = 2 + int(time_s[-1] / _NODE_STEP_S)
    nodes = np.unique(np.linspace(0, len(tag_ns) - 1, count).astype(int))
    values = []
    for node in nodes:
        heavens = heavens_at(int(tag_ns[node]))
        values.append([*heavens.sun_ecef_m, *solid_tide_ecef_m(antenna_m[node], heavens)])
    both = np.stack([np.interp(time_s, time_s[nodes], v) for v in np.transpose(values)], axis=1)
    return both[:, :3], both[:, 3:]


def _seasonal_m(time_ns: int, antenna_m: Floats) -> Floats:
    """Return what place and season add to the mean troposphere, at each of `_SINES`."""
    latitude, _, height_m = ecef_to_geodetic(antenna_m)
    hydrostatic_m, wet_m = zenith_delays_m(latitude, height_m)
    hydrostatic, wet = niell_mapping(time_ns, latitude, height_m, _SINES)
    mean_m = np.array([slant_troposphere_m(hydrostatic_m, wet_m, sine) for sine in _SINES])
    return hydrostatic_m * hydrostatic + wet_m * wet - mean_m
