"""Fault detection, exclusion and robust weights.

Each measurement is tested against the prediction *and all the other measurements*, so that an
error they share, such as a clock's, condemns none of them. The worst is handled first.
"""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.arrays import Floats, Ints
from gnss_ins_ukf.estimation.linear_algebra import inverse_root, repaired_cholesky
from gnss_ins_ukf.jit import kernel

USED, DEWEIGHTED, REJECTED = 0, 1, 2
_REJECTED_VARIANCE_FACTOR = 1e12


class Screening(NamedTuple):
    variance: Floats  # to fuse with
    verdict: Ints
    scores: Floats  # each measurement's normalised residual against all the others
    misfit: float  # the squared normalised innovation of what is kept
    cost: float  # minus twice the robust log-likelihood, up to a constant


def screen(innovation: Floats, covariance: Floats, variance: Floats, gates: Floats) -> Screening:
    """`gates` is (m, 2): the sigmas past which each measurement is de-weighted, and rejected.

    With three columns, the first replaces the second for residuals above zero, and scales the
    third in proportion.
    """
    result = _weigh(innovation, covariance, variance, gates)
    if math.isnan(result[-1]):
        root = repaired_cholesky(covariance + np.diag(variance * 1e-6))
        result = _weigh(
            innovation, root @ root.T + np.diag(1e-9 * covariance.diagonal()), variance, gates
        )
    return Screening(*result)


@kernel
def _weigh(
    innovation: Floats, covariance: Floats, variance: Floats, gates: Floats
) -> tuple[Floats, Ints, Floats, float, float]:
    """The cost is NaN, and every row rejected, if the covariance is not positive definite."""
    size = len(innovation)
    variance, verdict, scores = variance.copy(), np.zeros(size, np.int64), np.zeros(size)
    total = covariance.copy()
    for row in range(size):
        total[row, row] += variance[row]
    whitener, is_definite = inverse_root(total)
    if not is_definite:
        verdict.fill(REJECTED)
        return variance, verdict, scores, 0.0, math.nan
    transposed = whitener.T
    pull = np.dot(transposed, np.dot(whitener, innovation))
    precision = np.zeros(size)  # the diagonal of the inverse covariance
    cost = 0.0
    for row in range(size):
        cost -= 2.0 * math.log(abs(whitener[row, row]))
        for column in range(row + 1):
            precision[column] += whitener[row, column] ** 2
    # Raising one variance takes a rank-one term from the inverse covariance.
    removed = np.empty((size, size))
    for count in range(size):
        worst, worst_ratio = -1, 1.0
        for row in range(size):
            if verdict[row] == USED:
                scores[row] = pull[row] / math.sqrt(max(precision[row], 1e-300))
                gate = gates[row, 0 if scores[row] > 0.0 else -2]
                if abs(scores[row]) > worst_ratio * gate:
                    worst, worst_ratio = row, abs(scores[row]) / gate
        if worst < 0:
            break
        score = abs(scores[worst])
        soft = score / worst_ratio
        hard = gates[worst, -1] * soft / gates[worst, -2]
        if score > hard:
            verdict[worst] = REJECTED
            extra = _REJECTED_VARIANCE_FACTOR * score * score / precision[worst]
            cost += soft * (2.0 * hard - soft)
        else:
            verdict[worst] = DEWEIGHTED
            extra = (worst_ratio * worst_ratio - 1.0) / precision[worst]
            cost += 2.0 * soft * (score - soft)
        variance[worst] += extra
        term = np.dot(transposed, whitener[:, worst].copy())
        for earlier in range(count):
            for row in range(size):
                term[row] -= removed[earlier, worst] * removed[earlier, row]
        scale = 1.0 / math.sqrt(precision[worst] + 1.0 / extra)
        shift = pull[worst] * scale
        for row in range(size):
            removed[count, row] = term[row] * scale
            pull[row] -= removed[count, row] * shift
            precision[row] -= removed[count, row] ** 2
    misfit = 0.0
    for row in range(size):
        if verdict[row] != REJECTED:
            misfit += pull[row] * innovation[row]
    return variance, verdict, scores, misfit, cost + misfit
