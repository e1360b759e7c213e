"""Count what a reader skips, and warn of it without flooding the terminal."""

import logging
from collections import Counter
from pathlib import Path

_LOG = logging.getLogger(__name__)
_WARNINGS_PER_FILE = 3


class DamageLog:
    """Adds to `tally`: `damaged_records`, and `unused_*` for sound records of no use here."""

    def __init__(self, path: Path | str, tally: Counter[str] | None = None) -> None:
        self.path = path
        self.tally: Counter[str] = Counter() if tally is None else tally
        self.count = 0
        self.first = ""

    def damaged(self, reason: str, line: int | None = None) -> None:
        text = reason if line is None else f"line {line}: {reason}"
        self.tally["damaged_records"] += 1
        self.count += 1
        self.first = self.first or text
        if self.count <= _WARNINGS_PER_FILE:
            _LOG.warning("%s: %s; skipped", self.path, text)

    def unused(self, kind: str) -> None:
        self.tally[f"unused_{kind}"] += 1

    def summarise(self) -> None:
        if self.count > _WARNINGS_PER_FILE:
            _LOG.warning("%s: %d damaged records were skipped in all", self.path, self.count)


def excerpt(text: bytes | str) -> str:
    """Quote the start of a user's text, with control characters escaped."""
    if isinstance(text, bytes):
        text = text[:200].decode("utf-8", errors="replace")
    text = text.strip()
    return repr(text[:60] + "..." * (len(text) > 60))
