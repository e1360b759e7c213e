"""Satellites' code biases against the signals that precise clocks refer to."""

from collections.abc import Iterable
from dataclasses import dataclass

from gnss_ins_ukf.geodesy.gps_time import DAY_NS
from gnss_ins_ukf.gnss.signals import SATELLITES_PER_SYSTEM, System, carrier_frequency_hz, signal_id

# By the IGS's convention, the ionosphere-free code of these pairs has no bias.
REFERENCE_SIGNALS: dict[int, tuple[int, int]] = {
    system: (signal_id(first), signal_id(second))
    for system, (first, second) in {
        System.GPS: ("1W", "2W"),
        System.GLONASS: ("1P", "2P"),
        System.GALILEO: ("1C", "5Q"),
        System.BEIDOU: ("2I", "6I"),
        System.QZSS: ("1C", "2L"),
    }.items()
}
# Code biases change by centimetres in a month.
_LONGEST_REUSE_NS = 31 * DAY_NS


@dataclass(frozen=True, slots=True)
class CodeBias:
    """How much too long a signal's code is: outright, or against the signal `relative_to`."""

    satellite: int
    signal: int
    relative_to: int | None
    valid_ns: tuple[int, int]
    bias_m: float


class CodeBiases:
    def __init__(self, biases: Iterable[CodeBias] = ()) -> None:
        self._known: dict[tuple[int, int], list[CodeBias]] = {}
        differences: dict[tuple[int, tuple[int, int]], list[CodeBias]] = {}
        for bias in biases:
            if bias.relative_to is None:
                self._known.setdefault((bias.satellite, bias.signal), []).append(bias)
            else:
                differences.setdefault((bias.satellite, bias.valid_ns), []).append(bias)
        for (satellite, valid_ns), group in differences.items():
            for signal, bias_m in _resolve(satellite, group).items():
                outright = CodeBias(satellite, signal, None, valid_ns, bias_m)
                self._known.setdefault((satellite, signal), []).append(outright)

    def of(self, satellite: int, signal: int, time_ns: int) -> float | None:
        """Return the metres to subtract from the code, or None if they are not known."""
        if (satellite, signal) not in self._known:
            return None

        def staleness_ns(bias: CodeBias) -> int:
            return max(bias.valid_ns[0] - time_ns, time_ns - bias.valid_ns[1] + 1, 0)

        best = min(self._known[satellite, signal], key=staleness_ns)
        return None if staleness_ns(best) > _LONGEST_REUSE_NS else best.bias_m


def _resolve(satellite: int, differences: list[CodeBias]) -> dict[int, float]:
    """Chain differences outwards from the reference pair."""
    first, second = REFERENCE_SIGNALS.get(satellite // SATELLITES_PER_SYSTEM, (0, 0))
    known = {first: 0.0}
    for _ in range(min(len(differences), 10)):
        for item in differences:
            if item.relative_to in known:
                known.setdefault(item.signal, known[item.relative_to] + item.bias_m)
            elif item.signal in known and item.relative_to is not None:
                known[item.relative_to] = known[item.signal] - item.bias_m
    if first == second or second not in known:
        return {}
    first_hz, second_hz = (carrier_frequency_hz(satellite, s, 0) for s in (first, second))
    shift_m = known[second] / ((first_hz / second_hz) ** 2 - 1)
    return {signal: bias_m + shift_m for signal, bias_m in known.items()}
