"""Phase centres of satellite and receiver antennas, as ANTEX gives them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.gnss.signals import (
    SATELLITES_PER_SYSTEM,
    SIGNALS_PER_BAND,
    carrier_frequency_hz,
    satellite_id,
)


@dataclass(frozen=True, slots=True)
class Pattern:
    """One frequency of one antenna."""

    offset_m: Floats  # a satellite's x, y and z; a receiver's north, east and up
    first_angle_rad: float  # from the boresight
    angle_step_rad: float
    variation_m: Floats  # (azimuths, angles); azimuths span 0 to 360° inclusive, or there is one

    def variation_at(self, angle_rad: float, azimuth_rad: float) -> float:
        """Return the extra range. Azimuth runs clockwise from north, or from y towards x."""
        rows, columns = self.variation_m.shape
        across = min(max((angle_rad - self.first_angle_rad) / self.angle_step_rad, 0), columns - 1)
        down = azimuth_rad / math.tau % 1.0 * (rows - 1)
        left, top = int(across), int(down)
        right, bottom = min(left + 1, columns - 1), min(top + 1, rows - 1)
        value = self.variation_m.item
        upper = value(top, left) + (across - left) * (value(top, right) - value(top, left))
        lower = value(bottom, left) + (across - left) * (value(bottom, right) - value(bottom, left))
        return float(upper + (down - top) * (lower - upper))


@dataclass(frozen=True, slots=True)
class Antenna:
    model: str  # with its radome; or a satellite's block
    satellite: int  # 0 for a receiver's
    valid_ns: tuple[int, int]
    release: int  # the GPS week of the calibration set, 0 if unknown
    patterns: dict[tuple[int, int], Pattern]  # by system and band; never empty

    def pattern(self, satellite: int, band: int) -> Pattern:
        """Return a band's pattern or, as is the IGS's practice, that of the nearest frequency."""
        exact = self.patterns.get((satellite // SATELLITES_PER_SYSTEM, band))
        if exact is not None:
            return exact
        wanted_hz = _centre_hz(satellite // SATELLITES_PER_SYSTEM, band)
        return self.patterns[min(self.patterns, key=lambda key: abs(_centre_hz(*key) - wanted_hz))]


class Antennas:
    """Where files disagree, the newest calibration wins, whatever order they came in."""

    def __init__(self, antennas: Iterable[Antenna] = ()) -> None:
        self._of_satellite: dict[int, list[Antenna]] = {}
        self._of_model: dict[tuple[str, str], Antenna] = {}
        for antenna in sorted(antennas, key=lambda a: (-a.release, -a.valid_ns[0])):
            if antenna.satellite:
                self._of_satellite.setdefault(antenna.satellite, []).append(antenna)
            else:
                self._of_model.setdefault(_type_and_radome(antenna.model), antenna)

    def of_satellite(self, satellite: int, time_ns: int) -> Antenna | None:
        known = self._of_satellite.get(satellite, ())
        return next((a for a in known if a.valid_ns[0] <= time_ns <= a.valid_ns[1]), None)

    def of_receiver(self, model: str) -> Antenna | None:
        """Find a model, with no radome if its own was never calibrated."""
        name, radome = _type_and_radome(model)
        return self._of_model.get((name, radome)) or self._of_model.get((name, "NONE"))


def _centre_hz(system: int, band: int) -> float:
    hz = carrier_frequency_hz(satellite_id(system, 1), band * SIGNALS_PER_BAND, 0)
    return 0.0 if math.isnan(hz) else hz


def _type_and_radome(model: str) -> tuple[str, str]:
    words = model.upper().split()
    if len(words) > 1 and len(words[-1]) == 4:
        return " ".join(words[:-1]), words[-1]
    return " ".join(words), "NONE"
