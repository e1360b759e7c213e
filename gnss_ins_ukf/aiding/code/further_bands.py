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
from gnss_ins_ukf.jit import kernel, kernel_helper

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
    bands, step_s = epoch.bands, min((epoch.time_ns - memory.time_ns) * 1e-9, gnss.lasting_time)
    has_delays = any(block.name.startswith(BAND_DELAY) for block in estimate.layout.tail)
    counts = memory.counts.copy() if has_delays else np.zeros(CHANNELS)
    channels, observed_m, place, variance_m2, repeats = _differences(
        bands.transmitter, bands.channel, (bands.frequency_hz, bands.code_m, bands.cn0_dbhz),
        (epoch.frequency_hz, epoch.code_m, epoch.cn0_dbhz),
        (view.elevation_rad, view.azimuth_rad, view.ionosphere_m, view.ionosphere_mapping),
        math.radians(gnss.elevation_mask), float(gnss.cn0_mask), float(gnss.code_sd), counts,
        gnss.lasting_time / step_s,
    )  # fmt: skip
    if not (count := len(channels)):
        return
    names = list(map(_delay_name, channels.tolist()))
    new = [name for name in dict.fromkeys(names) if name not in estimate.layout]
    estimate.add_blocks([Block(name, (_DELAY_SD_M,), _DELAY_WALK_M) for name in new])
    linear = np.zeros((count, estimate.layout.size))
    linear[np.arange(count), estimate.layout.starts(names)] = 1.0
    linear[:, estimate.layout[IONOSPHERE]] = place
    measurement = Measurement(
        _SOURCE, LinearOnly(count, estimate.layout.core_size), observed_m, linear, variance_m2,
        np.full((count, 2), (SOFT_GATE, HARD_GATE)), repeats=repeats,
    )  # fmt: skip
    estimate.fuse(measurement)
    del estimate.outcomes[_SOURCE]  # It says nothing of the IMU, for the monitor to hear.
    estimate.memory.keep(_KEY, _Memory(epoch.time_ns, counts))


@kernel
def _differences(
    transmitter: Ints, channel: Ints, further: _Signals, main: _Signals,
    sky: tuple[Floats, Floats, Floats, Floats],  # elevation, azimuth, ionosphere, its mapping
    mask_rad: float, mask_dbhz: float, code_sd_m: float, counts: Floats, lasting_steps: float,
) -> tuple[Ints, Floats, Floats, Floats, Floats]:  # fmt: skip
    """Count the usable ones in, and return their channel, value, row, variance and repeats."""
    (hz, code_m, cn0_dbhz), (main_hz, main_m, main_dbhz) = further, main
    elevation_rad, azimuth_rad, ionosphere_m, mapping = sky
    size, n = len(channel), 0
    channels, observed_m, place = np.empty(size, np.int64), np.empty(size), np.empty((size, 3))
    variance_m2, repeats = np.empty(size), np.empty(size)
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
        white_m2, lasting_m2 = code_sd_m**2 * both, delay_error_m**2 + (_LOCAL_SD_M * slant) ** 2
        gained = _information(counts[channel[row]], white_m2, lasting_m2, lasting_steps)
        variance_m2[n] = white_m2 + lasting_m2
        repeats[n] = max(1 / (gained * variance_m2[n]), 1.0)
        counts[channel[row]] += 1
        channels[n], n = channel[row], n + 1
    return channels[:n], observed_m[:n], place[:n], variance_m2[:n], repeats[:n]


@kernel_helper
def _information(before: float, white_m2: float, lasting_m2: float, lasting_steps: float) -> float:
    """A sample adds only what it takes from the variance of the mean, or what time has restored."""
    gained = (before + 1) / ((before + 1) * lasting_m2 + white_m2)
    gained -= before / (before * lasting_m2 + white_m2)
    return gained + (before > 0) / (white_m2 + lasting_m2 * 2 * lasting_steps)


@cache
def _delay_name(channel: int) -> str:
    """BeiDou's two generations differ in a receiver's delays."""
    system, number = divmod(channel // BANDS, SLOTS_PER_SYSTEM)
    generation = "3_" if system == System.BEIDOU and number >= _FIRST_BEIDOU_3 else ""
    return f"{BAND_DELAY}{System(system).name.lower()}{generation}{channel % BANDS}"
