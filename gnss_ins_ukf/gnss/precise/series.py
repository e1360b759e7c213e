"""Interpolation of tabulated orbits and clocks, for all of an epoch's satellites at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.arrays import Bools, Floats, Ints
from gnss_ins_ukf.geodesy.earth import EARTH_RATE_RADPS, SPEED_OF_LIGHT_MPS

_ORBIT_POINTS = 10
_SAME_NODE = np.eye(_ORBIT_POINTS)
_OTHER_NODES = np.nonzero(1 - _SAME_NODE)[1].reshape(_ORBIT_POINTS, -1)
_PROBES_S = np.array([-0.5, 0.0, 0.5])
_LONGEST_ORBIT_STEP_S = 1800.0
_LONGEST_CLOCK_STEP_S = 900.0
# Lets the first epoch of a file serve signals that left the satellite just before it.
_OVERHANG_S = 1.0
_KEY_STRIDE_S = 2.0**33  # longer than all of GPS time
_DEFAULT_WANDER_M2PS = 1e-5  # an old rubidium or caesium clock
# A clock that steps this far beyond its usual scatter was reset.
_CLOCK_JUMP_M = 3.0


@dataclass(frozen=True, slots=True)
class Samples:
    """Rows of a product file, in any order. Missing values have no row."""

    satellite: Ints
    time_ns: Ints
    values: Floats  # (n, 3) ECEF metres, or (n,) seconds
    follows_break: Bools  # a manoeuvre or clock reset came since the row before


@dataclass(frozen=True, slots=True)
class ClockStates:
    """NaN where there is no clock."""

    clock_s: Floats  # without relativity
    drift: Floats
    step_s: Floats  # between the two samples used
    wander_m2ps: Floats  # the random walk of the true clock between samples
    variance_m2: Floats  # of the interpolation


class _Series:
    """All satellites' samples in one sorted table, cut into arcs with no gap inside."""

    def __init__(self, parts: Sequence[Samples]) -> None:
        parts = [part for part in parts if len(part.satellite)]
        self.size = 0
        if not parts:
            return
        # Where files overlap, the one that starts later wins, whatever order they came in.
        parts.sort(key=lambda part: -int(part.time_ns.min()))
        satellite = np.concatenate([part.satellite for part in parts])
        time_ns = np.concatenate([part.time_ns for part in parts])
        self.span_ns = (int(time_ns.min()), int(time_ns.max()))
        self.keys, rows = np.unique(satellite * _KEY_STRIDE_S + time_ns / 1e9, return_index=True)
        self.size = len(rows)
        self.satellite, self.time_ns = satellite[rows], time_ns[rows]
        self.values = np.concatenate([part.values for part in parts])[rows]
        self.follows_break = np.concatenate([part.follows_break for part in parts])[rows]
        self.steps_s = np.diff(self.keys)

    def cut(self, is_gap: Bools) -> None:
        starts = np.concatenate([[True], is_gap | self.follows_break[1:]])
        first_rows, arc = np.flatnonzero(starts), np.cumsum(starts) - 1
        self.arc_first = first_rows[arc]
        self.arc_last = np.append(first_rows[1:], self.size)[arc] - 1

    def window(
        self, satellites: Ints, time_ns: Ints | int, offset_s: Floats | float, points: int
    ) -> tuple[Ints, Floats, Bools]:
        """Return rows (n, points) around each time, their times less it, and which are valid."""
        keys = satellites * _KEY_STRIDE_S + time_ns / 1e9 + offset_s
        # The later of two arcs that nearly touch serves the overhang.
        near = np.maximum(np.searchsorted(self.keys, keys + _OVERHANG_S, "right") - 1, 0)
        first, last = self.arc_first[near], self.arc_last[near]
        valid = (keys >= self.keys[first] - _OVERHANG_S) & (keys <= self.keys[last] + _OVERHANG_S)
        valid &= last - first + 1 >= points
        start = np.searchsorted(self.keys, keys) - points // 2
        start = np.where(valid, np.minimum(np.maximum(start, first), last + 1 - points), 0)
        rows = np.minimum(start[:, None] + np.arange(points), self.size - 1)
        lags_s = (self.time_ns[rows].T - time_ns) / 1e9 - offset_s
        return rows, np.where(valid, lags_s, np.arange(points)[:, None]).T, valid


