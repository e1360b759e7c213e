"""What PPP is doing without, and how to supply it."""

from collections.abc import Iterator

from gnss_ins_ukf.aiding.ppp_epoch import PppEpoch
from gnss_ins_ukf.arrays import Ints
from gnss_ins_ukf.geodesy.gps_time import to_calendar
from gnss_ins_ukf.gnss.precise import PreciseProducts
from gnss_ins_ukf.gnss.signals import satellite_name
from gnss_ins_ukf.solution import Health, Problem

_MOST_NAMED = 8


def why_no_ppp(epoch: PppEpoch, products: PreciseProducts) -> Problem:
    span_ns = products.orbits.span_ns
    if span_ns is None:
        key, cause = "orbits", "there are no precise orbits: give them with --sp3 or ppp.sp3"
    elif len(epoch.no_clock) > len(epoch.no_orbit):
        key = "clocks"
        cause = f"there is no precise clock for {_names(epoch.no_clock)}: check --clk or ppp.clk"
    elif len(epoch.no_orbit):
        now, first, last = (f"{to_calendar(t):%Y-%m-%d %H:%M}" for t in (epoch.time_ns, *span_ns))
        key = "orbits"
        cause = (
            f"there is no precise orbit for {_names(epoch.no_orbit)} at {now}; the SP3 files span "
            f"{first} to {last}: add those of the missing hours"
        )
    else:
        key, cause = "signals", "too few satellites have code on two frequencies"
    return Problem(f"ppp_no_{key}", Health.DEGRADED, f"PPP has fallen back to code: {cause}")


def shortcomings(epoch: PppEpoch, uncalibrated: Ints, phases: int) -> Iterator[Problem]:
    """A few satellites without products are usual, and leave the solution healthy."""
    for what, satellites in ("orbit", epoch.no_orbit), ("clock", epoch.no_clock):
        if len(satellites):
            text = (
                f"there is no precise {what} for {_names(satellites)}; they serve with code "
                "alone if they have a broadcast ephemeris"
            )
            yield Problem(f"ppp_satellites_without_{what}", Health.OK, text)
    if len(uncalibrated):
        text = (
            f"no ANTEX file has the antennas of {_names(uncalibrated)}, so they are trusted less "
            "and PPP may stay at decimetres: give one with --antex or ppp.antex"
        )
        most = 2 * len(uncalibrated) > len(epoch.precise.satellite)
        yield Problem("ppp_satellite_antennas", Health.DEGRADED if most else Health.OK, text)
    if not phases:
        text = "PPP has fallen back to code: no satellite has carrier phase on two frequencies"
        yield Problem("ppp_no_phase", Health.DEGRADED, text)


def unknown_antenna(model: str) -> Problem:
    cause = (
        f"no ANTEX file has the receiver's antenna {model!r}"
        if model
        else "the receiver's antenna is not named"
    )
    text = (
        f"{cause}, so the position is that of its phase centre, often 0.1 m above its base: "
        "set ppp.antenna to a model in the ANTEX files"
    )
    return Problem("ppp_receiver_antenna", Health.OK, text)


def no_loading_site() -> Problem:
    text = "the BLQ file has no station within 50 km, so ocean loading is not corrected"
    return Problem("ppp_ocean_loading", Health.OK, text)


def _names(satellites: Ints) -> str:
    more = f" and {len(satellites) - _MOST_NAMED} more" if len(satellites) > _MOST_NAMED else ""
    return ", ".join(map(satellite_name, satellites[:_MOST_NAMED].tolist())) + more
