"""The broadcast ephemerides received so far, and which one serves each satellite at a time."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.geodesy.gps_time import DAY_NS
from gnss_ins_ukf.gnss.issues import LEAD_AND_AGE_S, Issues, is_healthy
from gnss_ins_ukf.gnss.orbits import ROW_WIDTH, Ephemeris, pack, satellite_state
from gnss_ins_ukf.gnss.signals import SATELLITES_PER_SYSTEM, System
from gnss_ins_ukf.jit import kernel, kernel_helper
from gnss_ins_ukf.records import (
    GlonassEphemeris,
    IonosphereParameters,
    KeplerEphemeris,
    NavigationRecord,
)

SLOTS_PER_SYSTEM = 64
SLOTS = (len(System) + 1) * SLOTS_PER_SYSTEM

_IONOSPHERE_PREFERENCE = (System.GPS, System.QZSS, System.BEIDOU)
_FOREVER_NS = 2**62


@dataclass(frozen=True, slots=True)
class SatelliteStates:
    """NaN where a satellite has no usable ephemeris."""

    position_ecef_m: Floats  # (n, 3)
    velocity_ecef_mps: Floats  # (n, 3)
    clock_s: Floats  # relativity included, group delay not
    clock_drift: Floats


@kernel_helper
def slot_of(satellite: int) -> int:
    """Return a satellite's row in per-satellite tables; row 0 belongs to none."""
    system, number = satellite // SATELLITES_PER_SYSTEM, satellite % SATELLITES_PER_SYSTEM
    slot = system * SLOTS_PER_SYSTEM + number
    return slot if 0 < number < SLOTS_PER_SYSTEM and SLOTS_PER_SYSTEM < slot < SLOTS else 0


class BroadcastStore:
    def __init__(self) -> None:
        self._issues: dict[tuple[int, bool], Issues] = {}
        self._ionospheres: dict[int, IonosphereParameters] = {}
        self._table = np.zeros((SLOTS, ROW_WIDTH))
        self._in_table: dict[int, Ephemeris | None] = {}
        self._table_span_ns = (0, 0)
        self._last_asked_ns: int | None = None
        self.ionosphere: IonosphereParameters | None = None

    def __len__(self) -> int:
        return sum(map(len, self._issues.values()))

    def add(self, record: NavigationRecord) -> bool:
        """Keep a record. Return False if its values cannot be those of a real broadcast."""
        if not _is_plausible(record):
            return False
        if isinstance(record, IonosphereParameters):
            self._ionospheres[record.system] = record
            known = self._ionospheres
            self.ionosphere = next(known[s] for s in _IONOSPHERE_PREFERENCE if s in known)
            return True
        key = (record.satellite, isinstance(record, KeplerEphemeris) and record.galileo_fnav)
        if self._issues.setdefault(key, Issues()).add(record, self._last_asked_ns):
            self._table_span_ns = (0, 0)
        return True

    def ephemeris(self, satellite: int, time_ns: int) -> Ephemeris | None:
        """Return the healthy, current ephemeris of a satellite, if there is one."""
        return self._choose(satellite, time_ns)[0]

    def table_at(self, time_ns: int) -> Floats:
        """Return the packed ephemerides in use, by `slot_of`. They must not be changed."""
        self._last_asked_ns = time_ns
        if not self._table_span_ns[0] <= time_ns < self._table_span_ns[1]:
            changes_ns, self._table = [-_FOREVER_NS, _FOREVER_NS], self._table.copy()
            for satellite in {satellite for satellite, _ in self._issues}:
                record, own_changes_ns = self._choose(satellite, time_ns)
                changes_ns += own_changes_ns
                if record is not self._in_table.get(satellite):
                    self._in_table[satellite] = record
                    self._table[slot_of(satellite)] = 0.0 if record is None else pack(record)
            self._table_span_ns = (
                max((t for t in changes_ns if t <= time_ns), default=0),
                min((t for t in changes_ns if t > time_ns), default=0),
            )
        return self._table

    def states(
        self, satellites: Ints, time_ns: Ints | int, offset_s: Floats | float = 0.0
    ) -> SatelliteStates:
        """Evaluate each satellite at GPS time `time_ns + offset_s`, in the ECEF of that instant.

        The three arguments broadcast to (n,). The ephemeris is chosen by `time_ns` alone.
        """
        satellites, times_ns, offsets_s = np.broadcast_arrays(satellites, time_ns, offset_s)
        out = np.full((len(satellites), 8), np.nan)
        for satellite in np.unique(satellites).tolist():
            rows = np.flatnonzero(satellites == satellite)
            rows = rows[np.argsort(times_ns[rows], kind="stable")]
            while len(rows):
                first_ns = int(times_ns[rows[0]])
                record, changes_ns = self._choose(satellite, first_ns)
                end_ns = min((t for t in changes_ns if t > first_ns), default=_FOREVER_NS)
                count = max(1, int(np.searchsorted(times_ns[rows], end_ns)))
                served, rows = rows[:count], rows[count:]
                if record is not None:
                    since_toe_s = (times_ns[served] - record.toe_ns) / 1e9 + offsets_s[served]
                    out[served] = _evaluate(np.array(pack(record), dtype=float), since_toe_s)
        return SatelliteStates(out[:, :3].copy(), out[:, 3:6].copy(), *out[:, 6:].T.copy())

    def _choose(self, satellite: int, time_ns: int) -> tuple[Ephemeris | None, list[int]]:
        """Prefer Galileo's I/NAV, which carries the health and group delay of E1, to F/NAV."""
        changes_ns: list[int] = []
        for fnav in (False, True):
            if issues := self._issues.get((satellite, fnav)):
                record, own_changes_ns = issues.nearest(time_ns)
                changes_ns += own_changes_ns
                if record is not None:
                    return (record if is_healthy(record) else None), changes_ns
        return None, changes_ns


