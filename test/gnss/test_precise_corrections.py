"""Each correction of PPP beside RTKLIB, cssrlib or the IERS's published cases."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_ins_ukf.formats.products import load_products
from gnss_ins_ukf.geodesy import gps_time
from gnss_ins_ukf.geodesy.earth import (
    SPEED_OF_LIGHT_MPS,
    enu_from_ecef_at,
    geodetic_to_ecef,
)
from gnss_ins_ukf.gnss.precise.antennas import PatternTable
from gnss_ins_ukf.gnss.precise.astronomy import heavens_at
from gnss_ins_ukf.gnss.precise.attitude import satellite_axes, unit, wind_up_cycles
from gnss_ins_ukf.gnss.precise.products import shapiro_delay_m
from gnss_ins_ukf.gnss.precise.tides import ocean_loading_enu_m, solid_tide_ecef_m
from gnss_ins_ukf.gnss.precise.troposphere import niell_mapping
from gnss_ins_ukf.gnss.signals import parse_satellite

pytest.importorskip("erfa")

NOON_NS = gps_time.from_calendar(2020, 6, 25, 12)
HOUR_NS = 3600 * gps_time.SECOND_NS
STATION_M = geodetic_to_ecef(math.radians(55.49), math.radians(8.46), 60.0)
NAMES = ["G01", "G02", "G05", "G18", "G27", "E02", "E11", "E24", "R02"]
SATELLITES = np.array([parse_satellite(name) for name in NAMES])
ORBITS = [f"esbc_ppp/GRG0MGXFIN_2020{day}0000_01D_15M_ORB.SP3.gz" for day in (176, 177)]
SATELLITE_ANTENNAS = "esbc_ppp/igs14_sats_only.atx.gz"
RECEIVER_ANTENNAS = "esbc_ppp/igs05_receiver_antennas.atx.gz"


@pytest.fixture(scope="module")
def products(shared_data):
    return load_products(
        [shared_data / name for name in ORBITS],
        antex=[shared_data / RECEIVER_ANTENNAS, shared_data / SATELLITE_ANTENNAS],
        blq=shared_data / "formats/ocnload.blq",
    )


def calibration_of(rtklib, path, wanted):
    """The binding's own search frees what it finds, and so crashes."""
    table = rtklib.c.pcvs_t()
    assert rtklib.c.readpcv(rtklib.plain(path), table)
    return table, next(filter(wanted, (table.pcv[index] for index in range(table.n))))


@pytest.mark.parametrize("hours", [-12.01, -3.3, 0.0, 5.62])
def test_orbits_clocks_and_relativity_agree_with_rtklib(rtklib, shared_data, products, hours):
    c, navigation = rtklib.c, rtklib.c.nav_t()
    for name in ORBITS:
        c.readsp3(rtklib.plain(shared_data / name), navigation, 0)
    time_ns = NOON_NS + round(hours * HOUR_NS)
    sent = products.transmission(SATELLITES, time_ns, np.zeros(len(NAMES)))
    for row, name in enumerate(NAMES):
        time = c.timeadd(rtklib.time(time_ns), -sent.interpolation.clock_s[row])
        motion, clock = rtklib.doubles(6), rtklib.doubles(2)
        assert c.peph2pos(time, c.satid2no(name), navigation, 0, motion, clock, rtklib.doubles(1))
        motion = rtklib.numbers(motion, 6)
        assert sent.position_ecef_m[row] == pytest.approx(
            motion[:3], abs=0.01 if hours < -12 else 2e-3
        )
        assert sent.velocity_ecef_mps[row] == pytest.approx(motion[3:], abs=1e-3)
        assert sent.clock_m[row] == pytest.approx(clock[0] * SPEED_OF_LIGHT_MPS, abs=1e-3)


def test_the_clock_rate_is_the_derivative_of_the_clock(products):
    early, middle, late = (
        products.transmission(SATELLITES, NOON_NS + seconds * 10**9, np.zeros(len(NAMES)))
        for seconds in (100, 110, 120)
    )
    assert middle.clock_rate_mps == pytest.approx((late.clock_m - early.clock_m) / 20, abs=2e-5)


