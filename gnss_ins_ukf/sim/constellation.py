"""Nominal constellations, as chains of broadcast ephemerides that join without a step."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.geodesy.earth import EARTH_RATE_RADPS
from gnss_ins_ukf.geodesy.gps_time import GPS_MINUS_BEIDOU_NS, SECOND_NS, WEEK_NS, leap_seconds
from gnss_ins_ukf.geodesy.rotations import matrix_from_euler
from gnss_ins_ukf.gnss.orbits import Ephemeris, pack, satellite_state
from gnss_ins_ukf.gnss.signals import System, satellite_id, system_of
from gnss_ins_ukf.records import GlonassEphemeris, KeplerEphemeris
from gnss_ins_ukf.sim.scenario import Scenario, Stream

_HOUR_NS = 3600 * SECOND_NS
_GPS_GRAVITY, _GRAVITY = 3.986005e14, 3.986004418e14
_GPS_EARTH_RATE_RADPS = 7.2921151467e-5
# First number, planes, satellites in each, inclination in degrees, √a, largest eccentricity.
_SHELLS = {
    System.GPS: (1, 6, 5, 55.0, 5153.65, 0.015),
    System.GALILEO: (1, 3, 8, 56.0, 5440.6, 5e-4),
    System.BEIDOU: (19, 3, 8, 55.0, 5282.6, 1e-3),
    System.GLONASS: (1, 3, 8, 64.8, 5050.7, 0.0),
}
# Number, mean longitude and inclination in degrees, eccentricity.
_GEOSYNCHRONOUS = {
    System.BEIDOU: [
        *((n, east, 1.5, 5e-4) for n, east in enumerate((140.0, 80.0, 110.5, 160.0, 58.75), 1)),
        *((n, 118.0, 55.0, 4e-3) for n in (6, 7, 8)),
    ],
    System.QZSS: [(n, 139.0, 41.0, 0.075) for n in (2, 3, 4)],
}
_GEOSYNCHRONOUS_SQRT_A = 6493.4
# Satellites opposite each other share a channel.
_GLONASS_CHANNELS = (1, -4, 5, 6) * 2 + (-2, -7, 0, -1) * 2 + (4, -3, 3, 2) * 2
# Number, √a, eccentricity, and inclination, node longitude and argument of latitude in radians.
_Slot = tuple[int, float, float, float, float, float]


def ephemerides(scenario: Scenario, margin_s: float = 60.0) -> list[Ephemeris]:
    """Return every issue that is needed from `margin_s` before the run to as long after it."""
    first_ns = scenario.start_ns - round(margin_s * 1e9)
    last_ns = scenario.start_ns + round((scenario.duration_s + margin_s) * 1e9)
    records: list[Ephemeris] = []
    for system in sorted({System[name.upper()] for name in scenario.gnss.systems}):
        period_ns, phase_ns = _schedule_ns(system, scenario.start_ns)
        reference_ns = scenario.start_ns - (scenario.start_ns - phase_ns) % period_ns
        before = max(0, -((first_ns - reference_ns) // period_ns))
        after = -((reference_ns - last_ns) // period_ns)
        random = scenario.random(Stream.ORBITS, system)
        for slot in _slots(system, random):
            make = _glonass if system == System.GLONASS else _kepler
            chain = [make(system, slot, reference_ns, random)]
            for _ in range(after):
                chain.append(_reissue(chain[-1], period_ns))
            for _ in range(before):
                chain.insert(0, _reissue(chain[0], -period_ns))
            records += chain
    return sorted(records, key=lambda record: (record.toe_ns, record.satellite))


def _schedule_ns(system: System, time_ns: int) -> tuple[int, int]:
    """Return the period and phase of a system's reference times."""
    if system == System.GLONASS:
        return _HOUR_NS // 2, _HOUR_NS // 4 + leap_seconds(time_ns) * SECOND_NS
    if system == System.BEIDOU:
        return _HOUR_NS, GPS_MINUS_BEIDOU_NS
    return (2 if system == System.GPS else 1) * _HOUR_NS, 0


def _slots(system: System, random: np.random.Generator) -> Iterator[_Slot]:
    node, along = random.uniform(0, math.tau, 2)
    for number, east_deg, tilt_deg, eccentricity in _GEOSYNCHRONOUS.get(system, ()):
        argument = along + number * math.tau / 3
        own_node = math.radians(east_deg) - argument
        tilt = math.radians(tilt_deg)
        yield number, _GEOSYNCHRONOUS_SQRT_A, eccentricity, tilt, own_node, argument
    if system in _SHELLS:
        first, planes, each, tilt_deg, sqrt_a, eccentricity = _SHELLS[system]
        for index in range(planes * each):
            plane, place = divmod(index, each)
            yield (
                first + index,
                sqrt_a,
                eccentricity * random.uniform(0.1, 1.0),
                math.radians(tilt_deg + random.normal(0, 0.5)),
                node + plane * math.tau / planes,
                along + (place + plane / planes) * math.tau / each + random.normal(0, 0.05),
            )


def _is_geostationary(satellite: int) -> bool:
    return satellite_id(System.BEIDOU, 1) <= satellite <= satellite_id(System.BEIDOU, 5)


def _earth_turn_rad(satellite: int, toe_ns: int) -> float:
    """Return how far the Earth has turned since the start of the system's week."""
    if system_of(satellite) == System.BEIDOU:
        return EARTH_RATE_RADPS * ((toe_ns - GPS_MINUS_BEIDOU_NS) % WEEK_NS) / 1e9
    return _GPS_EARTH_RATE_RADPS * (toe_ns % WEEK_NS) / 1e9


