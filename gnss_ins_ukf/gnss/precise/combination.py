"""Ionosphere-free, geometry-free and wide-lane combinations of two frequencies."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gnss_ins_ukf.arrays import Bools, Floats, Ints
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.gnss.broadcast import SLOTS_PER_SYSTEM, BroadcastStore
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
_BANDS = 10
_SIGNALS = _BANDS * SIGNALS_PER_BAND
# The same by system number, padded with band 0, which no signal has.
_PAIRS = np.array([[*BAND_PAIRS.get(s, ()), *[(0, 0)] * 4][:4] for s in range(len(System) + 1)])
_REFERENCES = np.array([REFERENCE_SIGNALS.get(s, (0, 0)) for s in range(len(System) + 1)])
_ATTRIBUTE_RANK = np.array([f"CWPIQLXS{chr(code)}".index(chr(code)) for code in range(256)])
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
    system, number = np.divmod(epoch.satellite, SATELLITES_PER_SYSTEM)
    known = (number < SLOTS_PER_SYSTEM) & (epoch.signal >= 0) & (epoch.signal < _SIGNALS)
    known &= (system[:, None] == list(systems)).any(axis=1)
    has_code = (epoch.pseudorange_m > _SHORTEST_CODE_M) & (epoch.pseudorange_m < _LONGEST_CODE_M)
    cycles = np.abs(epoch.phase_cycles)
    has_phase = (cycles > 0) & (cycles < 1e11) & (epoch.loss_of_lock & HALF_CYCLE_UNKNOWN == 0)
    tracking = np.array([epoch.satellite, epoch.signal, known & has_code, known & has_phase])
    code_row, phase_row = _choose_rows(tracking.tobytes())
    frequency_hz = _frequencies_hz(epoch, code_row, store)
    tuned = frequency_hz[:, 0] > frequency_hz[:, 1]
    code_row, phase_row, frequency_hz = code_row[tuned], phase_row[tuned], frequency_hz[tuned]
    satellite, code_signals = epoch.satellite[code_row[:, 0]], epoch.signal[code_row]
    table = np.reshape(
        [
            _code_biases_m(one, (first, second), epoch.time_ns, biases)
            for one, (first, second) in zip(satellite.tolist(), code_signals.tolist(), strict=True)
        ],
        (-1, 3),
    )

    raw_code_m = epoch.pseudorange_m[code_row]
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
        satellite=satellite,
        code_signals=code_signals,
        phase_signals=epoch.signal[phase_row],
        lost_lock=(epoch.loss_of_lock[phase_row] & LOST_LOCK).sum(axis=1) > 0,
        frequency_hz=frequency_hz,
        weights=weights,
        code_m=((raw_code_m - table[:, :2]) * weights).sum(axis=1),
        phase_m=(phase_m * weights).sum(axis=1),
        range_rate_mps=np.where(np.isnan(rate_mps[0]), rate_mps[1], rate_mps[0]),
        geometry_free_m=phase_m[:, 0] - phase_m[:, 1],
        wide_lane_m=(phase_cycles[:, 0] - phase_cycles[:, 1]) * wide_wavelength_m - narrow_lane_m,
        cn0_dbhz=np.where((cn0_dbhz > 0) & (cn0_dbhz < 100), cn0_dbhz, np.nan),
        code_bias_sd_m=table[:, 2],
    )


@lru_cache(maxsize=4)  # What is tracked seldom changes from one epoch to the next.
def _choose_rows(tracking: bytes) -> tuple[Ints, Ints]:
    """Return the rows, (n, 2) each, of each satellite's best pair. Code rows stand in for phase."""
    satellite, signal, has_code, has_phase = np.frombuffer(tracking, np.int64).reshape(4, -1)
    satellites, index = np.unique(satellite, return_inverse=True)
    best = np.full((2, len(satellites), _BANDS), -1)
    for kind, usable in enumerate((has_code, has_phase)):
        rows = np.flatnonzero(usable & (signal >= SIGNALS_PER_BAND))
        band, attribute = np.divmod(signal[rows], SIGNALS_PER_BAND)
        rank = _ATTRIBUTE_RANK[attribute]
        if kind == 0:
            reference = _REFERENCES[satellite[rows] // SATELLITES_PER_SYSTEM]
            rank[(reference == signal[rows, None]).any(axis=1)] = -1
        order = np.argsort(rank, kind="stable")
        cells, first = np.unique((index[rows] * _BANDS + band)[order], return_index=True)
        best[kind].flat[cells] = rows[order[first]]
    every = np.arange(len(satellites))
    pairs = _PAIRS[np.clip(satellites // SATELLITES_PER_SYSTEM, 0, len(System))]
    code_row, phase_row = best[:, every[:, None, None], pairs]
    merit = (code_row.min(axis=2) >= 0) * (1 + (phase_row.min(axis=2) >= 0))
    chosen = (every[merit.max(axis=1) > 0], merit.argmax(axis=1)[merit.max(axis=1) > 0])
    code: Ints = code_row[chosen]
    phase: Ints = phase_row[chosen]
    return code, np.where(phase < 0, code, phase)


def _frequencies_hz(epoch: ObservationEpoch, rows: Ints, store: BroadcastStore) -> Floats:
    frequency_hz = epoch.frequency_hz[rows]
    for at in zip(*np.nonzero(~((frequency_hz > 1e9) & (frequency_hz < 2e9))), strict=True):
        satellite, signal = int(epoch.satellite[rows[at]]), int(epoch.signal[rows[at]])
        ephemeris = store.ephemeris(satellite, epoch.time_ns)
        channel = ephemeris.channel if isinstance(ephemeris, GlonassEphemeris) else None
        frequency_hz[at] = carrier_frequency_hz(satellite, signal, channel)
    return frequency_hz


def _code_biases_m(
    satellite: int, signals: tuple[int, int], time_ns: int, biases: CodeBiases
) -> tuple[float, float, float]:
    """Return the two signals' biases, and the doubt that is left in their combination."""
    system = satellite // SATELLITES_PER_SYSTEM
    sd_m = _GLONASS_CHANNEL_SD_M if system == System.GLONASS else 0.0
    first_m, second_m = (
        biases.of(satellite, signals[0], time_ns),
        biases.of(satellite, signals[1], time_ns),
    )
    if first_m is not None and second_m is not None:
        return first_m, second_m, sd_m
    if (signals[0] // SIGNALS_PER_BAND, signals[1] // SIGNALS_PER_BAND) != BAND_PAIRS[system][0]:
        sd_m = max(sd_m, _OTHER_BAND_SD_M)
    elif signals != REFERENCE_SIGNALS[system]:
        sd_m = max(sd_m, _OTHER_SIGNAL_SD_M)
    return 0.0, 0.0, sd_m
