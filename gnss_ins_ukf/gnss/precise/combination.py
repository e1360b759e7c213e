"""Ionosphere-free, geometry-free and wide-lane combinations of two frequencies."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.arrays import Bools, Floats, Ints
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.gnss.broadcast import BroadcastStore
from gnss_ins_ukf.gnss.precise.biases import REFERENCE_SIGNALS, CodeBiases
from gnss_ins_ukf.gnss.signals import (
    SATELLITES_PER_SYSTEM,
    SIGNALS_PER_BAND,
    System,
    carrier_frequency_hz,
)
from gnss_ins_ukf.records import (
    HALF_CYCLE_UNKNOWN,
    LOST_LOCK,
    GlonassEphemeris,
    ObservationEpoch,
)

# In order of preference. Precise clocks refer to the first pair.
BAND_PAIRS: dict[int, tuple[tuple[int, int], ...]] = {
    System.GPS: ((1, 2), (1, 5)),
    System.GLONASS: ((1, 2),),
    System.GALILEO: ((1, 5), (1, 7), (1, 8), (1, 6)),
    System.BEIDOU: ((2, 6), (2, 7), (1, 5), (2, 5)),
    System.QZSS: ((1, 2), (1, 5)),
}
_ATTRIBUTE_ORDER = "CWPIQLXS"
# The code bias that is left when no file gives it: GPS C/A against P(Y) is the usual case.
_OTHER_SIGNAL_SD_M, _OTHER_BAND_SD_M, _GLONASS_CHANNEL_SD_M = 0.8, 2.5, 3.0
_SHORTEST_CODE_M, _LONGEST_CODE_M = 1e6, 1e8
_FASTEST_RANGE_RATE_MPS = 5e4


@dataclass(frozen=True, slots=True)
class DualFrequency:
    """One row for each satellite with code on two bands, in order. Missing values are NaN."""

    satellite: Ints
    code_signals: Ints  # (n, 2)
    phase_signals: Ints  # (n, 2)
    lost_lock: Bools
    frequency_hz: Floats  # (n, 2)
    weights: Floats  # (n, 2), of the ionosphere-free combination
    code_m: Floats  # ionosphere-free, less the known code biases
    phase_m: Floats  # ionosphere-free
    range_rate_mps: Floats  # on the first band
    geometry_free_m: Floats
    wide_lane_m: Floats  # Melbourne-Wübbena
    cn0_dbhz: Floats  # on the first band
    code_bias_sd_m: Floats

    def select(self, rows: Bools) -> "DualFrequency":
        return DualFrequency(*(getattr(self, name)[rows] for name in self.__slots__))


def combine(
    epoch: ObservationEpoch, systems: Collection[int], biases: CodeBiases, store: BroadcastStore
) -> DualFrequency:
    """`store` only tells the GLONASS channels that the epoch does not."""
    signal = epoch.signal.tolist()
    has_code = (epoch.pseudorange_m > _SHORTEST_CODE_M) & (epoch.pseudorange_m < _LONGEST_CODE_M)
    cycles = np.abs(epoch.phase_cycles)
    has_phase = (cycles > 0) & (cycles < 1e11) & (epoch.loss_of_lock & HALF_CYCLE_UNKNOWN == 0)
    codes, phases = _best_rows(epoch, has_code, True), _best_rows(epoch, has_phase, False)

    rows, values = [], []
    for satellite in sorted({satellite for satellite, _ in codes}):
        system = satellite // SATELLITES_PER_SYSTEM
        pairs = [
            ((satellite, first), (satellite, second))
            for first, second in (BAND_PAIRS[system] if system in systems else ())
            if (satellite, first) in codes and (satellite, second) in codes
        ]
        if not pairs:
            continue
        pair = next((pair for pair in pairs if pair[0] in phases and pair[1] in phases), pairs[0])
        code_rows = [codes[key] for key in pair]
        hz = [_frequency_hz(epoch, row, store) for row in code_rows]
        if hz[0] > hz[1]:
            rows.append(code_rows + [phases.get(key, codes[key]) for key in pair])
            own_signals = (signal[code_rows[0]], signal[code_rows[1]])
            values.append((*hz, *_code_biases_m(satellite, own_signals, epoch.time_ns, biases)))

    code_row, phase_row = np.array(rows, np.int64).reshape(-1, 2, 2).swapaxes(0, 1)
    table = np.array(values).reshape(-1, 5)
    frequency_hz, raw_code_m = table[:, :2], epoch.pseudorange_m[code_row]
    wavelength_m = SPEED_OF_LIGHT_MPS / frequency_hz
    phase_cycles = np.where(has_phase[phase_row], epoch.phase_cycles[phase_row], np.nan)
    phase_m = phase_cycles * wavelength_m
    weights = frequency_hz**2 * (1, -1) / -np.diff(frequency_hz**2)
    narrow_lane_m = (raw_code_m * frequency_hz).sum(axis=1) / frequency_hz.sum(axis=1)
    wide_wavelength_m = SPEED_OF_LIGHT_MPS / (frequency_hz[:, 0] - frequency_hz[:, 1])
    # The P(Y) code, which is preferred, often comes with no Doppler and a far lower C/N0.
    strongest = np.stack([phase_row[:, 0], code_row[:, 0]])
    rate_mps = -epoch.doppler_hz[strongest] * wavelength_m[:, 0]
    rate_mps[~(np.abs(rate_mps) < _FASTEST_RANGE_RATE_MPS) | (rate_mps == 0)] = np.nan
    cn0_dbhz = np.fmax(*epoch.cn0_dbhz[strongest])
    return DualFrequency(
        satellite=epoch.satellite[code_row[:, 0]],
        code_signals=epoch.signal[code_row],
        phase_signals=epoch.signal[phase_row],
        lost_lock=(epoch.loss_of_lock[phase_row] & LOST_LOCK).sum(axis=1) > 0,
        frequency_hz=frequency_hz,
        weights=weights,
        code_m=((raw_code_m - table[:, 2:4]) * weights).sum(axis=1),
        phase_m=(phase_m * weights).sum(axis=1),
        range_rate_mps=np.where(np.isnan(rate_mps[0]), rate_mps[1], rate_mps[0]),
        geometry_free_m=phase_m[:, 0] - phase_m[:, 1],
        wide_lane_m=(phase_cycles[:, 0] - phase_cycles[:, 1]) * wide_wavelength_m - narrow_lane_m,
        cn0_dbhz=np.where((cn0_dbhz > 0) & (cn0_dbhz < 100), cn0_dbhz, np.nan),
        code_bias_sd_m=table[:, 4],
    )


def _best_rows(
    epoch: ObservationEpoch, usable: Bools, prefer_reference: bool
) -> dict[tuple[int, int], int]:
    """Return one row for each satellite and band."""
    ranked: dict[tuple[int, int], tuple[int, int, int]] = {}
    rows = np.flatnonzero(usable)
    columns = (rows.tolist(), epoch.satellite[rows].tolist(), epoch.signal[rows].tolist())
    for row, satellite, signal in zip(*columns, strict=True):
        reference = REFERENCE_SIGNALS.get(satellite // SATELLITES_PER_SYSTEM)
        if reference is not None:
            band, attribute = divmod(signal, SIGNALS_PER_BAND)
            rank = _ATTRIBUTE_ORDER.find(chr(attribute)) % 100
            entry = (-1 if prefer_reference and signal in reference else rank, signal, row)
            ranked[satellite, band] = min(entry, ranked.get((satellite, band), entry))
    return {key: entry[2] for key, entry in ranked.items()}


def _frequency_hz(epoch: ObservationEpoch, row: int, store: BroadcastStore) -> float:
    satellite, signal = epoch.satellite.item(row), epoch.signal.item(row)
    hz = carrier_frequency_hz(satellite, signal)
    if not math.isnan(hz):
        return hz
    if 1e9 < epoch.frequency_hz[row] < 2e9:
        return float(epoch.frequency_hz[row])
    ephemeris = store.ephemeris(satellite, epoch.time_ns)
    channel = ephemeris.channel if isinstance(ephemeris, GlonassEphemeris) else None
    return carrier_frequency_hz(satellite, signal, channel)


def _code_biases_m(
    satellite: int, signals: tuple[int, int], time_ns: int, biases: CodeBiases
) -> tuple[float, float, float]:
    """Return the two signals' biases, and the doubt that is left in their combination."""
    system = satellite // SATELLITES_PER_SYSTEM
    sd_m = _GLONASS_CHANNEL_SD_M if system == System.GLONASS else 0.0
    first_m, second_m = (biases.of(satellite, signal, time_ns) for signal in signals)
    if first_m is not None and second_m is not None:
        return first_m, second_m, sd_m
    if tuple(signal // SIGNALS_PER_BAND for signal in signals) != BAND_PAIRS[system][0]:
        sd_m = max(sd_m, _OTHER_BAND_SD_M)
    elif signals != REFERENCE_SIGNALS[system]:
        sd_m = max(sd_m, _OTHER_SIGNAL_SD_M)
    return 0.0, 0.0, sd_m
