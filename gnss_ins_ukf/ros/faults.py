"""Keeps a bad message from stopping the node, and remembers it for the diagnostics."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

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

    def guard(self, name: str, callback: Callable[[Any], None]) -> Callable[[Any], None]:
        def guarded(message: Any) -> None:
            try:
                callback(message)
            except InputError as error:
                self.note("bad_messages", f"a message on {name} was dropped: {error}")
            except Exception as error:
                self.note("internal_errors", f"a message on {name} caused {error!r}")

        return guarded

    def problems(self) -> list[Problem]:
        since = time.monotonic() - _MEMORY_S
        recent = ((key, text) for key, (when, text) in self._latest.items() if when > since)
        return [Problem(key, Health.DEGRADED, text) for key, text in recent]
