"""Everything that lies between a dual-frequency measurement and the plain geometric range."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gnss_ins_ukf.arrays import Bools, Floats
from gnss_ins_ukf.geodesy.earth import (
    SPEED_OF_LIGHT_MPS,
    ecef_to_geodetic,
    enu_from_ecef,
    geodetic_to_ecef,
)
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.gnss.atmosphere import zenith_delays_m
from gnss_ins_ukf.gnss.precise.antennas import Antenna, PatternTable
from gnss_ins_ukf.gnss.precise.astronomy import heavens_at
from gnss_ins_ukf.gnss.precise.attitude import satellite_axes, wind_up_cycles
from gnss_ins_ukf.gnss.precise.combination import DualFrequency
from gnss_ins_ukf.gnss.precise.products import PreciseProducts, shapiro_delay_m
from gnss_ins_ukf.gnss.precise.tides import LoadingSite, ocean_loading_enu_m, solid_tide_ecef_m
from gnss_ins_ukf.gnss.precise.troposphere import gradient_mapping, niell_mapping
from gnss_ins_ukf.gnss.signals import SIGNALS_PER_BAND
from gnss_ins_ukf.gnss.sky import SkyView

# The tides change by under 0.3 mm in half this time, or within 1e-4 rad on the ground.
_TIDE_STEP_NS = 10 * SECOND_NS
_pattern_table = lru_cache(maxsize=4)(PatternTable)  # The satellites in view seldom change.


@dataclass(frozen=True, slots=True)
class Station:
    """The receiver's side of the model."""

    antenna: Antenna | None = None
    offset_enu_m: tuple[float, float, float] = (0.0, 0.0, 0.0)  # from the marker to the antenna
    loading: LoadingSite | None = None


@dataclass(frozen=True, slots=True)
class Corrections:
    """What to add to the range from the marker to each centre of mass, ionosphere-free."""

    both_m: Floats  # to code and phase: troposphere, tides, antenna offsets, gravitational delay
    phase_only_m: Floats  # the antennas' variations
    wind_up_cycles: Floats  # within ±0.5
    wind_up_wavelength_m: Floats
    troposphere_slopes: Floats  # (n, 3): by wet zenith delay, and by east and north gradient
    by_height: Floats  # how `both_m` changes with the receiver's height
    yaw_is_doubtful: Bools
    has_calibration: Bools  # the satellite's antenna is known


def corrections_for(
    time_ns: int,
    signals: DualFrequency,
    view: SkyView,
    marker_ecef_m: Floats,
    ecef_from_body: Floats,
    station: Station,
    products: PreciseProducts,
) -> Corrections:
    """The antenna's boresight is the body's up, and its north mark points forward."""
    latitude_rad, longitude_rad, height_m = ecef_to_geodetic(marker_ecef_m)
    coarse_ns = (time_ns + _TIDE_STEP_NS // 2) // _TIDE_STEP_NS * _TIDE_STEP_NS
    heavens = heavens_at(coarse_ns)
    moved_m = _displacement_ecef_m(
        station, coarse_ns, round(latitude_rad, 4), round(longitude_rad, 4)
    )

    sine = np.sin(view.elevation_rad)
    hydrostatic_m, wet_m = zenith_delays_m(latitude_rad, height_m)
    higher_m = zenith_delays_m(latitude_rad, height_m + 1.0)
    hydrostatic, wet = niell_mapping(time_ns, latitude_rad, height_m, sine)
    gradient = gradient_mapping(sine)
    slopes = [wet, gradient * np.sin(view.azimuth_rad), gradient * np.cos(view.azimuth_rad)]

    axes, doubtful = satellite_axes(
        view.position_ecef_m, view.velocity_ecef_mps, heavens.sun_ecef_m
    )
    towards_receiver = -np.einsum("nij,nj->ni", axes, view.direction_ecef)
    towards_satellite = view.direction_ecef @ ecef_from_body * (1, -1, 1)  # north, east, up
    satellites = signals.satellite.tolist()
    senders = [products.antennas.of_satellite(satellite, time_ns) for satellite in satellites]
    bands = map(tuple, (signals.phase_signals // SIGNALS_PER_BAND).tolist())
    uses = list(zip(satellites, bands, map(tuple, signals.weights.tolist()), strict=True))
    paths = [(sender, *use) for sender, use in zip(senders, uses, strict=True)]
    table = _pattern_table((*paths, *((station.antenna, *use) for use in uses)))
    by_end_m = table.range_m(np.vstack([towards_receiver, towards_satellite]))
    offsets_m, variations_m = np.reshape(by_end_m, (2, 2, -1)).sum(axis=1)

    both_m = hydrostatic_m * hydrostatic + wet_m * wet - view.direction_ecef @ moved_m
    both_m += offsets_m + shapiro_delay_m(view.position_ecef_m, marker_ecef_m, view.range_m)
    return Corrections(
        both_m,
        variations_m,
        wind_up_cycles(view.direction_ecef, axes, ecef_from_body),
        SPEED_OF_LIGHT_MPS / signals.frequency_hz.sum(axis=1),
        np.stack(slopes, axis=1),
        (higher_m[0] - hydrostatic_m) * hydrostatic + (higher_m[1] - wet_m) * wet,
        doubtful,
        np.array([sender is not None for sender in senders]),
    )


@lru_cache(maxsize=4)
def _displacement_ecef_m(
    station: Station, time_ns: int, latitude_rad: float, longitude_rad: float
) -> Floats:
    """Return where the antenna's reference point is, from the marker's tide-free position."""
    heavens, offset_enu_m = heavens_at(time_ns), np.array(station.offset_enu_m)
    if station.loading is not None:
        offset_enu_m += ocean_loading_enu_m(station.loading, heavens)
    solid_m = solid_tide_ecef_m(geodetic_to_ecef(latitude_rad, longitude_rad, 0.0), heavens)
    return offset_enu_m @ enu_from_ecef(latitude_rad, longitude_rad) + solid_m
