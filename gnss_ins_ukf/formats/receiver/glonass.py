"""The broadcast fields of GLONASS (ICD edition 5.1), shared by strings and RTCM."""

import math

from gnss_ins_ukf.formats.receiver.bits import DamagedRecord, Field
from gnss_ins_ukf.formats.receiver.dating import MOSCOW_MINUS_UTC_NS, StreamDate
from gnss_ins_ukf.geodesy import gps_time
from gnss_ins_ukf.geodesy.gps_time import DAY_NS, SECOND_NS, nearest_with_phase
from gnss_ins_ukf.records import GlonassEphemeris

CHANNEL_OFFSET = 7  # UBX and RTCM send the channel plus this
CHANNELS = range(-7, 7)
GLONASS_FIELDS = {
    "number": Field(6),
    "channel_code": Field(5),
    "sent_hours_s": Field(5, 3600),
    "toe_s": Field(7, 900),
    "unhealthy": Field(1),
    "malfunction": Field(1),
    "gamma": Field(11, 2**-40, "magnitude"),
    "tau_s": Field(22, 2**-30, "magnitude"),
    "day": Field(11),  # of the four-year interval, from 1; 0 if not sent
    "has_interval": Field(1),
    "interval": Field(5),  # four-year intervals, from 1 in 1996
    **dict.fromkeys(("x", "y", "z"), Field(27, 1e3 * 2**-11, "magnitude")),
    **dict.fromkeys(("vx", "vy", "vz"), Field(24, 1e3 * 2**-20, "magnitude")),
    **dict.fromkeys(("ax", "ay", "az"), Field(5, 1e3 * 2**-30, "magnitude")),
}
_INTERVAL_DAYS = 1461
_FIRST_INTERVAL_NS = gps_time.from_calendar(1996, 1, 1) - MOSCOW_MINUS_UTC_NS


def is_plausible_position(position_m: tuple[float, float, float]) -> bool:
    return 2.0e7 < math.hypot(*position_m) < 3.0e7


class GlonassEphemerides:
    """Dates ephemerides, which give a time of day, and holds them until it can."""

    def __init__(self, date: StreamDate) -> None:
        self._date = date
        self._held: dict[tuple[int, float], dict[str, float]] = {}  # at most 96 a satellite

    def add(self, satellite: int, fields: dict[str, float]) -> None:
        if (
            fields["channel_code"] - CHANNEL_OFFSET not in CHANNELS
            or fields["toe_s"] * SECOND_NS > DAY_NS
            or fields["day"] > _INTERVAL_DAYS
            or not is_plausible_position((fields["x"], fields["y"], fields["z"]))
        ):
            raise DamagedRecord
        if fields["day"] and fields.get("has_interval") and fields["interval"]:
            intervals_ns = (int(fields["interval"]) - 1) * _INTERVAL_DAYS * DAY_NS
            self._date.vote(satellite, intervals_ns + _toe_in_interval_ns(fields), full_date=True)
        self._held[satellite, fields["toe_s"]] = fields

    def release(self, *, final: bool = False) -> list[GlonassEphemeris]:
        """Return those that can be dated by now; with `final`, all."""
        if not self._held or not (self._date.known or final):
            return []
        self._date.assumed |= not self._date.known
        # Without its day, an ephemeris needs the time to within hours: wait for observations.
        timed = final or self._date.observed_ns is not None
        ready = [key for key, fields in self._held.items() if timed or fields["day"]]
        return [self._record(key[0], self._held.pop(key)) for key in ready]

    def _record(self, satellite: int, fields: dict[str, float]) -> GlonassEphemeris:
        if fields["day"]:
            phase_ns, period_ns = _toe_in_interval_ns(fields), _INTERVAL_DAYS * DAY_NS
        else:
            phase_ns, period_ns = int(fields["toe_s"]) * SECOND_NS - MOSCOW_MINUS_UTC_NS, DAY_NS
        utc_ns = nearest_with_phase(phase_ns, period_ns, self._date.reference_ns)
        return GlonassEphemeris(
            satellite=satellite,
            toe_ns=gps_time.from_utc(utc_ns),
            channel=int(fields["channel_code"]) - CHANNEL_OFFSET,
            health=int(fields["unhealthy"] or fields["malfunction"]),
            clock_bias_s=-fields["tau_s"],
            clock_drift=fields["gamma"],
            position_m=(fields["x"], fields["y"], fields["z"]),
            velocity_mps=(fields["vx"], fields["vy"], fields["vz"]),
            acceleration_mps2=(fields["ax"], fields["ay"], fields["az"]),
        )


def _toe_in_interval_ns(fields: dict[str, float]) -> int:
    """Return toe in UTC as if in the first interval. The day is that of transmission."""
    days = int(fields["day"]) - 1
    ahead_s = fields["toe_s"] - fields["sent_hours_s"]
    if abs(ahead_s) > 22 * 3600:  # sent on the other side of midnight
        days += 1 if ahead_s < 0 else -1
    return _FIRST_INTERVAL_NS + days * DAY_NS + int(fields["toe_s"]) * SECOND_NS
