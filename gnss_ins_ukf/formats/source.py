"""Open a file by its content, whatever its name, compression or encoding."""

import codecs
import io
import itertools
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, Any

from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.formats import compression
from gnss_ins_ukf.formats.compression import CHUNK_BYTES, Chunks, CutOffError
from gnss_ins_ukf.formats.damage import DamageLog
from gnss_ins_ukf.text import wide_encoding

MAX_LINE_BYTES = 1 << 16
MAX_EXPANDED_BYTES = 64 << 30
MAX_EXPANSION = 250  # real recordings expand 3 to 20 times
EXPANSION_CHECKED_FROM_BYTES = 2 << 20
MAX_COMPRESSION_LAYERS = 3


class _ChunkReader(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._rest:
            self._rest = memoryview(next(filter(None, self._chunks), b""))
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count


class _CountedFile(io.FileIO):
    bytes_read = 0  # a pipe cannot tell its position

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer) or 0
        self.bytes_read += count
        return count


class Source(io.BufferedReader):
    """A file's decompressed bytes, read once from start to end. `head` is the first MiB."""

    def __init__(self, path: Path | str, tally: Counter[str] | None = None) -> None:
        self.path = Path(path)
        self.damage = DamageLog(path, tally)
        self.compression: list[str] = []
        self.cut_off = False
        with ExitStack() as resources:
            self._file = resources.enter_context(_open_file(self.path))
            self._size = os.fstat(self._file.fileno()).st_size
            stream: Any = resources.enter_context(io.BufferedReader(self._file))
            self.head = stream.read(CHUNK_BYTES)
            while kind := compression.compression_of(self.head):
                if len(self.compression) == MAX_COMPRESSION_LAYERS:
                    raise InputError(f"{path} is compressed over and over; decompress it first")
                self.compression.append(kind)
                expanded = compression.expand(kind, _rewound(stream, self.head), self.path)
                resources.enter_context(closing(expanded))
                stream = io.BufferedReader(_ChunkReader(self._within_limits(expanded)))
                self.head = stream.read(CHUNK_BYTES)
            rest = compression.chunks_of(stream)
            super().__init__(_ChunkReader(itertools.chain([self.head], rest)))
            self._resources = resources.pop_all()

    def close(self) -> None:
        if hasattr(self, "_resources"):
            self._resources.close()
            super().close()

    def fraction_read(self) -> float:
        return min(self._file.bytes_read / self._size, 1.0) if self._size else 0.0

    def line_blocks(self) -> Iterator[bytes]:
        """Yield the text in blocks of whole lines that end in LF, Hatanaka's compression undone.

        ASCII stays ASCII. A last line with no line end comes as a block of its own.
        """
        blocks = self._whole_lines(self._narrow_chunks())
        first = next(blocks, b"")
        if b"COMPACT RINEX FORMAT" not in first.lstrip()[:80]:
            return itertools.chain([first] if first else [], blocks)
        self.compression.append("Hatanaka")
        expanded = compression.expand_hatanaka(itertools.chain([first.lstrip()], blocks))
        self._resources.enter_context(closing(expanded))
        return self._whole_lines(self._within_limits(expanded))

    def _narrow_chunks(self) -> Iterator[bytes]:
        chunks: Iterator[bytes] = iter(lambda: self.read(CHUNK_BYTES), b"")
        if encoding := wide_encoding(self.head):
            chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
        return itertools.chain([next(chunks, b"").lstrip(codecs.BOM_UTF8)], chunks)

    def _whole_lines(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        rest = b""
        for chunk in chunks:
            # A logger that loses power leaves its file padded with zeros.
            block = rest + (chunk.replace(b"\0", b"") if b"\0" in chunk else chunk)
            held = b""
            if b"\r" in block:
                body = block.rstrip(b"\r")  # the LF may be in the next chunk
                block, held = _with_line_feeds(body), block[len(body) :]
            end = block.rfind(b"\n") + 1
            rest = block[end:] + held
            if _has_long_line(block) or len(held) > MAX_LINE_BYTES:
                raise InputError(
                    f"{self.path} has a line longer than the limit of {MAX_LINE_BYTES} bytes; "
                    "it is damaged, or not a text file"
                )
            if end:
                yield block[:end]
        if rest.strip(b"\x1a \t"):
            yield _with_line_feeds(rest.rstrip(b"\x1a"))

    def _within_limits(self, chunks: Chunks) -> Iterator[bytes]:
        total = 0
        try:
            for chunk in chunks:
                total += len(chunk)
                allowed = max(EXPANSION_CHECKED_FROM_BYTES, MAX_EXPANSION * self._file.bytes_read)
                if total > min(allowed, MAX_EXPANDED_BYTES):
                    raise InputError(
                        f"{self.path} expands beyond the limit ({MAX_EXPANSION} times its size, "
                        f"{MAX_EXPANDED_BYTES >> 30} GiB at most); if it is a real recording, "
                        "decompress it first"
                    )
                yield chunk
        except CutOffError as error:
            self.cut_off = True
            self.damage.damaged(str(error))


def _open_file(path: Path) -> _CountedFile:
    try:
        return _CountedFile(path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; give a file (a bag goes with --bag)") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def _rewound(stream: Any, head: bytes) -> IO[bytes]:
    if stream.seekable():
        stream.seek(0)
        stream.raw.bytes_read = 0
        return stream
    return io.BufferedReader(_ChunkReader(itertools.chain([head], compression.chunks_of(stream))))


def _with_line_feeds(text: bytes) -> bytes:
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _has_long_line(block: bytes) -> bool:
    start = 0
    while len(block) - start > MAX_LINE_BYTES:
        start = block.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
        if not start:
            return True
    return False


def open_binary(path: Path | str, tally: Counter[str] | None = None) -> Source:
    """Open a file for reading, decompressed if it is gzip, bzip2, xz, zip or Unix compress."""
    return Source(path, tally)


@contextmanager
def open_text(path: Path | str) -> Iterator[IO[str]]:
    """Like `open_binary`, for text in any usual encoding and with any line end."""
    with Source(path) as source:
        lines = io.BufferedReader(_ChunkReader(source.line_blocks()))
        yield io.TextIOWrapper(lines, encoding="utf-8", errors="replace", newline="\n")