class PreciseOrbits:
    """Centres of mass. There is no orbit across a gap or a manoeuvre, or past a file's end."""

    def __init__(self, parts: Sequence[Samples] = ()) -> None:
        self._series = series = _Series(parts)
        self.span_ns = series.span_ns if series.size else None
        if series.size:
            series.cut(_is_gap(series.steps_s, 1.5, _LONGEST_ORBIT_STEP_S))

    def at(
        self, satellites: Ints, time_ns: Ints | int, offset_s: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """Return ECEF position and velocity, (n, 3) each or NaN, at `time_ns + offset_s`."""
        if not self._series.size:
            return np.full((len(satellites), 3), np.nan), np.full((len(satellites), 3), np.nan)
        rows, lags_s, valid = self._series.window(satellites, time_ns, offset_s, _ORBIT_POINTS)
        # An orbit is smoother in the inertial frame that matches ECEF at the time wanted.
        nodes_m = self._series.values[rows]
        turned_m = (nodes_m[..., 0] + 1j * nodes_m[..., 1]) * np.exp(1j * EARTH_RATE_RADPS * lags_s)
        nodes_m[..., 0], nodes_m[..., 1] = turned_m.real, turned_m.imag
        # Lagrange's weights half a second before, at, and after that time.
        spans = (lags_s[:, :, None] - lags_s[:, None] + _SAME_NODE).prod(axis=2)
        gaps_s = _PROBES_S[:, None] - lags_s[:, None]
        weights = gaps_s[:, :, _OTHER_NODES].prod(axis=3) / spans[:, None]
        early_m, position_m, late_m = np.ascontiguousarray((weights @ nodes_m).swapaxes(0, 1))
        velocity_mps = late_m - early_m
        velocity_mps[:, 0] += EARTH_RATE_RADPS * position_m[:, 1]
        velocity_mps[:, 1] -= EARTH_RATE_RADPS * position_m[:, 0]
        position_m[~valid] = velocity_mps[~valid] = np.nan
        return position_m, velocity_mps


class PreciseClocks:
    """Straight lines between samples, with the error that this leaves."""

    def __init__(self, parts: Sequence[Samples] = ()) -> None:
        self._series = series = _Series(parts)
        self._epochs_ns = np.unique(series.time_ns) if series.size else np.empty(0, np.int64)
        if not series.size:
            return
        is_gap = _is_gap(series.steps_s, 4.5, _LONGEST_CLOCK_STEP_S)
        slopes = SPEED_OF_LIGHT_MPS * np.diff(series.values) / series.steps_s
        self._wander_m2ps = np.full(series.size, _DEFAULT_WANDER_M2PS)
        bounds = [0, *(np.flatnonzero(np.diff(series.satellite)) + 1), series.size]
        for first, end in zip(bounds, bounds[1:], strict=False):
            own = first + np.flatnonzero(~is_gap[first : end - 1])
            if len(own) >= 8:
                steps_s = series.steps_s[own]
                # A random walk's slopes over neighbouring steps differ with this variance.
                scatter = np.diff(slopes[own]) ** 2 / (1 / steps_s[1:] + 1 / steps_s[:-1])
                wander_m2ps = np.median(scatter) / 0.455  # the median of χ²₁
                self._wander_m2ps[first:end] = wander_m2ps
                stray_m = np.abs(slopes[own] - np.median(slopes[own])) * steps_s
                is_gap[own] = stray_m > _CLOCK_JUMP_M + 10 * np.sqrt(wander_m2ps * steps_s)
        series.cut(is_gap)

    def covers(self, time_ns: int) -> bool:
        """Say whether any satellite has samples close by on both sides."""
        margin_ns = int(_OVERHANG_S * 1e9)
        after = int(np.searchsorted(self._epochs_ns, time_ns - margin_ns))
        if after == len(self._epochs_ns):
            return False
        if self._epochs_ns[after] <= time_ns + margin_ns:
            return True
        step_ns = self._epochs_ns[after] - self._epochs_ns[after - 1]
        return bool(after > 0 and step_ns <= _LONGEST_CLOCK_STEP_S * 1e9)

    def at(
        self, satellites: Ints, time_ns: Ints | int, offset_s: Floats | float = 0.0
    ) -> ClockStates:
        if not self._series.size:
            return ClockStates(*np.full((5, len(satellites)), np.nan))
        rows, lags_s, valid = self._series.window(satellites, time_ns, offset_s, 2)
        (early, late), (early_s, late_s) = self._series.values[rows].T, lags_s.T
        step_s = np.where(valid, late_s - early_s, np.nan)
        drift, wander_m2ps = (late - early) / step_s, self._wander_m2ps[rows[:, 0]]
        variance_m2 = wander_m2ps * np.abs(early_s * late_s) / step_s
        return ClockStates(early - early_s * drift, drift, step_s, wander_m2ps, variance_m2)


def _is_gap(steps_s: Floats, ratio: float, longest_s: float) -> Bools:
    """Mark steps that are too long outright, or beside the steps on either side."""
    too_long = steps_s > longest_s + 0.5
    usual_s = np.pad(np.where(too_long, 0.0, steps_s), 1)
    neighbour_s = np.maximum(usual_s[:-2], usual_s[2:])
    is_gap: Bools = too_long | ((steps_s > ratio * neighbour_s) & (neighbour_s > 0))
    return is_gap
