"""BLQ ocean loading coefficients, as the Onsala loading service writes them."""

import math
import re
from pathlib import Path

import numpy as np

from gnss_ins_ukf.formats.damage import excerpt
from gnss_ins_ukf.formats.products.lines import nothing_usable, product_lines
from gnss_ins_ukf.geodesy.earth import geodetic_to_ecef
from gnss_ins_ukf.gnss.precise.tides import LoadingSite

_PLACE = re.compile(r"lon/lat:\s*(-?\d{1,3}\.\d+)\s*(-?\d{1,2}\.\d+)")
_ROW = re.compile(r"\s*(?:[-+]?\d*\.\d+\s+){10}[-+]?\d*\.\d+\s*")
_LARGEST_AMPLITUDE_M = 0.5


def read_blq(path: Path | str) -> list[LoadingSite]:
    sites: list[LoadingSite] = []
    name, position_m = "", None
    rows: list[list[str]] = []
    with product_lines(path, "blq") as (lines, damage):
        for number, line in lines:
            if line.lstrip().startswith("$$"):
                if place := _PLACE.search(line):
                    longitude, latitude = (math.radians(float(value)) for value in place.groups())
                    position_m = geodetic_to_ecef(latitude, longitude, 0.0)
            elif not _ROW.fullmatch(line):
                if rows:
                    damage.damaged(f"the station {excerpt(name)} is incomplete", number)
                name, position_m, rows = line.strip(), None, []
            elif name:
                rows.append(line.split())
                if len(rows) == 6:
                    size_m, lag_deg = np.array(rows, dtype=float).reshape(2, 3, -1)
                    if abs(size_m).max() < _LARGEST_AMPLITUDE_M and abs(lag_deg).max() <= 360:
                        sites.append(LoadingSite(name, position_m, size_m, np.radians(lag_deg)))
                    else:
                        damage.damaged(f"the station {excerpt(name)} has absurd values", number)
                    name, rows = "", []
        if rows:
            damage.damaged(f"the station {excerpt(name)} is incomplete")
    if not sites:
        raise nothing_usable(damage, "stations", "blq")
    return sites
