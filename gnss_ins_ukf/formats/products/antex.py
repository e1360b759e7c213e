"""ANTEX 1.x antenna calibrations."""

import math
import re
from pathlib import Path

import numpy as np

from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.formats.products.lines import (
    nothing_usable,
    parse_satellite_name,
    parse_time_ns,
    product_lines,
)
from gnss_ins_ukf.gnss.precise.antennas import Antenna, Pattern
from gnss_ins_ukf.gnss.signals import SYSTEM_OF_LETTER

_SATELLITE = re.compile(r"[A-Z]\d\d")
_ALWAYS_NS = (-(2**62), 2**62)
_LARGEST_MM = 10_000.0
_MOST_LINES_PER_ANTENNA = 100_000


def read_antex(path: Path | str) -> list[Antenna]:
    antennas: list[Antenna] = []
    block: list[str] | None = None
    first_line = 0
    with product_lines(path, "antex") as (lines, damage):
        for number, line in lines:
            if "START OF ANTENNA" in line:
                if block is not None:
                    damage.damaged("the antenna has no end", first_line)
                block, first_line = [], number
            elif block is None:
                if "PCV TYPE" in line and line[0] == "R":
                    raise InputError(
                        f"{path} holds relative calibrations, which do not suit precise orbits; "
                        "use an absolute file such as igs20.atx"
                    )
            elif "END OF ANTENNA" in line:
                try:
                    antennas += _read_antenna(block)
                except (ValueError, KeyError):
                    damage.damaged("the antenna cannot be read", first_line)
                block = None
            elif len(block) < _MOST_LINES_PER_ANTENNA:
                block.append(line)
        if block is not None:
            damage.damaged("the antenna has no end", first_line)
    if not antennas:
        raise nothing_usable(damage, "antennas", "antex")
    return antennas


def _read_antenna(block: list[str]) -> list[Antenna]:
    """Return the antenna, or nothing if it is of no use here."""
    fields: dict[str, str] = {}
    patterns: dict[tuple[int, int], Pattern] = {}
    lines = iter(block)
    for line in lines:
        label = line[60:].strip()
        if label != "START OF FREQUENCY":
            fields.setdefault(label, line[:60])
            continue
        body = []
        for inner in lines:
            if "END OF FREQUENCY" in inner:
                break
            if not inner.rstrip().endswith("COMMENT"):
                body.append(inner)
        if system := SYSTEM_OF_LETTER.get(line[3].strip() or "G"):
            patterns[system, int(line[4:6])] = _read_pattern(body, fields)
    names = fields["TYPE / SERIAL NO"]
    # Some calibration chambers write the radome one column late.
    width = 21 if re.fullmatch(r" [A-Z]{4}", names[16:21]) else 20
    model, serial = names[:width], names[width:40].strip()
    satellite = parse_satellite_name(serial) if _SATELLITE.fullmatch(serial) else 0
    start_ns, end_ns = (
        parse_time_ns(fields[label].split()) if label in fields else default_ns
        for label, default_ns in zip(("VALID FROM", "VALID UNTIL"), _ALWAYS_NS, strict=True)
    )
    release = re.search(r"_(\d{4})", fields.get("SINEX CODE", ""))
    if satellite is None or not patterns:
        return []
    week = int(release[1]) if release else 0
    return [Antenna(model.strip(), satellite, (start_ns, end_ns), week, patterns)]


def _read_pattern(body: list[str], fields: dict[str, str]) -> Pattern:
    first_deg, last_deg, step_deg = map(float, fields["ZEN1 / ZEN2 / DZEN"].split())
    azimuth_step_deg = float(fields["DAZI"])
    if not (0 <= first_deg <= last_deg <= 180 and step_deg >= 0.01 and len(body) >= 2):
        raise ValueError
    columns = round((last_deg - first_deg) / step_deg) + 1
    offset_mm = np.array(body[0][:60].split(), dtype=float).reshape(3)
    if len(body) == 2:  # The one row serves every azimuth.
        grid_mm = np.array(body[1].split()[1:], dtype=float)[None, :columns]
    else:
        table = np.array(" ".join(body[2:]).split(), dtype=float).reshape(len(body) - 2, -1)
        grid_mm = table[:, 1 : columns + 1]
        if not math.isclose(azimuth_step_deg * (len(table) - 1), 360.0):
            raise ValueError
    largest_mm = np.abs(np.append(grid_mm, offset_mm)).max()
    if grid_mm.shape[1] != columns or not largest_mm < _LARGEST_MM:
        raise ValueError
    return Pattern(offset_mm / 1e3, math.radians(first_deg), math.radians(step_deg), grid_mm / 1e3)
