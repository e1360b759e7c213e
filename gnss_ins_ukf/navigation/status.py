"""Assembling the status."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from gnss_ins_ukf.aiding.gnss_summary import summary_of
from gnss_ins_ukf.aiding.integrity import protection_levels_m
from gnss_ins_ukf.aiding.rest import rest_duration_s
from gnss_ins_ukf.config.engine import EngineSettings
from gnss_ins_ukf.estimation.observability import observability
from gnss_ins_ukf.geodesy.earth import enu_from_ecef_at
from gnss_ins_ukf.geodesy.gps_time import SECOND_NS
from gnss_ins_ukf.inertial.estimate import Estimate, Outcome
from gnss_ins_ukf.inertial.state import (
    ACCEL_BIASES,
    ANGLES,
    CLOCK_BIAS,
    CLOCK_DRIFT,
    GYRO_BIASES,
    NAVIGATION_SIZE,
    POSITIONS,
    VELOCITIES,
)
from gnss_ins_ukf.navigation.belief import Belief
from gnss_ins_ukf.navigation.output import outage_after_s
from gnss_ins_ukf.solution import (
    AidingReport,
    GnssMode,
    Health,
    Observability,
    Problem,
    Solution,
    Status,
)

_LOCAL_NAMES = tuple(
    f"{name}.{axis}"
    for name, axes in (
        ("position", ("east", "north", "up")),
        ("velocity", ("east", "north", "up")),
        ("attitude", ("tilt_east", "tilt_north", "heading")),
    )
    for axis in axes
)
_OBSERVED_SECONDS = 60


def status_of(
    settings: EngineSettings, belief: Belief, solution: Solution | None,
    problems: tuple[Problem, ...], counters: Counter[str], with_observability: bool,
) -> Status:  # fmt: skip
    health = max((problem.health for problem in problems), default=Health.OK)
    status = Status(
        belief.phase, settings.filter, health, problems, belief.reset_count, dict(+counters)
    )
    if solution is None:
        return status
    best = belief.estimates[0]
    gnss, values = summary_of(best), best.values
    local = enu_from_ecef_at(solution.position_ecef_m)
    horizontal_m, vertical_m = protection_levels_m(
        local @ solution.covariance_ecef[POSITIONS, POSITIONS] @ local.T,
        gnss.integrity.horizontal_bias_m,
        gnss.integrity.vertical_bias_m,
    )
    covariance = best.filter.covariance().copy()
    if (extra := belief.extra_covariance()) is not None:
        covariance[:NAVIGATION_SIZE, :NAVIGATION_SIZE] += extra
    is_current = solution.time_ns - gnss.time_ns < outage_after_s(gnss) * 1e9
    return replace(
        status,
        counters={**status.counters, "numerical_recoveries": best.filter.recoveries},
        time_ns=solution.time_ns,
        gnss_mode=gnss.mode if is_current else GnssMode.NONE,
        at_rest=rest_duration_s(best) > 0,
        satellites=gnss.satellites() if is_current else (),
        aiding=tuple(_report(outcome) for outcome in best.outcomes.values()),
        accel_bias_mps2=tuple(values[ACCEL_BIASES].tolist()),
        gyro_bias_radps=tuple(values[GYRO_BIASES].tolist()),
        clock_bias_m=float(values[CLOCK_BIAS]),
        clock_drift_mps=float(values[CLOCK_DRIFT]),
        horizontal_protection_m=float(horizontal_m),
        vertical_protection_m=float(vertical_m),
        hdop=gnss.integrity.hdop if is_current else math.nan,
        vdop=gnss.integrity.vdop if is_current else math.nan,
        state_names=best.layout.state_names(),
        state_values=values.copy(),
        state_covariance=covariance,
        observability=_observability(best) if with_observability else None,
    )


def _report(outcome: Outcome) -> AidingReport:
    return AidingReport(
        outcome.measurement.source, outcome.time_ns, outcome.used,
        len(outcome.innovation) - outcome.used, outcome.screening.misfit / max(outcome.used, 1),
        outcome.total_used, outcome.total_rejected,
    )  # fmt: skip


def _observability(estimate: Estimate) -> Observability:
    """Stack [H; HF; …] of the core states as if the last second repeated for a minute."""
    size, earlier = estimate.layout.core_size, estimate.copy()
    earlier.time_ns = max(estimate.time_ns - SECOND_NS, estimate.model.history.oldest_ns)
    transition = earlier.integrate(estimate.time_ns)[2]
    rows = np.zeros((1, size))
    for outcome in estimate.outcomes.values():
        if estimate.time_ns - outcome.time_ns < outage_after_s(summary_of(estimate)) * 1e9:
            measurement = outcome.measurement
            # Phase changes and the like refer to tail states as precise as themselves.
            absolute = ~measurement.linear[:, size:].any(axis=1) | measurement.linear[:, :size].any(
                axis=1
            )
            absolute |= measurement.source != "ranges"
            whole = measurement.model.jacobian() + measurement.linear[:, :size]
            rows = np.vstack(
                [rows, (whole / np.sqrt(outcome.screening.variance)[:, None])[absolute]]
            )
    stacked = [rows]
    for _ in range(_OBSERVED_SECONDS - 1):
        stacked.append(stacked[-1] @ transition)
    to_ecef, prior_sd = np.eye(size), estimate.model.initial_sd.copy()
    for states, sd in (POSITIONS, 10.0), (VELOCITIES, 1.0), (ANGLES, math.radians(1.0)):
        to_ecef[states, states], prior_sd[states] = (
            enu_from_ecef_at(estimate.values[POSITIONS]).T,
            sd,
        )
    rank, weak = observability(np.vstack(stacked) @ to_ecef, prior_sd)
    names = _LOCAL_NAMES + estimate.layout.state_names()[NAVIGATION_SIZE:size]
    return Observability(rank, size, tuple(names[index] for index in weak))
