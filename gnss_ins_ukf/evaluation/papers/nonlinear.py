"""Two cases that are far from linear: a badly wrong heading, and a transmitter close by."""

from collections.abc import Iterator

import numpy as np

from gnss_ins_ukf.config.engine import FILTER_NAMES
from gnss_ins_ukf.evaluation.comparison import INSIDE_ELLIPSE, RMS_3D, Column
from gnss_ins_ukf.evaluation.metrics import rms
from gnss_ins_ukf.evaluation.papers.experiment import Case, Experiment, elapsed_s, settled_after_s
from gnss_ins_ukf.evaluation.trials import Figures, Finished
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario

_FLIGHT_S, _FINAL_S = 60.0, 20.0
_CONVERGED_DEG = 2.0
_IMU = ImuModel(rate_hz=100.0)


def wrong_heading(seed: int, error_deg: float | None) -> Case:
    """Start in flight, with the doubt as large as the error. None gives no heading at all."""
    heading_deg = np.random.default_rng(seed).uniform(0, 360)
    flight = Scenario("uav", _FLIGHT_S, seed, rest_s=0.0, heading_deg=heading_deg, imu=_IMU)
    if error_deg is None:
        return Case("not given", flight, {}, _heading_figures)
    told_deg = heading_deg + error_deg * (-1) ** seed
    settings = {"alignment.heading": [told_deg], "alignment.heading_sd": error_deg}
    return Case(f"{error_deg:g}° wrong", flight, settings, _heading_figures)


def _heading_figures(finished: Finished) -> Figures:
    time_s, errors = elapsed_s(finished), finished.errors
    error_deg = errors.error["heading"]
    final_deg = rms(error_deg[time_s > _FLIGHT_S - _FINAL_S])
    return {
        "converged": final_deg < _CONVERGED_DEG,
        "converged_s": settled_after_s(time_s, error_deg, _CONVERGED_DEG),
        "final_heading_rms": final_deg,
        "heading_inside": float(np.mean(np.abs(error_deg) <= 3 * errors.sd["heading"])),
    }


def _pseudolite_cases(seed: int) -> Iterator[Case]:
    for distance_m in (3.0, 30.0):
        gnss = GnssModel(
            systems=("gps",),
            pseudolites_enu_m=((0.8 * distance_m, 0.0, 0.6 * distance_m),),
            pseudolite_code_sd_m=0.1,
        )
        yield Case(f"{distance_m:g} m away", Scenario("uav", 40.0, seed, imu=_IMU, gnss=gnss), {})


HEADING_COLUMNS = (
    Column("converged", "Ends under 2°", ".0%"),
    Column("converged_s", "Under 2° after, median (s)", ".1f", np.median),
    Column("final_heading_rms", "Last 20 s RMS, median (°)", ".2f", np.median),
    Column("heading_inside", "Heading inside 3σ", ".0%"),
)
HEADING = Experiment(
    "a multirotor that starts in flight with a wrong heading",
    "A consumer IMU, and the default tuning. With no heading given, a bank of filters finds it.",
    FILTER_NAMES,
    6,
    lambda seed: [wrong_heading(seed, error_deg) for error_deg in (90.0, 180.0, None)],
    HEADING_COLUMNS,
)
CLOSE_PSEUDOLITE = Experiment(
    "a multirotor that starts beside a pseudolite",
    "It rests for 20 s and flies for 20 s. The pseudolite's code is good to 0.1 m.",
    FILTER_NAMES,
    6,
    _pseudolite_cases,
    (RMS_3D, INSIDE_ELLIPSE),
)
