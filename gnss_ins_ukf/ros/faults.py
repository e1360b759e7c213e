"""Counts what went wrong with messages, and remembers it for the diagnostics."""

import time
from collections import Counter

from gnss_ins_ukf.errors import InputError
from gnss_ins_ukf.solution import Health, Problem

_MEMORY_S = 5.0


class Faults:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._latest: dict[str, tuple[float, str]] = {}

    def note(self, key: str, text: str) -> None:
        self.counts[key] += 1
        self._latest[key] = time.monotonic(), text

    def note_error(self, origin: str, error: Exception) -> None:
        if isinstance(error, InputError):
            self.note("bad_messages", f"{origin} was dropped: {error}")
        else:
            self.note("internal_errors", f"{origin} caused {error!r}")

    def problems(self) -> list[Problem]:
        since = time.monotonic() - _MEMORY_S
        recent = ((key, text) for key, (when, text) in self._latest.items() if when > since)
        return [Problem(key, Health.DEGRADED, text) for key, text in recent]
