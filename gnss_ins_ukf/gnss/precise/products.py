"""Everything that was read from precise product files."""

from dataclasses import dataclass, field

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.geodesy.earth import EARTH_RATE_RADPS, SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.gnss.precise.antennas import Antennas
from gnss_ins_ukf.gnss.precise.attitude import dot
from gnss_ins_ukf.gnss.precise.biases import CodeBiases
from gnss_ins_ukf.gnss.precise.series import ClockStates, PreciseClocks, PreciseOrbits
from gnss_ins_ukf.gnss.precise.tides import LoadingSite

EARTH_GRAVITY_M3PS2 = 3.986004418e14
_FARTHEST_LOADING_SITE_M = 50_000.0


@dataclass(frozen=True, slots=True)
class Transmission:
    """Satellites at the instant that their signals left. NaN where a product is missing."""

    position_ecef_m: Floats  # of the centre of mass
    velocity_ecef_mps: Floats
    clock_m: Floats  # with relativity
    clock_rate_mps: Floats
    interpolation: ClockStates


@dataclass(frozen=True)
class PreciseProducts:
    orbits: PreciseOrbits = field(default_factory=PreciseOrbits)
    clocks: PreciseClocks = field(default_factory=PreciseClocks)
    orbit_file_clocks: PreciseClocks = field(default_factory=PreciseClocks)
    antennas: Antennas = field(default_factory=Antennas)
    biases: CodeBiases = field(default_factory=CodeBiases)
    loading_sites: tuple[LoadingSite, ...] = ()

    def transmission(self, satellites: Ints, time_ns: int, code_m: Floats) -> Transmission:
        """Date each signal by its pseudorange, from the receiver's time tag."""
        c = SPEED_OF_LIGHT_MPS
        # Two files' clocks may differ by a common offset, so one epoch never mixes them.
        source = self.clocks if self.clocks.covers(time_ns) else self.orbit_file_clocks
        clocks = source.at(satellites, time_ns, -code_m / c)
        offset_s = -code_m / c - np.nan_to_num(clocks.clock_s)
        position_m, velocity_mps = self.orbits.at(satellites, time_ns, offset_s)
        relativity_m, relativity_mps = eccentricity_effect(position_m, velocity_mps)
        return Transmission(
            position_m,
            velocity_mps,
            c * clocks.clock_s + relativity_m,
            c * clocks.drift + relativity_mps,
            clocks,
        )

    def loading_site(self, marker: str, position_ecef_m: Floats) -> LoadingSite | None:
        """Return the nearest site within 50 km, else one with no position and the marker's name."""
        best, best_m = None, _FARTHEST_LOADING_SITE_M
        for site in self.loading_sites:
            if site.position_ecef_m is not None:
                distance_m = float(np.linalg.norm(site.position_ecef_m - position_ecef_m))
                if distance_m < best_m:
                    best, best_m = site, distance_m
            elif best is None and site.name[:4].upper() == marker[:4].upper():
                best = site
        return best


def eccentricity_effect(
    position_ecef_m: Floats, velocity_ecef_mps: Floats
) -> tuple[Floats, Floats]:
    """Return the periodic relativistic term of a satellite's clock, in metres, and its rate."""
    x_m, y_m, _ = position_ecef_m.T
    vx, vy, vz = velocity_ecef_mps.T
    speed2 = (vx - EARTH_RATE_RADPS * y_m) ** 2 + (vy + EARTH_RATE_RADPS * x_m) ** 2 + vz**2
    potential = EARTH_GRAVITY_M3PS2 / np.sqrt(dot(position_ecef_m, position_ecef_m))
    scale = -2 / SPEED_OF_LIGHT_MPS
    return scale * dot(position_ecef_m, velocity_ecef_mps), scale * (speed2 - potential)


def shapiro_delay_m(satellite_ecef_m: Floats, receiver_ecef_m: Floats, range_m: Floats) -> Floats:
    """Return the delay that the Earth's gravity adds along the path."""
    radii_m = np.sqrt(dot(satellite_ecef_m, satellite_ecef_m)) + np.linalg.norm(receiver_ecef_m)
    ratio = (radii_m + range_m) / np.maximum(radii_m - range_m, 1.0)
    delay_m: Floats = 2 * EARTH_GRAVITY_M3PS2 / SPEED_OF_LIGHT_MPS**2 * np.log(ratio)
    return delay_m
