"""The error checks of navigation words, as a u-blox receiver passes them on."""

from gnss_ins_ukf.formats.receiver.bits import crc24q

# IS-GPS-200 table 20-XIV: the data bits, from 1, that each of the six parity bits covers.
_GPS_PARITY_BITS = (
    (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23),
    (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24),
    (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22),
    (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23),
    (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24),
    (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24),
)
_GPS_MASKS = [
    sum(1 << (30 - bit) for bit in bits) | 1 << (5 - index)
    for index, bits in enumerate(_GPS_PARITY_BITS)
]
# The previous word's last two bits flip these parity bits, and the receiver may invert all six.
_GPS_SYNDROMES = {0b000000, 0b101001, 0b010110, 0b111111}

# A GLONASS string is a Hamming code: bits 1 to 8 check bits 9 to 85, which take in turn the
# code positions that are not powers of two.
_HAMMING_POSITIONS = [position for position in range(3, 85) if position & (position - 1)]
_GLONASS_MASKS = [
    sum(1 << bit for bit, position in enumerate(_HAMMING_POSITIONS, 8) if position >> check & 1)
    | 1 << check
    for check in range(7)
] + [(1 << 85) - 1]


def _syndrome(bits: int, masks: list[int]) -> int:
    syndrome = 0
    for mask in masks:
        syndrome = syndrome << 1 | (bits & mask).bit_count() & 1
    return syndrome


def gps_word_is_intact(word: int) -> bool:
    return _syndrome(word, _GPS_MASKS) in _GPS_SYNDROMES


def glonass_string_is_intact(string: int) -> bool:
    return _syndrome(string, _GLONASS_MASKS) == 0


def galileo_page_is_intact(bits_with_crc: int) -> bool:
    return crc24q(bits_with_crc.to_bytes(30, "big")) == 0


def beidou_word_is_intact(word: int, *, first: bool) -> bool:
    """Check the BCH(15, 11) blocks: two in a word, or one in the first of a subframe."""
    if first:
        return _bch_remainder(word & 0x7FFF) == 0
    upper = (word >> 19 & 0x7FF) << 4 | word >> 4 & 0xF
    lower = (word >> 8 & 0x7FF) << 4 | word & 0xF
    return _bch_remainder(upper) == _bch_remainder(lower) == 0


def _bch_remainder(block: int) -> int:
    while block >= 16:
        block ^= 0b10011 << (block.bit_length() - 5)
    return block
