"""Leaving a position that was learnt from reflections, as after a start in a deep street.

The filter follows each satellite's range error closely, and takes its position from what it first
heard. If that was a reflection, the direct signal later seems too short, which no reflection can
be. The position is then solved afresh, from the direct signal and what is known of the others.

This ends once the satellites have agreed for a while. From then on, a short range is a fault.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding import phase_change
from gnss_ins_ukf.aiding.satellite_states import IONOSPHERE, LASTING
from gnss_ins_ukf.aiding.signal_history import has_come_clear
from gnss_ins_ukf.arrays import Bools, Floats, Ints
from gnss_ins_ukf.estimation.screening import REJECTED, USED
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.inertial.estimate import Estimate, Measurement, Outcome
from gnss_ins_ukf.inertial.state import POSITIONS, VELOCITIES

_SOURCE = "false_lock"
_SHORT_SIGMAS, _SHORT_EPOCHS = 2.5, 3
_PAUSE_NS, _LATELY_NS = 3 * SECOND_NS, 60 * SECOND_NS
_FEWEST_SATELLITES = 5  # With four, any ranges fit.
_AGREEING, _SETTLING_EPOCHS, _ADRIFT_M = 6, 30, 20.0
_REFLECTION_SD_M = 30.0
_DOUBT_M, _DOUBT_EPOCHS, _MOVING_MPS = 15.0, 60, 1.0
_GATES = (1.25, 2.5, 5.0)  # in sigmas: too long, too short, rejected as too short
_NO_GATE = 1e6
_UNHEARD_CORRELATION = 0.05
_MOVED_CHI2 = 6.25  # passed by chance once in ten


class _Watch(NamedTuple):
    short_epochs: dict[int, int]  # in a row, by satellite
    short_ns: dict[int, int]  # when each was last short for `_SHORT_EPOCHS`
    tried_ns: int = 0
    heard_reflections: bool = False
    clean_epochs: int = 0  # in which nearly all satellites agreed
    moving_epochs: int = 0  # with no short range; reflections change from place to place


_NO_WATCH = _Watch({}, {})


@dataclass(slots=True)
class _NoCore:
    """The model of rows that see only the tail."""

    rows: int
    core_size: int

    def predict(self, errors: Floats) -> Floats:
        return np.zeros((len(errors), self.rows))

    def jacobian(self) -> Floats:
        return np.zeros((self.rows, self.core_size))


def fuse_doubting_lock(
    estimate: Estimate, measurement: Measurement, satellites: Ints, lasting: Ints, history: Floats
) -> Outcome:
    """The first rows are the code of `satellites`, whose lasting errors are these states."""
    watch: _Watch = estimate.memory.get(_SOURCE, _NO_WATCH)
    if watch.clean_epochs and len(satellites) and _is_adrift(estimate):
        watch = estimate.memory[_SOURCE] = _NO_WATCH
    is_settled = watch.clean_epochs >= _SETTLING_EPOCHS
    if is_settled or len(satellites) < _FEWEST_SATELLITES or lasting.min() < 0:
        return estimate.fuse(measurement)
    trial, outcome = estimate.copy(), estimate.fuse(measurement)
    stepped = outcome.screening.scores[: len(satellites)] < -_SHORT_SIGMAS
    lasting_sigmas = estimate.values[lasting] / _prior_sd(estimate, lasting)
    short = stepped | (lasting_sigmas < -_SHORT_SIGMAS)
    watch, is_due = _count_short(watch, satellites[short].tolist(), history, estimate.time_ns)
    if is_due:
        trial.filter.inflate(_REFLECTION_SD_M * np.eye(trial.layout.size)[:, lasting[stepped]])
        second = trial.fuse(measurement)
        if _solve_afresh(trial, measurement, lasting, short) and _has_moved(trial, estimate):
            estimate.adopt(trial)
            outcome = second
            watch = watch._replace(short_epochs={}, clean_epochs=0, moving_epochs=0)
    verdicts = outcome.screening.verdict[: len(satellites)]
    agreeing = int(np.sum((verdicts == USED) & (np.abs(lasting_sigmas) < _SHORT_SIGMAS)))
    speed_mps = math.hypot(*estimate.values[VELOCITIES].tolist())
    needed = min(_AGREEING + 2 * (len(satellites) - agreeing), 2 * _AGREEING)
    estimate.memory[_SOURCE] = watch._replace(
        heard_reflections=watch.heard_reflections or bool(np.sum(verdicts == REJECTED) >= 2),
        clean_epochs=watch.clean_epochs + (agreeing >= needed and not short.any()),
        moving_epochs=watch.moving_epochs + (speed_mps > _MOVING_MPS and not short.any()),
    )
    return outcome


def lock_doubt_m(estimate: Estimate) -> float:
    """Return the error on each axis that the covariance lacks, if reflections may have set it."""
    watch: _Watch = estimate.memory.get(_SOURCE, _NO_WATCH)
    if watch.clean_epochs or not watch.heard_reflections:
        return 0.0
    return _DOUBT_M * max(1.0 - watch.moving_epochs / _DOUBT_EPOCHS, 0.0)


def _count_short(
    watch: _Watch, short: list[int], history: Floats, time_ns: int
) -> tuple[_Watch, bool]:
    """Also return whether to solve afresh.

    One short range may be a faulty satellite's, and with few others to check it, it would take
    the position along. So it needs a second one, or a signal that has come clear.
    """
    if not short and not watch.short_epochs:
        return watch, False
    counts = {satellite: watch.short_epochs.get(satellite, 0) + 1 for satellite in short}
    lately = {each: at_ns for each, at_ns in watch.short_ns.items() if time_ns - at_ns < _LATELY_NS}
    persistent = [satellite for satellite in short if counts[satellite] >= _SHORT_EPOCHS]
    lately.update(dict.fromkeys(persistent, time_ns))
    is_due = time_ns > watch.tried_ns + _PAUSE_NS and any(
        len(lately) > 1 or has_come_clear(history, satellite) for satellite in persistent
    )
    tried_ns = time_ns if is_due else watch.tried_ns
    return watch._replace(short_epochs=counts, short_ns=lately, tried_ns=tried_ns), is_due


def _is_adrift(estimate: Estimate) -> bool:
    """Whether the position has to be learnt anew, after a long outage or a recovery."""
    variance_m2 = estimate.filter.core_covariance()[POSITIONS, POSITIONS].trace()
    return bool(variance_m2 > _ADRIFT_M**2)


def _prior_sd(estimate: Estimate, states: Ints) -> Floats:
    layout = estimate.layout
    tail = states - layout.core_size
    sd: Floats = layout.tail_walk[tail] / np.sqrt(2 * layout.tail_decay_per_s[tail])
    return sd


def _solve_afresh(estimate: Estimate, ranges: Measurement, lasting: Ints, short: Bools) -> bool:
    """Forget how the ranges divide into position and errors, then ask that the errors be small.

    Returns whether a short range fits in. If none does, it is that satellite that is at fault.
    """
    layout, heard = estimate.layout, _have_been_used(estimate, lasting)
    if heard.sum() < _FEWEST_SATELLITES:
        return False
    estimate.filter.inflate(_REFLECTION_SD_M * _unseen(estimate, ranges, lasting))
    states = lasting[heard]
    if IONOSPHERE in layout:
        states = np.append(states, np.arange(layout.size)[layout[IONOSPHERE]])
    gates = np.full((len(states), 3), _NO_GATE)
    gates[: heard.sum()] = _GATES
    model, linear = _NoCore(len(states), layout.core_size), -np.eye(layout.size)[states]
    prior = Measurement(
        _SOURCE, model, np.zeros(len(states)), linear, _prior_sd(estimate, states) ** 2, gates
    )
    fits = heard.copy()
    fits[heard] = estimate.fuse(prior).screening.verdict[: heard.sum()] != REJECTED
    del estimate.outcomes[_SOURCE]  # It is no source of aiding for the status to list.
    names = {block.name for block in layout.tail if block.name.startswith(LASTING)}
    estimate.drop_blocks({name for name in names if layout.start(name) not in lasting[fits]})
    return bool(np.any(fits & short))


def _have_been_used(estimate: Estimate, lasting: Ints) -> Bools:
    """The error of a satellite that was always rejected is tied to no other state."""
    covariance = estimate.filter.covariance()
    sd = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(sd, sd) - np.eye(len(sd))
    used: Bools = np.abs(correlation[lasting]).max(axis=1) > _UNHEARD_CORRELATION
    return used


def _unseen(estimate: Estimate, ranges: Measurement, lasting: Ints) -> Floats:
    """Return changes of position, clocks and ionosphere that the lasting errors would hide."""
    count = len(lasting)
    design = ranges.linear[:count].copy()
    design[:, POSITIONS] = ranges.model.jacobian()[:count, POSITIONS]
    weights = design[np.arange(count), lasting]
    design[:, lasting] = 0.0
    shared = np.flatnonzero(design.any(axis=0))
    unseen = np.eye(estimate.layout.size)[:, shared]
    unseen[lasting] = -design[:, shared] / weights[:, None]
    if (anchor := estimate.layout.start(phase_change.BLOCK.name)) >= 0:
        unseen[anchor : anchor + 3] = unseen[POSITIONS]
    return unseen


def _has_moved(trial: Estimate, estimate: Estimate) -> bool:
    """A position that stands is kept, as it has averaged more epochs."""
    shift_m = trial.values[POSITIONS] - estimate.values[POSITIONS]
    covariance = estimate.filter.core_covariance()[POSITIONS, POSITIONS]
    return bool(shift_m @ np.linalg.solve(covariance, shift_m) > _MOVED_CHI2)
