"""Every band of an epoch's satellites, for the sources that use more than one signal of each."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.gnss import orbits
from gnss_ins_ukf.gnss.broadcast import SLOTS, SLOTS_PER_SYSTEM, slot_of
from gnss_ins_ukf.gnss.orbits import clock_polynomial_s, satellite_state
from gnss_ins_ukf.gnss.ranging import Ranging, carrier_hz, group_delay_s
from gnss_ins_ukf.gnss.signals import SIGNALS_PER_BAND, satellite_id, satellite_name
from gnss_ins_ukf.jit import kernel, kernel_helper
from gnss_ins_ukf.records import ObservationEpoch

_Extended = TypeVar("_Extended", bound=Ranging)

BANDS = 10
CHANNELS = SLOTS * BANDS
# Pilots first, and GPS's weak semi-codeless signals after the civil ones.
_ATTRIBUTE_RANK = np.array([f"CEQLIXSPW{chr(code)}".index(chr(code)) for code in range(256)])
_RANGING_FIELDS = attrgetter(*(field.name for field in fields(Ranging)))
_NO_PHASE_RANK = 100
_MOST_APART_M = 1000.0  # between the codes of one satellite


class Bands(NamedTuple):
    """One row for each satellite and band; a satellite's last is the band of its `Ranging` row.

    Code and phase are free of the satellite's clock, and the code of its group delay too.
    """

    transmitter: Ints  # the row of the `Ranging`
    row: Ints  # of the `ObservationEpoch`
    channel: Ints  # see `channel_of`
    signal: Ints
    frequency_hz: Floats
    code_m: Floats
    phase_m: Floats  # NaN if missing
    cn0_dbhz: Floats

    def select(self, rows: Ints) -> "Bands":
        return Bands(*(column[rows] for column in self))  # type: ignore[arg-type]


@dataclass(slots=True)
class BandedRanging(Ranging):
    bands: Bands


@dataclass(slots=True)
class RangingWithMore(Ranging):
    """For a source that wants the bands of few epochs: they are worked out when it asks."""

    observations: ObservationEpoch
    table: Floats

    @property
    def bands(self) -> Bands:
        return bands_of(self.observations, self, self.table)


@kernel_helper
def channel_of(satellite: int, signal: int) -> int:
    """Number a satellite and band. Receivers name one band's signal in different ways."""
    return slot_of(satellite) * BANDS + min(max(signal // SIGNALS_PER_BAND, 0), BANDS - 1)


def channel_name(channel: int) -> str:
    """Return a name such as G05.2."""
    slot, band = divmod(channel, BANDS)
    return f"{satellite_name(satellite_id(*divmod(slot, SLOTS_PER_SYSTEM)))}.{band}"


def extended(ranging: Ranging, kind: Callable[..., _Extended], *further: object) -> _Extended:
    """Return the ranging as a subclass, given that one's further fields."""
    return kind(*_RANGING_FIELDS(ranging), *further)


def bands_of(epoch: ObservationEpoch, ranging: Ranging, table: Floats) -> Bands:
    """`ranging` was prepared from `epoch`, with this `BroadcastStore.table_at`."""
    whole_s, fraction_ns = divmod(int(epoch.time_ns), SECOND_NS)
    ints, floats, count = _bands(
        float(whole_s), fraction_ns / 1e9, table, ranging.satellite, ranging.signal,
        ranging.orbit_id, epoch.satellite, epoch.signal, epoch.frequency_hz, epoch.pseudorange_m,
        epoch.phase_cycles, epoch.cn0_dbhz,
    )  # fmt: skip
    i, f = ints[:, :count], floats[:, :count]
    return Bands(i[0], i[1], i[2], i[3], f[0], f[1], f[2], f[3])


@kernel_helper
def _best_rows(satellite: Ints, signal: Ints, code_m: Floats, phase_cycles: Floats) -> Ints:
    """Return, by channel, the epoch's row to use, or -1."""
    chosen, ranks = np.empty(CHANNELS, np.int64), np.empty(len(satellite), np.int64)
    chosen.fill(-1)
    for row in range(len(satellite)):
        channel = channel_of(int(satellite[row]), int(signal[row]))
        ranks[row] = _ATTRIBUTE_RANK[signal[row] % SIGNALS_PER_BAND]
        ranks[row] += 0 if 0.0 < abs(phase_cycles[row]) < 1e11 else _NO_PHASE_RANK
        if 1e6 < code_m[row] < 1e8 and (chosen[channel] < 0 or ranks[row] < ranks[chosen[channel]]):
            chosen[channel] = row
    return chosen


@kernel
def _bands(
    whole_s: float, fraction_s: float, table: Floats, ranged: Ints, ranged_signal: Ints,
    orbit_id: Ints, satellite: Ints, signal: Ints, frequency_hz: Floats, code_m: Floats,
    phase_cycles: Floats, cn0_dbhz: Floats,
) -> tuple[Ints, Floats, int]:  # fmt: skip
    c, count = SPEED_OF_LIGHT_MPS, 0
    chosen = _best_rows(satellite, signal, code_m, phase_cycles)
    ints, floats = np.empty((4, len(satellite)), np.int64), np.empty((4, len(satellite)))
    for index in range(len(ranged)):
        slot, own_band = slot_of(int(ranged[index])), int(ranged_signal[index]) // SIGNALS_PER_BAND
        own, orbit, system = chosen[slot * BANDS + own_band], table[slot], slot // SLOTS_PER_SYSTEM
        if own < 0 or orbit_id[index] == 0:  # It has no code, or no broadcast orbit.
            continue
        since_toe_s = whole_s - float(orbit[orbits.TOE_S]) + fraction_s - float(code_m[own]) / c
        clock_m = (
            c * satellite_state(orbit, since_toe_s - clock_polynomial_s(orbit, since_toe_s))[1]
        )
        for turn in range(1, BANDS + 1):
            band = (own_band + turn) % BANDS
            row = chosen[slot * BANDS + band]
            if row < 0 or abs(code_m[row] - code_m[own]) > _MOST_APART_M:
                continue
            hz = carrier_hz(orbit, system, band, float(frequency_hz[row]))
            if math.isnan(hz):
                continue
            has_phase = 0.0 < abs(phase_cycles[row]) < 1e11
            ints[0, count], ints[1, count] = index, row
            ints[2, count], ints[3, count] = slot * BANDS + band, signal[row]
            floats[0, count] = hz
            floats[1, count] = code_m[row] + clock_m - c * group_delay_s(orbit, system, band, hz)
            floats[2, count] = phase_cycles[row] * c / hz + clock_m if has_phase else math.nan
            floats[3, count] = cn0_dbhz[row] if 0.0 < cn0_dbhz[row] < 100.0 else math.nan
            count += 1
    return ints, floats, count
