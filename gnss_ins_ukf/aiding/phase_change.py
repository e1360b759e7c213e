"""Time-differenced carrier phase: how far the antenna moved between two epochs.

A tail block holds the antenna's position at the earlier epoch, less the point that its ranges
were worked out from, and the receiver's phase-clock step. That step is free, because receivers
jump and steer the clocks of code and phase in different ways.
"""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_ukf.aiding.antenna import Antenna
from gnss_ins_ukf.arrays import Bools, Floats, Ints
from gnss_ins_ukf.estimation.layout import Block
from gnss_ins_ukf.gnss.ranging import Ranging
from gnss_ins_ukf.gnss.sky import SkyView
from gnss_ins_ukf.inertial.estimate import Estimate
from gnss_ins_ukf.jit import kernel
from gnss_ins_ukf.records import HALF_CYCLE_UNKNOWN, LOST_LOCK

BLOCK = Block("phase_anchor", (1e-4, 1e-4, 1e-4, 30.0), 1e-6, axes=("x", "y", "z", "clock"))
_ANCHOR_SD = np.array(BLOCK.sd)
_LONGEST_STEP_S = 35.0


class PhaseAnchor(NamedTuple):
    ranging: Ranging
    misfit_m: Floats  # phase less its model; NaN where it cannot be used
    direction_ecef: Floats


def phase_misfit_m(ranging: Ranging, view: SkyView) -> Floats:
    return ranging.phase_m - view.range_m - view.troposphere_m + view.ionosphere_m


def phase_changes(
    estimate: Estimate, ranging: Ranging, misfit_m: Floats
) -> tuple[Floats, Floats, float]:
    """Return each satellite's change of misfit or NaN, its earlier direction, and the time step."""
    anchor: PhaseAnchor | None = estimate.memory.get(BLOCK.name)
    step_s = (ranging.time_ns - anchor.ranging.time_ns) * 1e-9 if anchor else math.inf
    if anchor is None or step_s > _LONGEST_STEP_S:
        return np.full(len(misfit_m), np.nan), np.zeros((len(misfit_m), 3)), 0.0
    old = anchor.ranging
    changes, directions = _difference(
        ranging.satellite, ranging.signal, ranging.orbit_id, ranging.loss_of_lock, misfit_m,
        ranging.is_pseudolite, old.satellite, old.signal, old.orbit_id, old.loss_of_lock,
        anchor.misfit_m, anchor.direction_ecef,
    )  # fmt: skip
    return changes, directions, step_s


def drop_anchor(estimate: Estimate) -> None:
    estimate.memory.pop(BLOCK.name, None)


def set_anchor(
    estimate: Estimate, antenna: Antenna, ranging: Ranging, view: SkyView, misfit_m: Floats,
    viewed_from_ecef_m: Floats,
) -> None:  # fmt: skip
    """Remember this epoch, after its update, for the next one."""
    estimate.add_blocks((BLOCK,))
    block, rows = estimate.layout[BLOCK.name], np.zeros((4, estimate.layout.core_size))
    rows[:3] = antenna.jacobian[:3]
    estimate.filter.replace(block, rows, _ANCHOR_SD)
    estimate.values[block.start : block.stop - 1] = antenna.position_ecef_m - viewed_from_ecef_m
    estimate.memory[BLOCK.name] = PhaseAnchor(ranging, misfit_m, view.direction_ecef)


@kernel
def _difference(
    satellite: Ints, signal: Ints, orbit: Ints, lock: Ints, misfit_m: Floats, is_pseudolite: Bools,
    old_satellite: Ints, old_signal: Ints, old_orbit: Ints, old_lock: Ints, old_misfit_m: Floats,
    old_direction: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    changes, directions = np.empty(len(satellite)), np.zeros((len(satellite), 3))
    old = 0
    for new in range(len(satellite)):
        changes[new] = math.nan
        while old < len(old_satellite) - 1 and old_satellite[old] < satellite[new]:
            old += 1
        same = old_satellite[old] == satellite[new] and old_signal[old] == signal[new]
        # Resolving the half-cycle ambiguity may step the phase.
        slipped = lock[new] & LOST_LOCK or (lock[new] ^ old_lock[old]) & HALF_CYCLE_UNKNOWN
        if same and old_orbit[old] == orbit[new] and not slipped and not is_pseudolite[new]:
            changes[new] = misfit_m[new] - old_misfit_m[old]
            for axis in range(3):
                directions[new, axis] = old_direction[old, axis]
    return changes, directions
