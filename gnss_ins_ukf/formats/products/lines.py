"""What the product readers share: numbered lines, dates, satellite names and sample tables."""

from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np

from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.formats.damage import DamageLog, excerpt
from gnss_ins_ukf.formats.detect import FORMATS, detect, wrong_format
from gnss_ins_ukf.formats.source import open_binary
from gnss_ins_ukf.geodesy import gps_time
from gnss_ins_ukf.gnss.broadcast import slot_of
from gnss_ins_ukf.gnss.precise.series import Samples
from gnss_ins_ukf.gnss.signals import SYSTEM_OF_LETTER, satellite_id

Lines = Iterator[tuple[int, str]]
_GPS_AHEAD_S = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "TAI": -19, "BDT": 14, "BDS": 14}
_NO_BREAK_SPACE = b"\xc2\xa0"
MAX_SAMPLES = 50_000_000  # three weeks of 5 s clocks for every satellite


@contextmanager
def product_lines(path: Path | str, key: str) -> Iterator[tuple[Lines, DamageLog]]:
    """Give the lines that are not blank, unless the file is plainly not of the format `key`."""
    with open_binary(path) as source:
        found = detect(source.head)
        if found.key not in (key, "text"):  # A title line, or no header, hides the format.
            raise wrong_format(source, found, FORMATS[key].description)
        # Latin-1 keeps one character for each byte, and so keeps the columns.
        spaced = (block.replace(_NO_BREAK_SPACE, b" ") for block in source.line_blocks())
        blocks = (block.decode("latin-1").removesuffix("\n") for block in spaced)
        lines = enumerate((line for block in blocks for line in block.split("\n")), 1)
        yield ((number, line) for number, line in lines if line.strip()), source.damage
        source.damage.summarise()


def nothing_usable(damage: DamageLog, content: str, key: str) -> InputError:
    detail = f" ({damage.first})" if damage.first else ""
    return InputError(
        f"{damage.path} holds no {content}{detail}; "
        f"check that it is {FORMATS[key].description} and was copied in full"
    )


def parse_time_ns(fields: Sequence[str]) -> int:
    """Read year, month, day, hour, minute and second; raises ValueError."""
    year, month, day, hour, minute = map(int, fields[:5])
    second = float(fields[5]) if len(fields) == 6 else -1.0
    in_range = 1970 <= year <= 2200 and 0 < month < 13 and 0 < day < 32
    if not (in_range and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second <= 61):
        raise ValueError("not a date")
    return gps_time.from_calendar(year, month, day, hour, minute, second)


def to_gps_time(time_ns: int, time_system: str, path: Path | str) -> int:
    if time_system == "UTC":
        return gps_time.from_utc(time_ns)
    if time_system not in _GPS_AHEAD_S:
        raise InputError(
            f"{path} is in the time system {excerpt(time_system)}; use a product in GPS time"
        )
    return time_ns + _GPS_AHEAD_S[time_system] * gps_time.SECOND_NS


@lru_cache(maxsize=1024)
def parse_satellite_name(name: str) -> int | None:
    """Read G05, 'G 5' or '  5'. None is a spacecraft of no use here; raises ValueError."""
    letter, number = name[:1].strip() or "G", int(name[1:])
    if not "A" <= letter <= "Z" or not 0 <= number < 1000:
        raise ValueError("not a satellite")
    satellite = satellite_id(SYSTEM_OF_LETTER.get(letter, 0), number)
    return satellite if slot_of(satellite) else None


class SampleTable:
    """Gathers samples in packed arrays, since a day of 5 s clocks has two million."""

    def __init__(self, path: Path | str) -> None:
        self._path = path
        self._keys, self._values = array("q"), array("d")

    def add(self, satellite: int, time_ns: int, follows_break: bool, *values: float) -> None:
        if len(self._keys) >= 3 * MAX_SAMPLES:
            raise InputError(f"{self._path} has more than the limit of {MAX_SAMPLES} samples")
        self._keys.extend((satellite, time_ns, follows_break))
        self._values.extend(values)

    def samples(self, *shape: int) -> Samples:
        satellite, time_ns, follows_break = np.frombuffer(self._keys, np.int64).reshape(-1, 3).T
        values = np.frombuffer(self._values).reshape(-1, *shape)
        return Samples(satellite, time_ns, values, follows_break != 0)
