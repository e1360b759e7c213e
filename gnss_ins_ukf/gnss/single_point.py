"""Position, velocity and clock from one epoch, with no prior knowledge."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_ins_ukf.arrays import Bools, Floats
from gnss_ins_ukf.geodesy.earth import SEMI_MAJOR_AXIS_M, ecef_to_geodetic
from gnss_ins_ukf.gnss.ranging import Ranging
from gnss_ins_ukf.gnss.sky import SkyView, view_from
from gnss_ins_ukf.records import IonosphereParameters

_CODE_SD_M = 1.5  # at the zenith, of a strong signal
_ROUGH_SD_M = 200.0
_RATE_SD_MPS = 0.05
_STRONG_CN0_DBHZ = 42.0
_EXCLUSION_SIGMAS = 3.0
_HOPELESS_SIGMAS = 30.0
_LINEAR_STEP_M = 0.05
_LOWEST_M, _HIGHEST_M = -2000.0, 100_000.0


@dataclass(frozen=True, slots=True)
class SinglePointFix:
    position_ecef_m: Floats
    position_covariance_m2: Floats  # ECEF; widened when the residuals exceed the noise model
    clock_m: dict[int, float]  # by `Ranging.clock_group`
    velocity_ecef_mps: Floats | None
    velocity_covariance: Floats | None
    clock_drift_mps: float | None
    satellites_used: int
    redundancy: int  # at 0, nothing has checked the fix


@dataclass(frozen=True, slots=True)
class _Fit:
    solution: Floats
    covariance: Floats
    sigmas: Floats  # each residual over its own standard deviation
    redundancy: int


def solve_single_point(
    ranging: Ranging,
    ionosphere: IonosphereParameters | None,
    elevation_mask_rad: float = math.radians(10.0),
    cn0_mask_dbhz: float = 0.0,
) -> SinglePointFix | None:
    """Return the weighted least-squares fix after excluding faults, or None if there is none."""
    strong = ~(ranging.cn0_dbhz < cn0_mask_dbhz)
    used = strong & np.isfinite(ranging.code_m)
    if used.sum() < 4:
        return None
    position_m, excluded = _first_guess(ranging, used), 0
    # Elevations, and so the weights and the atmosphere, mean little until gross faults are gone.
    for rough in (True, False):
        while True:
            result = _iterate(ranging, ionosphere, position_m, used, rough)
            if result is None:
                return None
            position_m, view, fit = result
            if (fault := _worst_fault(fit, favour_long=not rough)) is None:
                break
            used[np.flatnonzero(used)[fault]] = False
            excluded += 1
        visible = ranging.is_pseudolite | (view.elevation_rad >= elevation_mask_rad)
        if rough:
            used &= visible
    height_m = ecef_to_geodetic(position_m)[2]
    if np.abs(fit.sigmas).max() > _HOPELESS_SIGMAS or not _LOWEST_M < height_m < _HIGHEST_M:
        return None
    motion = _solve_velocity(ranging, view, strong & visible)
    groups = np.unique(ranging.clock_group[used]).tolist()
    # Excluding rows shrinks the residuals of the rest by more than it shrinks their errors.
    widening = 1.0 + 4.0 * excluded / (fit.redundancy + 1)
    return SinglePointFix(
        position_ecef_m=position_m,
        position_covariance_m2=widening * fit.covariance[:3, :3],
        clock_m=dict(zip(groups, fit.solution[3:].tolist(), strict=True)),
        velocity_ecef_mps=None if motion is None else motion.solution[:3],
        velocity_covariance=None if motion is None else motion.covariance[:3, :3].copy(),
        clock_drift_mps=None if motion is None else float(motion.solution[3]),
        satellites_used=int(used.sum()),
        redundancy=fit.redundancy,
    )


def _first_guess(ranging: Ranging, used: Bools) -> Floats:
    """Start just above the pseudolites if there are any, or on the ground under the satellites."""
    near = used & ranging.is_pseudolite
    centre_m: Floats = ranging.position_ecef_m[near if near.any() else used].mean(axis=0)
    radius_m = max(float(np.linalg.norm(centre_m)), 1.0)
    return centre_m * ((radius_m + 100.0 if near.any() else SEMI_MAJOR_AXIS_M) / radius_m)


def _relative_sd(ranging: Ranging, view: SkyView) -> Floats:
    sine = np.where(ranging.is_pseudolite, 1.0, np.maximum(np.sin(view.elevation_rad), 0.1))
    weakness_db = np.fmax(_STRONG_CN0_DBHZ - ranging.cn0_dbhz, 0.0)
    sd: Floats = np.sqrt(0.5 / sine**2 + 0.5 * 10.0 ** (weakness_db / 7.0))
    return sd


def _iterate(
    ranging: Ranging,
    ionosphere: IonosphereParameters | None,
    position_m: Floats,
    used: Bools,
    rough: bool,
) -> tuple[Floats, SkyView, _Fit] | None:
    groups = ranging.clock_group[used]
    clocks = groups[:, None] == np.unique(groups)
    last_step_m = np.zeros(3)
    for _ in range(40):
        view = view_from(ranging, position_m, ionosphere)
        misfit_m, sd_m = ranging.code_m - view.range_m, np.full(len(used), _ROUGH_SD_M)
        if not rough:
            misfit_m -= view.troposphere_m + view.ionosphere_m
            sd_m = np.hypot(_CODE_SD_M * _relative_sd(ranging, view), 0.3 * ranging.accuracy_m)
        fit = _fit(np.hstack([-view.direction_ecef[used], clocks]), misfit_m[used], sd_m[used])
        if fit is None:
            return None
        step_m = fit.solution[:3]
        if np.linalg.norm(step_m) < (_ROUGH_SD_M if rough else _LINEAR_STEP_M):
            return position_m + step_m, view, fit
        # Close to a pseudolite, full steps can swing from side to side for ever.
        swinging = step_m @ last_step_m < -0.5 * (last_step_m @ last_step_m)
        last_step_m = 0.5 * step_m if swinging else step_m
        position_m = position_m + last_step_m
        if not np.linalg.norm(position_m) < 1e9:
            break
    return None


def _solve_velocity(ranging: Ranging, view: SkyView, candidates: Bools) -> _Fit | None:
    used = candidates & np.isfinite(ranging.range_rate_mps)
    design = np.column_stack([-view.direction_ecef, np.ones(len(used))])
    misfit_mps = ranging.range_rate_mps - np.sum(view.direction_ecef * view.velocity_ecef_mps, 1)
    sd_mps = _RATE_SD_MPS * _relative_sd(ranging, view)
    while (fit := _fit(design[used], misfit_mps[used], sd_mps[used])) is not None:
        if (fault := _worst_fault(fit, favour_long=False)) is None:
            return fit if np.abs(fit.sigmas).max() < _HOPELESS_SIGMAS else None
        used[np.flatnonzero(used)[fault]] = False
    return None


def _fit(design: Floats, misfit: Floats, sd: Floats) -> _Fit | None:
    redundancy = design.shape[0] - design.shape[1]
    if redundancy < 0:
        return None
    left, singular, right = np.linalg.svd(design / sd[:, None], full_matrices=False)
    if singular[-1] < 1e-6 * singular[0]:
        return None
    root = right.T / singular
    solution = root @ (left.T @ (misfit / sd))
    residuals = misfit - design @ solution
    scale = max(1.0, float(np.sum((residuals / sd) ** 2)) / max(redundancy, 1))
    checked = np.maximum(1.0 - np.sum(left**2, axis=1), 1e-6)
    sigmas = residuals / (sd * np.sqrt(checked))
    return _Fit(solution, scale * root @ root.T, sigmas, redundancy)


def _worst_fault(fit: _Fit, favour_long: bool) -> int | None:
    """Name the row to exclude. A reflection only ever lengthens a range."""
    if fit.redundancy < 2 or np.abs(fit.sigmas).max() < _EXCLUSION_SIGMAS:
        return None
    modest = np.abs(fit.sigmas).max() < _HOPELESS_SIGMAS
    short_weight = 0.8 if favour_long and modest else 1.0
    return int(np.argmax(np.maximum(fit.sigmas, -short_weight * fit.sigmas)))