@pytest.mark.parametrize(
    ("date", "station_m", "sun_m", "moon_m", "expected_m"),
    [  # From the header of the IERS routine DEHANTTIDEINEL.
        (
            (2009, 4, 13),
            (4075578.385, 931852.890, 4801570.154),
            (137859926952.015, 54228127881.4350, 23509422341.6960),
            (-179996231.920342, -312468450.131567, -169288918.592160),
            (0.0770042, 0.0630406, 0.0551657),
        ),
        (
            (2012, 7, 13),
            (1112189.660, -4842955.026, 3985352.284),
            (-54537460436.2357, 130244288385.279, 56463429031.5996),
            (300396716.912, 243238281.451, 120548075.939),
            (-0.0203683, 0.0565825, -0.0759768),
        ),
        (
            (2015, 7, 15),
            (1112200.5696, -4842957.8511, 3985345.9122),
            (100210282451.6279, 103055630398.3160, 56855096480.4475),
            (369817604.4348, 1897917.5258, 120804980.8284),
            (0.0050957, 0.0828663, -0.0636635),
        ),
    ],
)
def test_solid_tide_meets_the_iers_cases(date, station_m, sun_m, moon_m, expected_m):
    heavens = heavens_at(gps_time.from_utc(gps_time.from_calendar(*date)))
    heavens = dataclasses.replace(heavens, sun_ecef_m=np.array(sun_m), moon_ecef_m=np.array(moon_m))
    assert solid_tide_ecef_m(np.array(station_m), heavens) == pytest.approx(expected_m, abs=8e-4)


def rtklib_tide(rtklib, time_ns, position_m, option, loading):
    moved, utc = rtklib.doubles(3), rtklib.c.gpst2utc(rtklib.time(time_ns))
    rtklib.c.tidedisp(utc, rtklib.doubles(position_m), option, rtklib.c.erp_t(), loading, moved)
    return rtklib.numbers(moved, 3)


def test_solid_tide_with_our_own_sun_and_moon_agrees_with_rtklib(rtklib):
    for time_ns in range(NOON_NS, NOON_NS + 300 * HOUR_NS, 17 * HOUR_NS):
        theirs = rtklib_tide(rtklib, time_ns, STATION_M, 1, rtklib.doubles(66))
        assert solid_tide_ecef_m(STATION_M, heavens_at(time_ns)) == pytest.approx(theirs, abs=2e-3)


def test_ocean_loading_agrees_with_rtklib(rtklib, shared_data, products):
    site = products.loading_site("", geodetic_to_ecef(*np.radians([40.45, -4.37]), 700.0))
    loading, largest_m = rtklib.doubles(66), 0.0
    assert site.name == "CEBR"
    assert rtklib.c.readblq(str(shared_data / "formats/ocnload.blq"), "CEBR", loading)
    for time_ns in range(NOON_NS, NOON_NS + 300 * HOUR_NS, 17 * HOUR_NS):
        theirs = rtklib_tide(rtklib, time_ns, site.position_ecef_m, 2, loading)
        theirs = enu_from_ecef_at(site.position_ecef_m) @ theirs
        assert ocean_loading_enu_m(site, heavens_at(time_ns)) == pytest.approx(theirs, abs=2e-3)
        largest_m = max(largest_m, theirs[2])
    assert largest_m > 0.012
    assert products.loading_site("CEBR", geodetic_to_ecef(0.0, -2.5, 0.0)) is None


@given(st.floats(-89, 89), st.floats(0, 5000), st.floats(3, 90), st.integers(0, 365))
def test_mapping_agrees_with_rtklib(rtklib, latitude_deg, height_m, elevation_deg, day):
    time_ns, latitude = NOON_NS + day * gps_time.DAY_NS, math.radians(latitude_deg)
    place, wet = rtklib.doubles([latitude, 1.0, height_m]), rtklib.doubles(1)
    angles = rtklib.doubles([0.0, math.radians(elevation_deg)])
    hydrostatic = rtklib.c.tropmapf(rtklib.time(time_ns), place, angles, wet)
    ours = niell_mapping(time_ns, latitude, height_m, np.sin(np.radians([elevation_deg])))
    assert np.ravel(ours) == pytest.approx([hydrostatic, wet[0]], rel=1e-4)


