"""Measuring the ionosphere by the difference between a satellite's codes on two bands.

The difference has no geometry, clock or troposphere in it. The receiver's own delay between the
bands is told from the ionosphere because it does not grow towards the horizon.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.code.rows import HARD_GATE, SOFT_GATE, code_spread, pierce_point
from gnss_ins_ukf.aiding.code.satellite_states import BAND_DELAY, IONOSPHERE
from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.config.engine import GnssSettings
from gnss_ins_ukf.estimation.filter import LinearOnly
from gnss_ins_ukf.estimation.layout import Block
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.gnss.bands import BANDS, CHANNELS, BandedRanging, RangingWithMore
from gnss_ins_ukf.gnss.broadcast import SLOTS_PER_SYSTEM
from gnss_ins_ukf.gnss.signals import System
from gnss_ins_ukf.gnss.sky import SkyView
from gnss_ins_ukf.inertial.estimate import Estimate, Measurement
from gnss_ins_ukf.inertial.memory import Key
from gnss_ins_ukf.inertial.vectors import scaled, store
from gnss_ins_ukf.jit import kernel

_Signals = tuple[Floats, Floats, Floats]  # frequency, code and C/N0

_SOURCE = "further_bands"
_PERIOD_NS = 5 * SECOND_NS - SECOND_NS // 10  # Closer epochs share their multipath.
_DELAY_SD_M, _DELAY_WALK_M = 30.0, 0.002
_LOCAL_SD_M = 0.3  # at the zenith: the ionosphere that three states cannot describe
_FIRST_BEIDOU_3 = 19


def _delay_errors_m() -> np.ndarray:
    """By channel, what the broadcast group delays leave against the main band; NaN with none."""
    errors_m = np.full((len(System) + 1, SLOTS_PER_SYSTEM, BANDS), np.nan)
    for system in System.GPS, System.QZSS:
        errors_m[system, :, 2], errors_m[system, :, 5] = 0.5, 1.0
    errors_m[System.GALILEO, :, 5] = errors_m[System.GALILEO, :, 7] = 0.3
    errors_m[System.BEIDOU, :, 6] = errors_m[System.BEIDOU, :_FIRST_BEIDOU_3, 7] = 0.7
    return errors_m.ravel()


_DELAY_ERROR_M = _delay_errors_m()


class _Memory(NamedTuple):
    time_ns: int = 0
    counts: np.ndarray = np.zeros(CHANNELS)  # of the samples of each that have been fused


_KEY = Key(_SOURCE, _Memory())


def measure_ionosphere(
    estimate: Estimate, epoch: BandedRanging | RangingWithMore, view: SkyView, gnss: GnssSettings
) -> None:
    memory = estimate.memory.recall(_KEY)
    if epoch.time_ns - memory.time_ns < _PERIOD_NS or IONOSPHERE not in estimate.layout:
        return
    bands = epoch.bands
    channels, observed_m, place, white_m2, lasting_m2 = _differences(
        bands.transmitter, bands.channel, (bands.frequency_hz, bands.code_m, bands.cn0_dbhz),
        (epoch.frequency_hz, epoch.code_m, epoch.cn0_dbhz),
        (view.elevation_rad, view.azimuth_rad, view.ionosphere_m, view.ionosphere_mapping),
        math.radians(gnss.elevation_mask), float(gnss.cn0_mask), float(gnss.code_sd),
    )  # fmt: skip
    if not (count := len(channels)):
        return
    names = list(map(_delay_name, channels.tolist()))
    new = [name for name in dict.fromkeys(names) if name not in estimate.layout]
    counts = np.zeros(CHANNELS) if len(new) == len(set(names)) else memory.counts.copy()
    estimate.add_blocks([Block(name, (_DELAY_SD_M,), _DELAY_WALK_M) for name in new])
    linear = np.zeros((count, estimate.layout.size))
    linear[np.arange(count), estimate.layout.starts(names)] = 1.0
    linear[:, estimate.layout[IONOSPHERE]] = place
    step_s = min((epoch.time_ns - memory.time_ns) * 1e-9, gnss.lasting_time)
    measurement = Measurement(
        _SOURCE, LinearOnly(count, estimate.layout.core_size), observed_m, linear,
        white_m2 + lasting_m2, np.full((count, 2), (SOFT_GATE, HARD_GATE)),
        repeats=_count_in(counts, channels, white_m2, lasting_m2, gnss.lasting_time / step_s),
    )  # fmt: skip
    estimate.fuse(measurement)
    del estimate.outcomes[_SOURCE]  # It says nothing of the IMU, for the monitor to hear.
    estimate.memory.keep(_KEY, _Memory(epoch.time_ns, counts))


@kernel
def _differences(
    transmitter: Ints, channel: Ints, further: _Signals, main: _Signals,
    sky: tuple[Floats, Floats, Floats, Floats],  # elevation, azimuth, ionosphere, its mapping
    mask_rad: float, mask_dbhz: float, code_sd_m: float,
) -> tuple[Ints, Floats, Floats, Floats, Floats]:  # fmt: skip
    """Return each usable one's channel, value, ionosphere row, and white and lasting variance."""
    (hz, code_m, cn0_dbhz), (main_hz, main_m, main_dbhz) = further, main
    elevation_rad, azimuth_rad, ionosphere_m, mapping = sky
    size, n = len(channel), 0
    channels, observed_m, place = np.empty(size, np.int64), np.empty(size), np.empty((size, 3))
    white_m2, lasting_m2 = np.empty(size), np.empty(size)
    for row in range(size):
        own, delay_error_m = transmitter[row], _DELAY_ERROR_M[channel[row]]
        dispersion = (main_hz[own] / hz[row]) ** 2 - 1
        observed_m[n] = code_m[row] - main_m[own] - dispersion * ionosphere_m[own]
        is_masked = elevation_rad[own] < mask_rad
        is_masked = is_masked or cn0_dbhz[row] < mask_dbhz or main_dbhz[own] < mask_dbhz
        if is_masked or not (dispersion > 0.3 and math.isfinite(observed_m[n] + delay_error_m)):
            continue
        slant = dispersion * mapping[own]
        store(place[n], 0, scaled(pierce_point(elevation_rad[own], azimuth_rad[own]), slant))
        sine = max(math.sin(elevation_rad[own]), 0.1)
        both = code_spread(sine, cn0_dbhz[row]) ** 2 + code_spread(sine, main_dbhz[own]) ** 2
        white_m2[n], lasting_m2[n] = (
            code_sd_m**2 * both,
            delay_error_m**2 + (_LOCAL_SD_M * slant) ** 2,
        )
        channels[n], n = channel[row], n + 1
    return channels[:n], observed_m[:n], place[:n], white_m2[:n], lasting_m2[:n]


@kernel
def _count_in(
    counts: Floats, channels: Ints, white_m2: Floats, lasting_m2: Floats, lasting_steps: float
) -> Floats:
    """Add a sample to each channel's count, and return the rows' `Measurement.repeats`.

    Each sample adds only what it takes from the variance of the mean, or what time has restored.
    """
    repeats = np.empty(len(channels))
    for row in range(len(channels)):
        before, white, lasting = counts[channels[row]], white_m2[row], lasting_m2[row]
        counts[channels[row]] += 1
        gained = (before + 1) / ((before + 1) * lasting + white) - before / (
            before * lasting + white
        )
        gained += (before > 0) / (white + lasting * 2 * lasting_steps)
        repeats[row] = max(1 / (gained * (white + lasting)), 1.0)
    return repeats


@cache
def _delay_name(channel: int) -> str:
    """BeiDou's two generations differ in a receiver's delays."""
    system, number = divmod(channel // BANDS, SLOTS_PER_SYSTEM)
    generation = "3_" if system == System.BEIDOU and number >= _FIRST_BEIDOU_3 else ""
    return f"{BAND_DELAY}{System(system).name.lower()}{generation}{channel % BANDS}"
