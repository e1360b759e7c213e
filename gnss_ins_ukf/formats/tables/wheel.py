"""Wheel speed as CSV."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.formats.damage import excerpt
from gnss_ins_ukf.formats.detect import require_csv
from gnss_ins_ukf.formats.source import Source, open_binary
from gnss_ins_ukf.formats.tables.columns import WHEEL_COLUMNS
from gnss_ins_ukf.formats.tables.table import CsvTable
from gnss_ins_ukf.formats.tables.writer import write_table
from gnss_ins_ukf.records import WheelSpeeds

_MPS_PER_UNIT = {
    r"|mp?s1?|msec": 1.0,
    r"kmp?hr?1?|kph": 1 / 3.6,
    r"mph": 0.44704,
    r"kn|knots?": 1852 / 3600,
    r"cmp?s": 0.01,
    r"mmp?s": 0.001,
}


def read_wheel(path: Path | str, *, tally: Counter[str] | None = None) -> Iterator[WheelSpeeds]:
    with open_binary(path, tally) as source:
        yield from wheel_blocks(source)


def wheel_blocks(source: Source) -> Iterator[WheelSpeeds]:
    """Like `read_wheel` on an open file. A bad header raises at once, not on the first block."""
    require_csv(source, "wheel speeds")
    table = CsvTable(source, WHEEL_COLUMNS)
    with table.naming_the_file():
        (speed,) = table.header.require(WHEEL_COLUMNS)
        table.refuse_empty([speed])
        scale = next((s for unit, s in _MPS_PER_UNIT.items() if re.fullmatch(unit, speed.unit)), 0)
        if not scale:
            raise InputError(
                f"the unit of column {excerpt(speed.title)} is ambiguous; "
                "give the speed in m/s, km/h or mph"
            )
    blocks = table.blocks(table.time_columns(), [speed])
    return (WheelSpeeds(time_ns, values[:, 0] * scale) for time_ns, values in blocks)


def write_wheel(path: Path | str, blocks: Iterable[WheelSpeeds]) -> None:
    write_table(path, {"speed": 5}, ((b.time_ns, b.speed_mps[:, None]) for b in blocks))
