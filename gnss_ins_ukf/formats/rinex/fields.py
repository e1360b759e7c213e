"""Turn many epochs' satellite lines into arrays at once.

georinex reads a line at a time into xarray, holds the whole file, and is far slower.
"""

import itertools
import re
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from gnss_ins_ukf.arrays import Bools, Floats, Ints
from gnss_ins_ukf.formats.damage import DamageLog, excerpt
from gnss_ins_ukf.formats.rinex.header import ObservationHeader
from gnss_ins_ukf.gnss import signals
from gnss_ins_ukf.records import HALF_CYCLE_UNKNOWN, LOST_LOCK, ObservationEpoch

Bytes = npt.NDArray[np.uint8]
NAME_WIDTH = 3
FIELD_WIDTH = 16  # F14.3, loss of lock, signal strength
KINDS = "CLDS"  # code, phase, Doppler, C/N0
_POINT_COLUMN = 10
_SPACE, _MINUS, _POINT, _ZERO = b" -.0"
_TYPE = re.compile(r"[CLDS][1-9][A-Z]")
_UNUSUAL_NUMBER = re.compile(rb" *[-+]?(\d+\.\d*|\.\d+)")


@dataclass(slots=True)
class RawEpoch:
    time_ns: int
    lines: list[bytes]  # one for each satellite, laid out as in RINEX 3
    line_number: int
    after_power_failure: bool


def decode_epochs(
    raw: list[RawEpoch], header: ObservationHeader, damage: DamageLog
) -> list[ObservationEpoch]:
    lines = [line for epoch in raw for line in epoch.lines]
    epoch_of_line = np.repeat(np.arange(len(raw)), [len(epoch.lines) for epoch in raw])
    fields = {letter: header.fields(letter) for letter in signals.SYSTEM_OF_LETTER}
    width = NAME_WIDTH + FIELD_WIDTH * max(map(len, fields.values()))
    text = np.array(lines, dtype=f"S{width}").view(np.uint8).reshape(len(lines), width)
    np.maximum(text, _SPACE, out=text)  # short lines were padded with zeros
    satellite = _satellites(text)
    sound = np.zeros(len(lines), dtype=np.bool_)
    parts = [(epoch_of_line[:0], epoch_of_line[:0], np.zeros((5, 0)))]
    for letter, system in signals.SYSTEM_OF_LETTER.items():
        rows = np.flatnonzero(satellite // signals.SATELLITES_PER_SYSTEM == system)
        if len(rows) and fields[letter]:
            values, flags, sound[rows] = _numbers(text[rows], len(fields[letter]))
            values[:, ~sound[rows]] = np.nan
            tables = _by_signal(fields[letter], values, flags)
            if header.version < 3:
                _give_phase_to_the_tracked_code(tables)
            for name, table in tables.items():
                kept = ~np.isnan(table[:3]).all(axis=0)
                signal = np.full(int(kept.sum()), signals.signal_id(name))
                parts.append((rows[kept], signal, table[:, kept]))
    for row in np.flatnonzero(~sound).tolist():
        number = raw[epoch_of_line[row]].line_number
        damage.damaged(f"in this epoch, {excerpt(lines[row])} cannot be read", number)

    line, signal, table = (np.hstack(column) for column in zip(*parts, strict=True))
    order = np.argsort(line, kind="stable")
    line, signal = line[order], signal[order]
    code, phase, doppler, cn0, lock = (column[order] for column in table)
    loss_of_lock = np.nan_to_num(lock).astype(np.int64)
    satellite = satellite[line]
    frequency = _frequencies(satellite, signal, header.glonass_channels)
    loss_of_lock |= LOST_LOCK * np.array([e.after_power_failure for e in raw])[epoch_of_line[line]]
    edges = np.searchsorted(epoch_of_line[line], np.arange(len(raw) + 1)).tolist()
    columns = [satellite, signal, frequency, code, phase, doppler, cn0, loss_of_lock]
    spans = list(map(slice, edges, edges[1:]))
    pieces = (map(column.__getitem__, spans) for column in columns)
    return list(map(ObservationEpoch, [epoch.time_ns for epoch in raw], *pieces))


def _satellites(text: Bytes) -> Ints:
    """Return each line's satellite, or 0."""
    system_of_byte = np.zeros(256, dtype=np.int64)
    for letter, system in signals.SYSTEM_OF_LETTER.items():
        system_of_byte[ord(letter)] = system
    tens = np.where(text[:, 1] == _SPACE, _ZERO, text[:, 1]).astype(np.int64) - _ZERO
    units = text[:, 2].astype(np.int64) - _ZERO
    valid = (tens >= 0) & (tens <= 9) & (units >= 0) & (units <= 9) & (tens + units > 0)
    first = system_of_byte[text[:, 0]] * signals.SATELLITES_PER_SYSTEM
    return np.where(valid, first + tens * 10 + units, 0)


def _numbers(text: Bytes, count: int) -> tuple[Floats, Bytes, Bools]:
    """Return values and loss-of-lock flags as (count, lines), and which lines are sound."""
    fields = text[:, NAME_WIDTH : NAME_WIDTH + FIELD_WIDTH * count]
    characters = np.ascontiguousarray(fields.T).reshape(count, FIELD_WIDTH, -1)
    shape = (count, len(text))
    whole, thousandths = np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.int16)
    negative, started = np.zeros(shape, dtype=np.bool_), np.zeros(shape, dtype=np.bool_)
    usual = characters[:, _POINT_COLUMN] == _POINT
    for column in (*range(_POINT_COLUMN), 11, 12, 13):
        character = characters[:, column]
        digit = character - np.uint8(_ZERO)
        is_digit = digit <= 9
        total = whole if column < _POINT_COLUMN else thousandths
        total *= 10
        total += digit * is_digit
        if column < _POINT_COLUMN:
            is_minus, is_space = character == _MINUS, character == _SPACE
            usual &= is_digit | (~started & (is_minus | is_space))
            negative |= is_minus
            started |= ~is_space
        else:
            usual &= is_digit
    values = (whole * 1000 + thousandths) / np.where(negative, -1000.0, 1000.0)
    sound = np.ones(len(text), dtype=np.bool_)
    filled = (characters[:, :14] != _SPACE).any(axis=1)
    for field, line in np.argwhere(filled & ~usual).tolist():
        number = characters[field, :14, line].tobytes()
        if _UNUSUAL_NUMBER.fullmatch(number):
            values[field, line] = float(number)
        elif number == b"*" * 14:  # too large for the writer's format
            values[field, line] = 0.0
        else:
            sound[line] = False
    values[values == 0] = np.nan  # RINEX writes a missing value as zero or as blanks
    flags = characters[:, 14] - np.uint8(_ZERO)
    return values, np.where(flags <= 9, flags & (LOST_LOCK | HALF_CYCLE_UNKNOWN), 0), sound


