"""Sea level's height above the ellipsoid, from a grid file or a setting.

The two formats are a short header and a raster, so they are mapped directly: PROJ's bindings
would be a heavy dependency and cannot read the grid that MAVROS installs.
"""

import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gnss_ins_ukf.config.autopilot import AutopilotSettings
from gnss_ins_ukf.errors import InputError

# From latitude and longitude in degrees to metres; NaN where the model does not reach.
Undulation = Callable[[float, float], float]

INSTALLED_GRIDS = (
    "/usr/share/GeographicLib/geoids/egm96-5.pgm",
    "/usr/local/share/GeographicLib/geoids/egm96-5.pgm",
    "/usr/share/proj/egm96_15.gtx",
)
REMEDY = "install proj-data, or set autopilot.geoid_file or autopilot.geoid_undulation"
_GTX_HEADER = struct.Struct(">4d2i")
_GTX_NO_DATA = np.float32(-88.8888)
_LARGEST_UNDULATION_M = 120.0


@dataclass(frozen=True)
class _Grid:
    """Rows run from south to north, columns from west to east."""

    values: np.ndarray
    south_deg: float
    west_deg: float
    row_step_deg: float
    column_step_deg: float
    offset_m: float = 0.0
    scale_m: float = 1.0

    def __call__(self, latitude_deg: float, longitude_deg: float) -> float:
        rows, columns = self.values.shape
        row = (latitude_deg - self.south_deg) / self.row_step_deg
        column = (longitude_deg - self.west_deg) % 360.0 / self.column_step_deg
        wraps = columns * self.column_step_deg > 360.0 - 1e-6
        if not -1e-9 <= row <= rows - 1 + 1e-9 or (column > columns - 1 and not wraps):
            return math.nan
        south, west = min(int(row), rows - 2), int(column)
        cell = self.values[south : south + 2, [west % columns, (west + 1) % columns]]
        if (cell == _GTX_NO_DATA).any():
            return math.nan
        north_part, east_part = row - south, column - west
        value = np.array([1 - north_part, north_part]) @ cell @ np.array([1 - east_part, east_part])
        undulation_m = self.offset_m + self.scale_m * float(value)
        return undulation_m if abs(undulation_m) < _LARGEST_UNDULATION_M else math.nan


def load_undulation(settings: AutopilotSettings) -> Undulation | None:
    """Return the configured geoid, else an installed one, else None."""
    if settings.geoid_undulation:
        return lambda latitude_deg, longitude_deg: settings.geoid_undulation[0]
    installed = (name for name in INSTALLED_GRIDS if Path(name).is_file())
    name = settings.geoid_file or next(installed, "")
    if not name:
        return None
    path = Path(name).expanduser()
    try:
        with path.open("rb") as file:
            head = file.read(4096)
        return _read_pgm(path, head) if head.startswith(b"P5") else _read_gtx(path, head)
    except OSError as error:
        raise InputError(f"autopilot.geoid_file: {path}: {error.strerror}") from None
    except (ValueError, struct.error):
        raise InputError(
            f"autopilot.geoid_file: {path} is not a whole GeographicLib .pgm or PROJ .gtx grid "
            "(gdal_translate -of GTX converts others)"
        ) from None


def _read_pgm(path: Path, head: bytes) -> _Grid:
    offset = re.search(rb"^# Offset (\S+)", head, re.MULTILINE)
    scale = re.search(rb"^# Scale (\S+)", head, re.MULTILINE)
    size = re.search(rb"^ *(\d+) +(\d+)\s+65535\s", head, re.MULTILINE)
    if not (offset and scale and size):
        raise ValueError
    columns, rows = int(size[1]), int(size[2])
    values = _raster(path, ">u2", size.end(), rows, columns)[::-1]  # stored from the north pole
    steps_deg = 180.0 / (rows - 1), 360.0 / columns
    return _Grid(values, -90.0, 0.0, *steps_deg, float(offset[1]), float(scale[1]))


def _read_gtx(path: Path, head: bytes) -> _Grid:
    south_deg, west_deg, row_step_deg, column_step_deg, *shape = _GTX_HEADER.unpack_from(head)
    if not (row_step_deg > 0 and column_step_deg > 0 and math.isfinite(south_deg + west_deg)):
        raise ValueError
    values = _raster(path, ">f4", _GTX_HEADER.size, *shape)
    return _Grid(values, south_deg, west_deg, row_step_deg, column_step_deg)


def _raster(path: Path, kind: str, start: int, rows: int, columns: int) -> np.ndarray:
    size = start + rows * columns * np.dtype(kind).itemsize
    if min(rows, columns) < 2 or path.stat().st_size != size:
        raise ValueError
    return np.asarray(np.memmap(path, kind, "r", start, (rows, columns)))
