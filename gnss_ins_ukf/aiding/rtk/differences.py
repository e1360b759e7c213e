"""A rover's signals less the base's, matched by satellite and band."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.rtk.corrections import Corrections, Orbits, phase_rates_mps
from gnss_ins_ukf.arrays import Bools, Floats, Ints
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.gnss.bands import BANDS, BandedRanging, Bands, bands_of, extended
from gnss_ins_ukf.gnss.broadcast import SLOTS, SLOTS_PER_SYSTEM
from gnss_ins_ukf.gnss.ranging import Ranging
from gnss_ins_ukf.gnss.signals import (
    SATELLITES_PER_SYSTEM,
    SIGNALS_PER_BAND,
    System,
    is_beidou_geostationary,
    signal_id,
)
from gnss_ins_ukf.records import HALF_CYCLE_UNKNOWN, ObservationEpoch

_GLONASS_SIGNALS = [signal_id(code) for code in ("1C", "1P", "2C", "2P")]
_SIGNALS = BANDS * SIGNALS_PER_BAND
_IS_GEOSTATIONARY = np.array([is_beidou_geostationary(n) for n in range(SATELLITES_PER_SYSTEM)])


@dataclass(slots=True)
class RtkEpoch(BandedRanging):
    locked_since_ns: Ints  # this and the next are row for row with the bands
    half_cycle_unknown: Bools
    orbits: Orbits


def rtk_epoch(
    observations: ObservationEpoch, ranging: Ranging, locked_since_ns: Ints, orbits: Orbits
) -> RtkEpoch:
    bands = bands_of(observations, ranging, orbits.table)
    is_unknown = observations.loss_of_lock[bands.row] & HALF_CYCLE_UNKNOWN != 0
    return extended(ranging, RtkEpoch, bands, locked_since_ns[bands.row], is_unknown, orbits)


class Differences(NamedTuple):
    """The rover's bands that the base has too, with its corrections taken from code and phase."""

    bands: Bands
    base_cn0_dbhz: Floats
    wavelength_m: Floats
    arc: Ints  # (n, 3): the channel, and when the rover's and the base's lock began
    # Phases of one group differ by whole cycles, whatever the receivers do; -1 for none.
    group: Ints
    code_group: Ints  # 10 * system + band, which share a bias between the receivers
    is_unaligned: Bools  # GLONASS, with a bias on each channel that nothing tells
    glonass_bias_m: Floats  # what aligns the phase with the code
    age_s: float
    # The age over the time in which the correction's rate was measured; NaN if it has none.
    reach: Floats
    hidden_rad: Floats  # the elevations of the satellites that the base hears and the rover not


def differences_of(
    epoch: RtkEpoch, corrections: Corrections, earlier: Corrections | None,
    rover_biases_m: tuple[float, ...],
) -> Differences:  # fmt: skip
    """With `earlier` corrections, those of the phase are carried on to the rover's time."""
    base, theirs = corrections.base, corrections.row_of_channel[epoch.bands.channel]
    own = np.flatnonzero(theirs >= 0)
    bands, theirs = epoch.bands.select(own), theirs[own]
    age_s = max(epoch.time_ns - base.observations.time_ns, 0) * 1e-9
    phase_m, reach = bands.phase_m - corrections.phase_m[theirs], np.full(len(own), np.nan)
    if earlier:
        change_m = phase_rates_mps(corrections, earlier)[theirs] * age_s
        span_s = (base.observations.time_ns - earlier.base.observations.time_ns) * 1e-9
        phase_m, reach[np.isfinite(change_m)] = phase_m - np.nan_to_num(change_m), age_s / span_s
    bands = bands._replace(code_m=bands.code_m - corrections.code_m[theirs], phase_m=phase_m)
    base_rows, base_signal = corrections.bands.row[theirs], corrections.bands.signal[theirs]
    system, number = np.divmod(epoch.satellite[bands.transmitter], SATELLITES_PER_SYSTEM)
    is_glonass, bias_m = system == System.GLONASS.value, np.zeros(len(own))
    if is_glonass.any():
        bias_m[is_glonass] = _bias_m(bands.signal[is_glonass], rover_biases_m)
        bias_m[is_glonass] -= _bias_m(base_signal[is_glonass], base.glonass_biases_m)
    is_unaligned: Bools = np.isnan(bias_m)
    # Makers differ by a quarter cycle between a band's signals, and by half on BeiDou's GEOs.
    kind = 2 * system + ((system == System.BEIDOU.value) & _IS_GEOSTATIONARY[number])
    group = (kind * _SIGNALS + bands.signal) * _SIGNALS + base_signal
    base_half_cycle = base.observations.loss_of_lock[base_rows] & HALF_CYCLE_UNKNOWN != 0
    group[is_unaligned | epoch.half_cycle_unknown[own] | base_half_cycle] = -1
    bias_m[is_unaligned] = 0.0
    return Differences(
        bands, corrections.bands.cn0_dbhz[theirs], SPEED_OF_LIGHT_MPS / bands.frequency_hz,
        np.array([bands.channel, epoch.locked_since_ns[own], base.locked_since_ns[base_rows]]).T,
        group, BANDS * system + bands.signal // SIGNALS_PER_BAND, is_unaligned, bias_m,
        age_s, reach, _hidden_rad(bands, corrections),
    )  # fmt: skip


def with_corrected_code(epoch: RtkEpoch, differences: Differences) -> RtkEpoch:
    """Return the epoch for code positioning. A satellite that the base lacks keeps its Doppler."""
    bands, code_m = differences.bands, np.where(epoch.is_pseudolite, epoch.code_m, np.nan)
    own_band = epoch.signal[bands.transmitter] // SIGNALS_PER_BAND == bands.channel % BANDS
    code_m[bands.transmitter[own_band]] = bands.code_m[own_band]
    return replace(epoch, code_m=code_m, accuracy_m=np.zeros(len(code_m)))


def _hidden_rad(bands: Bands, corrections: Corrections) -> Floats:
    slots, is_heard = corrections.bands.channel // BANDS, np.zeros(SLOTS, bool)
    is_heard[bands.channel // BANDS] = True
    has_system = np.bincount(bands.channel // (BANDS * SLOTS_PER_SYSTEM), minlength=len(System) + 1)
    is_missed = (has_system[slots // SLOTS_PER_SYSTEM] > 0) & ~is_heard[slots]
    is_first = np.diff(slots, prepend=-1) != 0
    return corrections.elevation_rad[is_first & is_missed]


def _bias_m(signal: Ints, biases_m: tuple[float, ...] | None) -> Floats:
    known = dict(zip(_GLONASS_SIGNALS, biases_m or (), strict=False))
    return np.array([known.get(each, math.nan) for each in signal.tolist()])
