"""Reads an MCAP file that was never closed, as after a loss of power, without copying it."""

import io
import os
import struct
from pathlib import Path
from typing import IO, Any

_MAGIC = b"\x89MCAP0\r\n"
_RECORD_HEAD = struct.Struct("<BQ")  # opcode and length
_FOOTER, _DATA_END = 0x02, 0x0F
_ENDING = _RECORD_HEAD.pack(_FOOTER, 20) + bytes(20) + _MAGIC  # a footer that names no index


def is_cut_off(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - len(_MAGIC)))
        return file.read() != _MAGIC


class CutOffMcap:
    """Stands in for the file's path, and opens as its whole records with an ending."""

    suffix = ".mcap"

    def __init__(self, path: Path) -> None:
        self._path = path

    def exists(self) -> bool:
        return True

    def is_dir(self) -> bool:
        return False

    def open(self, mode: str) -> IO[bytes]:
        return io.BufferedReader(_WholeRecords(self._path))


class _WholeRecords(io.FileIO):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        size, self._end = path.stat().st_size, len(_MAGIC)
        while self._end + _RECORD_HEAD.size <= size:
            head = os.pread(self.fileno(), _RECORD_HEAD.size, self._end)
            opcode, length = _RECORD_HEAD.unpack(head)
            if not 0 < opcode < _DATA_END or self._end + len(head) + length > size:
                break
            self._end += len(head) + length

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            return super().seek(self._end + len(_ENDING) + offset)
        return super().seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        past = self.tell() - self._end
        if past < 0:
            return super().readinto(memoryview(buffer)[:-past]) or 0
        part = _ENDING[past : past + len(buffer)]
        buffer[: len(part)] = part
        self.seek(len(part), os.SEEK_CUR)
        return len(part)

    def readall(self) -> bytes:
        buffer = bytearray(max(0, self._end + len(_ENDING) - self.tell()))
        done = 0
        while count := self.readinto(memoryview(buffer)[done:]):
            done += count
        return bytes(buffer)
