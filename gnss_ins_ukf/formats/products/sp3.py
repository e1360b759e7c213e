"""SP3 orbit files, versions a to d."""

import math
import re
from pathlib import Path

from gnss_ins_ukf.formats.damage import excerpt
from gnss_ins_ukf.formats.products.lines import (
    SampleTable,
    nothing_usable,
    parse_satellite_name,
    parse_time_ns,
    product_lines,
    to_gps_time,
)
from gnss_ins_ukf.gnss.precise.series import Samples

_NUMBER = r"\s*(-?\d*\.\d{6})"
_POSITION = re.compile(rf"P(...){_NUMBER * 3}(?:{_NUMBER})?")
_CLOCK_EVENT_COLUMN, _MANOEUVRE_COLUMN = 74, 78
_MISSING_CLOCK_US = 999_999.0
_LOWEST_KM, _HIGHEST_KM = 15_000.0, 50_000.0


def read_sp3(path: Path | str) -> tuple[Samples, Samples]:
    """Return the orbits and the clocks."""
    orbits, clocks = SampleTable(path), SampleTable(path)
    time_system, time_ns = "GPS", None
    with product_lines(path, "sp3") as (lines, damage):
        for number, line in lines:
            try:
                if line[0] == "*":
                    time_ns = None
                    time_ns = to_gps_time(parse_time_ns(line[1:].split()), time_system, path)
                elif line[0] == "P" and time_ns is not None:
                    _read_position(line, time_ns, orbits, clocks)
                elif line.startswith("%c") and line[9:12].strip("c "):
                    time_system = line[9:12]
            except ValueError:
                damage.damaged(f"cannot read {excerpt(line)}", number)
    samples = orbits.samples(3)
    if not len(samples.satellite):
        raise nothing_usable(damage, "orbits of navigation satellites", "sp3")
    return samples, clocks.samples()


def _read_position(line: str, time_ns: int, orbits: SampleTable, clocks: SampleTable) -> None:
    match = _POSITION.match(line)
    if match is None:
        raise ValueError
    satellite = parse_satellite_name(match[1])
    if satellite is None:
        return
    x, y, z = float(match[2]), float(match[3]), float(match[4])
    radius_km = math.hypot(x, y, z)
    if radius_km:  # Zeros stand for a missing orbit.
        if not _LOWEST_KM < radius_km < _HIGHEST_KM:
            raise ValueError
        manoeuvre = line[_MANOEUVRE_COLUMN : _MANOEUVRE_COLUMN + 1] == "M"
        orbits.add(satellite, time_ns, manoeuvre, x * 1e3, y * 1e3, z * 1e3)
    if match[5] and abs(clock_us := float(match[5])) < _MISSING_CLOCK_US:
        event = line[_CLOCK_EVENT_COLUMN : _CLOCK_EVENT_COLUMN + 1] == "E"
        clocks.add(satellite, time_ns, event, clock_us * 1e-6)
