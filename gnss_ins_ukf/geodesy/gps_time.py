"""GPS time, held everywhere as integer nanoseconds since 1980-01-06 00:00:00."""

from bisect import bisect_right
from datetime import date, datetime, timedelta

SECOND_NS = 1_000_000_000
DAY_NS = 86_400 * SECOND_NS
WEEK_NS = 7 * DAY_NS
GPS_EPOCH = datetime(1980, 1, 6)
GPS_EPOCH_UNIX_NS = 315_964_800 * SECOND_NS
GPS_MINUS_BEIDOU_NS = 14 * SECOND_NS
BEIDOU_FIRST_GPS_WEEK = 1356

# The first UTC month after each leap second.
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7),
    (1993, 7), (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7),
    (2015, 7), (2017, 1),
)  # fmt: skip


def from_calendar(
    year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0
) -> int:
    """Count a calendar date in nanoseconds since the GPS epoch, with no leap seconds."""
    days = date(year, month, day).toordinal() - GPS_EPOCH.toordinal()
    return days * DAY_NS + (hour * 3600 + minute * 60) * SECOND_NS + round(second * 1e9)


def to_calendar(time_ns: int) -> datetime:
    """Invert `from_calendar`, to the microsecond."""
    return GPS_EPOCH + timedelta(microseconds=int(time_ns) // 1000)


_LEAPS_UTC_NS = [from_calendar(year, month, 1) for year, month in _LEAP_MONTHS]
_LEAPS_GPS_NS = [utc + (count + 1) * SECOND_NS for count, utc in enumerate(_LEAPS_UTC_NS)]


def leap_seconds(time_ns: int) -> int:
    """Return GPS time minus UTC, in seconds, at a GPS time."""
    return bisect_right(_LEAPS_GPS_NS, time_ns)


def from_utc(utc_ns: int) -> int:
    """Turn `from_calendar` of a UTC date into GPS time."""
    return utc_ns + bisect_right(_LEAPS_UTC_NS, utc_ns) * SECOND_NS


def from_unix(unix_ns: int) -> int:
    return from_utc(unix_ns - GPS_EPOCH_UNIX_NS)


def to_unix(time_ns: int) -> int:
    return time_ns + GPS_EPOCH_UNIX_NS - leap_seconds(time_ns) * SECOND_NS


def from_week(week: int, tow_s: float) -> int:
    return int(week) * WEEK_NS + round(float(tow_s) * 1e9)


def to_week(time_ns: int) -> tuple[int, float]:
    """Return the full week number and the seconds of the week."""
    week, tow_ns = divmod(int(time_ns), WEEK_NS)
    return week, tow_ns / 1e9


def nearest_with_phase(phase_ns: int, period_ns: int, near_ns: int) -> int:
    """Place a time that is known only modulo a period (a day, a week) nearest to `near_ns`."""
    return near_ns + (phase_ns - near_ns + period_ns // 2) % period_ns - period_ns // 2