def _wrap(angle_rad: float) -> float:
    return math.remainder(angle_rad, math.tau)


def _kepler(system: System, slot: _Slot, toe_ns: int, random: np.random.Generator) -> Ephemeris:
    number, sqrt_a, eccentricity, tilt, node, argument = slot
    satellite = satellite_id(system, number)
    perigee = -math.pi / 2 if system == System.QZSS else random.uniform(-math.pi, math.pi)
    # Only an unperturbed orbit can be reissued exactly in the tilted frame of a geostationary.
    perturbed = float(not _is_geostationary(satellite))
    slow = (_SHELLS[System.GPS][4] / sqrt_a) ** 7 * perturbed
    cuc, cus, crc, crs, cic, cis = (
        perturbed * random.normal(0, (3e-6, 6e-6, 200.0, 60.0, 1e-7, 1e-7))
    ).tolist()
    delay_s = random.normal(0, 5e-9)
    return KeplerEphemeris(
        satellite=satellite,
        toe_ns=toe_ns,
        toc_ns=toe_ns,
        issue=toe_ns // _HOUR_NS % 32,
        health=0,
        accuracy_m=3.12 if system == System.GALILEO else 2.0,
        fit_interval_s=0.0,
        af0_s=random.uniform(-4e-4, 4e-4),
        af1=random.normal(0, 5e-12),
        af2_per_s=0.0,
        group_delay_s=(delay_s, delay_s if system in (System.GALILEO, System.BEIDOU) else 0.0),
        sqrt_a=sqrt_a,
        eccentricity=eccentricity,
        i0_rad=tilt if perturbed else tilt + math.radians(3.0),
        omega0_rad=_wrap((node if perturbed else math.pi) + _earth_turn_rad(satellite, toe_ns)),
        perigee_rad=perigee,
        m0_rad=_wrap(argument - perigee + (0.0 if perturbed else node - math.pi)),
        delta_n_radps=4.5e-9 * slow,
        omega_dot_radps=-8e-9 * slow,
        i_dot_radps=random.normal(0, 2e-10) * slow,
        cuc_rad=cuc,
        cus_rad=cus,
        crc_m=crc,
        crs_m=crs,
        cic_rad=cic,
        cis_rad=cis,
    )


def _glonass(system: System, slot: _Slot, toe_ns: int, random: np.random.Generator) -> Ephemeris:
    number, sqrt_a, _, tilt, node, argument = slot
    radial, along, _ = _ecef_from_orbit(node, tilt, argument).T
    position = radial * sqrt_a**2
    velocity = along * math.sqrt(_GRAVITY) / sqrt_a - np.cross([0, 0, EARTH_RATE_RADPS], position)
    return GlonassEphemeris(
        satellite=satellite_id(system, number),
        toe_ns=toe_ns,
        channel=_GLONASS_CHANNELS[number - 1],
        health=0,
        clock_bias_s=random.uniform(-2e-4, 2e-4),
        clock_drift=random.normal(0, 1e-12),
        position_m=tuple(position.tolist()),
        velocity_mps=tuple(velocity.tolist()),
        acceleration_mps2=tuple(random.normal(0, 1e-6, 3).tolist()),
    )


def _ecef_from_orbit(node_rad: float, tilt_rad: float, argument_rad: float) -> Floats:
    return matrix_from_euler(tilt_rad, 0, node_rad) @ matrix_from_euler(0, 0, argument_rad)


def _reissue(old: Ephemeris, step_ns: int) -> Ephemeris:
    """Describe the same orbit and clock at another reference time."""
    toe_ns, step_s = old.toe_ns + step_ns, step_ns / 1e9
    if isinstance(old, GlonassEphemeris):
        state, clock_s, _ = satellite_state(np.array(pack(old)), step_s)
        return replace(
            old, toe_ns=toe_ns, clock_bias_s=clock_s, position_m=state[:3], velocity_mps=state[3:]
        )
    system = system_of(old.satellite)
    gravity = _GPS_GRAVITY if system in (System.GPS, System.QZSS) else _GRAVITY
    earth_rate = EARTH_RATE_RADPS if system == System.BEIDOU else _GPS_EARTH_RATE_RADPS
    node = old.omega0_rad - _earth_turn_rad(old.satellite, old.toe_ns)
    tilt, perigee = old.i0_rad + old.i_dot_radps * step_s, old.perigee_rad
    if _is_geostationary(old.satellite):
        tipped = matrix_from_euler(math.radians(5.0), 0, 0)
        turned = tipped.T @ matrix_from_euler(0, 0, -earth_rate * step_s) @ tipped
        axes = turned @ _ecef_from_orbit(node, tilt, perigee)
        node, tilt = math.atan2(axes[0, 2], -axes[1, 2]), math.acos(axes[2, 2])
        perigee = math.atan2(axes[2, 0], axes[2, 1])
    else:
        node += (old.omega_dot_radps - earth_rate) * step_s
    mean_motion = math.sqrt(gravity) / old.sqrt_a**3 + old.delta_n_radps
    return replace(
        old,
        toe_ns=toe_ns,
        toc_ns=toe_ns,
        issue=toe_ns // _HOUR_NS % 32,
        af0_s=old.af0_s + old.af1 * step_s,
        i0_rad=tilt,
        omega0_rad=_wrap(node + _earth_turn_rad(old.satellite, toe_ns)),
        perigee_rad=perigee,
        m0_rad=_wrap(old.m0_rad + mean_motion * step_s),
    )