@kernel
def _evaluate(row: Floats, since_toe_s: Floats) -> Floats:
    out = np.empty((len(since_toe_s), 8))
    for i in range(len(since_toe_s)):
        motion, out[i, 6], out[i, 7] = satellite_state(row, float(since_toe_s[i]))
        for j in range(6):
            out[i, j] = motion[j]
    return out


def _is_plausible(record: NavigationRecord) -> bool:
    """Check against the ranges of the broadcast fields, in a way that NaN fails."""
    if isinstance(record, IonosphereParameters):
        return (
            record.system in _IONOSPHERE_PREFERENCE
            and any(record.alpha)
            and all(abs(a) < b for a, b in zip(record.alpha, (2e-7, 1e-6, 1e-5, 1e-5), strict=True))
            and all(abs(beta) < 1e7 for beta in record.beta)
        )
    system = record.satellite // SATELLITES_PER_SYSTEM
    if not slot_of(record.satellite) or not 0 < record.toe_ns < _FOREVER_NS:
        return False
    if isinstance(record, GlonassEphemeris):
        return (
            system == System.GLONASS
            and -7 <= record.channel <= 13
            and 2.4e7 < math.hypot(*record.position_m) < 2.7e7
            and 1e3 < math.hypot(*record.velocity_mps) < 6e3
            and math.hypot(*record.acceleration_mps2) < 1e-4
            and abs(record.clock_bias_s) < 2e-3
            and abs(record.clock_drift) < 1e-8
        )
    r = record
    limits = (
        (7.0, r.i0_rad, r.omega0_rad, r.perigee_rad, r.m0_rad),
        (0.07, r.af0_s),
        (1e-7, r.af1, r.delta_n_radps, r.i_dot_radps),
        (1e-13, r.af2_per_s),
        (4e-6, r.omega_dot_radps, *r.group_delay_s),
        (1e-4, r.cuc_rad, r.cus_rad, r.cic_rad, r.cis_rad),
        (2100.0, r.crc_m, r.crs_m),
        (DAY_NS, r.toe_ns - r.toc_ns),
    )
    return (
        system in LEAD_AND_AGE_S
        and system != System.GLONASS
        and 4900 < r.sqrt_a < 6700
        and 0 <= r.eccentricity < 0.3
        and all(abs(value) < limit for limit, *values in limits for value in values)
    )
