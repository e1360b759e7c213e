"""Find the stretches of a solution in which satellites were missing or too few."""

from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.arrays import Bools
from gnss_ins_ukf.evaluation.metrics import Span
from gnss_ins_ukf.records import Track

_SHORTEST_S = 2.0
_MISSED_EPOCHS = 2.5
_ENOUGH_SATELLITES = 4


@dataclass(frozen=True)
class FoundOutage:
    span: Span
    satellites: int  # the usual number in use during it


def find_outages(solution: Track) -> list[FoundOutage] | None:
    """Return None if the solution has neither `gnss_age` nor `satellites_used` to tell by."""
    age_s, used = solution.columns.get("gnss_age"), solution.columns.get("satellites_used")
    if age_s is None and used is None:
        return None
    silent = few = np.zeros(len(solution.time_ns), bool)
    limit_s = _SHORTEST_S
    if age_s is not None:
        peaks_s = age_s[:-1][age_s[1:] <= age_s[:-1]]
        if len(peaks_s) > 2:
            limit_s = max(limit_s, _MISSED_EPOCHS * float(np.median(peaks_s)))
        silent = age_s > limit_s
    if used is not None and (used > 0).any():  # Position fixes carry no satellite count.
        few = used < _ENOUGH_SATELLITES
    outages: list[FoundOutage] = []
    for first, last in _runs(silent | few):
        start_ns, end_ns = int(solution.time_ns[first]), int(solution.time_ns[last])
        if age_s is not None and np.isfinite(age_s[first]):
            start_ns = max(start_ns - round(age_s[first] * 1e9), int(solution.time_ns[0]))
        if end_ns - start_ns >= limit_s * 1e9:
            rows = slice(first, last + 1)
            counts = np.where(silent[rows], 0, 0 if used is None else np.nan_to_num(used[rows]))
            outages.append(FoundOutage((start_ns, end_ns), int(np.median(counts))))
    return outages


def _runs(flags: Bools) -> list[list[int]]:
    """Return the first and last index of each run of true values."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flags.astype(int), [0]])))
    return (edges.reshape(-1, 2) - (0, 1)).tolist()  # type: ignore[no-any-return]
