"""Satellite clocks from clock RINEX files, versions 2.00 to 3.04."""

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

# Asking for the whole exponent keeps a line that was cut short from passing as another number.
_RECORD = re.compile(r"AS (...)\s+(\d{4}[\s\d]+\.\d+)\s+\d\s*([-+]?\d*\.\d+)[EeDd]([-+]\d\d+)")


def read_clocks(path: Path | str) -> Samples:
    table = SampleTable(path)
    time_system, date, time_ns = "GPS", "", 0
    with product_lines(path, "rinex_clock") as (lines, damage):
        for number, line in lines:
            if not line.startswith("AS "):
                if "TIME SYSTEM ID" in line:
                    time_system = line[:60].strip() or "GPS"
                continue
            try:
                match = _RECORD.match(line)
                if match is None or abs(clock_s := float(f"{match[3]}e{match[4]}")) >= 1.0:
                    raise ValueError
                if match[2] != date:
                    time_ns = to_gps_time(parse_time_ns(match[2].split()), time_system, path)
                    date = match[2]
                if satellite := parse_satellite_name(match[1]):
                    table.add(satellite, time_ns, False, clock_s)
            except ValueError:
                if not line.rstrip().endswith(("COMMENT", "ANALYSIS CENTER")):
                    damage.damaged(f"cannot read {excerpt(line)}", number)
    samples = table.samples()
    if not len(samples.satellite):
        raise nothing_usable(damage, "satellite clocks (AS records)", "rinex_clock")
    return samples
