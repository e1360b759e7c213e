"""The base of decoders for drivers that publish fields rather than bytes."""

from collections.abc import Sequence
from typing import Any

from gnss_ins_ukf.formats.receiver.bits import DamagedRecord
from gnss_ins_ukf.formats.receiver.decoder import Decoder
from gnss_ins_ukf.records import GnssRecord


class MessageDecoder(Decoder):
    def __init__(self, near_time_ns: int | None = None) -> None:
        super().__init__(near_time_ns)
        self._mismatch: str | None = None

    @property
    def problem(self) -> str | None:
        return self._mismatch

    def decode(self, type_name: str, message: Any) -> list[GnssRecord]:
        """Return what a message completes. A bad one is counted as damaged."""
        records: Sequence[GnssRecord] = ()
        try:
            records = self._records_of(type_name, message)
        except DamagedRecord:
            self.counts["damaged"] += 1
        except AttributeError as error:
            self.counts["damaged"] += 1
            self._mismatch = (
                f"this version of {type_name} has no field '{error.name}': use the driver's "
                "upstream messages, or publish the receiver's bytes on gnss/raw"
            )
        return self._emit([*records, *self._glonass.release()])

    def flush(self) -> list[GnssRecord]:
        """End the recording, and return whatever was held back."""
        return self._emit(self._glonass.release(final=True))

    def _records_of(self, type_name: str, message: Any) -> Sequence[GnssRecord]:
        raise NotImplementedError
