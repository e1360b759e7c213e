"""Satellites' code biases from Bias-SINEX 1.00, absolute (OSB) or differential (DSB).

Phase biases are left out, since float ambiguities absorb them.
"""

import re
from pathlib import Path

from gnss_ins_ukf.formats.damage import excerpt
from gnss_ins_ukf.formats.products.lines import nothing_usable, parse_satellite_name, product_lines
from gnss_ins_ukf.geodesy.earth import SPEED_OF_LIGHT_MPS
from gnss_ins_ukf.geodesy.gps_time import DAY_NS, SECOND_NS, from_calendar
from gnss_ins_ukf.gnss.precise.biases import CodeBias
from gnss_ins_ukf.gnss.signals import signal_id

_DATE = r"(\d{2,4}:\d{3}:\d{5})"
_SATELLITE_CODE = re.compile(
    rf"\s*(?:OSB|DSB)\s+(?:[A-Z]\d{{0,3}}\s+)?([A-Z]\d\d)\s+C(\d[A-Z])\s+(?:C(\d[A-Z])\s+)?"
    rf"{_DATE}\s+{_DATE}\s+ns\s+(\S+)"
)
_STATION_COLUMNS, _KIND_COLUMN, _VALUE_END_COLUMN = slice(15, 24), 25, 91
_LARGEST_NS = 1e4


def read_biases(path: Path | str) -> list[CodeBias]:
    biases = []
    with product_lines(path, "bias_sinex") as (lines, damage):
        for number, line in lines:
            if not line.startswith((" OSB ", " DSB ")):
                continue
            if line[_STATION_COLUMNS].strip() or line[_KIND_COLUMN : _KIND_COLUMN + 1] == "L":
                continue
            try:
                biases += _read_bias(line)
            except ValueError:
                damage.damaged(f"cannot read {excerpt(line)}", number)
    if not biases:
        raise nothing_usable(damage, "code biases of satellites", "bias_sinex")
    return biases


def _read_bias(line: str) -> list[CodeBias]:
    match = _SATELLITE_CODE.match(line)
    if match is None or len(line) == match.end() < _VALUE_END_COLUMN:  # The value may be cut.
        raise ValueError
    name, signal, other, start, end, value = match.groups()
    bias_ns = float(value.replace("D", "E"))
    if not abs(bias_ns) < _LARGEST_NS or (other is None) != line.startswith(" OSB"):
        raise ValueError
    satellite = parse_satellite_name(name)
    if satellite is None:
        return []
    valid_ns = (_parse_date_ns(start, -(2**62)), _parse_date_ns(end, 2**62))
    bias_m = bias_ns * 1e-9 * SPEED_OF_LIGHT_MPS
    relative_to = signal_id(other) if other else None
    return [CodeBias(satellite, signal_id(signal), relative_to, valid_ns, bias_m)]


def _parse_date_ns(text: str, open_ended_ns: int) -> int:
    year, day, second = map(int, text.split(":"))
    if not day:
        return open_ended_ns
    if year < 100:
        year += 2000 if year <= 50 else 1900
    return from_calendar(year, 1, 1) + (day - 1) * DAY_NS + second * SECOND_NS
