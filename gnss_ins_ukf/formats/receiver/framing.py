"""Finds UBX and RTCM 3 frames in bytes that may be split anywhere and mixed with anything."""

import re
from collections import Counter

from gnss_ins_ukf.formats.receiver.bits import crc24q, ubx_checksum

UBX_FIRST_BYTE = 0xB5
# UBX: sync, a class that exists, an id and a length below 8192 (RAWX with 255 signals is 8176).
# RTCM: preamble, six zero bits and the length. The stricter these are, the more seldom noise
# passes for a header and holds up the frames behind it.
_HEADER = re.compile(
    rb"\xb5\x62[\x01-\x13\x21\x27-\x29]..[\x00-\x1f]|\xd3[\x00-\x03].", flags=re.DOTALL
)
_LONGEST_HEADER_BYTES = 6


class FrameSplitter:
    """Keeps at most one unfinished frame, 8 KiB, between calls."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._unfinished = b""

    def split(self, chunk: bytes, *, final: bool = False) -> list[bytes]:
        """Return the frames that `chunk` completes, checked and with header and checksum."""
        data = self._unfinished + chunk
        frames = []
        position = 0
        while header := _HEADER.search(data, position):
            start = header.start()
            is_ubx = data[start] == UBX_FIRST_BYTE
            if is_ubx:
                end = start + 8 + data[start + 4] + 256 * data[start + 5]
            else:
                end = start + 6 + 256 * data[start + 1] + data[start + 2]
            if end > len(data) and not final:
                position = start
                break
            frame = data[start:end]
            if end <= len(data) and (
                ubx_checksum(frame[2:-2]) == frame[-2:] if is_ubx else crc24q(frame) == 0
            ):
                frames.append(frame)
                position = end
            else:
                # The length may be what is wrong, so good frames can lie inside it.
                self._counts["damaged"] += 1
                position = start + 1
        else:
            position = len(data) if final else max(position, len(data) - _LONGEST_HEADER_BYTES + 1)
        self._unfinished = data[position:]
        self._counts["other_bytes"] += position - sum(map(len, frames))
        return frames
