"""Undo compression a piece at a time, told by the first bytes."""

import bz2
import gzip
import lzma
import re
import subprocess
import sys
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Generator, Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from gnss_ins_ukf.errors import InputError, require

Chunks = Generator[bytes, None, None]
CHUNK_BYTES = 1 << 20
_MAGIC = {
    "gzip": re.compile(rb"\x1f\x8b\x08"),
    "compress": re.compile(rb"\x1f\x9d[\x89-\x90]"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)"),
    "xz": re.compile(rb"\xfd7zXZ\x00"),
    "zip": re.compile(rb"PK(\x03\x04|\x05\x06)"),
}
_OPENERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
# ncompress only copies one whole stream to another, so it runs in a process behind a pipe.
_UNCOMPRESS = "import ncompress, sys; ncompress.decompress(sys.stdin.buffer, sys.stdout.buffer)"


class CutOffError(Exception):
    """The compressed data stop early. What came before is sound."""


def compression_of(head: bytes) -> str | None:
    return next((name for name, magic in _MAGIC.items() if magic.match(head)), None)


def chunks_of(file: Any) -> Chunks:
    while chunk := file.read1(CHUNK_BYTES):
        yield chunk


def expand(kind: str, file: IO[bytes], path: Path) -> Chunks:
    """Yield the content of `file`, which is compressed as `compression_of` said."""
    try:
        if kind == "compress":
            require("ncompress", "rinex")
            yield from _through([sys.executable, "-c", _UNCOMPRESS], chunks_of(file))
        else:
            with _zip_member(file, path) if kind == "zip" else _OPENERS[kind](file) as content:
                yield from chunks_of(content)
    except EOFError:
        raise CutOffError(f"the {kind} data are cut off") from None
    except (OSError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if str(error).startswith("Not a gzipped file"):
            raise CutOffError("other bytes follow the gzip data") from None
        raise InputError(
            f"{path}: the {kind} data are damaged ({error}); copy or download the file again"
        ) from None


def expand_hatanaka(chunks: Iterable[bytes]) -> Chunks:
    """Turn Compact RINEX into RINEX. The library's own call would hold the whole file in memory."""
    folder = Path(require("hatanaka", "rinex").__path__[0]) / "bin"
    program = folder / ("crx2rnx.exe" if sys.platform == "win32" else "crx2rnx")
    return _through([str(program), "-", "-s"], chunks)  # -s: go on after a damaged epoch


def _zip_member(file: IO[bytes], path: Path) -> IO[bytes]:
    if not file.seekable():
        raise InputError(f"{path} is a zip archive inside another stream; unzip it first")
    try:
        archive = zipfile.ZipFile(file)
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(
                f"{path} is a spreadsheet or office document (xlsx, ods); save the sheet as CSV"
            )
        if len(names) != 1:
            raise InputError(
                f"{path} is a zip archive of {len(names)} files {names[:5]}; "
                "unzip it and give the one that you mean"
            )
        return archive.open(names[0])
    except RuntimeError as error:  # a password, or a method that Python lacks
        raise InputError(f"{path}: cannot unzip it ({error}); unzip it first") from None


def _through(command: list[str], chunks: Iterable[bytes]) -> Chunks:
    """Stream `chunks` through a filter program."""
    failures: list[Exception] = []

    def feed(sink: IO[bytes]) -> None:
        with suppress(BrokenPipeError), sink:
            try:
                for chunk in chunks:
                    sink.write(chunk)
            except BrokenPipeError:
                raise
            except Exception as error:  # raised again in the reader's thread
                failures.append(error)

    pipe = subprocess.PIPE
    with tempfile.TemporaryFile() as messages:
        process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=messages)
        assert process.stdout
        feeder = threading.Thread(target=feed, args=(process.stdin,), daemon=True)
        feeder.start()
        try:
            yield from chunks_of(process.stdout)
            process.wait()
        finally:
            process.kill()
            process.stdout.close()
            process.wait()
            if not sys.is_finalizing():
                feeder.join()
        if failures:
            raise failures[0]
        if process.returncode:
            messages.seek(0)
            said = " ".join(messages.read(160).decode("ascii", errors="replace").split())
            raise CutOffError(f"the compressed data are damaged or cut off ({said!r})")