def _by_signal(fields: list[tuple[str, float]], values: Floats, flags: Bytes) -> dict[str, Floats]:
    """For each signal, return the four kinds of value and the loss of lock, as (5, lines)."""
    tables: dict[str, Floats] = {}
    for index, (name, divisor) in enumerate(fields):
        if _TYPE.fullmatch(name):
            table = tables.setdefault(name[1:], np.full((5, values.shape[1]), np.nan))
            column = table[KINDS.index(name[0])]  # two old names may mean one signal
            np.copyto(column, values[index] / divisor, where=np.isnan(column))
            if name[0] == "L":
                table[4] = np.fmax(table[4], flags[index])
    return tables


def _give_phase_to_the_tracked_code(tables: dict[str, Floats]) -> None:
    """Version 2 has one phase for a band, whichever of the band's codes was tracked."""
    for (code, table), (other_code, other) in itertools.permutations(tables.items(), 2):
        if code[0] == other_code[0]:
            moves = np.isnan(table[0]) & ~np.isnan(other[0]) & np.isnan(other[1:4]).all(axis=0)
            other[1:, moves], table[1:, moves] = table[1:, moves], np.nan


def _frequencies(satellite: Ints, signal: Ints, glonass_channels: dict[int, int]) -> Floats:
    keys, key_of_row = np.unique(satellite << 16 | signal, return_inverse=True)
    pairs = (divmod(key, 1 << 16) for key in keys.tolist())
    found = [
        signals.carrier_frequency_hz(sat, sig, glonass_channels.get(sat)) for sat, sig in pairs
    ]
    return np.array(found, dtype=np.float64)[key_of_row]
