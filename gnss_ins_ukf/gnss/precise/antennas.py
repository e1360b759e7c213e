"""Phase centres of satellite and receiver antennas, as ANTEX gives them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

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


@dataclass(frozen=True, slots=True, eq=False)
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


# An antenna or None, a satellite, and the bands of the signal with their weights.
SignalPath = tuple[Antenna | None, int, tuple[int, ...], tuple[float, ...]]
_IDEAL = Pattern(np.zeros(3), 0.0, 1.0, np.zeros((1, 1)))


class PatternTable:
    """The patterns of many signal paths, packed to be evaluated at once."""

    def __init__(self, paths: Sequence[SignalPath]) -> None:
        patterns = [_combined(*path) for path in paths]
        self._offset_m = np.array([pattern.offset_m for pattern in patterns])
        self._first_rad = np.array([pattern.first_angle_rad for pattern in patterns])
        self._step_rad = np.array([pattern.angle_step_rad for pattern in patterns])
        self._rows, self._columns = np.array([pattern.variation_m.shape for pattern in patterns]).T
        self._starts = np.cumsum(self._rows * self._columns) - self._rows * self._columns
        self._grids_m = np.concatenate([pattern.variation_m.ravel() for pattern in patterns])
        self._in_space = np.array([bool(path[0] and path[0].satellite) for path in paths])

    def range_m(self, rays: Floats) -> tuple[Floats, Floats]:
        """Return what the offsets and the variations add, for unit rays in the ANTEX axes."""
        first, second, boresight = rays.T
        angle_rad = np.arctan2(np.hypot(first, second), boresight)
        # Azimuth runs from a satellite's y towards its x, and from north towards east.
        azimuth_rad = np.where(self._in_space, np.arctan2(first, second), np.arctan2(second, first))
        across = np.clip((angle_rad - self._first_rad) / self._step_rad, 0, self._columns - 1)
        down = azimuth_rad / math.tau % 1.0 * (self._rows - 1)
        left, top = across.astype(np.int64), down.astype(np.int64)
        right, bottom = np.minimum(left + 1, self._columns - 1), np.minimum(top + 1, self._rows - 1)
        starts = self._starts + np.array([top, bottom]) * self._columns
        near_m, far_m = self._grids_m[starts + left], self._grids_m[starts + right]
        upper_m, lower_m = near_m + (across - left) * (far_m - near_m)
        return -(self._offset_m * rays).sum(axis=1), upper_m + (down - top) * (lower_m - upper_m)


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


@lru_cache(maxsize=512)
def _combined(
    antenna: Antenna | None, satellite: int, bands: tuple[int, ...], weights: tuple[float, ...]
) -> Pattern:
    if antenna is None:
        return _IDEAL
    parts = [(w, antenna.pattern(satellite, band)) for w, band in zip(weights, bands, strict=True)]
    return replace(
        parts[0][1],
        offset_m=np.asarray(sum(weight * part.offset_m for weight, part in parts)),
        variation_m=np.asarray(sum(weight * part.variation_m for weight, part in parts)),
    )


def _centre_hz(system: int, band: int) -> float:
    hz = carrier_frequency_hz(satellite_id(system, 1), band * SIGNALS_PER_BAND, 0)
    return 0.0 if math.isnan(hz) else hz


def _type_and_radome(model: str) -> tuple[str, str]:
    words = model.upper().split()
    if len(words) > 1 and len(words[-1]) == 4:
        return " ".join(words[:-1]), words[-1]
    return " ".join(words), "NONE"
