"""Integer least squares by the LAMBDA method, with partial fixing at a bounded failure rate."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gnss_ins_ukf.arrays import Floats
from gnss_ins_ukf.jit import in_kernels_use, kernel, kernel_helper

_SWAP_GAIN = 0.9  # A swap that gains less is not worth its time.
_MOST_STEPS = 20_000  # of a search; one that needs more has no clear answer
_MOST_CUTS = 8
_WEAKEST_MODEL = 0.1  # the failure rate, before any test, of the combinations that are tried
_REACH = 12.0  # Integers this much further off, in squared sigmas, weigh 400 times less.


class Decorrelated(NamedTuple):
    """Integer combinations, the most precise first, whose covariance is L diag(d) Lᵀ."""

    combinations: Floats  # (n, n), unimodular
    lower: Floats  # L, with a unit diagonal
    variances: Floats  # d: of each, given those before it


class IntegerFix(NamedTuple):
    """The likeliest values of some integer combinations."""

    combinations: Floats  # (k, n)
    integers: Floats  # (k,)
    root: Floats  # the lower Cholesky factor of the combinations' covariance
    misfit: float  # the squared distance to them, in sigmas: near k when all is well
    runner_up: float  # the same of the next best

    @property
    def excess(self) -> float:
        return self.misfit / len(self.integers)

    @property
    def ratio(self) -> float:
        return self.runner_up / max(self.misfit, 1e-9)


def decorrelate(covariance: Floats, start: Floats | None = None) -> Decorrelated | None:
    """Return None unless the covariance is positive definite.

    `start` may be the combinations found for a similar covariance, which saves most of the work.
    """
    if start is None:
        order = np.argsort(covariance.diagonal(), kind="stable")
        combinations, covariance = np.eye(len(order))[order], covariance[order][:, order]
    else:
        combinations, covariance = start.copy(), start @ covariance @ start.T
    upper, info = lapack.dpotrf(covariance.T)
    sd = upper.diagonal()
    if info or not math.isfinite(sd[-1]):
        return None
    lower, variances = np.ascontiguousarray(upper.T / sd), sd * sd
    _reduce(lower, variances, combinations)
    return Decorrelated(combinations, lower, variances)


def failure_rates(variances: Floats) -> Floats:
    """For each count of leading combinations, bound the chance that the likeliest are wrong.

    It is the exact failure rate of rounding them in turn, which a search can only better.
    """
    halves = (1.0 / np.sqrt(8.0 * variances)).tolist()
    rates: Floats = 1.0 - np.cumprod(list(map(math.erf, halves)))
    return rates


def fix_integers(
    floats: Floats, decorrelated: Decorrelated, failure_rate: float, fewest: int = 1
) -> tuple[IntegerFix | None, IntegerFix | None]:
    """Return the widest fix worth trying, and the part of it that is valid; None if under `fewest`.

    A part is valid if all other integers together are less likely than `failure_rate`. That holds
    only for a true covariance, so it is widened where the misfit is larger than it should be.
    """
    combinations, lower, variances = decorrelated
    count = int(np.searchsorted(failure_rates(variances), _WEAKEST_MODEL, side="right"))
    centre, first = combinations[:count] @ floats, None
    margin = -2.0 * math.log(failure_rate)
    for _ in range(_MOST_CUTS):
        if count < fewest:
            break
        candidates, misfit, runner_up, odds = search(centre[:count], lower, variances, 0.0)
        if not math.isfinite(runner_up):
            count //= 2
            continue
        root = lower[:count, :count] * np.sqrt(variances[:count])
        fix = IntegerFix(combinations[:count], candidates[0], root, misfit, runner_up)
        first = first or fix
        excess = max(fix.excess, first.excess, 1.0)
        if not np.array_equal(fix.integers, first.integers[:count]):
            break  # What was cut off speaks against these.
        lead = (runner_up - misfit) / excess
        odds = math.exp(-lead / 2)
        if margin < lead < margin + _REACH:
            odds = search(centre[:count], lower, excess * variances, margin + _REACH)[3]
        if odds < failure_rate:
            return first, fix
        count = int(np.argmax(candidates[0] != candidates[1]))
    return first, None


def _subtract_by_loops(target: Floats, source: Floats, times: float) -> None:
    for index in range(len(source)):
        target[index] -= times * source[index]


@in_kernels_use(_subtract_by_loops)
def _subtract(target: Floats, source: Floats, times: float) -> None:
    target[: len(source)] -= times * source


def _exchange_by_loops(first: Floats, second: Floats) -> None:
    for index in range(len(first)):
        first[index], second[index] = second[index], first[index]


@in_kernels_use(_exchange_by_loops)
def _exchange(first: Floats, second: Floats) -> None:
    first[:], second[:] = second.copy(), first.copy()


def _mix_by_loops(lower: Floats, at: int, old: float, new: float) -> None:
    for row in range(at + 2, len(lower)):
        rest = lower[row, at] - old * lower[row, at + 1]
        lower[row, at], lower[row, at + 1] = lower[row, at + 1] + new * rest, rest


@in_kernels_use(_mix_by_loops)
def _mix(lower: Floats, at: int, old: float, new: float) -> None:
    """Restate the later rows after the pair at `at` has swapped, and its link has changed."""
    pair = lower[at + 2 :, at : at + 2]
    pair[:] = pair @ np.array([[new, 1.0], [1.0 - new * old, -old]])


def _inner_by_loops(first: Floats, second: Floats) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@in_kernels_use(_inner_by_loops)
def _inner(first: Floats, second: Floats) -> float:
    return float(first.dot(second))


@kernel_helper
def _shorten(lower: Floats, combinations: Floats, row: int) -> None:
    """Take whole multiples of the earlier combinations from one, which keeps the numbers small."""
    for column in range(row - 1, -1, -1):
        if abs(lower[row, column]) > 0.5:
            times = float(math.floor(lower[row, column] + 0.5))
            _subtract(lower[row], lower[column, : column + 1], times)
            _subtract(combinations[row], combinations[column], times)


@kernel
def _reduce(lower: Floats, variances: Floats, combinations: Floats) -> None:
    """Swap neighbours wherever that brings a smaller variance forward."""
    at = 0
    while at < len(variances) - 1:
        link = lower[at + 1, at] - math.floor(lower[at + 1, at] + 0.5)
        if not variances[at + 1] + link * link * variances[at] < _SWAP_GAIN * variances[at]:
            at += 1
            continue
        if abs(lower[at + 1, at]) > 0.5:
            _shorten(lower, combinations, at + 1)
        link = float(lower[at + 1, at])
        forward = variances[at + 1] + link * link * variances[at]
        lower[at + 1, at] = link * variances[at] / forward
        variances[at], variances[at + 1] = forward, variances[at] * variances[at + 1] / forward
        _mix(lower, at, link, float(lower[at + 1, at]))
        _exchange(lower[at, :at], lower[at + 1, :at])
        _exchange(combinations[at], combinations[at + 1])
        at = max(at - 1, 0)


@kernel
def search(
    centre: Floats, lower: Floats, variances: Floats, reach: float
) -> tuple[Floats, float, float, float]:
    """Return the two integer vectors nearest to `centre`, their squared distances, and the odds.

    Those are against the nearest, of all that are up to `reach` further. Only the leading part of
    the factors is used. The numbers are infinite if the search gave up.
    """
    size = len(centre)
    found, best, second = np.zeros((2, size)), math.inf, math.inf
    trial, step, given = np.zeros(size), np.zeros(size), np.zeros(size)
    residual, distance = np.zeros(size), np.zeros(size)
    level, descending, odds = 0, True, -1.0
    for _ in range(_MOST_STEPS + size * size):
        if descending:
            given[level] = centre[level] - _inner(lower[level, :level], residual[:level])
            trial[level] = math.floor(given[level] + 0.5)
            step[level] = 1.0 if given[level] > trial[level] else -1.0
        else:  # the next nearest, on alternate sides
            trial[level] += step[level]
            step[level] = -step[level] - math.copysign(1.0, step[level])
        residual[level] = given[level] - trial[level]
        total = float(distance[level] + residual[level] ** 2 / variances[level])
        is_inside = total < max(second, best + reach)
        descending = is_inside and level < size - 1
        if descending:
            level += 1
            distance[level] = total
        elif is_inside:
            if total < best:
                odds = (odds + 1.0) * math.exp((total - best) / 2)
            else:
                odds += math.exp((best - total) / 2)
            if total < second:
                for index in range(size):
                    found[1, index] = trial[index]
                second = total
            if second < best:
                _exchange(found[0], found[1])
                best, second = second, best
        elif level == 0:
            return found, best, second, odds
        else:
            level -= 1
    return found, math.inf, math.inf, math.inf
