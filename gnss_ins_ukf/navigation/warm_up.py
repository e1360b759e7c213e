"""Compiling, or loading from the cache, every kernel before real data arrives."""

from dataclasses import replace

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.config import Config
from gnss_ins_ukf.config.engine import AidingSettings, AlignmentSettings, GnssSettings, ImuSettings
from gnss_ins_ukf.estimation.integers import decorrelate, fix_integers
from gnss_ins_ukf.geodesy.earth import SEMI_MAJOR_AXIS_M
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS, from_week
from gnss_ins_ukf.gnss.bands import bands_of
from gnss_ins_ukf.gnss.broadcast import BroadcastStore
from gnss_ins_ukf.gnss.locks import LockTracker
from gnss_ins_ukf.gnss.ranging import prepare_ranging
from gnss_ins_ukf.gnss.signals import L1_HZ, System, satellite_id, signal_id
from gnss_ins_ukf.inertial.imu_history import DOUBT
from gnss_ins_ukf.inertial.roughness import force_density
from gnss_ins_ukf.navigation.navigator import Navigator
from gnss_ins_ukf.records import GlonassEphemeris, ImuBlock, ObservationEpoch, PositionFix


def warm_up(config: Config) -> None:
    """Run the configured filter on a few made-up seconds at rest, and discard the result."""
    # No mask may hide the made-up satellite, and TF may bring a lever arm later.
    gnss = GnssSettings(lever_arm=(0.0, 0.0, 0.1), differencing=config.gnss.differencing)
    aiding = AidingSettings(nhc=True)
    alignment = AlignmentSettings(heading=(0.0,))  # Constraints wait for a heading.
    settings = replace(config, gnss=gnss, imu=ImuSettings(), aiding=aiding, alignment=alignment)
    navigator = Navigator(settings)
    start_ns, position_m = from_week(2200, 0.0), np.array([SEMI_MAJOR_AXIS_M, 0.0, 0.0])
    time_ns = start_ns + np.arange(100) * (SECOND_NS // 20)
    navigator.add(ImuBlock(time_ns, np.tile([0.0, 0.0, 9.78], (100, 1)), np.zeros((100, 3))))
    for tenth in 6, 8:
        navigator.add(PositionFix(start_ns + tenth * SECOND_NS // 10, position_m, None))
    ones, satellites = np.ones(2), np.full(2, satellite_id(System.GPS, 1))
    for tenth in 42, 44, 46:  # So few satellites count only once the fixes have stopped.
        epoch = ObservationEpoch(
            start_ns + tenth * SECOND_NS // 10,
            satellites, np.array([signal_id("1C"), signal_id("2L")]), L1_HZ * ones,
            2e7 * ones, 1e8 * ones, 0.01 * ones, 45 * ones, np.zeros(2, np.int64),
            np.tile(position_m + [2e7, 0.0, 0.0], (2, 1)), np.zeros((2, 3)),
        )  # fmt: skip
        navigator.add(epoch)
    navigator.record_rows(2.0)
    navigator.status()
    # An aircraft asks for this only once it has moved.
    force_density(time_ns, np.zeros((100, DOUBT + 1)), start_ns, start_ns + SECOND_NS)
    _warm_up_search(replace(settings, alignment=AlignmentSettings()), time_ns, position_m)
    _warm_up_bands(epoch, config.gnss.mode == "rtk")
    _warm_up_orbits(start_ns)


def _warm_up_search(config: Config, time_ns: Ints, position_m: Floats) -> None:
    """A vehicle that shakes from the start has its heading searched for."""
    navigator, shaking = Navigator(config), np.sin(np.arange(len(time_ns)) / 3)[:, None]
    navigator.add(ImuBlock(time_ns, shaking + [0.0, 0.0, 9.78], np.zeros((len(time_ns), 3))))
    navigator.add(PositionFix(int(time_ns[-10]), position_m, None))
    navigator.solution()


def _warm_up_orbits(time_ns: int) -> None:
    """The decoder of a base's older messages asks for orbits itself."""
    store, satellite = BroadcastStore(), satellite_id(System.GLONASS, 1)
    motion = (2.55e7, 0.0, 0.0), (0.0, 0.0, 3.5e3), (0.0, 0.0, 0.0)
    store.add(GlonassEphemeris(satellite, time_ns, 0, 0, 0.0, 0.0, *motion))
    store.states(np.array([satellite]), time_ns)


def _warm_up_bands(epoch: ObservationEpoch, with_integers: bool) -> None:
    store = BroadcastStore()
    bands_of(epoch, prepare_ranging(epoch, store, [System.GPS]), store.table_at(epoch.time_ns))
    LockTracker().locked_since_ns(epoch)
    if with_integers and (decorrelated := decorrelate(1e-3 * np.eye(2))):
        fix_integers(np.zeros(2), decorrelated, 1e-3)
