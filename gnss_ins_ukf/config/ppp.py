"""Settings of precise point positioning."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PppSettings:
    pass
