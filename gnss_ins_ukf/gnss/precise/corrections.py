"""Everything that lies between a dual-frequency measurement and the plain geometric range."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.arrays import Bools, Floats
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS, ecef_to_geodetic, enu_from_ecef
from gnss_ins_ukf.gnss.atmosphere import zenith_delays_m
from gnss_ins_ukf.gnss.precise.antennas import Antenna
from gnss_ins_ukf.gnss.precise.astronomy import heavens_at
from gnss_ins_ukf.gnss.precise.attitude import satellite_axes, wind_up_cycles
from gnss_ins_ukf.gnss.precise.combination import DualFrequency
from gnss_ins_ukf.gnss.precise.products import PreciseProducts, shapiro_delay_m
from gnss_ins_ukf.gnss.precise.tides import LoadingSite, ocean_loading_enu_m, solid_tide_ecef_m
from gnss_ins_ukf.gnss.precise.troposphere import gradient_mapping, niell_mapping
from gnss_ins_ukf.gnss.signals import SIGNALS_PER_BAND
from gnss_ins_ukf.gnss.sky import SkyView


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
    heavens = heavens_at(time_ns)
    latitude_rad, longitude_rad, height_m = ecef_to_geodetic(marker_ecef_m)
    offset_enu_m = np.array(station.offset_enu_m)
    if station.loading is not None:
        offset_enu_m += ocean_loading_enu_m(station.loading, heavens)
    moved_m = offset_enu_m @ enu_from_ecef(latitude_rad, longitude_rad)
    moved_m += solid_tide_ecef_m(marker_ecef_m, heavens)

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
    antennas_m = np.zeros((len(sine), 2))
    has_calibration = np.zeros(len(sine), bool)
    for row, satellite in enumerate(signals.satellite.tolist()):
        bands = (signals.phase_signals[row] // SIGNALS_PER_BAND).tolist()
        pair = list(zip(bands, signals.weights[row].tolist(), strict=True))
        if sender := products.antennas.of_satellite(satellite, time_ns):
            has_calibration[row] = True
            antennas_m[row] += antenna_range_m(sender, satellite, pair, towards_receiver[row])
        if station.antenna is not None:
            antennas_m[row] += antenna_range_m(
                station.antenna, satellite, pair, towards_satellite[row]
            )

    both_m = hydrostatic_m * hydrostatic + wet_m * wet - view.direction_ecef @ moved_m
    both_m += antennas_m[:, 0] + shapiro_delay_m(view.position_ecef_m, marker_ecef_m, view.range_m)
    return Corrections(
        both_m,
        antennas_m[:, 1],
        wind_up_cycles(view.direction_ecef, axes, ecef_from_body),
        SPEED_OF_LIGHT_MPS / signals.frequency_hz.sum(axis=1),
        np.stack(slopes, axis=1),
        (higher_m[0] - hydrostatic_m) * hydrostatic + (higher_m[1] - wet_m) * wet,
        doubtful,
        has_calibration,
    )


def antenna_range_m(
    antenna: Antenna, satellite: int, bands_and_weights: list[tuple[int, float]], ray: Floats
) -> tuple[float, float]:
    """Return the range that the offset adds, and the variation, for a ray in the ANTEX axes."""
    first, second, boresight = ray.tolist()
    angle_rad = math.atan2(math.hypot(first, second), boresight)
    azimuth_rad = math.atan2(first, second) if antenna.satellite else math.atan2(second, first)
    offset_m = variation_m = 0.0
    for band, weight in bands_and_weights:
        pattern = antenna.pattern(satellite, band)
        offset_m -= weight * float(pattern.offset_m.dot(ray))
        variation_m += weight * pattern.variation_at(angle_rad, azimuth_rad)
    return offset_m, variation_m
