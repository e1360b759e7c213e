"""Numbers to and from text in bulk. NumPy's loadtxt and savetxt take several times as long."""

import numpy as np
import numpy.typing as npt

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.jit import kernel

Bytes = npt.NDArray[np.uint8]
_POWERS_OF_TEN = 10.0 ** np.arange(23)  # all exact
_NEWLINE, _SPACE, _QUOTE, _PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _E = b'\n "+,-.09e'
_LOWER_CASE_BIT = 32
_LARGEST_BEFORE_A_DIGIT = (2**63 - 1) // 10 - 1


@kernel
def scan_rows(
    text: Bytes,
    delimiter: int,
    decimal_mark: int,
    slot_of_field: Ints,
    tick_digits: int,
    values: Floats,
    ticks: Ints,
    starts: Ints,
) -> None:
    """Parse lines of plain numbers. `text` ends in a newline.

    Field i goes to `values[row, slot_of_field[i]]`, unless that slot is negative. Slot 0 is a
    time, which also goes to `ticks` exactly, times 10**tick_digits. A line with anything unusual
    gets -1 ticks and is left to the caller; `starts` has each line's offset.
    """
    at, one = np.uint64(0), np.uint64(1)  # unsigned, so that indexing needs no test of sign
    for row in range(len(ticks)):
        starts[row] = at
        field = 0
        plain = True
        byte = 0
        while byte != _NEWLINE:
            slot = slot_of_field[field] if field < len(slot_of_field) else -1
            while text[at] == _SPACE:
                at += one
            byte = text[at]
            if slot < 0:
                while byte != delimiter and byte != _NEWLINE:
                    if byte == _QUOTE or field >= len(slot_of_field):
                        plain = False
                    at += one
                    byte = text[at]
            else:
                negative = byte == _MINUS
                if negative or byte == _PLUS:
                    at += one
                mantissa, exponent, digits, in_fraction = 0, 0, 0, 0
                while True:
                    byte = text[at]
                    if _ZERO <= byte <= _NINE:
                        digits += 1
                        if mantissa <= _LARGEST_BEFORE_A_DIGIT:
                            mantissa = mantissa * 10 + (byte - _ZERO)
                            exponent -= in_fraction
                        else:
                            exponent += 1 - in_fraction
                    elif byte == decimal_mark and in_fraction == 0:
                        in_fraction = 1
                    else:
                        break
                    at += one
                if byte | _LOWER_CASE_BIT == _E:
                    at += one
                    sign = -1 if text[at] == _MINUS else 1
                    if text[at] == _MINUS or text[at] == _PLUS:
                        at += one
                    power = 0
                    if not _ZERO <= text[at] <= _NINE:
                        plain = False
                    while _ZERO <= text[at] <= _NINE and power < 1000:
                        power = power * 10 + (text[at] - _ZERO)
                        at += one
                    exponent += sign * power
                if digits == 0 or not -44 <= exponent <= 0:
                    plain = False
                else:
                    value = mantissa / _POWERS_OF_TEN[min(-exponent, 22)]
                    if exponent < -22:
                        value /= _POWERS_OF_TEN[-exponent - 22]
                    values[row, slot] = -value if negative else value
                    if slot == 0:
                        if negative or value * _POWERS_OF_TEN[tick_digits] > 9e18:
                            plain = False
                        for _ in range(exponent + tick_digits):
                            mantissa *= 10
                        for _ in range(-1 - exponent - tick_digits):
                            mantissa //= 10
                        ticks[row] = (mantissa + 5) // 10 if exponent < -tick_digits else mantissa
                byte = text[at]
                while byte != delimiter and byte != _NEWLINE:
                    if byte != _SPACE:
                        plain = False
                    at += one
                    byte = text[at]
            at += one
            field += 1
        if not plain or field < len(slot_of_field):
            ticks[row] = -1


@kernel
def format_rows(scaled: Floats, decimals: Ints, text: Bytes) -> int:
    """Write whole numbers below 1e18 with `decimals[column]` digits after an inserted point.

    Fills `text` backwards from its end, and returns the offset where the rows start.
    """
    at = len(text)
    for row in range(scaled.shape[0] - 1, -1, -1):
        separator = _NEWLINE
        for column in range(scaled.shape[1] - 1, -1, -1):
            at -= 1
            text[at] = separator
            separator = _COMMA
            value = scaled[row, column]
            if np.isfinite(value):
                rest = int(abs(value))
                place = -decimals[column]
                while rest > 0 or place <= 0:
                    if place == 0 and decimals[column] > 0:
                        at -= 1
                        text[at] = _POINT
                    at -= 1
                    text[at] = _ZERO + rest % 10
                    rest //= 10
                    place += 1
            else:
                at -= 3
                is_nan = np.isnan(value)
                text[at] = 110 if is_nan else 105  # "nan" or "inf"
                text[at + 1] = 97 if is_nan else 110
                text[at + 2] = 110 if is_nan else 102
            if value < 0:
                at -= 1
                text[at] = _MINUS
    return at