@pytest.mark.parametrize("name", ["G01", "G02", "G18", "G27"])
def test_satellite_antennas_agree_with_rtklib(rtklib, shared_data, products, name):
    c, satellite, time = rtklib.c, parse_satellite(name), rtklib.time(NOON_NS)
    navigation, number = c.nav_t(), c.satid2no(name)
    _table, calibration = calibration_of(
        rtklib,
        shared_data / SATELLITE_ANTENNAS,
        lambda item: item.sat == number and item.ts.time < time.time < (item.te.time or math.inf),
    )
    navigation.pcvs[number - 1] = calibration
    position_m, velocity_mps = products.orbits.at(np.array([satellite]), NOON_NS)
    offset_m, variation_m = rtklib.doubles(3), rtklib.doubles(8)
    c.satantoff(time, rtklib.doubles(position_m), number, navigation, offset_m)
    axes = satellite_axes(position_m, velocity_mps, heavens_at(NOON_NS).sun_ecef_m)[0][0]
    antenna = products.antennas.of_satellite(satellite, NOON_NS)
    for ray in unit(np.array([[0.2, 0, 1], [-0.1, 0.15, 1], [0, 0, 1]])):
        c.antmodel_s(calibration, math.acos(ray[2]), variation_m)
        expected = (-rtklib.numbers(offset_m, 3) @ (ray @ axes), variation_m[0])
        ours = PatternTable([(antenna, satellite, (1, 2), (2.545728, -1.545728))]).range_m(
            ray[None]
        )
        assert ours[0][0] == pytest.approx(expected[0], abs=1e-3)
        assert ours[1][0] == pytest.approx(expected[1], abs=1e-5)


@pytest.mark.parametrize("band", [1, 2])
def test_receiver_antenna_agrees_with_rtklib(rtklib, shared_data, products, band):
    _table, calibration = calibration_of(
        rtklib,
        shared_data / RECEIVER_ANTENNAS,
        lambda item: item.type[0].startswith("ASH701945E_M    SCIS"),
    )
    antenna = products.antennas.of_receiver("ash701945e_m scis")
    for azimuth, elevation in np.radians([[10, 12], [100, 33], [250, 58], [0, 90]]):
        theirs, angles = rtklib.doubles(8), rtklib.doubles([azimuth, elevation])
        rtklib.c.antmodel(calibration, rtklib.doubles(3), angles, 1, theirs)
        level = math.cos(elevation)
        ray = np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])
        ours = np.sum(PatternTable([(antenna, SATELLITES[0], (band,), (1.0,))]).range_m(ray[None]))
        assert ours == pytest.approx(theirs[band - 1], abs=1e-6)


def sky(products):
    position_m, velocity_mps = products.orbits.at(SATELLITES, NOON_NS)
    axes = satellite_axes(position_m, velocity_mps, heavens_at(NOON_NS).sun_ecef_m)[0]
    return position_m, velocity_mps, unit(position_m - STATION_M), axes


def test_wind_up_and_gravitational_delay_agree_with_cssrlib(products):
    ppp, gnss = pytest.importorskip("cssrlib.ppp"), pytest.importorskip("cssrlib.gnss")
    position_m, velocity_mps, direction, axes = sky(products)
    cycles = wind_up_cycles(direction, axes, enu_from_ecef_at(STATION_M).T)
    range_m = np.linalg.norm(position_m - STATION_M, axis=1)
    delay_m = shapiro_delay_m(position_m, STATION_M, range_m)
    time = gnss.gpst2time(*gps_time.to_week(NOON_NS))
    for row, (place_m, speed_mps) in enumerate(zip(position_m, velocity_mps, strict=True)):
        theirs = ppp.windupcorr(time, place_m, speed_mps, STATION_M, 0.0, full=True)
        assert cycles[row] == pytest.approx(theirs, abs=2e-3)
        assert delay_m[row] == pytest.approx(ppp.shapiro(place_m, STATION_M), abs=1e-6)


@given(st.floats(-3, 3))
def test_turning_the_vehicle_winds_every_satellite_alike(products, turn_rad):
    _, _, direction, axes = sky(products)
    level, cosine, sine = enu_from_ecef_at(STATION_M).T, math.cos(turn_rad), math.sin(turn_rad)
    turned = level @ np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
    change = wind_up_cycles(direction, axes, turned) - wind_up_cycles(direction, axes, level)
    assert (change + turn_rad / math.tau + 0.5) % 1 == pytest.approx(0.5, abs=1e-9)


def test_yaw_is_doubted_only_near_the_sun_line():
    sun_m, radius_m = np.array([1.5e11, 0, 0]), 2.656e7

    def doubted(orbit_deg, sun_elevation_deg):
        along, tilt = math.radians(orbit_deg), math.radians(sun_elevation_deg)
        noon, side = np.array([math.cos(tilt), 0, math.sin(tilt)]), np.array([0, 1.0, 0])
        position_m = radius_m * (math.cos(along) * noon + math.sin(along) * side)
        velocity_mps = 3874 * (math.cos(along) * side - math.sin(along) * noon)
        velocity_mps -= np.cross([0, 0, 7.292e-5], position_m)
        return satellite_axes(position_m[None], velocity_mps[None], sun_m)[1][0]

    assert doubted(2, 1) and doubted(180, 10)
    assert not (doubted(2, 10) or doubted(90, 1) or doubted(180, 20))
